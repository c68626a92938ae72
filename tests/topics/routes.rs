//! The shipped routes, and how a request finds its route.

mod agent_scopes;
mod bearer_keys;
mod groups;
mod hosts;
mod options;
mod own_headers;
mod prefixes;
mod require;
mod rewrites;
mod sections;
mod suffixes;
mod wildcard_hosts;

use aaf_tests::client::Request;
use aaf_tests::env::{Key, TestEnv};
use serde_json::json;

/// Written out here, apart from gateway.toml: the request, who is taken, and the scope or AAL needed.
pub const SHIPPED: &[(&str, &str, &str)] = &[
    ("POST /v1/actions", "key", "actions:write"),
    ("GET /v1/actions", "either", "actions:read"),
    ("GET /v1/actions/7", "either", "actions:read"),
    ("GET /v1/approvals", "either", "approvals:read"),
    ("GET /v1/approvals/7", "either", "approvals:read"),
    ("POST /v1/approvals/7/approve", "either", "approvals:write"),
    ("POST /v1/approvals/7/deny", "either", "approvals:write"),
    ("GET /v1/policies", "either", "policies:read"),
    ("GET /v1/policies/7", "either", "policies:read"),
    ("POST /v1/policies", "either", "policies:write"),
    ("PUT /v1/policies/7", "either", "policies:write"),
    ("PATCH /v1/policies/7", "either", "policies:write"),
    ("DELETE /v1/policies/7", "either", "policies:write"),
    ("GET /v1/audit", "either", "audit:read"),
    ("GET /v1/audit/7", "either", "audit:read"),
    ("POST /v1/webhooks/verify", "key", "webhooks:verify"),
    ("POST /v1/dry-run", "token", "policies:read"),
    ("GET /admin/users", "token", "admin:*"),
    ("DELETE /admin/users/7", "token", "admin:*"),
    ("POST /v1/mfa/recovery-codes/generate", "token", "aal2"),
    ("GET /v1/mfa/recovery-codes/status", "token", "aal2"),
    ("POST /v1/mfa/recovery-codes/verify", "token", ""),
    ("DELETE /v1/mfa/recovery-codes", "token", ""),
    ("GET /forgot-password", "public", ""),
    ("GET /reset-password", "public", ""),
];
const BAD_KEY: &str = "Invalid or missing API key";
const BAD_TOKEN: &str = "Invalid or missing bearer token";

#[test]
fn every_shipped_route_gives_every_kind_of_caller_its_answer() {
    let (env, gateway) = TestEnv::serving("");
    let person =
        |sub, role, aal| env.token(json!({ "sub": sub, "aal": aal, "app_metadata": { "role": role } }));
    let revoked = env.admin("acme", "admin:*");
    env.revoke(&revoked);
    let mut callers = vec![
        ("nobody", String::new(), None),
        ("key", "aaf_unknown".into(), None),
        ("key", "sk_other".into(), None),
        ("key", revoked.secret, None),
        ("key", env.agent().secret, Some("actions:read actions:write")),
        (
            "key",
            env.create("--org acme --name hook --type webhook").secret,
            Some("webhooks:verify"),
        ),
        ("token", "not.a.token".into(), None),
        (
            "token",
            env.token(json!({ "exp": 1, "app_metadata": { "role": "admin" } })),
            None,
        ),
        ("token", env.token(json!({})), Some("")),
        (
            "token",
            person("a", "approver", "aal2"),
            Some("approvals:read approvals:write actions:read aal2"),
        ),
        ("token", person("b", "admin", "aal1"), Some("admin:*")),
        ("token", person("c", "admin", "aal2"), Some("admin:* aal2")),
    ];
    for scope in [
        "admin:*",
        "actions:write",
        "approvals:read",
        "policies:read",
        "policies:write",
        "audit:read",
    ] {
        callers.push(("key", env.admin("acme", scope).secret, Some(scope)));
    }

    for (line, takes, needs) in SHIPPED {
        for (kind, credential, holds) in &callers {
            let is_taken = *kind != "nobody" && (takes == kind || *takes == "either");
            let has = |wanted: &str| holds.is_some_and(|holds| holds.split(' ').any(|held| held == wanted));
            let refusal = if *takes == "public" {
                None
            } else if !is_taken || holds.is_none() {
                Some((
                    401,
                    if *takes == "token" || (is_taken && *kind == "token") {
                        BAD_TOKEN
                    } else {
                        BAD_KEY
                    }
                    .into(),
                ))
            } else if *needs == "aal2" {
                (!has("aal2")).then(|| (403, "Multi-factor authentication required: aal2".into()))
            } else {
                let holder = if *kind == "key" { "API key" } else { "Token" };
                (!needs.is_empty() && !has(needs) && !has("admin:*"))
                    .then(|| (403, format!("{holder} lacks required scope: {needs}")))
            };

            let before = env.upstream.count();
            let response = match *kind {
                "key" => gateway.request(line).key(&Key::given(credential)).send(),
                "token" => gateway.request(line).token(credential).send(),
                _ => gateway.request(line).send(),
            };
            println!("{line} as {kind} with {holds:?}");
            assert_eq!(env.upstream.count() - before, usize::from(refusal.is_none()));
            match refusal {
                None => assert_eq!(response.status, 200),
                Some((401, message)) => assert_eq!(response.error(401, "UNAUTHORIZED"), message),
                Some((status, message)) => assert_eq!(response.error(status, "FORBIDDEN"), message),
            }
        }
    }
}

