//! Commands beside a config whose store does not exist, as when it is not the one that the gateway runs with.

use aaf_tests::env::TestEnv;
use aaf_tests::postgres::Postgres;
use aaf_tests::process::Ran;
use serde_json::json;

fn only_adding_a_key_makes_the_store(env: &TestEnv, has_store: impl Fn() -> bool) {
    for command in [
        "users revoke user-1",
        "keys revoke key_1",
        "keys rotate key_1",
        "keys show key_1",
    ] {
        env.run(command).fails("does not exist");
    }
    Ran::with_input(&mut env.command("keys revoke --stdin"), "aaf_leaked").fails("does not exist");
    for command in ["keys list --json", "keys audit --json"] {
        let ran = env.run(command);
        assert!(
            ran.stderr.starts_with("warning: the key store does not exist"),
            "{}",
            ran.stderr
        );
        assert_eq!(ran.json(), json!([]));
    }
    assert!(!has_store());
    env.agent();
    assert!(has_store());
    env.run("users revoke user-1").assert_success();
}

#[test]
fn no_sqlite_file_is_made_to_revoke_or_to_list() {
    let env = TestEnv::new("");
    only_adding_a_key_makes_the_store(&env, || env.path("data").exists());
}

#[test]
fn no_postgres_schema_is_made_to_revoke_or_to_list() {
    let postgres = Postgres::start();
    let env = TestEnv::new(&format!("store.url = \"{}\"", postgres.url()));
    let schemas = "SELECT count(*) FROM pg_namespace WHERE nspname = 'aaf_gateway'";
    only_adding_a_key_makes_the_store(&env, || postgres.sql(schemas) == "1");
}
