//! A stream is cut when the same request would be refused, and by nothing less.

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::unix_now;
use aaf_tests::wait::wait_for;
use serde_json::json;

use super::{assert_cut, assert_goes_on, open};

const SCOPES: &str = "scopes = [\"feed:read\"]\n";
const GRANTS: &str = "agent_scopes = [\"feed:read\"]\nroles.reader = [\"feed:read\"]\n";
const GUARDED: &str = r#"auth = ["api_key", "jwt"], scopes = ["feed:read"]"#;

fn config(grants: &str, rule: &str) -> String {
    format!("{SCOPES}{grants}routes = [{{ path = \"/feed/{{*rest}}\", upstream = \"firewall\", {rule} }}]")
}

fn feed(gateway: &Gateway) -> Request {
    gateway.request("GET /feed/events?100")
}

/// The reason in the log of the one stream on `/feed`, once it has been cut.
#[track_caller]
fn reason_for_cut(gateway: &Gateway, stream: Connection) -> String {
    assert_cut(stream);
    let line = wait_for("the stream's line", || {
        let mut lines = gateway.access_log().into_iter();
        lines.find(|line| line["path"] == "/feed/events")
    });
    assert_eq!(line["status"], 200);
    line["reason"].as_str().unwrap().into()
}

#[test]
fn an_edit_that_takes_the_scope_cuts_the_streams_of_a_key_and_its_children() {
    let (env, gateway) = TestEnv::serving(&config(GRANTS, GUARDED));
    let key = env.create("--org acme --name bot --type agent --scopes feed:read,actions:read");
    let mint = gateway.request("POST /v1/auth/child-keys").key(&key);
    let child = (&mint.json(json!({ "label": "run" })).send().expect(201).json()).into();
    let [own, childs] = [&key, &child].map(|key| open(feed(&gateway).key(key)));
    let mut unscoped = open(gateway.request("GET /any/events?100").key(&key));
    env.run(&format!("keys edit {} --scopes actions:read", key.id))
        .assert_success();
    assert_eq!(reason_for_cut(&gateway, own), "scope_missing");
    assert_cut(childs);
    assert_goes_on(&mut unscoped);
}

#[test]
fn a_reload_that_would_refuse_the_request_cuts_it_and_logs_why() {
    let without_role = "agent_scopes = [\"feed:read\"]\nroles.reader = []\n";
    let without_agents = "roles.reader = [\"feed:read\"]\n";
    let stricter = r#"auth = ["api_key", "jwt"], scopes = ["feed:read", "audit:read"]"#;
    let cases = [
        ("person", GUARDED, config(without_role, GUARDED), "scope_missing"),
        ("agent", GUARDED, config(without_agents, GUARDED), "scope_missing"),
        ("agent", GUARDED, config(GRANTS, stricter), "scope_missing"),
        (
            "agent",
            GUARDED,
            config(GRANTS, r#"auth = ["jwt"]"#),
            "credential_missing",
        ),
        (
            "person",
            GUARDED,
            config(GRANTS, r#"auth = ["jwt"], aal = "aal2""#),
            "aal_too_low",
        ),
        (
            "agent",
            GUARDED,
            config(GRANTS, r#"public = true, methods = ["POST"]"#),
            "method_not_allowed",
        ),
        ("agent", GUARDED, format!("{SCOPES}{GRANTS}"), "no_route"),
        (
            "nobody",
            "public = true",
            config(GRANTS, GUARDED),
            "credential_missing",
        ),
    ];
    for (caller, rule, next, reason) in cases {
        let (env, gateway) = TestEnv::serving(&config(GRANTS, rule));
        let stream = open(match caller {
            "person" => feed(&gateway).token(&env.person("reader", "aal1")),
            "agent" => {
                feed(&gateway).key(&env.create("--org acme --name bot --type agent --scopes feed:read"))
            }
            _ => feed(&gateway),
        });
        env.configure(&next);
        gateway.reload();
        assert_eq!(reason_for_cut(&gateway, stream), reason, "{next}");
    }
}

#[test]
fn a_public_route_that_takes_over_keeps_no_ended_caller_in() {
    let (env, gateway) = TestEnv::serving(&config(GRANTS, GUARDED));
    let key = env.create("--org acme --name bot --type agent --scopes feed:read");
    let mut stream = open(feed(&gateway).key(&key));
    env.configure(&config(GRANTS, "public = true"));
    gateway.reload();
    assert_goes_on(&mut stream);
    env.revoke(&key);
    assert_eq!(reason_for_cut(&gateway, stream), "key_revoked");

    let (env, gateway) = TestEnv::serving(&config(GRANTS, GUARDED));
    let stream = open(feed(&gateway).token(&env.person("reader", "aal1")));
    env.configure(&format!(
        r#"upstreams.site.servers = ["{}"]
        routes = [{{ path = "/{{*rest}}", upstream = "site", public = true }}]"#,
        env.issuer.server.url()
    ));
    gateway.reload();
    assert_eq!(reason_for_cut(&gateway, stream), "no_route");
}

#[test]
fn a_reload_that_would_let_the_request_in_leaves_it_alone() {
    let recent_mfa = r#"auth = ["jwt"], mfa_max_age = "5m""#;
    let (env, gateway) = TestEnv::serving(&config(GRANTS, recent_mfa));
    let passed_at = unix_now();
    let amr = json!([{ "method": "totp", "timestamp": passed_at }]);
    let token = env.token(json!({ "aal": "aal2", "amr": amr }));
    let mut stream = open(feed(&gateway).token(&token));
    let age_at_start = unix_now() - passed_at + 1;

    // The factor was this recent when the stream began, and soon is not.
    let rule = format!(
        r#"auth = ["jwt"], mfa_max_age = "{age_at_start}s", rate_limit = {{ requests = 1, per = "1h" }}, timeouts.read = "1ms""#
    );
    let other_upstream = aaf_tests::upstream::start();
    let servers = format!("upstreams.firewall.servers = [\"{}\"]\n", other_upstream.url());
    aaf_tests::wait::sleep_until_unix(passed_at + age_at_start + 1);
    env.configure(&config(&format!("{GRANTS}{servers}"), &rule));
    gateway.reload();
    assert_eq!(feed(&gateway).token(&token).status(), 403);
    assert_goes_on(&mut stream);
}

#[test]
fn a_stream_is_judged_by_the_address_that_the_proxies_in_force_give() {
    let (env, gateway) = TestEnv::serving("server.trusted_proxies = [\"127.0.0.1\"]");
    let key = env.agent();
    env.run("agents set bot --org acme --allow-from 10.0.0.0/8")
        .assert_success();
    let request = gateway.request("GET /any/events?100").key(&key);
    let stream = open(request.header("X-Forwarded-For", "10.1.2.3"));
    gateway.await_poll();
    env.configure("");
    gateway.reload();
    assert_cut(stream);
}

#[test]
fn an_idle_stream_is_not_checked_while_nothing_changes() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let _idle = Vec::from_iter((0..20).map(|_| open(gateway.request("GET /any/events?100000").key(&key))));
    let mut clock = open(gateway.request("GET /open/events?100"));
    assert_goes_on(&mut clock);
    let lookups = gateway.lookups("local");
    assert_goes_on(&mut clock);
    assert_eq!(gateway.lookups("local"), lookups);
}
