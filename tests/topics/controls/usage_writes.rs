//! What nodes write of last uses and of organizations' totals, and what they spare the store.

use aaf_tests::process::Signal;
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;

use super::stores::{Store, on_both_stores};

on_both_stores!(
    a_stored_use_stands_for_a_minute_on_every_node_and_no_longer,
    an_organizations_usage_is_the_same_from_its_totals,
);

fn a_stored_use_stands_for_a_minute_on_every_node_and_no_longer(store: &Store) {
    let key = store.env.agent();
    let last_use = || store.key(&key)["last_used_at"].clone();
    store.execute(&format!(
        "INSERT INTO @key_use VALUES ('{}', {})",
        key.id,
        unix_now() - 1
    ));
    let recent = last_use();
    let [mut first, second] = [store.env.serve(), store.env.serve()];
    assert_eq!(first.try_key(&key), 200);
    first.process.signal(Signal::TERM);
    assert!(first.process.wait().success());
    assert_eq!(last_use(), recent);

    // The minute runs from the stored use. From the node's own first use, it would outlast this test's patience.
    store.execute(&format!("UPDATE @key_use SET last_used_at = {}", unix_now() - 56));
    let nearly_stale = last_use();
    eventually("a later use", || {
        assert_eq!(second.try_key(&key), 200);
        last_use() != nearly_stale
    });
    assert!(last_use().as_str() >= recent.as_str());
}

fn an_organizations_usage_is_the_same_from_its_totals(store: &Store) {
    store.env.agent();
    let this_hour = unix_now() / 3600 * 3600;
    let [old, between, settled, recent] = [700, 30, 8, 2].map(|age| this_hour - age * 3600);
    store.execute(&format!(
        "INSERT INTO @agent_usage VALUES ('acme', 'bot', {old}, 1, 2), ('acme', 'two', {old}, 10, 20),
         ('acme', 'bot', {settled}, 3, 0), ('acme', 'bot', {recent}, 4, 0), ('other', 'acme', {old}, 100, 100)"
    ));
    let usage = || store.json("orgs usage acme");
    let added_up = usage();
    let _node = store.env.serve();
    eventually("the totals", || store.count("@agent_usage WHERE org = ''") == 3);
    assert_eq!(usage(), added_up);
    assert_eq!(store.column("agents usage bot --org acme", "allowed"), [1, 3, 4]);

    // Only the hours that have no total are read from the agents' rows.
    store.execute(&format!(
        "DELETE FROM @agent_usage WHERE org = 'acme' AND hour = {old};
         INSERT INTO @agent_usage VALUES ('acme', 'bot', {between}, 7, 0), ('acme', 'two', {recent}, 1, 0)"
    ));
    assert_eq!(store.column("orgs usage acme", "allowed"), [11, 7, 3, 5]);
    assert_eq!(store.column("orgs usage acme", "refused"), [22, 0, 0, 0]);
}
