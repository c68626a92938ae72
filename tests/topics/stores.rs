//! One suite, run on SQLite, on Postgres and through PgBouncer; then what only Postgres has.

mod connections;
mod sqlite_files;
mod urls;

use aaf_tests::certs::Authority;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::postgres::{PASSWORD, Postgres};
use aaf_tests::process::{Process, Ran};
use aaf_tests::wait::{PROMISE, eventually, sleep_outside_stalls, sleep_until_unix};
use aaf_tests::{project_text, unix_now};
use serde_json::{Value, json};

struct Store {
    env: TestEnv,
    _pooler: Option<Process>,
    postgres: Option<Postgres>,
}

impl Store {
    fn sqlite() -> Self {
        Self {
            env: TestEnv::new(""),
            _pooler: None,
            postgres: None,
        }
    }

    fn postgres() -> Self {
        let postgres = Postgres::start();
        Self {
            env: TestEnv::new(&format!("store.url = \"{}\"", postgres.url())),
            _pooler: None,
            postgres: Some(postgres),
        }
    }

    fn pgbouncer() -> Self {
        let postgres = Postgres::start();
        let (pooler, url) = postgres.pooler();
        Self {
            env: TestEnv::new(&format!("store.url = \"{url}\"")),
            _pooler: Some(pooler),
            postgres: Some(postgres),
        }
    }

    /// `@` stands before the name of a table.
    fn execute(&self, sql: &str) {
        match &self.postgres {
            Some(postgres) => drop(postgres.sql(&sql.replace('@', "aaf_gateway."))),
            None => {
                std::fs::create_dir_all(self.env.path("data")).unwrap();
                let connection = rusqlite::Connection::open(self.env.path("data/keys.db")).unwrap();
                connection.execute_batch(&sql.replace('@', "")).unwrap();
            }
        }
    }

    fn listed(&self, options: &str, field: &str) -> Vec<Value> {
        self.env
            .run(&format!("keys {options} --json"))
            .json()
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item[field].clone())
            .collect()
    }
}

