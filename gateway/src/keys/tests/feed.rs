//! What a node learns from polls and messages, and what it does when they fail or the store loses history.

use tokio::time::{advance, sleep};

use super::rig::*;
use crate::policy::Reason;
use crate::records::change::Changed;

#[tokio::test(start_paused = true)]
async fn the_poll_alone_brings_a_revocation_within_the_promise() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    assert_eq!(node.ask_as("user").await, ADMITTED);
    store.revoke(KEY);
    store.revoke_user("user");
    sleep(PROMISE).await;
    assert_eq!(node.ask(KEY).await, REVOKED);
    assert_eq!(node.ask_as("user").await, Err(Reason::TokenRevoked));
}

#[tokio::test(start_paused = true)]
async fn a_message_ends_a_key_though_no_poll_gets_through() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    let message = [store.revoke(KEY)];
    store.state().health = Health::Refusing;
    node.0.apply(&message);
    assert_eq!(node.ask(KEY).await, UNAVAILABLE);
}

#[tokio::test(start_paused = true)]
async fn a_node_that_was_paused_waits_for_a_poll_before_it_uses_its_cache() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    store.revoke(KEY);
    store.state().poll_delay = ms(50);
    advance(PROMISE).await;
    assert_eq!(node.ask(KEY).await, REVOKED);
}

#[tokio::test(start_paused = true)]
async fn in_an_outage_known_keys_work_until_max_stale_and_no_key_is_called_unknown() {
    for outage in [Health::Refusing, Health::Silent] {
        let store = MemoryStore::with_key();
        let node = Node::on(&store).await;
        assert_eq!(node.ask(KEY).await, ADMITTED);
        assert_eq!(node.ask(OTHER_KEY).await, UNKNOWN);
        store.state().health = outage;
        sleep(MAX_STALE - ms(500)).await;
        assert!(!node.0.is_store_up() && node.0.is_trusted());
        assert_eq!(node.ask(KEY).await, ADMITTED);
        assert_eq!(node.ask(OTHER_KEY).await, UNAVAILABLE);
        sleep(ms(500)).await;
        assert_eq!(node.ask(KEY).await, UNAVAILABLE);
        assert_eq!(node.ask_as("user").await, UNAVAILABLE);
        store.state().health = Health::Up;
        sleep(PROMISE).await;
        assert_eq!(node.ask(KEY).await, ADMITTED);
    }
}

#[tokio::test(start_paused = true)]
async fn a_store_whose_polls_come_too_late_is_down_but_puts_off_max_stale() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    store.state().poll_delay = ms(1300);
    sleep(2 * MAX_STALE).await;
    assert!(!node.0.is_store_up());
    assert_eq!(node.ask(KEY).await, ADMITTED);
}

#[tokio::test(start_paused = true)]
async fn a_change_that_a_later_version_wrote_empties_the_caches() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    store.state().tables.keys.clear();
    store.commit(Changed::Unknown);
    sleep(PROMISE).await;
    assert_eq!(node.ask(KEY).await, UNKNOWN);
}

#[tokio::test(start_paused = true)]
async fn a_revocation_outlives_a_restore() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    let backup = store.backup();
    store.revoke(KEY);
    store.revoke_user("user");
    sleep(PROMISE).await;
    store.restore(backup);
    sleep(PROMISE).await;
    assert_eq!(node.ask(KEY).await, REVOKED);
    assert_eq!(node.ask_as("user").await, Err(Reason::TokenRevoked));
}

#[tokio::test(start_paused = true)]
async fn a_key_that_is_imported_used_and_lost_between_two_polls_is_forgotten() {
    let store = MemoryStore::default();
    let node = Node::on(&store).await;
    let backup = store.backup();
    store.import(KEY);
    assert_eq!(node.ask(KEY).await, ADMITTED);
    store.restore(backup);
    sleep(PROMISE).await;
    assert_eq!(node.ask(KEY).await, UNKNOWN);
}

#[tokio::test(start_paused = true)]
async fn a_lost_key_is_not_cached_by_an_answer_that_arrives_after_the_loss_was_noticed() {
    for is_written_after_the_restore in [false, true] {
        let store = MemoryStore::default();
        let node = Node::on(&store).await;
        let backup = store.backup();
        store.import(KEY);
        store.state().lookup_delay = ms(1000);
        let slow = node.ask_in_background(KEY);
        // Long enough for a poll to see the import.
        sleep(ms(300)).await;
        store.state().lookup_delay = ms(0);
        store.restore(backup);
        if is_written_after_the_restore {
            store.create(OTHER_KEY);
        }
        assert_eq!(slow.await.unwrap(), UNKNOWN);
        sleep(PROMISE).await;
        assert_eq!(node.ask(KEY).await, UNKNOWN);
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_key_is_not_cached_by_a_slow_answer_when_no_poll_saw_the_loss() {
    let store = MemoryStore::default();
    let node = Node::on(&store).await;
    let backup = store.backup();
    store.import(KEY);
    store.state().lookup_delay = ms(1000);
    let slow = node.ask_in_background(KEY);
    sleep(ms(10)).await;
    store.state().lookup_delay = ms(0);
    store.restore(backup);
    store.create(OTHER_KEY);
    assert_eq!(slow.await.unwrap(), UNKNOWN);
}
