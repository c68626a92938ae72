//! `[tracing]`. The spans are decoded by OpenTelemetry's own protobuf definitions for Python.

use std::net::TcpListener;

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::mock::{Mock, reply};
use aaf_tests::process::{Ran, Signal, free_port};
use aaf_tests::unix_now;
use serde_json::{Value, json};

use super::tool;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const PARENT: &str = "b7ad6b7169203331";
const SENT: &str = r#"spans_total{result="sent"}"#;
const FAILED: &str = r#"spans_total{result="failed"}"#;
const DROPPED: &str = r#"spans_total{result="dropped"}"#;

fn collector() -> Mock {
    Mock::start(0, None, |_, to| reply(to, 200, ""))
}

fn sending_to(url: &str, more: &str) -> String {
    format!("tracing.otlp_endpoint = \"{url}\"\n{more}")
}

/// In the order in which their requests began.
fn spans(env: &TestEnv, collector: &Mock) -> Vec<Value> {
    for (number, seen) in collector.seen().iter().enumerate() {
        env.write(&format!("{number}.otlp"), &seen.body);
    }
    let decode = format!(
        "python3 tests/peers/spans.py {}/*.otlp",
        env.folder.path().display()
    );
    let mut spans = Ran::of(&mut tool(&decode)).json().as_array().unwrap().clone();
    spans.sort_by_key(|span| span["start"].as_u64());
    spans
}

/// The `traceparent` that the upstream gets for a request with these.
fn passed_on(env: &TestEnv, gateway: &Gateway, traceparents: &[&str]) -> String {
    let mut request = gateway.request("GET /open/a").header("tracestate", "vendor=1");
    for value in traceparents {
        request = request.header("traceparent", value);
    }
    request.send().expect(200);
    env.upstream
        .last()
        .headers
        .get("traceparent")
        .unwrap_or_default()
        .to_owned()
}

#[test]
fn a_span_continues_the_trace_and_names_the_route_and_the_agent() {
    let collector = collector();
    let (env, gateway) = TestEnv::serving(&sending_to(&collector.url(), "log.access = false"));
    let key = env.agent();
    let request = gateway
        .request("GET /v1/actions/7")
        .key(&key)
        .header("X-Agent-Id", "run-12");
    let response = request
        .header("traceparent", &format!("00-{TRACE}-{PARENT}-01"))
        .send();
    gateway.await_metric(SENT, 1.0);

    assert_eq!(collector.last().target, "/v1/traces");
    assert_eq!(
        collector.last().headers.get("content-type").unwrap(),
        "application/x-protobuf"
    );
    let span = &spans(&env, &collector)[0];
    for (field, value) in [
        ("trace", TRACE),
        ("parent", PARENT),
        ("name", "GET /v1/actions/{id}"),
        ("kind", "SPAN_KIND_SERVER"),
        ("status", "STATUS_CODE_UNSET"),
    ] {
        assert_eq!(span[field], value);
    }
    for (name, value) in [
        ("http.route", "/v1/actions/{id}"),
        ("aaf.agent", "bot"),
        ("aaf.agent_id", "run-12"),
        ("aaf.org", "acme"),
        ("aaf.reason", "ok"),
        ("aaf.request_id", response.headers.get("x-request-id").unwrap()),
    ] {
        assert_eq!(span["attributes"][name], value);
    }
    assert_eq!(span["attributes"]["http.response.status_code"], 200);
    assert_eq!(span["resource"]["service.name"], "aaf-gateway");
    let start = span["start"].as_i64().unwrap();
    assert!((start / 1_000_000_000 - unix_now()).abs() < 120 && span["end"].as_i64().unwrap() > start);
    let own = format!("00-{TRACE}-{}-01", span["id"].as_str().unwrap());
    assert_eq!(env.upstream.last().headers.get("traceparent").unwrap(), own);
    assert_eq!(gateway.access_log(), Vec::<Value>::new());
}

