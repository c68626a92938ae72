//! Routes that name hosts.

use aaf_tests::client::{Connection, Response};
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use serde_json::json;

const ROUTES: &str = r#"routes = [
    { hosts = ["App.example.com.", "127.0.0.9", "[::9]"], path = "/open/{*rest}", upstream = "firewall", auth = ["jwt"] },
    { hosts = ["a.example.com"], path = "/page", upstream = "firewall", public = true, rate_limit = { requests = 1, per = "1h" } },
    { hosts = ["b.example.com"], path = "/page", upstream = "firewall", public = true, rate_limit = { requests = 1, per = "1h" } },
]"#;

fn send(gateway: &Gateway, head: &str) -> Response {
    let mut connection = Connection::open(gateway.address);
    assert!(connection.write(format!("{head}\r\n\r\n").as_bytes()));
    connection.response().unwrap()
}

pub fn get(gateway: &Gateway, host: &str, path: &str) -> Response {
    send(gateway, &format!("GET {path} HTTP/1.1\r\nHost: {host}"))
}

#[test]
fn no_spelling_of_a_named_host_gets_the_routes_of_the_others() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    for (status, hosts) in [
        (
            401,
            "app.example.com APP.Example.COM app.example.com.:8443 app.example.com: 127.9 0x7f000009 [0::9]:80",
        ),
        (
            400,
            "app.example.com.. app.example.com,x app.example.com;x app%2eexample.com x@app.example.com app.example.com:x",
        ),
        (
            200,
            "example.com x.app.example.com app.example.com.x 127.0.0.1:80 [::1]",
        ),
    ] {
        for host in hosts.split(' ') {
            assert_eq!(get(&gateway, host, "/open/x").status, status, "{host}");
            let explained = env
                .run(&format!("explain GET /open/x --host {host} --json"))
                .json();
            assert_eq!(explained["status"], status, "{host}");
        }
    }
    get(&gateway, "app.example.com", "/v1/actions").expect(404);
    get(&gateway, "example.com", "/page").expect(404);
}

#[test]
fn only_the_host_header_chooses() {
    let (env, gateway) = TestEnv::serving(&format!("{ROUTES}\nserver.trusted_proxies = [\"127.0.0.1\"]"));
    for (head, status) in [
        (
            "GET http://app.example.com/open/x HTTP/1.1\r\nHost: app.example.com",
            401,
        ),
        (
            "GET http://app.example.com/open/x HTTP/1.1\r\nHost: example.com",
            400,
        ),
        (
            "GET http://example.com/open/x HTTP/1.1\r\nHost: app.example.com",
            400,
        ),
        (
            "GET /open/x HTTP/1.1\r\nHost: app.example.com\r\nX-Forwarded-Host: example.com",
            401,
        ),
        ("GET /open/x HTTP/1.0\r\nHost: app.example.com", 401),
        ("GET /page HTTP/1.0", 404),
        ("GET /open/x HTTP/1.0", 200),
    ] {
        assert_eq!(send(&gateway, head).status, status, "{head}");
    }
    let seen = env.upstream.last();
    assert!(!format!("{seen:?}").contains("app.example.com"), "{seen:?}");
}

#[test]
fn an_absolute_target_names_the_host_of_a_request_that_has_no_other() {
    let (env, gateway) = TestEnv::serving(ROUTES);
    for (head, status) in [
        ("GET http://app.example.com/open/x HTTP/1.0", 401),
        ("GET HTTPS://App.example.com.:8443/open/x HTTP/1.0", 401),
        (
            "\r\nGET http://app.example.com/open/x HTTP/1.0\nX-Host: example.com",
            401,
        ),
        (
            "POST http://app.example.com/open/x HTTP/1.0\r\nContent-Length: 11\r\n\r\nHost: a",
            401,
        ),
        (
            "GET http://app.example.com/open/x HTTP/1.0\r\nhOST: app.example.com",
            401,
        ),
        ("GET http://app.example.com../open/x HTTP/1.0", 400),
        ("GET http://a.example.com/page HTTP/1.0", 200),
    ] {
        assert_eq!(send(&gateway, head).status, status, "{head}");
    }
    assert_eq!(
        env.upstream.last().headers.get("x-forwarded-host"),
        Some("a.example.com")
    );
}

