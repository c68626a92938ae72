//! `websocket_origins`: the further pages that may open one route's WebSockets.

use std::io::Write;

use aaf_tests::env::TestEnv;

use super::{ROUTES, Rig, SWITCH, handshake, rest, tunnel_line};

const APP: &str = "https://app.example.com";

/// The usual routes, with these origins on `/ws/{*rest}` alone.
fn routes_with(origins: &str) -> String {
    ROUTES.replacen(
        "websocket = true",
        &format!("websocket = true, websocket_origins = [{origins}]"),
        1,
    )
}

#[test]
fn a_routes_origins_open_its_websockets_and_nothing_else() {
    let routes = routes_with(r#""HTTPS://App.example.com:443/", "https://pr-*.example.com""#);
    let (env, gateway) = TestEnv::serving(&format!("cors.origins = [\"https://all.example.com\"]\n{routes}"));
    let key = env.admin("acme", "admin:*");
    let from = |line, origin| handshake(&gateway, line).key(&key).header("Origin", origin);
    for origin in [
        APP,
        "https://pr-7.example.com",
        "https://all.example.com",
        "http://gateway.test",
    ] {
        from("GET /ws/switch", origin).start().head().unwrap().expect(101);
    }
    for request in [
        from("GET /staff", APP),
        from("GET /ws/switch", "http://app.example.com"),
        from("GET /ws/switch", "https://pr-7.other.example.com"),
        from("GET /ws/switch", "https://pr-*.example.com"),
        from("GET /ws/switch", APP).header("Origin", "null"),
        gateway
            .request("OPTIONS /ws/a")
            .header("Origin", APP)
            .header("Access-Control-Request-Method", "GET"),
    ] {
        assert_eq!(
            gateway.logged(&request.send().expect(403))["reason"],
            "origin_not_allowed"
        );
    }
    let plain = gateway
        .request("GET /ws/a")
        .key(&key)
        .header("Origin", APP)
        .send();
    assert_eq!(plain.headers.get("access-control-allow-origin"), None);
}

#[test]
fn a_websocket_ends_when_a_reload_takes_its_origin_from_the_route() {
    let rig = Rig::start("");
    let servers = format!(
        "upstreams.firewall.servers = [\"http://{}\"]",
        rig.listener.local_addr().unwrap()
    );
    rig.env
        .configure(&format!("{servers}\n{}", routes_with(&format!("{APP:?}"))));
    rig.gateway.reload();
    let mut client = rig.handshake().header("Origin", APP).start();
    let mut upstream = rig.accept();
    upstream.write_all(SWITCH.as_bytes()).unwrap();
    client.head().unwrap().expect(101);

    rig.env.configure(&format!("{servers}\n{ROUTES}"));
    assert_eq!(rest(&mut client.socket), b"\x88\x02\x03\xf0");
    assert_eq!(tunnel_line(&rig.gateway)["reason"], "origin_not_allowed");
}

#[test]
fn check_names_a_bad_origin_and_diff_a_new_one() {
    for origin in ["*", "app.example.com", "https://app.example.com/page", "null"] {
        let printed = TestEnv::new(&routes_with(&format!("{origin:?}")))
            .run("check")
            .fails("write an exact origin");
        assert!(printed.contains("websocket_origins = ["), "{printed}");
    }
    let report = TestEnv::new(&routes_with(r#""wss://a.example.com""#))
        .run("check --json")
        .stdout;
    assert!(report.contains("no web page has this scheme"), "{report}");
    let routes = routes_with(&format!("{APP:?}"));
    TestEnv::new(&routes.replace("websocket = true", "websocket = false"))
        .run("check")
        .fails("`websocket_origins` needs `websocket = true`");

    let env = TestEnv::new(&routes);
    env.write("old.toml", env.config_with(ROUTES));
    assert!(env.run("diff old.toml gateway.toml").stdout.contains(APP));
    assert!(env.run("routes --json").stdout.contains(APP));
}
