//! The count of each agent's requests.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Signal;

use super::person_of;

/// Allowed and refused, over all hours.
fn totals(env: &TestEnv, command: &str) -> [u64; 2] {
    let hours = env.run(&format!("{command} --json")).json();
    let total = |field| {
        hours
            .as_array()
            .unwrap()
            .iter()
            .map(|hour| hour[field].as_u64().unwrap())
            .sum()
    };
    ["allowed", "refused"].map(total)
}

#[test]
fn a_stop_writes_what_each_node_counted_for_all_of_an_agents_keys() {
    let env = TestEnv::new("limits.agent_rate = { requests = 3, per = \"1h\" }");
    let keys = [env.agent(), env.agent()];
    let other = env.create("--org acme --name other --type agent");
    let mut nodes = [env.serve(), env.serve()];
    for (node, key) in nodes.iter().zip(&keys) {
        assert_eq!([(); 4].map(|()| node.try_key(key)), [200, 200, 200, 429]);
        assert_eq!(node.request("GET /v1/policies").key(key).status(), 403);
        assert_eq!(node.try_key(&other), 200);
        // What the gateway answers itself is no call to a service.
        assert_eq!(node.request("GET /v1/auth/me").key(&other).status(), 200);
        assert_eq!(node.request("GET /v1/keys").key(&other).status(), 403);
        assert_eq!(node.try_token(&person_of(&env, "acme", "aal1")), 200);
    }
    for node in &mut nodes {
        node.process.signal(Signal::TERM);
        assert!(node.process.wait().success());
    }
    assert_eq!(totals(&env, "agents usage bot --org acme"), [6, 4]);
    assert_eq!(totals(&env, "orgs usage acme"), [8, 4]);
}
