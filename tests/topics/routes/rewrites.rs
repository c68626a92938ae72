//! `strip_prefix` and `base_path`.

use aaf_tests::env::TestEnv;
use aaf_tests::mock::Mock;

fn billing(server: &str, base_path: &str, prefix: &str) -> String {
    format!(
        r#"upstreams.billing = {{ servers = ["{server}"], base_path = "{base_path}" }}
        routes = [{{ path = "/billing/{{**rest}}", upstream = "billing", public = true{prefix} }}]"#
    )
}

const STRIP: &str = r#", strip_prefix = "/billing""#;

#[test]
fn a_path_moves_under_the_base_path_and_never_out_of_it() {
    let upstream = aaf_tests::upstream::start();
    for (base_path, prefix, moves) in [
        (
            "/api/v2/",
            STRIP,
            &[
                ("/billing/x?a=/b", "/api/v2/x?a=/b"),
                ("/billing", "/api/v2"),
                ("/billing/", "/api/v2/"),
                ("/%62illing/%41%20", "/api/v2/A%20"),
            ][..],
        ),
        (
            "/",
            STRIP,
            &[
                ("/billing/x", "/x"),
                ("/billing", "/"),
                ("/billing?a", "/?a"),
                ("/billing/billing/x", "/billing/x"),
            ],
        ),
        ("/api", "", &[("/billing/x", "/api/billing/x")]),
    ] {
        let (env, gateway) = TestEnv::serving(&billing(&upstream.url(), base_path, prefix));
        for (sent, received) in moves {
            gateway
                .request(&format!("GET {sent}"))
                .header("X-Forwarded-Prefix", "/forged")
                .send()
                .expect(200);
            let seen = upstream.last();
            assert_eq!(seen.target, *received);
            assert_eq!(
                seen.headers.get("x-forwarded-prefix"),
                (prefix == STRIP).then_some("/billing")
            );
            let explained = env.run(&format!("explain GET {sent} --json")).json();
            assert_eq!(explained["upstream_path"], received.split('?').next().unwrap());
        }
        let forwarded = upstream.count();
        for path in [
            "/billing/../admin",
            "/billing/%2e%2e/admin",
            "/billing/..;/admin",
            "/billing//admin",
            "/billing;x/a",
            "/BILLING/a",
            "/billingx",
        ] {
            assert!(
                matches!(gateway.request(&format!("GET {path}")).status(), 400 | 404),
                "{path}"
            );
        }
        assert_eq!(upstream.count(), forwarded);
    }
}

#[test]
fn a_location_under_the_base_path_is_mapped_back() {
    let upstream = Mock::start(0, None, |seen, to| {
        let location = seen.headers.get("x-wanted").unwrap_or_default();
        write!(
            to,
            "HTTP/1.1 302 Found\r\nLocation: {location}\r\nContent-Length: 0\r\n\r\n"
        )
    });
    let own = upstream.url();
    for (base_path, prefix, cases) in [
        (
            "/api/v2",
            STRIP,
            &[
                ("/api/v2/x?a#b", "/billing/x?a#b"),
                ("/api/v2", "/billing"),
                ("OWN/api/v2/x", "http://gateway.test/billing/x"),
                ("http://gateway.test/api/v2/x", "http://gateway.test/billing/x"),
                ("OWN/login", "http://gateway.test/login"),
                ("/api/v2x", "/api/v2x"),
                ("next", "next"),
                ("https://other.example/api/v2/x", "https://other.example/api/v2/x"),
            ][..],
        ),
        (
            "/",
            STRIP,
            &[
                ("/x", "/billing/x"),
                ("/billing/x", "/billing/x"),
                ("//other.example/x", "//other.example/x"),
            ],
        ),
        (
            "/api",
            "",
            &[
                ("/api/billing/x", "/billing/x"),
                ("/api//other.example", "/.//other.example"),
                ("/api?a", "/?a"),
            ],
        ),
    ] {
        let (_env, gateway) = TestEnv::serving(&billing(&own, base_path, prefix));
        for (sent, received) in cases {
            let answer = gateway
                .request("GET /billing/a")
                .header("X-Wanted", &sent.replace("OWN", &own))
                .send();
            assert_eq!(answer.headers.get("location"), Some(*received));
        }
    }
}

/// Each route is its path and its other fields.
fn config(routes: &[&str]) -> String {
    let routes = String::from_iter(routes.iter().map(|route| {
        let (route, mark) = route
            .split_once(" #")
            .map_or((*route, ""), |(route, _)| (route, " # here"));
        let (path, fields) = route.split_once(' ').unwrap();
        let fields = fields
            .replace("KEY", "auth = [\"api_key\"]")
            .replace("STRIP", "strip_prefix = \"/x\"");
        let fields = fields.replace("ADMIN", "scopes = [\"admin:*\"]");
        format!("{{ path = \"{path}\", upstream = \"service\", {fields} }},{mark}\n")
    }));
    format!("routes = [\n{routes}]\n[upstreams.service]\nservers = [\"http://127.0.0.1:1\"]\n")
}

