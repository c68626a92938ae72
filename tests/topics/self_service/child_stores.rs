//! How child keys are kept.

use std::thread;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::postgres::Postgres;
use aaf_tests::wait::eventually;
use aaf_tests::{sha256_hex, unix_now};
use serde_json::json;

use super::{me, mint, revoke_itself, try_mint};
use crate::controls::stores::{Store, on_both_stores};
use crate::controls::upgrade::{count, load_release_1};

on_both_stores!(
    minting_needs_the_upgrade_and_no_restart,
    minting_leaves_one_row_that_is_pruned,
    nodes_that_race_stop_at_a_thousand_live_children,
    children_are_listed_only_when_asked_and_within_their_parent,
    a_revocation_that_the_store_loses_is_written_again,
    a_child_that_the_store_loses_can_still_revoke_itself,
);

fn minting_needs_the_upgrade_and_no_restart(store: &Store) {
    load_release_1(store);
    let [parent, leaked] = [(); 2].map(|()| store.env.agent());
    let gateway = store.env.serve();
    assert!(
        try_mint(&gateway, &parent, json!({ "label": "a" }))
            .error(409, "CONFLICT")
            .contains("store upgrade")
    );
    assert_eq!(store.json("keys list --children"), json!([]));
    store.env.run("keys revoke key_absent").fails("no such key");
    revoke_itself(&gateway, &leaked).expect(200);
    store.json("store upgrade");
    assert_eq!(gateway.try_key(&mint(&gateway, &parent)), 200);
}

fn minting_leaves_one_row_that_is_pruned(store: &Store) {
    let parent = store.env.agent();
    let gateway = store.env.serve();
    let rows = || {
        ["keys", "changes", "audit", "child_keys"]
            .map(|table| count(store, &format!("SELECT count(*) FROM @{table}")))
    };
    let [old, resigned, live] = [(); 3].map(|()| mint(&gateway, &parent));
    assert_eq!(rows(), [1, 1, 1, 3]);
    assert_eq!(gateway.try_key(&live), 200);
    revoke_itself(&gateway, &resigned).expect(200);
    assert_eq!(rows(), [1, 2, 1, 3]);
    eventually("the parent's use", || {
        !store.key(&parent)["last_used_at"].is_null()
    });

    let stored = match &store.postgres {
        Some(postgres) => postgres.dump("aaf_gateway"),
        None => {
            let files =
                ["data/keys.db", "data/keys.db-wal"].map(|name| std::fs::read(store.env.path(name)).unwrap());
            String::from_utf8_lossy(&files.concat()).into()
        }
    };
    assert!(stored.contains(&live.id) && !stored.contains(&live.secret[4..20]));

    store.execute(&format!(
        "UPDATE @child_keys SET expires_at = {} WHERE id = '{}'",
        unix_now() - 61,
        old.id
    ));
    let _newcomer = store.env.serve();
    eventually("the pruning", || rows()[3] == 2);
    assert_eq!(
        [&old, &resigned, &live].map(|key| gateway.try_key(key)),
        [401, 401, 200]
    );
    assert_eq!(count(store, "SELECT count(*) FROM @key_use"), 1);
}

fn nodes_that_race_stop_at_a_thousand_live_children(store: &Store) {
    let [parent, other] = [(); 2].map(|()| store.env.agent());
    let nodes = [(); 3].map(|()| store.env.serve());
    let digest = |number: i64| match store.postgres {
        Some(_) => format!("'\\x{}'", sha256_hex(&number.to_string())),
        None => format!("x'{}'", sha256_hex(&number.to_string())),
    };
    let now = unix_now();
    // Two more have just expired.
    let rows: Vec<String> = (0..998)
        .map(|number| {
            let end = if number < 2 { now } else { now + 900 };
            format!(
                "('key_{number}', {}, '{}', 'a', '', NULL, {now}, {end}, NULL)",
                digest(number),
                parent.id
            )
        })
        .collect();
    for batch in rows.chunks(250) {
        store.execute(&format!("INSERT INTO @child_keys VALUES {}", batch.join(",")));
    }
    // So that no lookup has to wait for a connection while the racers open theirs.
    for node in &nodes {
        eventually("the keys to be cached", || {
            [&parent, &other].iter().all(|key| node.try_key(key) == 200)
        });
    }
    let try_one = |number: usize| try_mint(&nodes[number % 3], &parent, json!({ "label": "a" }));
    let answers = thread::scope(|scope| {
        let racers: Vec<_> = (0..24)
            .map(|number| scope.spawn(move || try_one(number)))
            .collect();
        Vec::from_iter(racers.into_iter().map(|racer| racer.join().unwrap()))
    });
    let (minted, refused): (Vec<_>, Vec<_>) = answers.into_iter().partition(|answer| answer.status == 201);
    assert_eq!(minted.len(), 4);
    assert!(
        refused
            .iter()
            .all(|answer| answer.error(409, "CONFLICT").contains("1000 live children"))
    );

    mint(&nodes[0], &other);
    revoke_itself(&nodes[0], &Key::from(&minted[0].json())).expect(200);
    assert_eq!([try_one(1).status, try_one(2).status], [201, 409]);
}