#[test]
fn refusals_and_failures_have_spans_with_no_credential_or_query_which_a_stop_sends() {
    let collector = collector();
    let dead = format!(
        "upstreams.firewall.servers = [\"http://127.0.0.1:{}\"]",
        free_port()
    );
    let (env, mut gateway) = TestEnv::serving(&sending_to(&collector.url(), &dead));
    let key = env.agent();
    let token = env.token(json!({}));
    let careless = gateway
        .request(&format!("GET /v1/policies/{}?q=private-words", key.secret))
        .header("X-Agent-Id", &key.secret)
        .header("traceparent", &format!("00-{TRACE}-{PARENT}-01"))
        .header("tracestate", "vendor=private-words");
    assert_eq!(careless.key(&key).status(), 403);
    assert_eq!(gateway.try_token(&token), 502);
    assert_eq!(gateway.request("INVENTED /private-words").status(), 404);
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());

    let summary = |span: &Value| json!([span["name"], span["attributes"]["aaf.reason"], span["status"]]);
    assert_eq!(
        spans(&env, &collector).iter().map(summary).collect::<Value>(),
        json!([
            ["GET /v1/policies/{id}", "scope_missing", "STATUS_CODE_UNSET"],
            ["GET /any/{*rest}", "upstream_failed", "STATUS_CODE_ERROR"],
            ["HTTP", "no_route", "STATUS_CODE_UNSET"],
        ])
    );
    for seen in collector.seen() {
        let sent = String::from_utf8_lossy(&seen.body);
        for secret in [&key.secret, &token, "private-words"] {
            assert!(!sent.contains(secret), "{sent}");
        }
    }
}

#[test]
fn a_valid_traceparent_decides_on_sampling_and_the_ratio_decides_for_the_rest() {
    let collector = collector();
    let (env, gateway) = TestEnv::serving(&sending_to(&collector.url(), "tracing.sample_ratio = 0"));
    let sampled = format!("00-{TRACE}-{PARENT}-01");
    let short = format!("00-{}-{PARENT}-01", &TRACE[2..]);
    let zero = format!("00-{TRACE}-0000000000000000-01");
    for invalid in [&[][..], &["nonsense"], &[&short], &[&zero], &[&sampled, &sampled]] {
        let fresh = passed_on(&env, &gateway, invalid);
        assert!(
            fresh.len() == 55 && fresh.ends_with("-00") && !fresh.contains(&TRACE[2..]),
            "{fresh}"
        );
        assert_eq!(env.upstream.last().headers.get("tracestate"), None);
    }
    assert!(passed_on(&env, &gateway, &[&sampled]).ends_with("-01"));
    assert_eq!(env.upstream.last().headers.get("tracestate"), Some("vendor=1"));
    gateway.await_metric(SENT, 1.0);

    env.configure(&sending_to(&collector.url(), "tracing.sample_ratio = 0.5"));
    gateway.reload();
    for _ in 0..20 {
        assert!(passed_on(&env, &gateway, &[&format!("00-{TRACE}-{PARENT}-00")]).ends_with("-00"));
    }
    let chosen = (0..200)
        .filter(|_| passed_on(&env, &gateway, &[]).ends_with("-01"))
        .count();
    assert!((50..150).contains(&chosen), "{chosen}");
    gateway.await_metric(SENT, 1.0 + chosen as f64);
    assert_eq!(spans(&env, &collector).len(), 1 + chosen);

    env.configure("");
    gateway.reload();
    assert_eq!(passed_on(&env, &gateway, &[&sampled]), sampled);
    assert_eq!(passed_on(&env, &gateway, &[]), "");
}

#[test]
fn a_continued_trace_keeps_its_random_flag_and_loses_unknown_ones() {
    let collector = collector();
    let (env, gateway) = TestEnv::serving(&sending_to(&collector.url(), ""));
    for (trace, given, passed) in [
        (TRACE, "03", "-03"),
        (TRACE, "02", "-02"),
        (TRACE, "ff", "-03"),
        (&"0".repeat(32), "03", "-01"),
    ] {
        let header = passed_on(&env, &gateway, &[&format!("00-{trace}-{PARENT}-{given}")]);
        assert!(header.ends_with(passed), "{given}: {header}");
    }
}

#[test]
fn calls_to_the_collector_and_the_issuer_name_the_gateway() {
    let collector = collector();
    let (env, gateway) = TestEnv::serving(&sending_to(&collector.url(), ""));
    assert_eq!(gateway.try_token(&env.token(json!({}))), 200);
    gateway.await_metric(SENT, 1.0);
    for server in [&collector, &env.issuer.server] {
        let own = concat!("aaf-gateway/", env!("CARGO_PKG_VERSION"));
        assert_eq!(server.last().headers.get("user-agent"), Some(own));
    }
}

#[test]
fn spans_that_a_partial_success_rejects_count_as_failed() {
    let encode = r#"python3 -c 'import sys
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse as Response
answer = Response(partial_success={"rejected_spans": 5, "error_message": "over the quota"})
sys.stdout.buffer.write(answer.SerializeToString())'"#;
    let answer = Ran::of(&mut tool(encode)).assert_success();
    let collector = Mock::start(0, None, move |_, to| reply(to, 200, &answer));
    let (_env, gateway) = TestEnv::serving(&sending_to(&collector.url(), ""));
    gateway.request("GET /open/a").send().expect(200);
    gateway.await_metric(FAILED, 1.0);
    gateway.await_log("it rejected some spans: over the quota");
    assert_eq!(gateway.metric(SENT), 0.0);
}

