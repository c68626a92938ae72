//! The console, in Chromium. The flows are in `tests/node/console`.

use std::time::{SystemTime, UNIX_EPOCH};

use aaf_tests::certs::Authority;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::fleet::{Fleet, PATIENT_REDIS};
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::Issuer;
use aaf_tests::process::Signal;
use serde_json::{Value, json};

use crate::balancers::haproxy::HaProxy;
use crate::compatibility::recorded::RELEASE_1;
use crate::node;

const HOUR: u64 = 3600;

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

fn described(key: &Key) -> Value {
    json!({ "id": key.id, "secret": key.secret })
}

/// Runs a flow, which is given the gateway's address and a new admin key of acme beside `given`.
fn browse(env: &TestEnv, gateway: &Gateway, flow: &str, mut given: Value) {
    given["url"] = json!(format!("http://{}", gateway.address));
    given["admin"] = described(&env.admin("acme", "admin:*"));
    node::run(&format!("console/{flow}"), given);
}

/// Runs a flow on an organization that has an agent in each state. Its `support-bot` has a history.
fn browse_acme(flow: &str) {
    let (env, gateway) = TestEnv::serving(r#"limits.org_rate = { requests = 5000, per = "1m" }"#);
    env.create("--org acme --name billing-agent --type agent --expires 5d");
    env.create("--org acme --name slack-hooks --type webhook --expires never");
    env.create("--org acme --name crawler --type agent");
    env.create("--org globex --name not-ours --type agent");
    env.revoke(&env.create("--org acme --name archiver --type agent"));
    env.revoke(&env.create("--org acme --name support-bot --type agent"));
    let bot = env.create("--org acme --name support-bot --type agent");
    env.run("agents suspend crawler --org acme --reason Runaway")
        .assert_success();
    env.run("agents set support-bot --org acme --rate-limit 600/1m --allow-from 127.0.0.0/8")
        .assert_success();

    let busy_hour = now() / HOUR * HOUR - 3 * HOUR;
    let history = format!(
        "INSERT INTO agent_usage VALUES ('acme', 'support-bot', {busy_hour}, 1200, 40), \
           ('acme', 'support-bot', {busy_hour} - 5 * {HOUR}, 300, 0), \
           ('acme', 'support-bot', {busy_hour} - 100 * {HOUR}, 7000, 5); \
         INSERT INTO key_use VALUES ('{}', {})",
        bot.id,
        now() - 3 * HOUR
    );
    env.sqlite("data/keys.db").execute_batch(&history).unwrap();
    let given = json!({
        "bot": described(&bot),
        "busyHour": busy_hour,
        "token": env.person("admin", "aal2"),
        "weakToken": env.person("admin", "aal1"),
    });
    browse(&env, &gateway, flow, given);
}

#[test]
fn it_is_one_page_under_a_strict_policy_whose_nonce_is_never_reused() {
    let (_env, gateway) = TestEnv::serving("");
    let nonce = || {
        let page = gateway.request("GET /console").send().expect(200);
        let policy = page.headers.get("content-security-policy").unwrap();
        let nonce = policy
            .split("'nonce-")
            .nth(1)
            .unwrap()
            .split('\'')
            .next()
            .unwrap();
        let expected = format!(
            "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; connect-src 'self'; \
             img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
             require-trusted-types-for 'script'"
        );
        assert_eq!(policy, expected);
        assert_eq!(page.headers.get("cache-control").unwrap(), "no-store");
        assert!(!page.text().contains("https://"));
        assert_eq!(nonce.len(), 32);
        nonce.to_owned()
    };
    assert_ne!(nonce(), nonce());
}

#[test]
fn agents_are_found_and_each_has_a_page_that_says_what_it_does() {
    browse_acme("agents.js");
}

#[test]
fn an_agent_is_suspended_and_resumed_and_settings_are_changed() {
    browse_acme("controls.js");
}

#[test]
fn a_key_is_created_edited_rotated_and_revoked_with_warnings() {
    browse_acme("keys.js");
}

#[test]
fn settings_say_what_they_will_do_before_they_are_saved() {
    browse_acme("settings.js");
}

#[test]
fn a_stale_page_undoes_nobodys_change() {
    browse_acme("stale.js");
}

#[test]
fn notices_and_dialogs_belong_to_their_page() {
    browse_acme("moving.js");
}

#[test]
fn a_search_finds_what_was_pasted_and_hides_no_new_key() {
    browse_acme("finding.js");
}

#[test]
fn a_gateway_that_does_not_answer_can_be_asked_again() {
    browse_acme("silence.js");
}

#[test]
fn the_chart_leaves_out_the_consoles_own_calls() {
    let (env, mut gateway) = TestEnv::serving("");
    browse(&env, &gateway, "chart.js", json!({ "before": 0, "calls": 3 }));
    // A stop writes the counts, which otherwise takes a minute.
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
    browse(&env, &env.serve(), "chart.js", json!({ "before": 3, "calls": 0 }));
}

#[test]
fn an_agents_page_shows_the_routes_and_tools_that_its_keys_open() {
    let (env, gateway) = TestEnv::serving(
        r#"[[groups]]
        upstream = "firewall"
        auth = ["api_key"]
        routes = [
          { path = "/orgs/{org}/{**rest}", methods = ["GET"], require = { org = "{org}" } },
          { path = "/hidden", require = { org = ["globex"] } },
          { path = "/mcp", hosts = ["tools.example.com"], mcp.tools = { search = [], refund = ["actions:write"] } },
        ]"#,
    );
    let bot = env.create("--org acme --name reader --type agent --scopes actions:read");
    browse(&env, &gateway, "reach.js", json!({ "bot": described(&bot) }));
}

#[test]
fn a_workloads_page_shows_its_issuer_in_place_of_keys() {
    let github = Issuer::start(None);
    let (env, gateway) = TestEnv::serving(&format!(
        r#"routes = [
          {{ path = "/deploy", upstream = "firewall", auth = ["github"], scopes = ["actions:write"] }},
          {{ path = "/own/{{id}}", upstream = "firewall", auth = ["github"], require.subject = "{{id}}" }},
          {{ path = "/for-the-other", upstream = "firewall", auth = ["github"], scopes = ["actions:read"] }},
        ]
        [issuers.github]
        issuer = "{}"
        audience = "api"
        agents = [
          {{ org = "acme", name = "deploy-bot", scopes = ["actions:write"], claims.sub = "main" }},
          {{ org = "globex", name = "deploy-bot", scopes = ["actions:read"], claims.sub = "other" }},
        ]"#,
        github.server.url()
    ));
    let job = github.token(json!({ "sub": "main" }));
    browse(&env, &gateway, "workload.js", json!({ "job": job }));
}

