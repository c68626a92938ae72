//! Whatever agents and other organizations do, an admin can sign in, suspend and revoke.

mod descriptors;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use serde_json::json;

/// What the console does from its sign-in on, against the agent `bot`.
#[track_caller]
fn assert_can_stop(gateway: &Gateway, token: &str, runaway: &Key) {
    let call = |line: &str| gateway.request(line).token(token);
    call("GET /v1/keys/me").send().expect(200);
    call("POST /v1/keys/agent/suspend?name=bot")
        .json(json!({}))
        .send()
        .expect(200);
    call(&format!("DELETE /v1/keys/{}", runaway.id))
        .send()
        .expect(200);
}

/// A node prunes old usage soon after its start. Caught by a lock, that would take a connection for reads too.
fn serve_after_pruning(env: &TestEnv, postgres: &Postgres) -> Gateway {
    postgres.sql("INSERT INTO aaf_gateway.agent_usage VALUES ('acme', 'bot', 3600, 1, 0)");
    let gateway = env.serve();
    eventually("the pruning", || {
        postgres.sql("SELECT count(*) FROM aaf_gateway.agent_usage") == "0"
    });
    gateway
}

/// How many statements wait for a lock.
fn stuck(postgres: &Postgres) -> String {
    postgres.sql("SELECT count(*) FROM pg_locks WHERE NOT granted")
}

/// Asks for more charts than one organization may read at once, and keeps their connections open.
fn charts(gateway: &Gateway, key: &Key) -> impl Sized + use<> {
    Vec::from_iter((0..8).map(|_| gateway.request("GET /v1/keys/org/usage").key(key).start()))
}

#[test]
fn an_agent_that_uses_up_its_organizations_rate_shuts_no_admin_out() {
    let (env, gateway) = TestEnv::serving("jwt.oauth_clients = { app = [] }");
    let runaway = env.agent();
    let admin = env.admin("acme", "admin:*");
    env.run("orgs set acme --rate-limit 3/1h").assert_success();
    gateway.await_poll();
    eventually("the rate to be used up", || gateway.try_key(&runaway) == 429);

    let token = env.person("admin", "aal2");
    for line in [
        "POST /v1/mfa/recovery-codes/generate",
        "GET /v1/mfa/recovery-codes/status",
        "POST /v1/mfa/recovery-codes/verify",
        "DELETE /v1/mfa/recovery-codes",
    ] {
        assert_eq!(gateway.request(line).token(&token).status(), 200, "{line}");
    }
    assert_eq!(gateway.request("GET /v1/keys/agents").key(&admin).status(), 200);
    assert_can_stop(&gateway, &token, &runaway);

    // All else counts as before.
    assert_eq!(gateway.request("GET /v1/actions").token(&token).status(), 429);
    assert_eq!(gateway.try_token(&token), 429);
    assert_eq!(gateway.try_key(&admin), 429);
}

#[test]
fn reads_that_are_stuck_hold_up_neither_a_revocation_nor_another_organization() {
    let postgres = Postgres::start();
    let env = TestEnv::new(&format!("store.url = \"{}\"", postgres.url()));
    let runaway = env.agent();
    let readers = ["globex", "acme"].map(|org| env.admin(org, "admin:*"));
    let token = env.person("admin", "aal2");
    let gateway = serve_after_pruning(&env, &postgres);
    let _lock = postgres.lock("aaf_gateway.agent_usage");

    let _theirs = charts(&gateway, &readers[0]);
    eventually("their reads to be stuck", || stuck(&postgres) == "2");
    gateway.request("GET /v1/keys").token(&token).send().expect(200);
    let _own = charts(&gateway, &readers[1]);
    eventually("all connections for reads to be stuck", || {
        stuck(&postgres) == "3"
    });
    assert_can_stop(&gateway, &token, &runaway);
    let has_ended = |line: &serde_json::Value| line["path"] == "/v1/keys/org/usage";
    assert!(
        !gateway.access_log().iter().any(has_ended),
        "the calls waited until the reads gave up"
    );
}