#[test]
fn the_upstream_is_told_of_no_host_that_has_other_routes() {
    let (env, gateway) = TestEnv::serving(
        r#"server.trusted_proxies = ["127.0.0.1"]
        routes = [
            { hosts = ["pages.test"], path = "/open/x", upstream = "firewall", public = true },
            { hosts = ["admin.test"], path = "/open/x", upstream = "firewall", auth = ["jwt"] },
        ]"#,
    );
    for (host, told, expected) in [
        ("pages.test", "admin.test", "pages.test"),
        ("pages.test", "api.test", "pages.test"),
        ("pages.test", "pages.test, admin.test", "pages.test"),
        ("pages.test", "Pages.test:8443", "Pages.test:8443"),
        ("inner.test", "ADMIN.test.:443", "inner.test"),
        ("inner.test", "admin.test/", "inner.test"),
        ("inner.test", "api.test, edge.test", "api.test, edge.test"),
    ] {
        get(
            &gateway,
            &format!("{host}\r\nX-Forwarded-Host: {told}"),
            "/open/x",
        )
        .expect(200);
        let seen = env.upstream.last().headers;
        assert_eq!(seen.get("x-forwarded-host"), Some(expected), "{told}");
    }
    for (name, value, is_kept) in [
        ("forwarded", "for=192.0.2.1; Host=admin.test", false),
        ("x-host", "admin.test", false),
        ("x-original-host", "admin.test", false),
        ("x-http-host-override", "admin.test", false),
        ("x-forwarded-server", "admin.test", false),
        ("forwarded", "for=192.0.2.1", true),
        ("x-real-ip", "192.0.2.1", true),
    ] {
        get(&gateway, &format!("pages.test\r\n{name}: {value}"), "/open/x").expect(200);
        let seen = env.upstream.last().headers;
        assert_eq!(seen.get(name), is_kept.then_some(value), "{name}");
    }
}

#[test]
fn one_pattern_on_two_hosts_is_counted_apart() {
    let (_env, gateway) = TestEnv::serving(ROUTES);
    for host in ["a.example.com", "b.example.com"] {
        let answer = get(&gateway, host, "/page").expect(200);
        assert_eq!(gateway.logged(&answer)["route"], format!("{host}/page"));
        get(&gateway, &host.to_uppercase(), "/page").expect(429);
        let metrics = gateway.admin_page("/metrics").text();
        assert!(metrics.contains(&format!("route=\"{host}/page\"")));
    }
}

#[test]
fn config_tests_and_the_commands_know_hosts() {
    let env = TestEnv::new(&format!(
        r#"{ROUTES}
        tests = [
            {{ request = "GET /open/x", host = "app.example.com", status = 401 }},
            {{ request = "GET https://app.example.com/open/x", status = 401 }},
            {{ request = "GET /open/x", status = 200 }},
        ]"#
    ));
    env.run("check").assert_success();
    assert!(env.run("routes").assert_success().contains("a.example.com/page"));
    let explained = env.run("explain GET https://b.example.com/page --json").json();
    assert_eq!(explained["route"]["hosts"], json!(["b.example.com"]));

    env.write(
        "new.toml",
        env.config_with(&ROUTES.replace("b.example", "c.example")),
    );
    let diff = env.run("diff gateway.toml new.toml --json").json();
    let anyone = json!("anyone with no credential");
    let lists = |host: &str, path: &str, side: &str| {
        let mut changes = diff["changes"].as_array().unwrap().iter();
        changes.any(|change| {
            change["host"] == host
                && change["path"] == path
                && change[side].as_array().unwrap().contains(&anyone)
        })
    };
    assert!(
        lists("b.example.com", "/page", "loses") && lists("b.example.com", "/open/*", "gains"),
        "{diff}"
    );
    assert!(
        lists("c.example.com", "/page", "gains") && !lists("a.example.com", "/page", "gains"),
        "{diff}"
    );

    for (host, cause) in [
        ("A.example.com", "two routes claim"),
        ("b.example.com:443", "write a host"),
        ("*", "write a host"),
        ("*.", "write a host"),
        ("b*.example.com", "write a host"),
        ("*.*.example.com", "write a host"),
        ("b.*.com", "write a host"),
        ("*.0.0.1", "write a host"),
        ("*.[::1]", "write a host"),
        ("*.example.com:443", "write a host"),
        ("https://b.example.com", "write a host"),
    ] {
        env.configure(&ROUTES.replace("b.example.com", host));
        env.run("check").fails(cause);
    }
}

#[test]
fn check_warns_of_a_public_wildcard_to_a_guarded_server() {
    let env = TestEnv::new("");
    let warns = |server: &str, path: &str| {
        env.configure(&format!(
            r#"upstreams.pages.servers = ["{server}"]
            routes = [{{ hosts = ["app.example.com"], path = "{path}", upstream = "pages", public = true }}]"#
        ));
        let report = env.run("check --json").json().to_string();
        report.contains("opens every unlisted path") && report.contains(path)
    };
    let guarded = env.upstream.url();
    assert!(warns(&guarded, "/{*all}"));
    assert!(warns(&guarded.replace("127.0.0.1", "localhost"), "/{a}/{*b}"));
    assert!(!warns(&guarded, "/assets/{*rest}"));
    assert!(!warns(&env.issuer.server.url(), "/{*all}"));
}