#[test]
fn it_runs_on_two_nodes_with_postgres_and_redis_behind_a_proxy_that_ends_tls() {
    let fleet = Fleet::start(
        2,
        &format!("{PATIENT_REDIS}server.trusted_proxies = [\"127.0.0.2\"]"),
    );
    let (first, second) = (fleet.nodes[0].address, fleet.nodes[1].address);
    // Each request goes to the other node than the one before it, and from another address than the browser's.
    let backend = format!(
        "mode http\nbalance roundrobin\noption forwardfor\nhttp-request set-header X-Forwarded-Proto https\n\
         source 127.0.0.2\nserver first {first}\nserver second {second}"
    );
    let proxy = HaProxy::with_tls(&fleet.env, &Authority::create().pair_pem("127.0.0.1"), &backend);
    let given = json!({
        "url": format!("https://{}", proxy.address),
        "nodes": [format!("http://{first}"), format!("http://{second}")],
        "admin": described(&fleet.env.admin("acme", "admin:*")),
        "token": fleet.env.person("admin", "aal2"),
    });
    node::run("console/fleet.js", given);
    // Only the browser has a token.
    for node in &fleet.nodes {
        assert!(node.process.stdout().contains("\"jwt\""));
    }
}

#[test]
fn users_text_stays_text_on_every_page() {
    browse_acme("text.js");
}

#[test]
fn a_failed_call_is_no_success_and_loses_no_key() {
    browse_acme("failures.js");
}

#[test]
fn keys_are_managed_with_the_released_config() {
    let env = TestEnv::new("");
    env.write("gateway.toml", RELEASE_1.config(&env, ""));
    let given = json!({ "cause": "config lacks their routes", "canEdit": false });
    browse(&env, &env.serve(), "without-agents.js", given);
}

#[test]
fn keys_are_managed_in_the_released_store() {
    let env = RELEASE_1.deployment("");
    env.configure("");
    let given = json!({ "cause": "aaf-gateway store upgrade", "canEdit": true });
    browse(&env, &env.serve(), "without-agents.js", given);
}

#[test]
fn ten_thousand_agents_come_a_page_at_a_time() {
    let (env, gateway) = TestEnv::serving("");
    let agents = "WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 9999) \
        INSERT INTO keys (id, digest, org, name, type, scopes, created_at) \
        SELECT printf('key_%024x', i), randomblob(32), 'acme', printf('agent-%04d', i), 'agent', 'actions:read', \
        unixepoch() FROM n";
    env.sqlite("data/keys.db").execute_batch(agents).unwrap();
    browse(&env, &gateway, "many.js", json!({}));
}
