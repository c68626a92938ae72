//! Host names whose addresses change. nss_wrapper gives the gateway a hosts file of its own.

use std::fs;

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::wait::eventually;

use super::{UNHEALTHY, servers};

/// One label too long for DNS, so that only the hosts file can ever answer for it.
const NAME: &str = "a-service-whose-name-is-longer-than-the-sixty-three-bytes-of-a-label";

fn name_addresses(env: &TestEnv, addresses: impl IntoIterator<Item = u8>) {
    let line = |last| format!("127.0.0.{last} {NAME}\n");
    let lines: Vec<String> = addresses.into_iter().map(line).collect();
    env.write("hosts.new", format!("127.0.0.1 localhost\n{}", lines.concat()));
    fs::rename(env.path("hosts.new"), env.path("hosts")).unwrap();
}

/// The service listens only at 127.0.0.1.
fn serving(addresses: impl IntoIterator<Item = u8>) -> (TestEnv, Gateway) {
    let env = TestEnv::new("");
    let server = format!("http://{NAME}:{}", env.upstream.address.port());
    env.configure(&(servers(&[&server]) + "upstreams.firewall.resolve_interval = \"200ms\""));
    name_addresses(&env, addresses);
    let gateway = Gateway::start(
        env.command("serve")
            .env("LD_PRELOAD", "libnss_wrapper.so")
            .env("NSS_WRAPPER_HOSTS", env.path("hosts")),
        None,
    );
    (env, gateway)
}

fn await_status(gateway: &Gateway, status: u16) {
    eventually("the change of address", || {
        gateway.request("GET /open/a").status() == status
    });
}

#[test]
fn a_host_name_is_resolved_again_in_the_background() {
    let (env, gateway) = serving([2]);
    assert_eq!(gateway.request("GET /open/a").status(), 502);
    name_addresses(&env, [1]);
    await_status(&gateway, 200);
}

#[test]
fn a_name_that_stops_existing_loses_its_addresses_until_it_is_back() {
    let (env, gateway) = serving([1]);
    assert_eq!(gateway.request("GET /open/a").status(), 200);
    name_addresses(&env, []);
    await_status(&gateway, 502);
    gateway.await_log("a host name does not exist");
    name_addresses(&env, [1]);
    await_status(&gateway, 200);
}

#[test]
fn the_log_names_the_cap_on_addresses_and_the_lowest_are_used() {
    let (_env, gateway) = serving((1..=70).rev());
    gateway.await_log("only the lowest 64 are used");
    gateway.await_metric(UNHEALTHY, 63.0);
    assert_eq!(gateway.request("GET /open/a").status(), 200);
}
