//! The lines that earlier releases wrote have no scopes, no host and no mark on a cut path.

use aaf_tests::env::TestEnv;
use serde_json::{Value, json};

use super::{assert_findings, replay};
use crate::compatibility::recorded::Release;

fn save(env: &TestEnv, lines: &[Value]) {
    env.write(
        "access.log",
        String::from_iter(lines.iter().map(|line| format!("{line}\n"))),
    );
}

#[test]
fn each_releases_own_log_is_judged_as_it_was_answered() {
    for release in Release::each() {
        let env = release.deployment("");
        let lines = Vec::from_iter(
            release
                .json_lines("requests.jsonl")
                .iter()
                .map(|line| line["logged"].clone()),
        );
        save(&env, &lines);
        let report = replay(&env, "gateway.toml", "gateway.toml");
        assert_eq!(report["requests"], lines.len());
        assert_eq!(
            [
                &report["newly_refused"],
                &report["newly_allowed"],
                &report["unlike_log"]
            ],
            [0, 0, 0]
        );
        let without_caller = lines.iter().filter(|line| line["subject"].is_null()).count();
        assert!(
            report["skipped"].as_u64().unwrap() <= without_caller as u64,
            "{report}"
        );

        let review = env.run("review --log access.log --json").json();
        let agents = review["agents"].as_array().unwrap();
        assert!(agents.iter().any(|agent| agent["needed_scopes"] != json!([])));
        assert!(agents.iter().all(|agent| agent["unused_scopes"] == json!([])));
        assert_eq!(review["commands"], json!([]));
    }
}

#[test]
fn a_change_is_judged_as_far_as_the_line_allows() {
    let base = r#"roles.clerk = ["audit:read"]
        routes = [
            { path = "/a", upstream = "firewall", auth = ["api_key"], scopes = ["actions:read", "audit:read"] },
            { path = "/b", upstream = "firewall", auth = ["jwt"], scopes = ["audit:read"], aal = "aal2" },
            { path = "/c", upstream = "firewall", auth = ["api_key"], scopes = ["policies:read"], shadow = true },
        ]"#;
    let env = TestEnv::new(base);
    let line = |path: &str, agent: Option<&str>, reason: &str, shadow_reason: Option<&str>| {
        json!({
            "time": "2026-12-21T07:22:43.061Z", "request_id": "1", "method": "GET", "path": path, "route": path,
            "status": if reason == "ok" { 200 } else { 403 }, "reason": reason, "shadow_reason": shadow_reason,
            "auth": if agent.is_some() { "api_key" } else { "jwt" }, "subject": "ann", "org": "acme", "agent": agent,
        })
    };
    save(
        &env,
        &[
            line("/a", Some("good"), "ok", None),
            line("/a", Some("weak"), "scope_missing", None),
            line("/b", None, "ok", None),
            line("/c", Some("good"), "ok", None),
            line("/c", Some("weak"), "ok", Some("scope_missing")),
        ],
    );
    let both = r#"["actions:read", "audit:read"]"#;
    assert_findings(
        &env,
        base,
        &[
            (both, both, &[]),
            (both, "[]", &["1 newly_allowed weak /a scope_missing"]),
            (both, "['audit:read']", &["1 skipped rights_unknown"]),
            (
                both,
                "['actions:read', 'audit:read', 'policies:read']",
                &["1 skipped rights_unknown"],
            ),
            (r#""/a""#, "'/other'", &["1 newly_refused good /a no_route"]),
            (
                r#""/a""#,
                "'/a', require.org = ['globex']",
                &["1 newly_refused good /a caller_mismatch"],
            ),
            (
                r#""/b""#,
                "'/b', hosts = ['api.example']",
                &["4 skipped host_unknown"],
            ),
            (r#", aal = "aal2""#, "", &[]),
            (
                r#"aal = "aal2""#,
                "mfa_max_age = '5m'",
                &["1 skipped rights_unknown"],
            ),
            (
                r#"clerk = ["audit:read"]"#,
                "clerk = []",
                &["1 skipped rights_unknown"],
            ),
            (", shadow = true", "", &["1 newly_refused weak /c scope_missing"]),
        ],
    );

    save(&env, &[line(&format!("{:x<256}", "/open/"), None, "ok", None)]);
    assert_findings(&env, base, &[(both, both, &["1 skipped path_cut"])]);
}
