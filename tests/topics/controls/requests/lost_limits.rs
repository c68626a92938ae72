//! Key edits and settings that the store loses.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::failover::MovableStore;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Signal;
use aaf_tests::project_text;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::{change, person_of};

const LOST: &str = "store_history_lost_total";
const RESTORED: &str = "revocations_restored_total";
const ELSEWHERE: &str = "192.0.2.0/24";

fn agent(env: &TestEnv, name: &str) -> Key {
    env.create(&format!("--org acme --name {name} --type agent"))
}

/// The statuses of a read and of a write.
fn read_and_write(node: &Gateway, key: &Key) -> [u16; 2] {
    ["GET /v1/actions", "POST /v1/actions"].map(|line| node.request(line).key(key).status())
}

fn expiry(env: &TestEnv, key: &Key) -> Value {
    let listed = env.run("keys list --json").json();
    let mut keys = listed.as_array().unwrap().iter();
    keys.find(|shown| shown["id"] == key.id).unwrap()["expires_at"].clone()
}

#[test]
fn what_an_edit_or_a_setting_took_away_holds_and_is_written_again_once() {
    let mut site = MovableStore::start("");
    let [narrowed, shortened, fenced, slowed] =
        ["narrowed", "shortened", "fenced", "slowed"].map(|name| agent(&site.env, name));
    site.env.create("--org globex --name bot --type agent");
    let person = person_of(&site.env, "globex", "aal1");
    let nodes = [site.env.serve(), site.env.serve()];
    let lagging = site.fork();
    // Until this is dropped no node can write anything back, so each goes by its memory.
    lagging.sql("ALTER TABLE aaf_gateway.audit ADD CONSTRAINT blocked CHECK (actor <> 'gateway')");
    for command in [
        &format!("keys edit {} --scopes actions:read", narrowed.id),
        &format!("keys edit {} --expires 2s", shortened.id),
        &format!("agents set fenced --org acme --allow-from {ELSEWHERE}"),
        "agents set slowed --org acme --rate-limit 1/1h",
        "orgs set globex --require-mfa true --max-key-life 1d",
    ] {
        change(&site.env, &nodes, command);
    }
    let shortened_to = expiry(&site.env, &shortened);
    eventually("the earlier end", || nodes[0].try_key(&shortened) == 401);
    site.fail_over_to(lagging);

    let assert_all_hold = |node: &Gateway| {
        assert_eq!(read_and_write(node, &narrowed), [200, 403]);
        assert_eq!([node.try_key(&shortened), node.try_key(&fenced)], [401, 403]);
        assert_eq!([node.try_key(&slowed), node.try_key(&slowed)][1], 429);
        assert_eq!(node.try_token(&person), 403);
    };
    for node in &nodes {
        node.await_metric(LOST, 1.0);
        node.await_poll();
        assert_all_hold(node);
        node.await_log("cannot be written yet");
    }
    site.primary
        .sql("ALTER TABLE aaf_gateway.audit DROP CONSTRAINT blocked");
    let restored = || nodes.iter().map(|node| node.metric(RESTORED)).sum::<f64>();
    eventually("all five to be written again", || restored() == 5.0);
    let newcomer = site.env.serve();
    nodes.iter().chain([&newcomer]).for_each(assert_all_hold);
    assert_eq!(expiry(&site.env, &shortened), shortened_to);
    site.env
        .run("keys create --org globex --name late --type agent --expires 2d")
        .fails("longest key life");

    let widen = format!("keys edit {} --scopes actions:read,actions:write", narrowed.id);
    change(&site.env, &nodes, &widen);
    change(
        &site.env,
        &nodes,
        "agents set fenced --org acme --allow-from none",
    );
    for node in &nodes {
        eventually("the wider scopes", || {
            read_and_write(node, &narrowed) == [200, 200]
        });
        assert_eq!(node.try_key(&fenced), 200);
    }
    let trail = site.env.run("keys audit --by gateway --json").json();
    let mut actions = Vec::from_iter(
        trail
            .as_array()
            .unwrap()
            .iter()
            .map(|entry| entry["action"].clone()),
    );
    actions.sort_by_key(Value::to_string);
    assert_eq!(
        json!(actions),
        json!(["agent.set", "agent.set", "key.edit", "key.edit", "org.set"])
    );
}

