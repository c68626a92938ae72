//! The access log, metrics and shadow mode.

use std::process::{Command, Stdio};

use aaf_tests::client::Connection;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::faults::disk::with_limit_survived;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Ran;
use aaf_tests::wait::eventually;
use serde_json::json;

const TRACE: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

#[test]
fn each_request_is_one_json_line_with_no_credential_and_no_query() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let token = env.token(json!({}));
    let request = gateway
        .request("GET /v1/actions/7?secret=in-query")
        .header("traceparent", TRACE);
    let line = gateway.logged(&request.header("X-Agent-Id", "a\"b\\é").key(&key).send());
    let expected = json!({
        "method": "GET", "path": "/v1/actions/7", "route": "/v1/actions/{id}", "status": 200, "reason": "ok",
        "auth": "api_key", "subject": key.id, "org": "acme", "agent": "bot", "traceparent": TRACE, "upstream": env.upstream.address,
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(field, value)| assert_eq!(&line[field], value, "{field}"));
    assert!(
        line["gateway_ms"].is_number() && line["upstream_ms"].is_number() && line["agent_id"].is_string()
    );
    assert_eq!(env.upstream.last().headers.get("traceparent"), Some(TRACE));

    for (line, reason) in [
        ("GET /v1/audit", "scope_missing"),
        ("GET /x", "no_route"),
        ("GET /any/die", "upstream_failed"),
        ("GET /..", "path_invalid"),
    ] {
        let response = gateway
            .request(&format!("{line}?secret=in-query"))
            .token(&token)
            .send();
        assert_eq!(gateway.logged(&response)["reason"], reason);
    }
    assert_eq!(gateway.access_log().len(), 5);
    let everything = gateway.process.stdout() + &gateway.process.stderr();
    assert!(
        [&key.secret, &token, "in-query"]
            .iter()
            .all(|secret| !everything.contains(secret))
    );
}

#[test]
fn a_key_that_is_put_in_the_wrong_place_stays_out_of_the_log() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    gateway.logged(
        &gateway
            .request(&format!("GET /v1/keys/{}", key.secret))
            .header("X-Agent-Id", &key.secret)
            .send(),
    );
    assert!(!gateway.process.stdout().contains(&key.secret));
}

#[test]
fn no_escaped_spelling_of_a_credential_is_logged() {
    let (env, gateway) = TestEnv::serving("");
    let logged = |text: &str| {
        let request = gateway.request(&format!("GET /open/{text}"));
        let line = gateway.logged(&request.header("X-Agent-Id", text).send());
        [line["path"].clone(), line["agent_id"].clone()]
    };
    for credential in [env.agent().secret, env.person("admin", "aal2")] {
        for introducer in ["%", "%25", "%2525", "%u00", "\\u00", "%5Cx"] {
            // Each character of the prefix in turn, and then every character.
            for escaped in [0..1, 1..2, 2..3, 3..4, 0..credential.len()] {
                let spell = |(index, byte): (usize, u8)| match index {
                    _ if !escaped.contains(&index) => char::from(byte).to_string(),
                    _ if introducer == "%" => format!("%{byte:02X}"),
                    _ => format!("{introducer}{byte:02x}"),
                };
                let text: String = credential.bytes().enumerate().map(spell).collect();
                assert_eq!(logged(&text), ["(redacted)"; 2], "{text}");
            }
        }
    }
    assert_eq!(logged("a%5Fb%20c"), ["/open/a%5Fb%20c", "a%5Fb%20c"]);
}

#[test]
fn a_blocked_log_pipe_blocks_no_request_and_drops_are_counted() {
    let env = TestEnv::new("");
    let gateway = Gateway::start(&mut env.command("serve"), Some(Stdio::piped()));
    let request = gateway.request(&format!("GET /{}", "p".repeat(2000)));
    let mut connection = Connection::open(gateway.address);
    let has_dropped = (0..100).any(|_| {
        (0..500).for_each(|_| assert_eq!(connection.exchange(&request).unwrap().status, 404));
        gateway.metric("log_lines_dropped_total{log=\"access\"}") > 0.0
    });
    assert!(has_dropped);
    assert_eq!(gateway.request("GET /open/a").status(), 200);
}

#[test]
fn a_line_that_a_full_disk_cuts_short_is_finished_and_spoils_no_other() {
    let env = TestEnv::new("");
    let gateway = Gateway::start(&mut with_limit_survived(&env.command("serve")), None);
    let limit_files_to = |bytes: &str| {
        let options = [
            format!("--pid={}", gateway.process.id()),
            format!("--fsize={bytes}:"),
        ];
        Ran::of(Command::new("prlimit").args(options)).assert_success();
    };
    limit_files_to("40");
    gateway.request("GET /cut").send();
    eventually("the start of a line", || gateway.process.stdout().len() == 40);
    gateway.request("GET /lost").send();
    eventually("a dropped line", || {
        gateway.metric("log_lines_dropped_total{log=\"access\"}") > 0.0
    });
    limit_files_to("unlimited");
    gateway.logged(&gateway.request("GET /whole").send());
    let paths: Vec<_> = gateway
        .access_log()
        .iter()
        .map(|line| line["path"].clone())
        .collect();
    assert_eq!(paths, ["/cut", "/whole"]);
    assert_eq!(gateway.metric("log_lines_dropped_total{log=\"access\"}"), 1.0);
}

