//! `store upgrade`, on the stores that release 1 wrote. `compatibility::old_binary` runs that release itself.

use aaf_tests::process::Process;
use aaf_tests::project_text;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::stores::{Store, on_both_stores};

on_both_stores!(
    until_the_upgrade_only_what_release_1_reads_is_written,
    the_upgrade_keeps_everything_and_happens_once,
    an_upgrade_that_fails_changes_nothing,
    a_new_store_needs_no_upgrade,
);

pub fn load_release_1(store: &Store) {
    match &store.postgres {
        Some(postgres) => drop(postgres.sql(&project_text("tests/fixtures/release-1/postgres.sql"))),
        None => {
            std::fs::create_dir(store.env.path("data")).unwrap();
            let connection = rusqlite::Connection::open(store.env.path("data/keys.db")).unwrap();
            connection
                .execute_batch(&project_text("tests/fixtures/release-1/sqlite.sql"))
                .unwrap();
        }
    }
}

/// The one number that a query gives.
pub fn count(store: &Store, sql: &str) -> i64 {
    match &store.postgres {
        Some(postgres) => postgres.sql(&sql.replace('@', "aaf_gateway.")).parse().unwrap(),
        None => {
            let connection = rusqlite::Connection::open(store.env.path("data/keys.db")).unwrap();
            connection
                .query_row(&sql.replace('@', ""), [], |row| row.get(0))
                .unwrap()
        }
    }
}

fn version(store: &Store) -> i64 {
    count(store, "SELECT version FROM @meta")
}

fn until_the_upgrade_only_what_release_1_reads_is_written(store: &Store) {
    load_release_1(store);
    let env = &store.env;
    let gateway = env.serve();
    let key = env.create("--org late --name bot --type agent");
    eventually("the new key", || gateway.try_key(&key) == 200);
    for command in [
        "agents list",
        "agents show bot --org late",
        "agents suspend bot --org late",
        "agents resume bot --org late",
        "agents set bot --org late --rate-limit 1/1s",
        "agents usage bot --org late",
        "orgs list",
        "orgs suspend new --force",
        "orgs set late --max-key-life 1d",
    ] {
        env.run(command).fails("aaf-gateway store upgrade");
    }
    let admin = env.admin("late", "admin:*");
    for line in [
        "GET /v1/keys/agents",
        "GET /v1/keys/org",
        "POST /v1/keys/agent/suspend?name=bot",
    ] {
        let refusal = gateway.request(line).key(&admin).json(json!({})).send();
        assert!(refusal.error(409, "CONFLICT").contains("store upgrade"), "{line}");
    }
    store.json(&format!("keys edit {} --scopes actions:read", key.id));
    store.import_agents("late", 2);
    store.json("keys revoke --org late");
    eventually("the revocation", || gateway.try_key(&key) == 401);

    assert_eq!(version(store), 1);
    let unreadable = r#"SELECT count(*) FROM @changes WHERE what NOT LIKE '{"key":%' AND what NOT LIKE '{"user":%' AND what <> '"import"'"#;
    assert_eq!(count(store, unreadable), 0);
    let log = gateway.process.stderr().to_lowercase();
    assert!(!log.contains("\"error\""), "{log}");
}

fn the_upgrade_keeps_everything_and_happens_once(store: &Store) {
    load_release_1(store);
    let env = &store.env;
    let key = env.create("--org late --name bot --type agent");
    let gateway = env.serve();
    let keys = store.json("keys list");
    let trail = store.column("keys audit", "id");

    let mut upgrades = [(); 3].map(|()| Process::start(&mut env.command("store upgrade --json")));
    let mut upgraded = 0;
    for upgrade in &mut upgrades {
        assert!(upgrade.wait().success(), "{}", upgrade.stderr());
        let said: Value = serde_json::from_str(&upgrade.stdout()).unwrap();
        if said["upgraded"] == true {
            upgraded += 1;
            assert_eq!(said, json!({ "upgraded": true, "from": 1, "to": 2 }));
            assert!(upgrade.stderr().contains("no old node may be running"));
        }
    }
    assert_eq!([upgraded, version(store)], [1, 2]);
    assert_eq!(store.json("keys list"), keys);
    assert_eq!(store.column("keys audit", "id")[1..], trail);
    assert_eq!(store.column("keys audit", "action")[0], "store.upgrade");
    assert_eq!(gateway.try_key(&key), 200);
    assert_eq!(store.json("agents suspend bot --org late")["suspended"], true);
    eventually("the suspension, with no restart", || gateway.try_key(&key) == 403);
}

fn an_upgrade_that_fails_changes_nothing(store: &Store) {
    load_release_1(store);
    store.execute("CREATE TABLE @agent_usage (taken TEXT)");
    let said = store.env.run("store upgrade").fails("agent_usage");
    assert!(said.contains("no old node may be running"), "{said}");
    assert_eq!(version(store), 1);
    store.execute("DROP TABLE @agent_usage");
    assert_eq!(store.json("store upgrade")["upgraded"], true);
}

fn a_new_store_needs_no_upgrade(store: &Store) {
    store.env.run("store upgrade").fails("does not exist");
    store.env.agent();
    assert_eq!(
        store.json("store upgrade"),
        json!({ "upgraded": false, "from": 2, "to": 2 })
    );
}

#[test]
fn an_upgrade_may_take_longer_than_the_role_allows_a_statement() {
    let store = Store::postgres();
    load_release_1(&store);
    // The trigger stands in for a large table.
    store.execute(
        "CREATE FUNCTION linger() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
            PERFORM pg_sleep(3) FROM pg_event_trigger_ddl_commands()
            WHERE object_identity = '@controls' AND command_tag = 'CREATE TABLE';
        END $$;
        CREATE EVENT TRIGGER linger ON ddl_command_end EXECUTE FUNCTION linger();
        ALTER ROLE postgres SET statement_timeout = '2s'",
    );
    assert_eq!(store.json("store upgrade")["upgraded"], true);
}
