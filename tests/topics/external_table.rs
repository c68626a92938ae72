//! Keys in a table that another program owns.

use std::thread::sleep;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::fleet::Fleet;
use aaf_tests::postgres::Postgres;
use aaf_tests::redis::Redis;
use aaf_tests::wait::{eventually, ms, throughout};

use crate::manual;

const TTL_MS: u64 = 1500;

/// The worked example of the manual, with a database user who can only read.
fn adopt() -> Fleet {
    let postgres = Postgres::start();
    let redis = Redis::start("");
    postgres.sql(&manual::block(
        "docs/guides/move-existing-keys.md",
        "CREATE TABLE",
    ));
    postgres.set_password("aaf_gateway", "change-me");
    let example: toml::Table = manual::block("docs/guides/move-existing-keys.md", "query = ")
        .parse()
        .unwrap();
    let env = TestEnv::new(&format!(
        "store = {{ url = \"postgres://aaf_gateway:change-me@127.0.0.1:{}/postgres\", query = {}, query_ttl = \"{TTL_MS}ms\" }}
        redis = {{ url = \"{}\", secret = \"0123456789abcdef0123456789abcdef\" }}",
        postgres.port,
        example["store"]["query"],
        redis.url()
    ));
    Fleet {
        nodes: vec![env.serve(), env.serve()],
        env,
        redis,
        postgres,
    }
}

fn insert(fleet: &Fleet, secret: &str, rest: &str) -> Key {
    fleet.postgres.sql(&format!(
        "INSERT INTO api_keys (key_hash, organization_id, name, key_type, permissions, expires_at)
        VALUES (encode(sha256('{secret}'), 'hex'), 'acme', 'dashboard bot', {rest})"
    ));
    Key::given(secret)
}

#[test]
fn rows_become_identities_under_the_same_rules() {
    let fleet = adopt();
    let key = insert(
        &fleet,
        "aaf_one",
        "'agent', '{actions:read,admin:*}', now() + '1 day'",
    );
    assert_eq!(fleet.try_key(&key), [200, 200]);
    let seen = fleet.env.upstream.last().headers;
    assert_eq!(
        [seen.get("x-auth-agent"), seen.get("x-auth-scopes")],
        [Some("dashboard bot"), Some("actions:read")]
    );
    for (secret, rest) in [
        ("aaf_expired", "'agent', NULL, now() - interval '1 second'"),
        ("aaf_odd", "'wizard', NULL, NULL"),
    ] {
        assert_eq!(fleet.try_key(&insert(&fleet, secret, rest)), [401, 401]);
    }
    assert_eq!(fleet.try_key(&Key::given("aaf_' OR 1=1 --")), [401, 401]);
    assert_eq!(
        fleet
            .postgres
            .sql("SELECT count(*) FROM pg_namespace WHERE nspname = 'aaf_gateway'"),
        "0"
    );
}

#[test]
fn a_change_in_the_table_takes_effect_within_the_ttl_across_all_tiers() {
    let fleet = adopt();
    let key = insert(&fleet, "aaf_one", "'agent', NULL, NULL");
    let later = Key::given("aaf_later");
    assert_eq!(
        (fleet.nodes[0].try_key(&key), fleet.try_key(&later)),
        (200, vec![401, 401])
    );
    fleet.postgres.sql("UPDATE api_keys SET revoked_at = now()");
    insert(&fleet, &later.secret, "'agent', NULL, NULL");
    // The second node takes the entry from Redis late in its life, and must not start the time again.
    sleep(ms(TTL_MS / 2));
    fleet.nodes[1].try_key(&key);
    sleep(ms(TTL_MS / 2));
    assert_eq!(
        [fleet.try_key(&key), fleet.try_key(&later)],
        [[401, 401], [200, 200]]
    );
}

#[test]
fn known_keys_outlast_an_outage_of_the_table() {
    let mut fleet = adopt();
    let key = insert(&fleet, "aaf_one", "'agent', NULL, NULL");
    assert_eq!(fleet.try_key(&key), [200, 200]);
    fleet.postgres.kill();
    sleep(ms(TTL_MS));
    assert_eq!(
        [fleet.try_key(&key), fleet.try_key(&Key::given("aaf_unseen"))],
        [[200, 200], [503, 503]]
    );
}

#[test]
fn commands_that_would_write_say_why_they_cannot() {
    let fleet = adopt();
    fleet
        .env
        .write("keys.csv", "key,org,name,type\naaf_a,acme,a,agent\n");
    for command in [
        "keys create --org a --name b --type agent",
        "keys rotate key_1",
        "keys revoke key_1",
        "keys import keys.csv",
        "users revoke a",
        "keys edit key_1 --expires 1d",
        "keys revoke --org acme",
        "agents list",
        "agents suspend a --org acme --force",
        "orgs set acme --require-mfa true",
        "store upgrade",
    ] {
        fleet.env.run(command).fails("store.query");
    }
    let create = fleet.nodes[0]
        .request("POST /v1/keys")
        .token(&fleet.env.person("admin", "aal2"));
    assert!(
        create
            .json(serde_json::json!({ "name": "a" }))
            .send()
            .error(409, "CONFLICT")
            .contains("store.query")
    );
}

#[test]
fn a_query_that_lacks_a_column_stops_the_start() {
    let postgres = Postgres::start();
    let env = TestEnv::new(&format!(
        "store = {{ url = \"{}\", query = \"SELECT $1::text AS id\" }}",
        postgres.url()
    ));
    env.run("serve").fails("store.query");
}

#[test]
fn a_failing_lookup_is_no_excuse_for_an_old_entry_while_the_table_answers() {
    let fleet = adopt();
    let key = insert(&fleet, "aaf_one", "'agent', NULL, NULL");
    assert_eq!(fleet.try_key(&key), [200, 200]);
    // Reading the row now fails, and the probe, which finds no row, does not.
    fleet.postgres.sql(
        "ALTER TABLE api_keys RENAME TO real_keys; UPDATE real_keys SET revoked_at = now();
        CREATE VIEW api_keys AS SELECT name::int::text AS name, id, key_hash, organization_id, key_type, permissions,
            expires_at, revoked_at FROM real_keys;
        GRANT SELECT ON api_keys TO aaf_gateway",
    );
    sleep(ms(TTL_MS));
    assert_eq!(fleet.try_key(&key), [503, 503]);
    assert_eq!(fleet.nodes[0].admin_page("/readyz").json()["store"], "down");
    fleet.nodes[0].await_log("could not be looked up");
}

/// A table of 5,000 keys, `aaf_1` and on, whose digests have the given type.
fn create_table(postgres: &Postgres, table: &str, column_type: &str) {
    postgres.sql(&format!(
        "CREATE TABLE {table} (id int, digest {column_type} UNIQUE);
        INSERT INTO {table} SELECT n, encode(sha256(('aaf_' || n)::bytea), 'hex')::{column_type}
            FROM generate_series(1, 5000) n;
        ANALYZE {table}"
    ));
}

fn site_selecting(url: &str, table: &str, condition: &str) -> TestEnv {
    TestEnv::new(&format!(
        "store = {{ url = \"{url}\", query = \"SELECT id, 'acme' AS org, 'bot' AS name, 'agent' AS type, \
         NULL AS scopes, NULL AS expires_at, false AS revoked FROM {table} WHERE {condition}\" }}"
    ))
}

#[test]
fn the_index_is_used_whatever_the_type_of_the_column() {
    let postgres = Postgres::start();
    postgres.sql(
        "CREATE EXTENSION citext; CREATE DOMAIN sha256_hex AS char(64);
        CREATE SEQUENCE rows_read;
        CREATE FUNCTION count_row(int) RETURNS bool LANGUAGE plpgsql COST 0.0001
            AS 'BEGIN RETURN nextval(''rows_read'') > 0; END'",
    );
    let (_pooler, pooled_url) = postgres.pooler();
    for (index, column_type) in ["char(64)", "varchar(64)", "citext", "sha256_hex"]
        .into_iter()
        .enumerate()
    {
        let table = format!("keys_{index}");
        create_table(&postgres, &table, column_type);
        for url in [&postgres.url(), &pooled_url] {
            // The cheap condition comes first, so a scan would count every row.
            let env = site_selecting(url, &table, "count_row(id) AND digest = $1");
            let gateway = env.serve();
            assert_eq!(
                ["aaf_77", "aaf_0"].map(|key| gateway.try_key(&Key::given(key))),
                [200, 401]
            );
            let rows_read: usize = postgres.sql("SELECT last_value FROM rows_read").parse().unwrap();
            assert!(rows_read < 100, "{column_type}: {rows_read} rows were read");
        }
    }
}

#[test]
fn the_digest_is_text_where_the_query_does_not_say_otherwise() {
    let postgres = Postgres::start();
    create_table(&postgres, "texts", "text");
    postgres.sql("CREATE TABLE bytes AS SELECT id, decode(digest, 'hex') AS digest FROM texts");
    for (table, condition) in [
        ("bytes", "digest = decode($1, 'hex')"),
        ("texts", "$1 IS NOT NULL AND digest = $1"),
        ("texts", "digest = concat($1)"),
    ] {
        let env = site_selecting(&postgres.url(), table, condition);
        assert_eq!(env.serve().try_key(&Key::given("aaf_77")), 200, "{condition}");
    }
    site_selecting(&postgres.url(), "bytes", "digest = $1")
        .run("serve")
        .fails("bytea = text");
}

#[test]
fn no_answer_rests_on_a_standby_behind_a_pooler() {
    let mut postgres = Postgres::start();
    create_table(&postgres, "keys", "text");
    let (_pooler, url) = postgres.pooler();
    let env = site_selecting(&url, "keys", "digest = $1");
    let gateway = env.serve();
    postgres.demote();
    eventually("the pooler to reach the standby", || {
        env.run("keys list").stderr.contains("standby")
    });
    throughout(ms(3000), || {
        assert_eq!(
            ["aaf_77", "aaf_0"].map(|key| gateway.try_key(&Key::given(key))),
            [503, 503]
        );
    });
}