#[test]
fn calls_that_wait_for_stuck_reads_hold_up_nothing_that_takes_access_away() {
    let postgres = Postgres::start();
    let env = TestEnv::new(&format!("store.url = \"{}\"", postgres.url()));
    let runaway = env.agent();
    let readers = ["globex", "initech"].map(|org| env.admin(org, "admin:*"));
    let token = env.person("admin", "aal2");
    let gateway = serve_after_pruning(&env, &postgres);
    let call = |line: &str, body| gateway.request(line).token(&token).json(body);
    let lock = postgres.lock("aaf_gateway.agent_usage");
    let _charts = readers.each_ref().map(|key| charts(&gateway, key));
    eventually("all connections for reads to be stuck", || {
        stuck(&postgres) == "3"
    });

    let waiting = [
        (
            call("POST /v1/keys/revoke", json!({ "all": true, "dry_run": true })).start(),
            200,
        ),
        (
            call("PATCH /v1/keys/org", json!({ "max_key_life": "30d" })).start(),
            200,
        ),
        (call("POST /v1/keys", json!({ "name": "newcomer" })).start(), 201),
    ];
    eventually("the longest key life to be stored", || {
        postgres
            .sql("SELECT controls FROM aaf_gateway.controls")
            .contains("max_key_life")
    });
    let narrowed = json!({ "scopes": ["actions:read"] });
    call(&format!("POST /v1/keys/{}/edit", runaway.id), narrowed)
        .send()
        .expect(200);
    let allow_list = json!({ "allow_from": ["10.0.0.1"] });
    call("PATCH /v1/keys/agent?name=bot", allow_list)
        .send()
        .expect(200);
    assert_can_stop(&gateway, &token, &runaway);
    call("POST /v1/keys/revoke", json!({ "all": true }))
        .send()
        .expect(200);

    // Had the calls above waited until these gave up, these would have got 503.
    drop(lock);
    for (mut call, status) in waiting {
        call.response().unwrap().expect(status);
    }
}

#[test]
fn children_that_revoke_themselves_cannot_fill_the_change_log() {
    let (env, gateway) = TestEnv::serving("");
    let [parent, other] = [env.agent(), env.agent()];
    let mint = |parent: &Key| {
        gateway
            .request("POST /v1/auth/child-keys")
            .key(parent)
            .json(json!({ "label": "run" }))
            .send()
    };
    let store = env.sqlite("data/keys.db");
    let ended = unix_now() - 1800;
    let earlier = format!(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000) \
         INSERT INTO child_keys (id, digest, parent, label, scopes, created_at, expires_at, revoked_at) \
         SELECT 'key_' || i, randomblob(32), '{}', 'run', '', {ended}, {ended}, iif(i < 1000, {ended}, NULL) FROM n",
        parent.id
    );
    store.execute_batch(&earlier).unwrap();
    let count = |table: &str| -> i64 {
        store
            .query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0))
            .unwrap()
    };
    eventually("the one that merely expired to be pruned", || {
        count("child_keys") == 999
    });

    let children = [(); 2].map(|()| Key::from(&mint(&parent).expect(201).json()));
    let changes = count("changes");
    for child in &children {
        let racing =
            Vec::from_iter((0..8).map(|_| gateway.request("POST /v1/auth/revoke").key(child).start()));
        let statuses = Vec::from_iter(racing.into_iter().map(|mut call| call.response().unwrap().status));
        assert_eq!(
            statuses.iter().filter(|status| **status == 200).count(),
            1,
            "{statuses:?}"
        );
    }
    assert_eq!(count("changes"), changes + 2);

    let refusal = mint(&parent);
    assert!(
        refusal
            .error(429, "RATE_LIMITED")
            .starts_with("1000 children of this key were revoked within an hour")
    );
    let wait: u32 = refusal.headers.get("retry-after").unwrap().parse().unwrap();
    assert!((1500..=1800).contains(&wait), "{wait}");
    mint(&other).expect(201);
}
