//! The stores that each release wrote open whole, and take further changes.

use aaf_tests::env::{Key, TestEnv};
use serde_json::{Value, json};

use super::recorded::Release;

#[test]
fn the_sqlite_store_opens_whole() {
    for release in Release::each() {
        let dump = release.dump("sqlite");
        assert_opens_whole(&release.deployment_of(&dump, ""), &dump.contents);
    }
}

/// `released` has the store's keys, and what the release printed and logged about them.
pub fn assert_opens_whole(env: &TestEnv, released: &Value) {
    assert_prints(env, "keys list", &released["list"]);
    assert_prints(env, "keys audit", &released["audit"]);
    for (command, rows) in released["printed"].as_object().into_iter().flatten() {
        assert_prints(env, command, rows);
    }

    let gateway = env.serve();
    for released in released["keys"].as_object().unwrap().values() {
        let key = Key::given(released["key"].as_str().unwrap());
        let response = gateway.request("GET /any/a").key(&key).send();
        assert_same_values(&gateway.logged(&response), &released["logged"]);
    }
    let old_token = |subject| env.token(json!({ "sub": subject, "iat": 1_700_000_000 }));
    assert_eq!(
        [
            gateway.try_token(&old_token("gone")),
            gateway.try_token(&old_token("other"))
        ],
        [401, 200]
    );

    // The change log goes on from its last entry, so a cached key is revoked with no fresh start.
    let agent = &released["keys"]["agent"];
    let agent = Key::from(&json!({ "id": agent["logged"]["subject"], "key": agent["key"] }));
    env.revoke(&agent);
    aaf_tests::wait::eventually("the revocation", || gateway.try_key(&agent) == 401);
    assert!(!gateway.process.stderr().contains("does not continue"));
    assert_eq!(gateway.try_key(&env.agent()), 200);
}

fn assert_prints(env: &TestEnv, command: &str, released: &Value) {
    let today = env.run(&format!("{command} --json")).json();
    let rows = released.as_array().unwrap();
    assert_eq!(today.as_array().unwrap().len(), rows.len(), "{command}");
    for (index, row) in rows.iter().enumerate() {
        assert_same_values(&today[index], row);
    }
}

#[track_caller]
fn assert_same_values(today: &Value, released: &Value) {
    // `overdue` is worked out from the day on which it is asked.
    for (field, value) in released
        .as_object()
        .unwrap()
        .iter()
        .filter(|(field, _)| *field != "overdue")
    {
        assert_eq!(today.get(field), Some(value), "{field} of {released}");
    }
}
