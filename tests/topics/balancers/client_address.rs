//! Which proxies are trusted, and whom they name as the client.

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;

/// The client in the access log, for a request from `127.0.0.{from}` that names one.
fn logged_client(gateway: &Gateway, from: u8) -> serde_json::Value {
    let request = gateway.request("GET /open/a").from(from);
    let response = request.header("X-Forwarded-For", "192.0.2.1").send();
    gateway.logged(&response)["client"].clone()
}

#[test]
fn an_ipv4_proxy_may_be_written_as_ipv6() {
    let (env, gateway) = TestEnv::serving(
        r#"server.trusted_proxies = ["::ffff:127.0.0.2", "0:0:0:0:0:ffff:7f00:3", "::ffff:127.0.0.4/127"]"#,
    );
    for from in 2..=5 {
        assert_eq!(logged_client(&gateway, from), "192.0.2.1", "{from}");
    }
    assert_eq!(logged_client(&gateway, 6), "127.0.0.6");

    env.configure(r#"server.trusted_proxies = ["::ffff:0:0/96"]"#);
    assert!(
        env.run("check")
            .stderr
            .contains("every client can choose its own address")
    );
}

#[test]
fn an_address_with_a_wider_prefix_trusts_the_network_and_draws_a_warning() {
    let (env, gateway) = TestEnv::serving(r#"server.trusted_proxies = ["127.1.2.3/8"]"#);
    assert_eq!(logged_client(&gateway, 2), "192.0.2.1");
    let checked = env.run("check");
    for part in [
        "this trusts all of 127.0.0.0/8",
        "write \"127.1.2.3\" for the one",
        "gateway.toml:",
    ] {
        assert!(checked.stderr.contains(part), "{}", checked.stderr);
    }
    checked.assert_success();

    env.configure(r#"server.trusted_proxies = ["127.0.0.0/8", "10.1.2.3", "10.1.2.4/32"]"#);
    assert!(!env.run("check").stderr.contains("this trusts"));
}
