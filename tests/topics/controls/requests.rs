//! What the controls do to requests, and ways of getting round them that must not work.

mod addresses;
mod explain;
mod failover;
mod lost_limits;
mod mfa;
mod rates;
mod suspension;
mod usage;

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use serde_json::json;

const AGENT_SUSPENDED: &str = "Agent is suspended";
const ORG_SUSPENDED: &str = "Organization is suspended";

/// Runs a command, and waits until each node has read the change.
#[track_caller]
fn change<'a>(env: &TestEnv, nodes: impl IntoIterator<Item = &'a Gateway>, command: &str) {
    env.run(command).assert_success();
    nodes.into_iter().for_each(Gateway::await_poll);
}

fn person_of(env: &TestEnv, org: &str, aal: &str) -> String {
    env.token(json!({ "aal": aal, "app_metadata": { "org_id": org, "role": "approver" } }))
}

/// The message of the 403 that a request must get.
#[track_caller]
fn forbidden(request: Request) -> String {
    request.send().error(403, "FORBIDDEN")
}

#[track_caller]
fn open_stream(request: Request) -> Connection {
    let mut stream = request.start();
    stream.head().unwrap().expect(200);
    assert_eq!(stream.chunk().unwrap(), "data: 0\n\n");
    stream
}

#[track_caller]
fn assert_cut(mut stream: Connection) {
    assert!(!stream.until_closed().ends_with("0\r\n\r\n"));
}