#[test]
fn no_spelling_of_a_path_gets_round_its_rule() {
    let (env, gateway) =
        TestEnv::serving(r#"routes = [{ path = "/v1/{*rest}", upstream = "firewall", auth = ["api_key"] }]"#);
    let key = env.agent();
    let ambiguous = r"/open/../v1/policies //v1/policies /v1/x%2F..%2Fpolicies /open/..;/v1/policies /open/a/..%3Fb /open/a/.%23b /v1/policies#/open/a
        /open/%2e%2e/v1/policies /open/.%2E/v1/policies /open/%252e%252e/v1/policies /v1/./policies /open/a/.. /open/..%3B/x
        /v1//policies /v1/policies// /open\..\v1\policies /open/%5c /open/%255c /open/%252f /open/%00 /open/%2500 /open/%0a
        /open/%7f /open/% /open/%2 /open/%zz /open/%u002e /v1/Policies /v1/POLICIES/ /v1/%50olicies /v1/policies;x=1
        /v1;x/policies /v1/policies; /open/a?b#c http://other.test/v1/policies v1/policies";
    for path in ambiguous
        .split_whitespace()
        .chain(["/open/a\x01", "/open/a\tb", "/open/a\x7f"])
    {
        println!("{path}");
        gateway
            .request(&format!("GET {path}"))
            .key(&key)
            .send()
            .error(400, "BAD_REQUEST");
    }
    for path in [
        "/v1/%70olicies",
        "/%76%31/policies",
        "/v1/policies/",
        "/v1/policies?next=/open/a",
        "/v1/policies?",
    ] {
        gateway
            .request(&format!("GET {path}"))
            .key(&key)
            .send()
            .error(403, "FORBIDDEN");
    }
    assert_eq!(env.upstream.count(), 0);
}

#[test]
fn the_upstream_gets_the_path_that_was_matched_and_the_query_untouched() {
    let (env, gateway) = TestEnv::serving("");
    for (sent, received) in [
        ("/%6fpen/%41-%7e", "/open/A-~"),
        ("/open/a%20b/caf%C3%A9", "/open/a%20b/caf%C3%A9"),
        ("/open/a?x=..%2f//%41&y=%zz", "/open/a?x=..%2f//%41&y=%zz"),
        ("/open/v1.2/..a/a;b", "/open/v1.2/..a/a;b"),
        ("/open/a/", "/open/a/"),
    ] {
        gateway.request(&format!("GET {sent}")).send().expect(200);
        assert_eq!(env.upstream.last().target, received);
    }
}

#[test]
fn the_most_specific_pattern_decides_alone_in_any_order() {
    let mut routes = [
        r#"{ path = "/x/{*rest}", upstream = "firewall", public = true }"#,
        r#"{ path = "/x/{id}", methods = ["GET"], upstream = "firewall", auth = ["api_key"] }"#,
        r#"{ path = "/x/fixed", methods = ["put", "Delete"], upstream = "firewall", public = true }"#,
    ];
    for _ in 0..2 {
        let (_env, gateway) = TestEnv::serving(&format!("routes = [{}]", routes.join(",")));
        let lines = [
            "POST /x/a/b",
            "GET /x/a",
            "HEAD /x/a",
            "POST /x/a",
            "PUT /x/fixed",
            "GET /x/fixed",
            "GET /x",
        ];
        assert_eq!(
            lines.map(|line| gateway.request(line).status()),
            [200, 401, 401, 405, 200, 405, 404]
        );
        assert_eq!(
            gateway.request("POST /x/a").send().headers.get("allow"),
            Some("GET, HEAD")
        );
        routes.reverse();
    }
}

#[test]
fn checks_run_in_the_order_form_route_credential_permission_rate() {
    let limited = r#"routes = [{ path = "/limited", upstream = "firewall", auth = ["api_key"], scopes = ["audit:read"], rate_limit = { requests = 1, per = "1h" } }]"#;
    let (env, gateway) = TestEnv::serving(limited);
    let weak = env.agent();
    let strong = env.admin("acme", "audit:read");
    gateway
        .request("GET /nowhere/..")
        .send()
        .error(400, "BAD_REQUEST");
    gateway.request("GET /nowhere").send().error(404, "NOT_FOUND");
    gateway
        .request("PUT /v1/actions")
        .send()
        .error(405, "METHOD_NOT_ALLOWED");
    let statuses =
        [&weak, &weak, &strong, &strong].map(|key| gateway.request("GET /limited").key(key).status());
    assert_eq!(statuses, [403, 403, 200, 429]);
}

#[test]
fn a_route_needs_all_of_its_scopes_and_names_the_first_missing() {
    let (env, gateway) = TestEnv::serving(
        r#"scopes = ["reports:read"]
        routes = [{ path = "/reports", upstream = "firewall", auth = ["api_key"], scopes = ["reports:read", "audit:read"] }]"#,
    );
    let ask = |scopes| {
        gateway
            .request("GET /reports")
            .key(&env.admin("acme", scopes))
            .send()
    };
    assert_eq!(
        ask("policies:read").error(403, "FORBIDDEN"),
        "API key lacks required scope: reports:read"
    );
    assert_eq!(
        ask("reports:read").error(403, "FORBIDDEN"),
        "API key lacks required scope: audit:read"
    );
    assert_eq!(
        [ask("reports:read,audit:read").status, ask("admin:*").status],
        [200, 200]
    );
}

#[test]
fn the_admin_pages_are_on_the_admin_listener_only() {
    let (_env, gateway) = TestEnv::serving("");
    for path in ["/healthz", "/readyz", "/metrics"] {
        gateway
            .request(&format!("GET {path}"))
            .send()
            .error(404, "NOT_FOUND");
        assert_eq!(gateway.admin_page(path).status, 200);
    }
    assert_eq!(Request::new(gateway.admin, "GET /open/a").status(), 404);
}