#[test]
fn clients_cannot_add_series_to_the_metrics() {
    let (env, gateway) = TestEnv::serving("log.access = false");
    env.create("--org acme --name a --type agent --expires 1d");
    let send = |number: usize| {
        for line in [
            format!("GET /none/{number}"),
            format!("M{number} /open/{number}"),
            format!("GET /any/{number}"),
        ] {
            gateway
                .request(&line)
                .key(&Key::given(&format!("aaf_{number}")))
                .send();
        }
        gateway.await_metric("requests_total", 3.0 * (number + 1) as f64);
    };
    let series = || gateway.admin_page("/metrics").text().lines().count();
    send(0);
    let before = series();
    (1..20).for_each(send);
    assert_eq!(series(), before);
    assert_eq!(gateway.metric("denials_total{reason=\"no_route\"}"), 20.0);
    assert_eq!(
        gateway.metric("request_duration_seconds_count{outcome=\"allowed\",route=\"/open/{*rest}\"}"),
        20.0
    );
    assert_eq!(gateway.process.stdout(), "");
    env.serve().await_metric("keys_expiring", 1.0);
}

#[test]
fn counters_exist_at_zero_before_their_first_event() {
    let (env, gateway) = TestEnv::serving("");
    let counters = || -> Vec<String> {
        let page = gateway.admin_page("/metrics").text();
        let series = page
            .lines()
            .filter(|line| !line.starts_with('#'))
            .filter_map(|line| line.rsplit_once(' '));
        let counters = series.filter(|(name, _)| name.contains("_total") && !name.contains("denials_total"));
        counters.map(|(name, _)| name.to_owned()).collect()
    };
    let before = counters();
    let key = env.agent();
    for line in ["GET /any/a", "GET /any/die", "GET /v1/audit", "GET /none"] {
        gateway.request(line).key(&key).send();
    }
    gateway.try_token(&env.token(json!({})));
    gateway.await_metric("requests_total", 5.0);
    gateway.reload();
    assert_eq!(counters(), before);
}

#[test]
fn a_removed_routes_series_go_with_it_and_a_late_request_brings_none_back() {
    // Together, two rounds have more routes than get their counters at zero.
    let routes = |round: usize| {
        let rule = r#"upstream = "firewall", auth = ["api_key"], scopes = ["audit:read"], shadow = true"#;
        let route = |number| format!(r#"{{ path = "/round{round}/{number}/{{*rest}}", {rule} }}"#);
        format!("routes = [{}]", (0..300).map(route).collect::<Vec<_>>().join(","))
    };
    let (env, gateway) = TestEnv::serving(&routes(0));
    let key = env.agent();
    let series_of = |round: usize| {
        let page = gateway.admin_page("/metrics").text();
        page.matches(&format!("route=\"/round{round}/")).count()
    };
    let at_first = series_of(0);
    for line in ["GET /round0/1/a", "GET /any/a"] {
        gateway.request(line).key(&key).send().expect(200);
    }
    gateway.await_metric("requests_total", 2.0);
    let mut stream = gateway.request("GET /round0/2/events?50").key(&key).start();
    stream.head().unwrap().expect(200);

    env.configure(&routes(1));
    eventually("the new routes", || series_of(1) == at_first);
    eventually("the old routes to go", || series_of(0) == 0);
    drop(stream);
    eventually("the stream to end", || {
        gateway.process.stdout().contains("/round0/2/events")
    });
    assert_eq!(series_of(0), 0);
    assert_eq!(gateway.metric("requests_total"), 1.0);

    env.configure(&routes(0));
    eventually("the first routes to return", || series_of(1) == 0);
    gateway.reload();
    gateway.request("GET /round0/1/a").key(&key).send().expect(200);
    gateway.await_metric("requests_total", 2.0);
}

#[test]
fn at_debug_the_log_says_why_a_key_was_not_found_and_never_which() {
    let (_env, gateway) = TestEnv::serving("log.level = \"debug\"");
    let key = Key::given("aaf_nobody_has_this_key");
    assert_eq!([gateway.try_key(&key), gateway.try_key(&key)], [401, 401]);
    gateway.await_log("the store has no such key");
    gateway.await_log("refused with no lookup");
    let log = gateway.process.stderr();
    assert!(!log.contains(&key.secret) && !log.contains(&aaf_tests::sha256_hex(&key.secret)));
}

#[test]
fn shadow_mode_counts_permission_denials_and_still_needs_a_credential() {
    let (env, gateway) = TestEnv::serving(
        r#"routes = [{ path = "/trial", upstream = "firewall", auth = ["api_key", "jwt"], scopes = ["audit:read"], aal = "aal2", shadow = true }]"#,
    );
    let request = || gateway.request("GET /trial");
    let revoked = env.agent();
    env.revoke(&revoked);
    assert_eq!([request().status(), request().key(&revoked).status()], [401, 401]);
    for (request, reason) in [
        (request().key(&env.agent()), "scope_missing"),
        (request().token(&env.person("admin", "aal1")), "aal_too_low"),
    ] {
        assert_eq!(
            gateway.logged(&request.send().expect(200))["shadow_reason"],
            reason
        );
    }
    gateway.await_metric("shadow_denials_total", 2.0);
    assert!(env.run("routes").assert_success().contains("SHADOW"));
    let checked = env.run("check");
    assert!(
        checked.code == 0
            && (checked.stdout + &checked.stderr)
                .to_lowercase()
                .contains("shadow")
    );
}

#[test]
fn the_counter_of_each_denial_exists_before_the_first() {
    let (_env, gateway) = TestEnv::serving(
        r#"routes = [{ path = "/trial", upstream = "firewall", auth = ["jwt"], scopes = ["audit:read"], shadow = true }]"#,
    );
    for reason in [
        "key_revoked",
        "token_expired",
        "store_unavailable",
        "connection_closed",
    ] {
        assert_eq!(
            gateway.metric(&format!("denials_total{{reason=\"{reason}\"}}")),
            0.0
        );
    }
    assert_eq!(
        gateway.metric("shadow_denials_total{reason=\"scope_missing\",route=\"/trial\"}"),
        0.0
    );
}