macro_rules! on_every_store {
    ($($test:ident),*) => {
        mod sqlite { $(#[test] fn $test() { super::$test(&super::Store::sqlite()) })* }
        mod postgres { $(#[test] fn $test() { super::$test(&super::Store::postgres()) })* }
        mod pgbouncer { $(#[test] fn $test() { super::$test(&super::Store::pgbouncer()) })* }
    };
}

on_every_store!(
    a_key_lives_its_whole_life,
    lists_are_filtered,
    many_start_and_write_at_once,
    a_change_and_its_audit_entry_commit_together,
    an_import_is_all_or_nothing,
    a_revoked_person_needs_a_newer_token,
    a_newer_schema_is_refused_untouched,
    a_store_of_version_1_opens_whole
);

fn a_key_lives_its_whole_life(store: &Store) {
    let env = &store.env;
    let gateway = store.env.serve();
    let show = |key: &Key| env.run(&format!("keys show {} --json", key.id)).json();
    let old = env.agent();
    assert_eq!(show(&old)["last_used_at"], Value::Null);
    assert_eq!(gateway.try_key(&old), 200);
    eventually("the use to be recorded", || {
        show(&old)["last_used_at"].is_string()
    });

    let new = Key::from(&env.run(&format!("keys rotate {} --json", old.id)).json());
    assert_eq!(
        [&show(&old)["status"], &show(&old)["rotated_to"]],
        ["rotated", &new.id]
    );
    Ran::with_input(
        &mut env.command("keys revoke --stdin"),
        &format!("{}\r\n", old.secret),
    )
    .assert_success();
    eventually("the old key to stop", || gateway.try_key(&old) == 401);
    assert_eq!(gateway.try_key(&new), 200);
    env.revoke(&old);
    env.run(&format!("keys rotate {}", old.id)).fails("revoked");
    assert_eq!(
        store.listed(&format!("audit {}", old.id), "action"),
        ["key.revoke", "key.rotate", "key.create"]
    );
    assert!(
        store
            .listed("audit", "actor")
            .iter()
            .all(|actor| actor.as_str().unwrap().starts_with("cli:"))
    );
}

fn lists_are_filtered(store: &Store) {
    for (org, name, expires) in [
        ("acme", "soon", "2d"),
        ("acme", "old", "never"),
        ("acme", "50%_';--", "90d"),
        ("globex", "other", "90d"),
    ] {
        store.env.create(&format!(
            "--org {org} --name {name} --type agent --expires {expires}"
        ));
    }
    store.execute("UPDATE @keys SET created_at = created_at - 91 * 86400 WHERE name = 'old'");
    assert_eq!(store.listed("list --org globex", "name"), ["other"]);
    assert_eq!(store.listed("list --expiring", "name"), ["soon"]);
    assert_eq!(store.listed("list --overdue", "name"), ["old"]);
    assert_eq!(store.listed("list --search %_'", "name"), ["50%_';--"]);
    assert_eq!(store.listed("list --search SOO", "name"), ["soon"]);
    assert_eq!(
        [
            store.listed("list", "id").len(),
            store.listed("list --status revoked", "id").len()
        ],
        [4, 0]
    );
}

fn many_start_and_write_at_once(store: &Store) {
    let env = &store.env;
    let (nodes, keys): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
        let nodes = [(); 3].map(|()| scope.spawn(|| env.serve()));
        let keys = [(); 6].map(|()| scope.spawn(|| env.agent()));
        (
            nodes.map(|node| node.join().unwrap()).into(),
            keys.map(|key| key.join().unwrap()).into(),
        )
    });
    assert!(
        nodes
            .iter()
            .all(|node| keys.iter().all(|key| node.try_key(key) == 200))
    );
    let rotate = format!("keys rotate {}", keys[0].id);
    let codes = std::thread::scope(|scope| {
        [(); 4]
            .map(|()| scope.spawn(|| env.run(&rotate).code))
            .map(|run| run.join().unwrap())
    });
    assert_eq!(
        codes.iter().filter(|code| **code == 0).count(),
        1,
        "a key has one successor"
    );
}

fn a_change_and_its_audit_entry_commit_together(store: &Store) {
    let key = store.env.agent();
    store.execute("ALTER TABLE @audit RENAME TO elsewhere");
    for command in [
        "create --org a --name b --type agent",
        &format!("rotate {}", key.id),
        &format!("revoke {}", key.id),
    ] {
        store.env.run(&format!("keys {command}")).fails("audit");
    }
    assert_eq!(store.listed("list", "status"), ["active"]);
}

fn an_import_is_all_or_nothing(store: &Store) {
    let env = &store.env;
    let gateway = store.env.serve();
    let (first, rows): (_, String) = (
        Key::given("aaf_0"),
        (0..1200)
            .map(|n| format!("aaf_{n},acme,bot {n},agent\n"))
            .collect(),
    );
    env.write(
        "bad.csv",
        format!("key,org,name,type\n{rows}aaf_last,acme,last,wizard\n"),
    );
    env.write("good.csv", format!("key,org,name,type\n{rows}"));
    env.run("keys import bad.csv").fails("line 1202");
    assert_eq!(
        env.run("keys import good.csv --dry-run --json").json()["imported"],
        1200
    );
    assert_eq!(
        (
            store.listed("list", "id").len(),
            store.listed("audit", "id").len(),
            gateway.try_key(&first)
        ),
        (0, 0, 401)
    );

    assert_eq!(env.run("keys import good.csv --json").json()["imported"], 1200);
    eventually("the key that was just refused to work", || {
        gateway.try_key(&first) == 200
    });
    Ran::with_input(&mut env.command("keys revoke -"), &first.secret).assert_success();
    let again = env.run("keys import good.csv --json").json();
    assert_eq!(
        [&again["imported"], &again["unchanged"], &again["kept_revoked"]],
        [0, 1200, 1]
    );
    assert_eq!(
        (store.listed("list", "id").len(), env.serve().try_key(&first)),
        (1200, 401)
    );
}

fn a_revoked_person_needs_a_newer_token(store: &Store) {
    let env = &store.env;
    let gateway = store.env.serve();
    let tokens =
        [json!({}), json!({ "iat": null }), json!({ "sub": "user-2" })].map(|changes| env.token(changes));
    assert_eq!(tokens.each_ref().map(|token| gateway.try_token(token)), [200; 3]);
    env.run("users revoke user-1").assert_success();
    sleep_outside_stalls(PROMISE);
    for node in [&gateway, &env.serve()] {
        assert_eq!(
            tokens.each_ref().map(|token| node.try_token(token)),
            [401, 401, 200]
        );
    }
    sleep_until_unix(unix_now() + 1);
    assert_eq!(gateway.try_token(&env.token(json!({}))), 200);
}

fn a_newer_schema_is_refused_untouched(store: &Store) {
    store.env.agent();
    store.execute("UPDATE @meta SET version = version + 100");
    for command in ["serve", "keys list", "keys create --org a --name b --type agent"] {
        store.env.run(command).fails("newer");
    }
    store.execute("UPDATE @meta SET version = version - 100");
    assert_eq!(store.listed("list", "name"), ["bot"]);
}

/// The fixture never changes: it stands for what users have stored.
fn a_store_of_version_1_opens_whole(store: &Store) {
    let dump = project_text("tests/fixtures/store-v1.sql");
    store.execute(&match store.postgres {
        Some(_) => {
            let dump = dump.replace("BLOB", "BYTEA").replace("X'", "'\\x");
            let serial = "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY";
            format!(
                "CREATE SCHEMA aaf_gateway; {}",
                dump.replace("INTEGER PRIMARY KEY", serial)
            )
        }
        None => dump,
    });
    let gateway = store.env.serve();
    assert_eq!(
        ["aaf_valid", "aaf_revoked"].map(|key| gateway.try_key(&Key::given(key))),
        [200, 401]
    );
    assert_eq!(
        gateway.try_token(&store.env.token(json!({ "sub": "gone", "iat": 1_700_000_000 }))),
        401
    );
    assert_eq!(store.listed("list", "last_used_at")[0], "2023-11-14T22:15:00Z");
    store.env.agent();
    assert_eq!(store.listed("audit", "action"), ["key.create", "key.revoke"]);
}

#[test]
fn postgres_gets_its_own_schema_and_nothing_else() {
    let postgres = Postgres::start();
    TestEnv::new(&format!(
        "store = {{ url = \"{}\", schema = \"edge\" }}",
        postgres.url()
    ))
    .agent();
    let schemas = "SELECT DISTINCT schemaname FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')";
    assert_eq!(postgres.sql(schemas), "edge");
}

#[test]
fn postgres_over_tls_is_verified() {
    let authority = Authority::create();
    let postgres = Postgres::with_tls(&authority);
    let url = postgres.url().replace("127.0.0.1", "localhost");
    let env = TestEnv::new(&format!(
        "store = {{ url = \"{url}?sslmode=verify-full\", ca_file = \"ca.pem\" }}"
    ));
    env.write("ca.pem", Authority::create().pem());
    env.run("keys list").fails("certificate");
    env.write("ca.pem", authority.pem());
    assert_eq!(env.serve().try_key(&env.agent()), 200);
}

#[test]
fn an_error_from_postgres_never_shows_the_password() {
    let postgres = Postgres::start();
    let wrong = postgres.url().replace(PASSWORD, "wrong-secret");
    for url in [
        wrong.clone(),
        format!("{wrong}?bogus=1"),
        wrong.replace("@127.0.0.1:", "@127.0.0.1:x"),
    ] {
        let env = TestEnv::new(&format!("store.url = \"{url}\""));
        for command in ["serve", "keys list"] {
            assert!(!env.run(command).fails("").contains("wrong-secret"), "{url}");
        }
    }
}

#[test]
fn a_postgres_backup_is_restored_under_a_running_node_as_the_manual_says() {
    let postgres = Postgres::start();
    let (env, gateway) = TestEnv::serving(&format!("store.url = \"{}\"", postgres.url()));
    let example =
        crate::manual::block("docs/reference/stores.md", "pg_dump").replace("firewall", &postgres.url());
    let run = |program: &str| {
        let line = example.lines().find(|line| line.contains(program)).unwrap();
        let arguments = line.split(' ').skip(2);
        Ran::of(
            std::process::Command::new(program)
                .args(arguments)
                .current_dir(&env.folder),
        )
        .assert_success();
    };
    let saved = env.agent();
    run("pg_dump");
    let lost = env.agent();
    run("pg_restore");
    eventually("the backup to be in use", || {
        [&saved, &lost].map(|key| gateway.try_key(key)) == [200, 401]
    });
}
