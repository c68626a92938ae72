//! What the access log shows of a change: its fields, `shadow_scopes`, `diff --log` and `review`.

mod changes;
mod earlier_releases;
mod fields;
mod issuers;
mod log_files;
mod own_config;
mod review;
mod shadow_scopes;

use aaf_tests::client::Request;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

/// Sends the requests, and saves the access log as `access.log` once it has them all. Returns its lines.
fn record(env: &TestEnv, gateway: &Gateway, requests: impl IntoIterator<Item = Request>) -> Vec<Value> {
    let mut expected = gateway.access_log().len();
    for request in requests {
        request.start().head().unwrap();
        expected += 1;
    }
    eventually("every line of the log", || gateway.access_log().len() == expected);
    env.write("access.log", gateway.process.stdout());
    gateway.access_log()
}

/// The `replay` of a diff between two configs in the folder, on `access.log`.
#[track_caller]
fn replay(env: &TestEnv, old: &str, new: &str) -> Value {
    let ran = env.run(&format!("diff {old} {new} --log access.log --json"));
    let report: Value = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{}", ran.stderr));
    assert_eq!(ran.code, i32::from(report["replay"]["newly_refused"] != 0));
    report["replay"].clone()
}

/// What a replay found, a line for each change and each cause of skipping, in sorted order.
fn findings(replay: &Value) -> Vec<String> {
    let change = |change: &Value| {
        let first = |fields: [&str; 2]| fields.into_iter().find_map(|field| change[field].as_str());
        format!(
            "{} {} {} {} {}",
            change["count"],
            change["change"].as_str().unwrap(),
            first(["name", "subject"]).unwrap_or("anyone"),
            first(["tool", "route"]).unwrap(),
            change["reason"].as_str().unwrap()
        )
    };
    let skip = |(cause, skipped): (&String, &Value)| format!("{} skipped {cause}", skipped["count"]);
    let changes = replay["callers"].as_array().unwrap().iter().map(change);
    let mut lines = Vec::from_iter(changes.chain(replay["skips"].as_object().unwrap().iter().map(skip)));
    lines.sort();
    lines
}

/// Asserts what each edit of `base`, as a text and its replacement, would do to the requests of `access.log`.
#[track_caller]
fn assert_findings(env: &TestEnv, base: &str, cases: &[(&str, &str, &[&str])]) {
    for (old, new, expected) in cases {
        assert!(base.contains(old), "{old}");
        env.write("new.toml", env.config_with(&base.replace(old, new)));
        assert_eq!(
            findings(&replay(env, "gateway.toml", "new.toml")),
            *expected,
            "{old} to {new}"
        );
    }
}

fn mcp(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
}

fn tool_call(tool: &str) -> Value {
    mcp("tools/call", json!({ "name": tool }))
}