fn children_are_listed_only_when_asked_and_within_their_parent(store: &Store) {
    let parents = [(); 2].map(|()| store.env.agent());
    let gateway = store.env.serve();
    let children = parents.each_ref().map(|parent| mint(&gateway, parent));
    let ids = |keys: &[Key]| Vec::from_iter(keys.iter().map(|key| json!(key.id)));
    assert_eq!(store.column("keys list", "id"), ids(&parents));
    assert_eq!(store.column("keys list --children", "id"), ids(&children));
    assert_eq!(
        store.column(&format!("keys list --children {}", parents[1].id), "id"),
        ids(&children[1..])
    );
    assert_eq!(store.json("keys list --children --org other"), json!([]));
    assert!(
        store
            .env
            .run("keys list --children")
            .assert_success()
            .contains("sandbox")
    );

    let edited = store.json(&format!(
        "keys edit {} --scopes actions:read --expires 5m",
        parents[0].id
    ));
    let shown = store.key(&children[0]);
    assert_eq!(
        [&shown["scopes"], &shown["expires_at"], &shown["parent"]],
        [&edited["scopes"], &edited["expires_at"], &edited["id"]]
    );
    store.env.revoke(&parents[1]);
    assert_eq!(
        store.column("keys list --children --status working", "id"),
        ids(&children[..1])
    );
    store.env.revoke(&children[0]);
    assert_eq!(
        store.column(&format!("keys audit {}", children[0].id), "action"),
        ["key.revoke"]
    );
}

fn a_revocation_that_the_store_loses_is_written_again(store: &Store) {
    let parent = store.env.agent();
    let gateway = store.env.serve();
    let child = mint(&gateway, &parent);
    let before = count(store, "SELECT revision FROM @meta");
    store.env.revoke(&child);
    gateway.await_poll();
    store.execute(&format!(
        "BEGIN; UPDATE @child_keys SET revoked_at = NULL; DELETE FROM @changes WHERE revision > {before}; \
         UPDATE @meta SET revision = {before}; COMMIT"
    ));
    gateway.await_metric("revocations_restored_total", 1.0);
    for node in [&gateway, &store.env.serve()] {
        assert_eq!([node.try_key(&child), node.try_key(&parent)], [401, 200]);
    }
}

fn a_child_that_the_store_loses_can_still_revoke_itself(store: &Store) {
    let parent = store.env.agent();
    let nodes = [(); 2].map(|()| store.env.serve());
    let child = mint(&nodes[0], &parent);
    assert_eq!(nodes.each_ref().map(|node| node.try_key(&child)), [200; 2]);
    store.execute("DELETE FROM @child_keys");
    revoke_itself(&nodes[0], &child).expect(200);
    nodes[1].await_poll();
    assert_eq!(nodes.each_ref().map(|node| node.try_key(&child)), [401; 2]);
}

#[test]
fn a_mint_that_is_stuck_holds_up_no_revocation() {
    let store = Store::postgres();
    let postgres = store.postgres.as_ref().unwrap();
    let parent = store.env.agent();
    let admin = store.env.admin("acme", "admin:*");
    let gateway = store.env.serve();
    let finished = mint(&gateway, &parent);
    store.execute(
        "CREATE TABLE @gate (is_open BOOLEAN); CREATE FUNCTION @stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN \
         FOR turn IN 1..300 LOOP EXIT WHEN EXISTS (SELECT FROM @gate); PERFORM pg_sleep(0.1); END LOOP; RETURN NEW; END $$; \
         CREATE TRIGGER stall AFTER INSERT ON @child_keys FOR EACH ROW EXECUTE FUNCTION @stall()",
    );
    let stuck =
        || postgres.sql("SELECT count(*) FROM pg_stat_activity WHERE wait_event IN ('PgSleep', 'advisory')");
    thread::scope(|scope| {
        let minters = [(); 6].map(|()| scope.spawn(|| try_mint(&gateway, &parent, json!({ "label": "a" }))));
        eventually("mints that are stuck", || stuck() == "2");
        revoke_itself(&gateway, &finished).expect(200);
        gateway
            .request(&format!("DELETE /v1/keys/{}", parent.id))
            .key(&admin)
            .send()
            .expect(200);
        assert!(minters.iter().all(|minter| !minter.is_finished()));
        store.execute("INSERT INTO @gate VALUES (true)");
        let answers = minters.map(|minter| minter.join().unwrap());
        let late_child = answers.iter().find(|answer| answer.status == 201).unwrap();
        assert_eq!(gateway.try_key(&Key::from(&late_child.json())), 401);
    });
}

#[test]
fn with_an_external_table_the_answer_says_that_there_is_nowhere_to_keep_them() {
    let postgres = Postgres::start();
    postgres.sql(&crate::manual::block(
        "docs/guides/move-existing-keys.md",
        "CREATE TABLE",
    ));
    postgres.sql(
        "INSERT INTO api_keys (key_hash, organization_id, name, key_type, permissions) \
         VALUES (encode(sha256('aaf_theirs'), 'hex'), 'acme', 'bot', 'agent', '{actions:read}')",
    );
    let example: toml::Table = crate::manual::block("docs/guides/move-existing-keys.md", "query = ")
        .parse()
        .unwrap();
    let (_env, gateway) = TestEnv::serving(&format!(
        "store = {{ url = \"{}\", query = {} }}",
        postgres.url(),
        example["store"]["query"]
    ));
    let key = Key::given("aaf_theirs");
    assert!(
        try_mint(&gateway, &key, json!({ "label": "a" }))
            .error(409, "CONFLICT")
            .contains("nowhere to keep child keys")
    );
    assert!(
        revoke_itself(&gateway, &key)
            .error(409, "CONFLICT")
            .contains("store.query")
    );
    assert_eq!(me(&gateway, &key).expect(200).json()["name"], "bot");
}
