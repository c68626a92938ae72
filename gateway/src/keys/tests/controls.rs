//! The table of controls, under late messages, gaps in the log and lost history.

use tokio::time::sleep;

use super::rig::{Health, MemoryStore, Node, PROMISE, grant, ms};
use crate::records::change::{Change, Changed};
use crate::records::{Controls, OwnedControls, Owner, Suspension};

fn set(store: &MemoryStore, owner: Owner, edit: impl FnOnce(&mut Controls)) -> Change {
    let controls = {
        let mut state = store.state();
        let row = state.tables.controls.entry(owner.clone()).or_default();
        edit(row);
        row.clone()
    };
    store.commit(Changed::Controls(Box::new(OwnedControls { owner, controls })))
}

fn decide(store: &MemoryStore, suspends: bool, at_micros: i64) -> Change {
    let suspension = Suspension {
        actor: "cli:root".into(),
        reason: None,
    };
    set(store, Owner::agent("org", "name"), |controls| {
        let decision = &mut controls.suspensions.by_operator;
        decision.replace(suspends.then(|| suspension.into()), at_micros);
    })
}

fn is_suspended(node: &Node) -> bool {
    let controls = node.0.controls_of(&grant(false).identity());
    controls.agent.is_some_and(|agent| agent.is_suspended)
}

fn requires_mfa(node: &Node) -> bool {
    let controls = node.0.controls_of(&grant(false).identity());
    controls.org.is_some_and(|org| org.require_mfa)
}

#[tokio::test(start_paused = true)]
async fn a_message_that_is_played_again_neither_lifts_nor_brings_back_a_suspension() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    let first = decide(&store, true, 1);
    let resume = decide(&store, false, 2);
    sleep(PROMISE).await;
    node.0.apply(&[first]);
    assert!(!is_suspended(&node));

    let second = decide(&store, true, 3);
    store.state().health = Health::Refusing;
    node.0.apply(&[second]);
    node.0.apply(&[resume]);
    assert!(is_suspended(&node));
}

#[tokio::test(start_paused = true)]
async fn messages_out_of_order_leave_the_later_state() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    store.state().health = Health::Refusing;
    let earlier = set(&store, Owner::org("org"), |controls| controls.require_mfa = true);
    let later = set(&store, Owner::org("org"), |controls| controls.require_mfa = false);
    node.0.apply(&[later]);
    node.0.apply(&[earlier]);
    assert!(!requires_mfa(&node));
}

#[tokio::test(start_paused = true)]
async fn a_lost_suspension_and_a_lost_setting_hold_until_each_is_lifted() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    let backup = store.backup();
    decide(&store, true, 1);
    set(&store, Owner::org("org"), |controls| controls.require_mfa = true);
    sleep(PROMISE).await;
    assert!(requires_mfa(&node));
    store.restore(backup);
    sleep(PROMISE).await;
    assert!(is_suspended(&node) && requires_mfa(&node));

    set(&store, Owner::agent("org", "name"), |controls| {
        controls.allow_from = "10.0.0.0/8".parse().ok();
    });
    sleep(PROMISE).await;
    assert!(is_suspended(&node));
    decide(&store, false, 2);
    sleep(PROMISE).await;
    assert!(!is_suspended(&node) && requires_mfa(&node));
    set(&store, Owner::org("org"), |controls| controls.require_mfa = false);
    sleep(PROMISE).await;
    assert!(!requires_mfa(&node));
}

#[tokio::test(start_paused = true)]
async fn a_resume_in_a_gap_of_the_log_is_found_however_long_the_controls_take_to_read() {
    let store = MemoryStore::with_key();
    for number in 0..20 {
        set(&store, Owner::org(&number.to_string()), |controls| {
            controls.require_mfa = true
        });
    }
    decide(&store, true, 1);
    let node = Node::on(&store).await;
    assert!(is_suspended(&node));

    store.state().poll_delay = ms(600);
    store.commit(Changed::Unknown);
    decide(&store, false, 2);
    // Only the row tells of the resume.
    store.state().tables.log.last_mut().unwrap().what = Changed::Unknown;
    sleep(ms(20_000)).await;
    assert!(!is_suspended(&node));
}
