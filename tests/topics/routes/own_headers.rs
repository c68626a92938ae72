//! An upstream's own `headers`, and `send_identity`.

use aaf_tests::certs::p256_key_pem;
use aaf_tests::env::TestEnv;
use aaf_tests::mock::Mock;
use aaf_tests::wait::eventually;

const TOKEN: &str = "third-party-t0ken";

fn config(server: &str, more: &str) -> String {
    format!(
        r#"{more}
        upstreams.billing.servers = ["{server}"]
        upstreams.billing.headers = {{ Authorization = "Bearer {TOKEN}", X-Api-Key = "{TOKEN}" }}
        routes = [{{ path = "/billing/{{*rest}}", upstream = "billing", auth = ["api_key"], keep_authorization = true }}]"#
    )
}

#[test]
fn the_upstream_gets_each_once_whatever_the_client_sends() {
    let upstream = aaf_tests::upstream::start();
    let (env, gateway) = TestEnv::serving(&config(
        &upstream.url(),
        "upstreams.billing.health_path = \"/health\"",
    ));
    let request = |method: &str| gateway.request(&format!("{method} /billing/x")).key(&env.agent());
    for (name, value) in [
        ("Authorization", "Basic abc"),
        ("Connection", "Authorization, X-Api-Key"),
        ("X_Api_Key", "mine"),
        ("x-api-key", "mine"),
    ] {
        request("GET").header(name, value).send().expect(200);
    }
    for method in ["TRACE", "trace", "TRACK"] {
        request(method).send().error(405, "METHOD_NOT_ALLOWED");
        assert_eq!(
            env.run(&format!("explain {method} /billing/x --type agent --json"))
                .json()["status"],
            405
        );
    }
    eventually("a health check", || {
        upstream.seen().iter().any(|seen| seen.target == "/health")
    });
    for seen in upstream.seen() {
        assert_eq!(seen.method, "GET");
        assert_eq!(seen.headers.all("authorization"), [format!("Bearer {TOKEN}")]);
        assert_eq!(
            (seen.headers.all("x-api-key"), seen.headers.get("x_api_key")),
            (vec![TOKEN], None)
        );
    }
}

#[test]
fn a_third_party_is_not_told_who_calls() {
    let upstream = aaf_tests::upstream::start();
    let env = TestEnv::new(&config(
        &upstream.url(),
        "assertion.key_files = [\"key.pem\"]\nupstreams.billing.send_identity = false",
    ));
    env.write("key.pem", p256_key_pem());
    let (key, gateway) = (env.agent(), env.serve());
    gateway
        .request("GET /billing/x")
        .key(&key)
        .header("X-Auth-Org-Id", "forged")
        .send()
        .expect(200);
    let headers = upstream.last().headers.0;
    assert!(
        !headers
            .iter()
            .any(|(name, _)| name.starts_with("x-auth-") || name == "x-agent-key"),
        "{headers:?}"
    );
    assert_eq!(
        env.run("explain GET /billing/x --type agent --json").json()["headers"],
        serde_json::json!({})
    );
}

#[test]
fn no_output_holds_a_value() {
    let collector = Mock::start(0, None, aaf_tests::upstream::answer);
    let upstream = aaf_tests::upstream::start();
    let more = format!(
        "log.level = \"debug\"\ntracing.otlp_endpoint = \"{}\"",
        collector.url()
    );
    let (env, gateway) = TestEnv::serving(&config(&upstream.url(), &more));
    let key = env.agent();
    let mut said = String::new();
    for path in ["x", "die"] {
        let answer = gateway.request(&format!("GET /billing/{path}")).key(&key).send();
        said += &format!("{answer:?}{}{}", answer.text(), gateway.logged(&answer));
    }
    eventually("a span", || !collector.seen().is_empty());
    said.extend(
        collector
            .seen()
            .iter()
            .map(|seen| String::from_utf8_lossy(&seen.body)),
    );

    env.write(
        "new.toml",
        env.config_with(&config(&upstream.url(), "").replace("Bearer", "Token")),
    );
    assert!(
        env.run("diff gateway.toml new.toml")
            .assert_success()
            .contains("The headers of upstream billing change")
    );
    let broken = format!(
        "[upstreams.billing]\nservers = [\"http://a\"]\nheaders = {{ \"X-Auth-Key\" = \"{TOKEN}\", A = \"{TOKEN}\\n\", B = [\"{TOKEN}\"], \"Authorization: Bearer {TOKEN}\" = \"\" }}\n"
    );
    env.write("broken.toml", broken);
    for command in [
        "diff gateway.toml new.toml",
        "routes",
        "explain GET /billing/x --type agent",
        "check",
        "check --config broken.toml",
    ] {
        for form in ["", " --json"] {
            let ran = env.run(&format!("{command}{form}"));
            said += &(ran.stdout + &ran.stderr);
        }
    }
    said += &(gateway.process.stderr() + &gateway.admin_page("/metrics").text());
    assert!(!said.contains(TOKEN), "{said}");
}

#[test]
fn check_refuses_a_header_that_is_the_gateways_and_warns_of_a_public_route() {
    let env = TestEnv::new("");
    let with = |header: &str| {
        format!(
            "routes = [{{ path = \"/a\", upstream = \"s\", public = true }}]\n[upstreams.s]\nservers = [\"http://a\"]\n[upstreams.s.headers]\nA = \"1\"\n{header} # here"
        )
    };
    for (header, cause) in [
        ("Content-Length = \"1\"", "frames a message"),
        ("Transfer_Encoding = \"chunked\"", "frames a message"),
        ("Connection = \"close\"", "describes a connection"),
        ("x_auth_org_id = \"acme\"", "the gateway's own"),
        ("\"a b\" = \"1\"", "no valid name"),
        ("B = \"1\\r\\nC: 2\"", "line break"),
        ("B = \"${UNSET_VARIABLE:-}\"", "empty"),
        ("B = \"Bearer ${UNSET_VARIABLE:-}\"", "empty"),
        ("a = \"2\"", "given twice"),
    ] {
        env.assert_error_at_mark(&with(header), cause);
    }
    let warnings = env.problems_in(&with(""), "warnings");
    assert!(
        matches!(warnings.as_slice(), [(1, message)] if message.contains("anyone can call")),
        "{warnings:?}"
    );
}