#[test]
fn a_dead_or_refusing_collector_is_reported_and_is_used_once_it_works() {
    let port = free_port();
    let url = format!("http://127.0.0.1:{port}/own/path?token=private-words");
    let (_env, gateway) = TestEnv::serving(&sending_to(&url, ""));
    let request = || gateway.request("GET /open/a").send().expect(200);
    request();
    gateway.await_metric(FAILED, 1.0);
    gateway.await_log("spans could not be sent");
    assert!(!gateway.process.stderr().contains("private-words"));

    let refusing = Mock::start(port, None, |_, to| reply(to, 503, ""));
    request();
    gateway.await_metric(FAILED, 2.0);
    drop(refusing);

    let working = Mock::start(port, None, |_, to| reply(to, 200, ""));
    request();
    gateway.await_metric(SENT, 1.0);
    assert_eq!(working.last().target, "/own/path?token=private-words");
}

#[test]
fn a_stalled_collector_loses_spans_and_holds_up_no_request_and_no_stop() {
    let stalled = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", stalled.local_addr().unwrap());
    let (_env, mut gateway) = TestEnv::serving(&sending_to(&url, "log.access = false\nserver.threads = 1"));
    let request = gateway.request("GET /any/thing");
    let mut connection = request.connect().unwrap();
    let has_dropped = (0..100).any(|_| {
        for _ in 0..500 {
            assert_eq!(connection.exchange(&request).unwrap().status, 401);
        }
        gateway.metric(DROPPED) > 0.0
    });
    assert!(has_dropped);
    assert_eq!(gateway.request("GET /open/a").status(), 200);
    assert_eq!(gateway.metric(SENT), 0.0);
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
}

#[test]
fn a_collector_is_reached_over_tls_with_a_credential_from_a_file() {
    let authority = Authority::create();
    let collector = Mock::start(0, Some(authority.server("localhost", false)), |_, to| {
        reply(to, 200, "")
    });
    let more = r#"tracing.ca_file = "ca.pem"
        tracing.headers.authorization = "Bearer ${file:otlp-token}""#;
    let env = TestEnv::new(&sending_to(&collector.url(), more));
    // Neither file is there yet, and a key command needs neither.
    let key = env.agent();
    env.write("ca.pem", authority.pem());
    env.write("otlp-token", "open-sesame\n");
    let gateway = env.serve();
    assert_eq!(gateway.try_key(&key), 200);
    gateway.await_metric(SENT, 1.0);
    assert_eq!(
        collector.last().headers.get("authorization"),
        Some("Bearer open-sesame")
    );
}

#[test]
fn check_names_what_is_wrong_with_the_settings() {
    let env = TestEnv::new("");
    for (url, more, cause) in [
        ("localhost:4318", "", "as a URL"),
        ("http://user:private-words@localhost", "", "goes in `headers`"),
        ("http://localhost", "tracing.sample_ratio = 5", "from 0 to 1"),
        ("http://localhost", "tracing.sample_ratio = nan", "from 0 to 1"),
        (
            "http://localhost",
            "tracing.sample_ratio = \"5%\"",
            "expected a number",
        ),
        (
            "http://localhost",
            "tracing.headers.\"a b\" = \"private-words\"",
            "name of this header",
        ),
    ] {
        env.configure(&sending_to(url, more));
        assert!(!env.run("check").fails(cause).contains("private-words"));
    }
    env.configure(&sending_to("http://localhost:4317", ""));
    assert!(env.run("check").stderr.contains("gRPC"));
}

#[test]
fn a_span_names_the_mcp_tool() {
    let collector = collector();
    let route = r#"routes = [{ path = "/mcp", upstream = "firewall", auth = ["api_key"], mcp = {} }]"#;
    let (env, gateway) = TestEnv::serving(&sending_to(&collector.url(), route));
    let call = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": { "name": "refund" } });
    gateway.request("POST /mcp").key(&env.agent()).json(call).send();
    gateway.await_metric(SENT, 1.0);
    let attributes = &spans(&env, &collector)[0]["attributes"];
    assert_eq!(
        ["mcp.method.name", "gen_ai.tool.name", "aaf.reason"].map(|name| &attributes[name]),
        ["tools/call", "refund", "tool_not_allowed"]
    );
}
