//! Each release's answers, key API, access log, reason codes and `/readyz`.

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::project_text;

use super::recorded::{self, Release};

/// Sends the recorded requests in their order, and compares each answer and its line of the access log.
pub fn replay(release: Release, env: &TestEnv, gateway: &Gateway) {
    for released in release.json_lines("requests.jsonl") {
        let line = released["request"].as_str().unwrap();
        let mut request = gateway.request(line);
        for (name, value) in released["headers"].as_object().into_iter().flatten() {
            request = request.header(name, value.as_str().unwrap());
        }
        if let Some(claims) = released.get("claims") {
            request = request.token(&env.token(claims.clone()));
        }
        if let Some(body) = released.get("body") {
            request = request.json(body.clone());
        }
        let response = request.send();
        assert_eq!(released["status"], response.status, "{line}: {}", response.text());
        recorded::assert_readable(&response.json(), &released["answer"], line);
        recorded::assert_readable(&gateway.logged(&response), &released["logged"], line);
    }
}

#[test]
fn every_recorded_request_gets_its_status_reason_and_json_fields() {
    for release in Release::each() {
        let env = release.deployment("");
        let gateway = env.serve();
        replay(release, &env, &gateway);
        recorded::assert_readable(
            &gateway.admin_page("/readyz").json(),
            &release.json("readyz.json"),
            "/readyz",
        );
    }
}

/// The recorded requests bring about most of the codes. This covers those that need an outage or a deadline too.
#[test]
fn the_manual_has_every_reason_code() {
    for release in Release::each() {
        let manual = project_text("docs/reference/reasons.md");
        let rows: Vec<&str> = manual.lines().filter(|line| line.starts_with('|')).collect();
        for code in release.text("reasons.txt").lines() {
            // A row may give `token_` once, and then only the endings.
            let ending = code.strip_prefix("token_").map(|ending| format!("`{ending}`"));
            let has_ending =
                |row: &str| row.contains("`token_`") && ending.as_ref().is_some_and(|end| row.contains(end));
            assert!(
                rows.iter()
                    .any(|row| row.contains(&format!("`{code}`")) || has_ending(row)),
                "{code}"
            );
        }
    }
}