#[test]
fn what_a_lost_change_gave_is_not_written_again() {
    let mut site = MovableStore::start("");
    let swapped = site
        .env
        .create("--org acme --name swapped --type agent --scopes actions:read");
    let [freed, resumed, undone] = ["freed", "resumed", "undone"].map(|name| agent(&site.env, name));
    let node = site.env.serve();
    change(
        &site.env,
        [&node],
        &format!("agents set freed --org acme --allow-from {ELSEWHERE}"),
    );
    change(&site.env, [&node], "agents suspend resumed --org acme");
    let first_expiry = expiry(&site.env, &swapped);
    let lagging = site.fork();
    for command in [
        &format!("keys edit {} --scopes actions:write --expires never", swapped.id),
        &format!("keys edit {} --scopes actions:read", undone.id),
        &format!("keys edit {} --scopes actions:read,actions:write", undone.id),
        "agents set freed --org acme --allow-from none",
        "agents resume resumed --org acme",
    ] {
        change(&site.env, [&node], command);
    }
    site.fail_over_to(lagging);
    node.await_metric(RESTORED, 1.0);
    for node in [&node, &site.env.serve()] {
        node.await_poll();
        assert_eq!(read_and_write(node, &swapped), [403, 403]);
        assert_eq!(read_and_write(node, &undone), [200, 200]);
        assert_eq!([node.try_key(&freed), node.try_key(&resumed)], [403, 403]);
    }
    assert_eq!(expiry(&site.env, &swapped), first_expiry);
}

#[test]
fn a_later_change_stands_for_what_it_changes_and_for_nothing_else() {
    let mut site = MovableStore::start("");
    let [rescoped, extended, cleared, limited] =
        ["rescoped", "extended", "cleared", "limited"].map(|name| agent(&site.env, name));
    let node = site.env.serve();
    let lagging = site.fork();
    for key in [&rescoped, &extended] {
        let narrow = format!("keys edit {} --scopes actions:read --expires 1d", key.id);
        change(&site.env, [&node], &narrow);
    }
    for name in ["cleared", "limited"] {
        change(
            &site.env,
            [&node],
            &format!("agents set {name} --org acme --allow-from {ELSEWHERE}"),
        );
    }
    let shortened_to = expiry(&site.env, &rescoped);
    node.process.signal(Signal::STOP);
    site.fail_over_to(lagging);
    for command in [
        &format!("keys edit {} --scopes actions:write", rescoped.id),
        &format!("keys edit {} --expires never", extended.id),
        "agents set cleared --org acme --allow-from none",
        "agents set limited --org acme --rate-limit 1000/1s",
    ] {
        site.env.run(command).assert_success();
    }
    node.process.signal(Signal::CONT);
    node.await_metric(RESTORED, 3.0);
    for node in [&node, &site.env.serve()] {
        eventually("the later scopes", || {
            read_and_write(node, &rescoped) == [403, 200]
        });
        assert_eq!(read_and_write(node, &extended), [200, 403]);
        assert_eq!([node.try_key(&cleared), node.try_key(&limited)], [200, 403]);
    }
    assert_eq!(
        [expiry(&site.env, &rescoped), expiry(&site.env, &extended)],
        [shortened_to, Value::Null]
    );
}

#[test]
fn an_agents_list_is_compared_with_its_organizations_where_it_had_none() {
    let mut site = MovableStore::start("");
    let [exempt, widened] = ["exempt", "widened"].map(|name| agent(&site.env, name));
    let node = site.env.serve();
    let set = |site: &MovableStore, what: &str, list: &str| {
        change(&site.env, [&node], &format!("{what} --allow-from {list}"));
    };
    set(&site, "orgs set acme", ELSEWHERE);
    set(&site, "agents set exempt --org acme", "127.0.0.1");
    let lagging = site.fork();
    set(&site, "agents set exempt --org acme", "none");
    set(
        &site,
        "agents set widened --org acme",
        &format!("{ELSEWHERE},127.0.0.1"),
    );
    assert_eq!([node.try_key(&exempt), node.try_key(&widened)], [403, 200]);
    site.fail_over_to(lagging);
    node.await_metric(RESTORED, 1.0);
    for node in [&node, &site.env.serve()] {
        node.await_poll();
        assert_eq!([node.try_key(&exempt), node.try_key(&widened)], [403, 403]);
    }
}

#[test]
fn a_store_that_cannot_hold_a_suspension_still_gets_its_edits() {
    let mut site = MovableStore::start("");
    site.primary
        .sql(&project_text("tests/fixtures/release-1/postgres.sql"));
    let [narrowed, stopped] = ["narrowed", "stopped"].map(|name| agent(&site.env, name));
    let node = site.env.serve();
    let at_schema_1 = site.fork();
    site.env.run("store upgrade").assert_success();
    change(&site.env, [&node], "agents suspend stopped --org acme");
    let edit = |scopes: &str| format!("keys edit {} --scopes {scopes}", narrowed.id);
    change(&site.env, [&node], &edit("actions:read"));
    site.fail_over_to(at_schema_1);
    node.await_metric(RESTORED, 1.0);
    assert_eq!(read_and_write(&site.env.serve(), &narrowed), [200, 403]);

    site.env.run(&edit("actions:read,actions:write")).assert_success();
    eventually("the wider scopes", || {
        read_and_write(&node, &narrowed) == [200, 200]
    });
    assert_eq!(node.try_key(&stopped), 403);
}
