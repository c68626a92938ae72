//! One caller's streams cannot take the sockets that others need.

use aaf_tests::client::Connection;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::process::{in_shell, raise_file_limit};
use aaf_tests::wait::eventually;
use serde_json::json;

use super::assert_can_stop;
use crate::streams::{assert_cut, open};

fn serve_with_few_files(env: &TestEnv) -> Gateway {
    raise_file_limit();
    Gateway::start(&mut in_shell("ulimit -n 512", &env.command("serve")), None)
}

/// Opens streams until one is refused, and returns them with the refusal's status and reason.
fn open_until_refused(gateway: &Gateway, key: &Key) -> (Vec<Connection>, u16, serde_json::Value) {
    let mut streams = Vec::new();
    loop {
        assert!(streams.len() < 512, "nothing was refused");
        let mut stream = gateway.request("GET /any/events?100000").key(key).start();
        let head = stream.head().unwrap();
        if head.status != 200 {
            return (streams, head.status, gateway.logged(&head)["reason"].clone());
        }
        streams.push(stream);
    }
}

#[test]
fn upstream_sockets_run_out_before_descriptors_do() {
    let env = TestEnv::new("limits.max_requests_per_caller = \"unset\"");
    let runaway = env.agent();
    let gateway = serve_with_few_files(&env);
    let (streams, status, reason) = open_until_refused(&gateway, &runaway);
    assert_eq!((status, reason), (503, json!("connection_limit")));

    assert_eq!(gateway.admin_page("/readyz").status, 200);
    let unseen = env.admin("acme", "admin:*");
    assert_eq!(gateway.request("GET /v1/keys").key(&unseen).status(), 200);
    let token = env.person("admin", "aal2");
    for _ in 0..2 {
        let recovery = gateway.request("GET /v1/mfa/recovery-codes/status");
        assert_eq!(recovery.token(&token).status(), 200);
        assert_eq!(gateway.try_key(&runaway), 503);
    }
    assert_can_stop(&gateway, &token, &runaway);
    streams.into_iter().for_each(assert_cut);
    eventually("the sockets to be free", || gateway.try_key(&unseen) == 200);
}

#[test]
fn an_idle_upstream_connection_gives_way() {
    let other = aaf_tests::upstream::start();
    let env = TestEnv::new(&format!(
        r#"upstreams.other = {{ servers = ["{}"], idle_timeout = "10m" }}
        routes = [{{ path = "/other", upstream = "other", public = true }}]"#,
        other.url()
    ));
    let gateway = serve_with_few_files(&env);
    let key = env.agent();
    let room = open_until_refused(&serve_with_few_files(&env), &key).0.len();
    assert_eq!(gateway.request("GET /other").status(), 200);
    assert_eq!(open_until_refused(&gateway, &key).0.len(), room);
}

#[test]
fn streams_through_a_trusted_proxy_leave_an_admin_a_connection() {
    let (env, gateway) =
        TestEnv::serving("server.trusted_proxies = [\"127.0.0.1\"]\nlimits.max_connections = 64");
    let runaway = env.agent();
    let (streams, status, reason) = open_until_refused(&gateway, &runaway);
    assert_eq!(
        (streams.len(), status, reason),
        (60, 503, json!("connection_limit"))
    );
    assert_eq!(gateway.request("GET /console").status(), 200);
    assert_can_stop(&gateway, &env.person("admin", "aal2"), &runaway);
}

#[test]
fn a_burst_of_connections_leaves_the_admin_listener_its_descriptors() {
    let env = TestEnv::new("server.trusted_proxies = [\"127.0.0.1\"]");
    let gateway = serve_with_few_files(&env);
    let _burst = Vec::from_iter((0..1000).map(|_| gateway.request("GET /open/events?100000").start()));
    assert_eq!(gateway.admin_page("/healthz").status, 200);
    assert!(!gateway.process.stderr().contains("cannot accept"));
}

#[test]
fn each_agent_and_person_has_a_limit_on_open_requests() {
    let (env, gateway) =
        TestEnv::serving("limits.max_requests_per_caller = 3\njwt.oauth_clients = { app = [] }");
    let [key, sibling] = [env.agent(), env.agent()];
    let (mut streams, status, reason) = open_until_refused(&gateway, &key);
    assert_eq!(
        (streams.len(), status, reason),
        (3, 429, json!("too_many_open_requests"))
    );
    assert_eq!(gateway.try_key(&sibling), 429);
    assert_eq!(
        gateway.try_key(&env.create("--org acme --name other --type agent")),
        200
    );
    assert_eq!(
        gateway.request("POST /v1/auth/revoke").key(&sibling).status(),
        200
    );
    streams.pop();
    eventually("a place to be free", || gateway.try_key(&key) == 200);

    let app = env.token(json!({ "client_id": "app" }));
    let _held = [(); 3].map(|()| open(gateway.request("GET /any/events?100000").token(&app)));
    assert_eq!(gateway.try_token(&app), 429);
    assert_eq!(gateway.try_token(&env.token(json!({}))), 200);
}
