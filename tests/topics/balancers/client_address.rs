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

#[test]
fn a_named_header_is_believed_only_from_a_trusted_proxy_and_only_with_one_address() {
    let env =
        TestEnv::new(r#"server = { trusted_proxies = ["127.0.0.2"], client_address_header = "X-Visitor" }"#);
    let key = env.agent();
    env.run("orgs set acme --allow-from 192.0.2.0/24,2001:db8::/32,127.0.0.2")
        .assert_success();
    let gateway = env.serve();
    let ask = |from, lines: &[&str]| {
        let request = gateway
            .request("GET /any/a")
            .from(from)
            .key(&key)
            .header("X-Forwarded-For", "192.0.2.9");
        let response = lines
            .iter()
            .fold(request, |request, line| request.header("X-Visitor", line))
            .send();
        format!(
            "{} {}",
            response.status,
            gateway.logged(&response)["client"].as_str().unwrap()
        )
    };
    for (from, lines, outcome) in [
        (2, &["192.0.2.1"][..], "200 192.0.2.1"),
        (2, &["::ffff:192.0.2.1"], "200 192.0.2.1"),
        (2, &["[2001:db8::1]:4711"], "200 2001:db8::1"),
        (2, &["198.51.100.1"], "403 198.51.100.1"),
        (2, &[], "403 unknown"),
        (2, &[""], "403 unknown"),
        (2, &["192.0.2.1, 192.0.2.2"], "403 unknown"),
        (2, &["192.0.2.1", "192.0.2.2"], "403 unknown"),
        (1, &["192.0.2.1"], "403 127.0.0.1"),
    ] {
        assert_eq!(ask(from, lines), outcome, "{lines:?}");
    }

    let seen = |from| {
        let request = gateway
            .request("GET /open/a")
            .from(from)
            .header("X-Visitor", "192.0.2.1");
        request.header("X_Visitor", "192.0.2.2").send().expect(200);
        let headers = env.upstream.last().headers;
        ["x-forwarded-for", "x-visitor", "x_visitor"].map(|name| headers.get(name).unwrap_or("-").to_owned())
    };
    assert_eq!(seen(2), ["192.0.2.1, 127.0.0.2", "192.0.2.1", "-"]);
    assert_eq!(seen(1), ["127.0.0.1", "-", "-"]);
}

#[test]
fn check_refuses_a_header_that_cannot_name_the_client_and_diff_shows_one_that_can() {
    let server = |proxies, name| {
        format!("server = {{ trusted_proxies = [{proxies}], client_address_header = {name:?} }}")
    };
    let proxy = r#""10.0.0.5""#;
    for (proxies, name, cause) in [
        ("", "X-Real-IP", "needs `trusted_proxies`"),
        (proxy, "", "a header's name"),
        (proxy, "CF-Connecting-IP:", "a header's name"),
        (proxy, "X-Forwarded-For", "read by default"),
        (proxy, "Forwarded", "one address"),
        (proxy, "Host", "another use"),
        (proxy, "X-Forwarded-Host", "another use"),
        (proxy, "Origin", "another use"),
        (proxy, "Content-Length", "another use"),
        (proxy, "Sec-WebSocket-Protocol", "another use"),
    ] {
        let printed = TestEnv::new(&server(proxies, name)).run("check").fails(cause);
        assert!(printed.contains("client_address_header = "), "{printed}");
    }
    let env = TestEnv::new(&server(proxy, "X-Real-IP"));
    env.write("old.toml", env.config_with(&server(proxy, "CF-Connecting-IP")));
    let printed = env.run("diff old.toml gateway.toml").stdout;
    assert!(printed.to_lowercase().contains("x-real-ip"), "{printed}");
}
