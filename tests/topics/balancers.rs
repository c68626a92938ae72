//! A node behind a load balancer: stopping, readiness and keep-alive.

mod client_address;
pub mod haproxy;
mod proxy_protocol;
mod public_url;

use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::process::Signal;
use aaf_tests::project_text;
use aaf_tests::wait::eventually;
use serde_json::json;

const HEALTH: &str = r#"routes = [{ path = "/healthz", upstream = "builtin:health", public = true }]"#;

fn stop_and_await_unready(gateway: &Gateway) {
    gateway.process.signal(Signal::TERM);
    eventually("readiness to fail", || {
        gateway.admin_page("/readyz").status == 503
    });
}

#[test]
fn during_the_delay_readiness_fails_and_the_port_serves_until_a_second_signal() {
    let (env, mut gateway) = TestEnv::serving(&format!("server.shutdown_delay = \"10m\"\n{HEALTH}"));
    let action = gateway.request("POST /v1/actions").key(&env.agent()).body("{}");
    let mut kept = Connection::open(gateway.address);
    assert_eq!(
        kept.exchange(&action).unwrap().headers.get("connection"),
        Some("keep-alive")
    );

    stop_and_await_unready(&gateway);
    let unready = gateway.request("GET /healthz").send();
    assert_eq!(unready.error(503, "UNAVAILABLE"), "This node is not ready");
    assert_eq!(gateway.admin_page("/healthz").status, 200);
    assert_eq!(action.status(), 200);
    let last = kept.exchange(&action).unwrap().expect(200);
    assert_eq!(last.headers.get("connection"), Some("close"));

    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
}

#[test]
fn an_upgrade_does_not_wait_for_the_delay_and_stays_ready() {
    let (_env, mut gateway) = TestEnv::serving(&format!("server.shutdown_delay = \"10m\"\n{HEALTH}"));
    gateway.upgrade();
    assert_eq!(gateway.request("GET /healthz").status(), 200);
}

#[test]
fn the_variable_of_the_deployment_files_sets_the_shipped_configs_delay() {
    let variable = "AAF_GATEWAY_SHUTDOWN_DELAY";
    assert!(project_text("deploy/aaf-gateway.service").contains(&format!("\nEnvironment={variable}=10s")));
    assert!(project_text("deploy/kubernetes.yaml").contains(&format!("name: {variable}, value: 10s")));
    let env = TestEnv::new("");
    let gateway = Gateway::start(env.command("serve").env(variable, "10m"), None);
    stop_and_await_unready(&gateway);
    assert_eq!(gateway.request("GET /open/a").status(), 200);
}

#[test]
fn the_minimal_config_reads_that_variable_too() {
    let env = TestEnv::new("");
    let minimal = project_text("gateway/minimal.toml");
    env.write(
        "gateway.toml",
        minimal.replace(":8080", ":0").replace(":9090", ":0"),
    );
    let gateway = Gateway::start(
        env.command("serve").env("AAF_GATEWAY_SHUTDOWN_DELAY", "10m"),
        None,
    );
    stop_and_await_unready(&gateway);
    gateway.await_log("the port serves on");
    assert_eq!(gateway.request("GET /reports").status(), 401);
}

#[test]
fn the_health_route_gives_no_detail_and_asks_no_upstream() {
    let (env, gateway) = TestEnv::serving(HEALTH);
    assert_eq!(
        gateway.request("GET /healthz").send().expect(200).json(),
        json!({ "status": "ready" })
    );
    for (line, status) in [
        ("HEAD /healthz", 200),
        ("OPTIONS /healthz", 200),
        ("POST /healthz", 405),
    ] {
        assert_eq!(gateway.request(line).status(), status, "{line}");
    }
    assert_eq!(env.upstream.count(), 0);
}

#[test]
fn the_health_route_fails_while_no_credential_can_be_checked() {
    let mut postgres = Postgres::start();
    let store = format!("store.url = \"{}\"\nstore.max_stale = \"3s\"", postgres.url());
    let (_env, gateway) = TestEnv::serving(&format!("{store}\n{HEALTH}"));
    let health = gateway.request("GET /healthz");
    eventually("readiness", || health.status() == 200);
    postgres.kill();
    eventually("readiness to fail", || health.status() == 503);
    assert_eq!(health.send().error(503, "UNAVAILABLE"), "This node is not ready");
    postgres.restart();
    eventually("readiness to return", || health.status() == 200);
}

/// Whether the kernel runs a keep-alive timer for the gateway's end of this connection.
fn is_probed(gateway: &Gateway, connection: &Connection) -> bool {
    let client_port = connection.socket.local_addr().unwrap().port();
    let ends = format!(":{:04X} 0100007F:{client_port:04X} ", gateway.address.port());
    aaf_tests::wait::wait_for("the last answer to be acknowledged", || {
        let table = std::fs::read_to_string("/proc/net/tcp").unwrap();
        let timer = table.split_once(&ends)?.1.split(' ').nth(2)?;
        (!timer.starts_with("01:")).then(|| timer.starts_with("02:"))
    })
}

#[test]
fn tcp_keepalive_is_on_in_the_shipped_config_and_off_when_unset() {
    for (changes, expected) in [("", true), ("server.tcp_keepalive = \"unset\"", false)] {
        let (_env, gateway) = TestEnv::serving(changes);
        let mut connection = Connection::open(gateway.address);
        connection.exchange(&gateway.request("GET /open/a")).unwrap();
        assert_eq!(is_probed(&gateway, &connection), expected);
    }
    TestEnv::new("server.tcp_keepalive = \"500ms\"")
        .run("check")
        .fails("from 1s to 2h");
}
