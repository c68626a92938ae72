//! An organization's longest key life, in create, rotate, edit and import.

use aaf_tests::env::Key;
use aaf_tests::env::TestEnv;
use serde_json::{Value, json};

use super::stores::{Store, on_both_stores};

on_both_stores!(
    a_refusal_ends_with_an_expiry_that_is_taken,
    no_command_gives_a_key_a_longer_life,
    keys_that_exceed_it_are_listed_and_left,
    an_import_obeys_it_or_brings_in_nothing,
);

/// The ids of the keys that live longer than `life`.
fn longer_than(store: &Store, life: &str) -> Vec<Value> {
    store.column(&format!("keys list --org acme --life-over {life}"), "id")
}

fn no_command_gives_a_key_a_longer_life(store: &Store) {
    let env = &store.env;
    env.create("--org other --name bot --type agent");
    store.json("orgs set acme --max-key-life 30d --force");
    let key = env.agent();
    assert_eq!(longer_than(store, "2591999s"), [json!(key.id)]);
    for expiry in ["31d", "90d", "2099-01-01", "never"] {
        for command in [
            "create --org acme --name new --type agent".into(),
            format!("rotate {}", key.id),
            format!("edit {}", key.id),
        ] {
            env.run(&format!("keys {command} --expires {expiry}"))
                .fails("longest key life is 30d");
        }
    }
    assert_eq!(store.column("keys list --org acme", "status"), ["active"]);

    // An edit counts from the key's creation, so repeating it gains nothing.
    store.execute("UPDATE @keys SET created_at = created_at - 864000, expires_at = expires_at - 864000");
    env.run(&format!("keys edit {} --expires 21d", key.id))
        .fails("longest key life");
    store.json(&format!("keys edit {} --expires 19d", key.id));
    store.json(&format!("keys rotate {} --overlap 365d", key.id));
    env.create("--org acme --name new --type agent --expires 30d");
    assert_eq!(longer_than(store, "30d").len(), 0);

    env.create("--org other --name bot --type agent --expires never");
    store.json("orgs set acme --max-key-life 365d");
    env.agent();
    assert_eq!(
        [longer_than(store, "89d").len(), longer_than(store, "90d").len()],
        [1, 0]
    );
}

fn keys_that_exceed_it_are_listed_and_left(store: &Store) {
    let env = &store.env;
    let create = |expiry: &str| env.create(&format!("--org acme --name bot --type agent --expires {expiry}"));
    let [_, long, endless, revoked] = ["30d", "31d", "never", "never"].map(create);
    env.revoke(&revoked);
    let before = store.json("keys list");
    let set = store.json("orgs set acme --max-key-life 30d");
    assert_eq!(
        set["exceeding_keys"],
        json!([store.key(&long), store.key(&endless)])
    );
    assert!(
        env.run("orgs set acme --max-key-life 30d")
            .assert_success()
            .contains(&endless.id)
    );
    assert_eq!(store.json("keys list"), before);

    let edited = store.json(&format!("keys edit {} --scopes actions:read", endless.id));
    assert_eq!(edited["expires_at"], Value::Null);
    env.run(&format!("keys edit {} --expires 60d", endless.id))
        .fails("longest key life");
    let successor = Key::from(&store.json(&format!("keys rotate {}", endless.id)));
    assert!(!longer_than(store, "30d").contains(&json!(successor.id)));
}

fn an_import_obeys_it_or_brings_in_nothing(store: &Store) {
    let env = &store.env;
    store.import_agents("acme", 1);
    store.json("orgs set acme --max-key-life 30d");
    // A key that the store has is left, whatever its life.
    store.import_agents("acme", 2);
    assert_eq!(store.column("keys list --life-over 30d", "name"), ["bot-0"]);

    let import = |columns: &str, values: &str, flags: &str| {
        env.write("keys.csv", format!("key,org,name,type,{columns}\naaf_free,other,free,agent,{values}\naaf_held,acme,held,agent,{values}\n"));
        env.run(&format!("keys import keys.csv {flags}"))
    };
    for (columns, values, flags) in [
        ("expires_at", "2099-01-01", ""),
        ("expires_at", "2099-01-01", "--dry-run"),
        ("expires_at", "", ""),
        ("expired_at", "2099-01-01", ""),
        ("scopes", "actions:read", "--expires 90d"),
        ("expires_at,created_at", "10d,2020-01-01", ""),
    ] {
        let said = import(columns, values, flags).fails("longest key life");
        assert!(said.contains("line 3") && !said.contains("line 2"), "{said}");
    }
    assert_eq!(store.column("keys list", "name").len(), 2);
    import("expires_at,revoked_at", "2099-01-01,2020-01-01", "").assert_success();
}

fn a_refusal_ends_with_an_expiry_that_is_taken(store: &Store) {
    let key = store.env.agent();
    store.execute("UPDATE @keys SET created_at = created_at - 60");
    store.json("orgs set acme --max-key-life 30d");
    let edit = format!("keys edit {} --expires", key.id);
    let said = store.env.run(&format!("{edit} 30d")).fails("the latest expiry");
    let latest = said.split_whitespace().last().unwrap();
    assert_eq!(store.json(&format!("{edit} {latest}"))["expires_at"], latest);
}

#[test]
fn a_child_of_an_older_key_keeps_to_the_longest_life() {
    let (env, gateway) = TestEnv::serving("");
    let older = env.agent();
    env.run("orgs set acme --max-key-life 1h").assert_success();
    let mint = gateway.request("POST /v1/auth/child-keys").key(&older);
    let child = mint
        .json(serde_json::json!({ "label": "run", "ttl": "24h" }))
        .send()
        .expect(201)
        .json();
    let shown = env
        .run(&format!("keys show {} --json", child["id"].as_str().unwrap()))
        .json();
    let time = |field: &str| {
        shown[field]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
            .as_second()
    };
    assert_eq!(time("expires_at") - time("created_at"), 3600);
}