#[test]
fn check_refuses_a_way_round_a_stricter_route() {
    let env = TestEnv::new("");
    for routes in [
        &["/x/{**rest} KEY, STRIP #", "/admin/{*rest} KEY, ADMIN"][..],
        &["/x/{**rest} public = true, STRIP #", "/reports KEY"],
        &["/{**rest} KEY #", "/x/admin KEY, ADMIN, STRIP"],
        &[
            "/x/{*rest} KEY, STRIP #",
            "/y/{*rest} KEY, ADMIN, strip_prefix = \"/y\"",
        ],
        &["/x/jobs/{id} KEY, STRIP #", "/jobs/{id}:cancel KEY, ADMIN"],
        &[
            "/x/{**rest} KEY, ADMIN, shadow = true, STRIP #",
            "/admin KEY, ADMIN",
        ],
        &[
            "/x/{**rest} KEY, STRIP #",
            "/o/{o} KEY, require = { org = \"{o}\" }",
        ],
        &[
            "/x/{a}/{b} KEY, STRIP, require = { org = \"{b}\" } #",
            "/o/{b}/{**c} KEY, ADMIN, require = { org = \"{b}\" }",
        ],
        &[
            "/x/{**rest} KEY, STRIP #",
            "/x/admin KEY, ADMIN, STRIP",
            "/admin/{**rest} KEY, ADMIN",
        ],
        &[
            "/x/t/{o}/{**rest} KEY, STRIP, require = { org = \"{o}\" }",
            "/t/{id}/{*rest} KEY #",
        ],
        &[
            "/x/t/{o}/{**rest} KEY, STRIP, require = { org = \"{o}\" }",
            "/t/{id}/projects KEY #",
        ],
        &["/x/{**rest} KEY, ADMIN, STRIP", "/{*rest} KEY #"],
        &["/x/Admin/{**rest} KEY, STRIP #", "/admin/{**rest} KEY, ADMIN"],
        &["/x/{id}.json KEY, STRIP #", "/{id}.JSON KEY, ADMIN"],
        &[
            "/x/{**rest} KEY, STRIP #",
            "/login KEY, rate_limit = { requests = 1, per = \"1h\" }",
        ],
    ] {
        env.assert_error_at_mark(&config(routes), "a way round the stricter");
    }
    for routes in [
        &["/x/{**rest} KEY, STRIP", "/reports KEY"][..],
        &["/x/{**rest} KEY, ADMIN, STRIP", "/health public = true"],
        &[
            "/x/{**rest} KEY, ADMIN, STRIP",
            "/x/docs/{*rest} KEY, STRIP",
            "/docs/{*rest} KEY",
        ],
        &[
            "/x/{**rest} KEY, STRIP",
            "/x/admin/{*rest} KEY, ADMIN, STRIP",
            "/admin/{*rest} KEY, ADMIN",
        ],
        &["/x/reports/{*rest} KEY, STRIP", "/admin/{*rest} KEY, ADMIN"],
        &[
            "/x/a KEY, STRIP, methods = [\"GET\"]",
            "/a KEY, ADMIN, methods = [\"POST\"]",
        ],
        &[
            "/x/o/{a} KEY, STRIP, require = { org = \"{a}\" }",
            "/o/{b} KEY, require = { org = \"{b}\" }",
        ],
    ] {
        assert_eq!(env.problems_in(&config(routes), "errors"), [], "{routes:?}");
    }
}

#[test]
fn check_names_the_line_of_a_prefix_or_a_base_path_that_cannot_work() {
    let env = TestEnv::new("");
    for (route, cause) in [
        ("/xy/{id} KEY, STRIP #", "whole literal segments"),
        (
            "/{id}/a KEY, strip_prefix = \"/{id}\" #",
            "whole literal segments",
        ),
        ("/x/a KEY, strip_prefix = \"/\" #", "whole literal segments"),
        ("/x/a KEY, strip_prefix = \"x\" #", "starts with a slash"),
    ] {
        env.assert_error_at_mark(&config(&[route]), cause);
    }
    for (base_path, cause) in [
        ("api", "starts with /"),
        ("/a/../b", ". or .."),
        ("/a?b", "no query"),
        ("/{v}", "no placeholder"),
    ] {
        env.assert_error_at_mark(
            &format!("{}base_path = \"{base_path}\" # here", config(&["/a KEY"])),
            cause,
        );
    }
}
