//! `{**rest}`: a prefix and all below it.

use aaf_tests::env::TestEnv;
use aaf_tests::mock::{Mock, reply};
use aaf_tests::process::free_port;
use serde_json::json;

use crate::node;

const ROUTES: &str = r#"routes = [
    { path = "/open/app/{**rest}", upstream = "firewall", auth = ["jwt"] },
    { path = "/open/app/help", upstream = "firewall", public = true },
    { path = "/open/docs/{**rest}", upstream = "firewall", public = true },
    { path = "/open/docs", methods = ["POST"], upstream = "firewall", auth = ["jwt"] },
]"#;

#[test]
fn a_prefix_covers_itself_and_all_below_in_every_spelling() {
    let (_env, gateway) = TestEnv::serving(ROUTES);
    for (status, paths) in [
        (401, "app app/ app?x app/x app/x/y %61pp app/help/x"),
        (400, "App APP/x app;v=1 app;v=1/x x/../app"),
        (200, "application app/help docs/x"),
        (405, "docs"),
    ] {
        for path in paths.split(' ') {
            assert_eq!(
                gateway.request(&format!("GET /open/{path}")).status(),
                status,
                "{path}"
            );
        }
    }
}

#[test]
fn diff_sees_the_prefix_itself_and_nothing_may_follow_the_wildcard() {
    let env = TestEnv::new(ROUTES);
    env.write("new.toml", env.config_with(&ROUTES.replace("app/{**", "app/{*")));
    let diff = env.run("diff gateway.toml new.toml --json").json();
    assert_eq!(diff["changes"].as_array().unwrap().len(), 1, "{diff}");
    assert_eq!(diff["changes"][0]["path"], "/open/app");
    env.configure(&ROUTES.replace("{**rest}", "{**rest}/x"));
    env.run("check").fails("must be the last segment");
}

#[test]
fn a_single_page_app_starts_on_its_own_host_while_the_api_stays_shut() {
    let pages = Mock::start(free_port(), None, |seen, to| {
        let (kind, body) = match seen.target.as_str() {
            "/assets/app.js" => (
                "text/javascript",
                r#"import("./view.js").then((view) => view.show());"#,
            ),
            "/assets/view.js" => (
                "text/javascript",
                "export const show = () => document.body.append(`Started at ${location.pathname}`);",
            ),
            "/favicon.ico" => return reply(to, 404, "{}"),
            _ => (
                "text/html",
                r#"<!doctype html><body><script type="module" src="/assets/app.js"></script>"#,
            ),
        };
        write!(
            to,
            "HTTP/1.1 200 OK\r\nContent-Type: {kind}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
    });
    let (env, gateway) = TestEnv::serving(&format!(
        r#"upstreams.pages.servers = ["{}"]
        routes = [{{ hosts = ["app.example.test"], path = "/{{**rest}}", upstream = "pages", public = true }}]"#,
        pages.url()
    ));
    node::run("single-page-app.js", json!({ "port": gateway.address.port() }));
    assert_eq!(env.upstream.count(), 0);
    assert!(pages.seen().iter().any(|seen| seen.target == "/v1/actions"));
}
