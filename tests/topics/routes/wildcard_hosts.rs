//! Routes whose `hosts` have a star.

use aaf_tests::env::TestEnv;
use serde_json::json;

use super::hosts::get;

const WILDCARD: &str =
    r#"{ hosts = ["*.Example.com."], path = "/open/x", upstream = "firewall", auth = ["jwt"] }"#;
const EXACT: &str = r#"{ hosts = ["x.example.com"], path = "/page", upstream = "firewall", public = true }"#;

fn routes(listed: &[&str]) -> String {
    format!("routes = [{}]\n", listed.join(", "))
}

#[test]
fn a_star_is_one_label_and_an_exact_name_wins_in_the_proxy_in_explain_and_in_tests() {
    let both = routes(&[WILDCARD, EXACT]);
    let (env, gateway) = TestEnv::serving(&both);
    let mut tests = Vec::new();
    // Each site has a status of its own for this path.
    for (status, hosts) in [
        (
            401,
            "a.example.com A-1.EXAMPLE.com.:8443 7.example.com xx.example.com",
        ),
        (404, "x.example.com X.example.com.:80"),
        (
            200,
            "example.com a.b.example.com a.x.example.com aexample.com a.example.com.test",
        ),
        (400, "*.example.com .example.com a..example.com a%2eb.example.com"),
    ] {
        for host in hosts.split(' ') {
            assert_eq!(get(&gateway, host, "/open/x").status, status, "{host}");
            let explained = env.run(&format!("explain GET /open/x --host {host} --json"));
            assert_eq!(explained.json()["status"], status, "{host}");
            if status != 400 && !host.contains(':') {
                tests.push(format!(
                    r#"{{ request = "GET /open/x", host = "{host}", status = {status} }}"#
                ));
            }
        }
    }
    let refused = get(&gateway, "a.example.com", "/open/x");
    assert_eq!(gateway.logged(&refused)["route"], "*.example.com/open/x");
    assert!(
        env.run("routes")
            .assert_success()
            .contains("*.example.com/open/x")
    );

    env.configure(&format!("{both}tests = [{}]", tests.join(", ")));
    env.run("check").assert_success();
    env.configure(r#"tests = [{ request = "GET /open/x", host = "*.example.com", status = 200 }]"#);
    env.run("check").fails("or wildcard");
    env.configure(&routes(&[WILDCARD, WILDCARD]));
    env.run("check").fails("two routes claim");
}

#[test]
fn the_upstream_is_not_told_of_an_exact_host_under_the_wildcards_rules() {
    let public = WILDCARD.replace(r#"auth = ["jwt"]"#, "public = true");
    let (env, gateway) =
        TestEnv::serving(&(routes(&[&public, EXACT]) + "server.trusted_proxies = [\"127.0.0.1\"]"));
    get(
        &gateway,
        "a.example.com\r\nX-Forwarded-Host: x.example.com",
        "/open/x",
    )
    .expect(200);
    assert_eq!(
        env.upstream.last().headers.get("x-forwarded-host"),
        Some("a.example.com")
    );
}

#[test]
fn diff_follows_hosts_into_and_out_of_a_wildcard() {
    let env = TestEnv::new("");
    let hosts_where = |old: &[&str], new: &[&str], who: &str, side: &str| {
        env.configure(&routes(old));
        env.write("new.toml", env.config_with(&routes(new)));
        let diff = env.run("diff gateway.toml new.toml --json").json();
        let changes = diff["changes"].as_array().unwrap().iter();
        changes
            .filter(|change| {
                change["path"] == "/open/x" && change[side].as_array().unwrap().contains(&json!(who))
            })
            .map(|change| change["host"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let (anyone, people) = ("anyone with no credential", "people who have no role");
    assert_eq!(
        hosts_where(&[EXACT], &[EXACT, WILDCARD], anyone, "loses"),
        ["*.example.com"]
    );
    assert_eq!(
        hosts_where(&[EXACT, WILDCARD], &[EXACT], anyone, "gains"),
        ["*.example.com"]
    );
    assert_eq!(
        hosts_where(&[EXACT, WILDCARD], &[WILDCARD], people, "gains"),
        ["x.example.com"]
    );
    assert_eq!(
        hosts_where(&[WILDCARD], &[EXACT, WILDCARD], people, "loses"),
        ["x.example.com"]
    );
}
