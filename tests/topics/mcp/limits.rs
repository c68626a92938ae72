//! A tool's rate limit, and the bounds on what a body may take.

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::Key;
use aaf_tests::wait::eventually;
use serde_json::json;

use super::{Shop, TOOLS, call, has_run, list, names_in, request, tool_error};

pub(super) const LIMITED: &str =
    r#"mcp.tools = { search = [], "re*" = { rate_limit = { requests = 2, per = "1h" } } }"#;

impl Shop {
    /// A call with about this many bytes.
    fn large(&self, key: &Key, bytes: usize) -> Request {
        let params = json!({ "name": "search", "arguments": { "text": "x".repeat(bytes) } });
        self.post(request("tools/call", params)).key(key)
    }

    /// Announces a body and sends none. Returns the gateway's first status, which is 100 if it waits for the body.
    fn announce(&self, key: &Key, bytes: usize) -> (u16, Connection) {
        let post = self.gateway.request("POST /mcp").key(key);
        let mut connection = post
            .header("Content-Type", "application/json")
            .header("Content-Length", &bytes.to_string())
            .header("Expect", "100-continue")
            .start();
        (connection.head().unwrap().status, connection)
    }
}

#[test]
fn a_tools_limit_counts_each_caller_over_all_the_names_that_it_covers() {
    let shop = Shop::with("", LIMITED);
    assert!(has_run(&shop.send(call("refund"))) && has_run(&shop.send(call("report"))));
    let mint = shop.gateway.request("POST /v1/auth/child-keys").key(&shop.key);
    let child = Key::from(&mint.json(json!({ "label": "run" })).send().expect(201).json());
    for key in [&shop.key, &child] {
        let answer = shop.post(call("return")).key(key).send();
        let text = tool_error(&answer);
        assert!(
            text.starts_with("Too many requests; try again in ") && text.ends_with(" seconds"),
            "{text}"
        );
        assert_eq!(
            answer.headers.get("ratelimit-policy"),
            Some("\"tool\";q=2;w=3600")
        );
        assert_eq!(shop.reason(&answer), "rate_limited");
    }
    assert_eq!(shop.server.count(), 2);
    assert!(has_run(&shop.send(call("search"))));
    assert!(names_in(&shop.send(list()).json()).contains(&"refund"));
    let other = shop.env.create("--org acme --name other --type agent");
    assert!(has_run(&shop.post(call("refund")).key(&other).send()));
}

#[test]
fn a_body_keeps_to_the_routes_size_and_to_its_deadline() {
    let shop = Shop::with(
        r#"limits.body_timeout = "1s""#,
        &format!("max_body = \"1KiB\"{TOOLS}"),
    );
    shop.large(&shop.key, 1024).send().error(413, "PAYLOAD_TOO_LARGE");
    let post = shop.gateway.request("POST /mcp").key(&shop.key);
    let post = post.header("Content-Type", "application/json");
    let mut endless = post.header("Transfer-Encoding", "chunked").start();
    endless.write(format!("401\r\n{}\r\n", " ".repeat(0x401)).as_bytes());
    endless.response().unwrap().error(413, "PAYLOAD_TOO_LARGE");
    let (_, mut silent) = shop.announce(&shop.key, 100);
    silent.response().unwrap().error(408, "REQUEST_TIMEOUT");
    assert_eq!(shop.server.count(), 0);
}

#[test]
fn one_callers_small_messages_keep_no_other_caller_out() {
    let shop = Shop::with(r#"limits.mcp_memory = "1MiB""#, TOOLS);
    let greedy = shop.env.create("--org acme --name greedy --type agent");
    let held = [0; 16].map(|_| shop.announce(&greedy, 64 << 10));
    assert_eq!(held.iter().filter(|(status, _)| *status == 100).count(), 4);
    assert!(has_run(&shop.send(call("search"))));
}

#[test]
fn bodies_share_a_bounded_memory_of_which_nobody_can_take_all() {
    const QUARTER: usize = 256 << 10;
    let shop = Shop::with(r#"limits.mcp_memory = "1MiB""#, TOOLS);
    let keys =
        ["a", "b", "c", "d"].map(|name| shop.env.create(&format!("--org acme --name {name} --type agent")));
    let mut held = Vec::new();
    let mut announce = |key, bytes| {
        let (status, connection) = shop.announce(key, bytes);
        held.push(connection);
        status
    };
    assert_eq!(
        [QUARTER, 70_000].map(|bytes| announce(&keys[0], bytes)),
        [100, 503]
    );
    assert_eq!(
        [1, 2, 3].map(|index| announce(&keys[index], QUARTER)),
        [100, 100, 503]
    );
    assert!(has_run(&shop.send(call("search"))));
    assert_eq!(
        [0; 5].map(|_| announce(&keys[3], QUARTER / 4)),
        [100, 100, 100, 100, 503]
    );
    let refusal = shop.send(call("search"));
    refusal.error(503, "UNAVAILABLE");
    assert_eq!(shop.reason(&refusal), "mcp_memory_full");

    drop(held);
    let large = shop.large(&keys[0], QUARTER - 200);
    eventually("the memory to be free", || {
        large.try_send().is_ok_and(|answer| has_run(&answer))
    });
    assert!((0..5).all(|_| has_run(&large.send())));
}
