//! Which proxies are trusted, and whom they name as the client.

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::wait::eventually;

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

#[test]
fn a_client_that_a_proxy_cannot_name_is_unknown_and_on_no_allowlist() {
    let env = TestEnv::new(r#"server.trusted_proxies = ["127.0.0.1", "10.0.0.0/8"]"#);
    let key = env.agent();
    env.run("orgs set acme --allow-from 0.0.0.0/0,::/0")
        .assert_success();
    let gateway = env.serve();
    let ask = |line, told: &str| {
        gateway
            .request(line)
            .key(&key)
            .header("X-Forwarded-For", told)
            .send()
    };
    let hops = |count| vec!["10.0.0.5"; count].join(", ");
    for (told, chain) in [
        ("unknown", "unknown, 127.0.0.1"),
        ("", "unknown, 127.0.0.1"),
        ("192.0.2.1,", "unknown, 127.0.0.1"),
        ("192.0.2.1, unix:", "unknown, 127.0.0.1"),
        ("192.0.2.1, _hidden, 10.0.0.5", "unknown, 10.0.0.5, 127.0.0.1"),
        (&hops(17), &format!("unknown, {}, 127.0.0.1", hops(16))),
    ] {
        let refused = ask("GET /any/a", told);
        assert_eq!(refused.error(403, "FORBIDDEN"), "Address not allowed", "{told}");
        assert_eq!(gateway.logged(&refused)["client"], "unknown");
        ask("GET /open/a", told).expect(200);
        assert_eq!(env.upstream.last().headers.get("x-forwarded-for"), Some(chain));
    }
    // What a client wrote itself is never read, and a proxy's own request has no such header.
    ask("GET /any/a", "unknown, 192.0.2.1").expect(200);
    ask("GET /any/a", &hops(16)).expect(200);
    assert_eq!(gateway.try_key(&key), 200);

    env.run("orgs set acme --allow-from none").assert_success();
    eventually("the list to go", || ask("GET /any/a", "unknown").status == 200);
}

#[test]
fn unknown_clients_share_one_rate_limit_and_leave_the_proxys_alone() {
    let (_env, gateway) = TestEnv::serving(
        r#"server.trusted_proxies = ["127.0.0.0/30"]
        routes = [{ path = "/all", upstream = "firewall", public = true, rate_limit = { requests = 2, per = "1h" } }]"#,
    );
    let ask = |(from, told)| {
        gateway
            .request("GET /all")
            .from(from)
            .header("X-Forwarded-For", told)
            .status()
    };
    assert_eq!(
        [(1, "a"), (2, "b"), (3, "c"), (1, "192.0.2.1")].map(ask),
        [200, 200, 429, 200]
    );
    assert_eq!(gateway.request("GET /all").status(), 200);
}
