//! A list shows a caller only what it may call, however and wherever it arrives.

use aaf_tests::client::{Connection, Request, Response};
use aaf_tests::process::status_number;
use aaf_tests::wait::{PROMISE, sleep_outside_stalls};
use serde_json::Value;

use super::{EVENT_STREAM, JSON, Shop, call, list, names_in};

/// With what a parser would rewrite.
const SEARCH: &str = r#"{"title": "Sök \u00e9\"]}", "name":"search", "max":1.0e400, "a":{"name":"refund"}}"#;
const REFUND: &str = r#"{"name":"refund","description":"HIDDEN"}"#;

fn page(tools: &[&str]) -> String {
    let tools = tools.join(",");
    format!(r#"{{"jsonrpc":"2.0","id":1,"result":{{"tools":[{tools}],"nextCursor":"2"}}}}"#)
}

impl Shop {
    fn listing(&self) -> Request {
        self.post(list()).key(&self.key)
    }

    /// The server sends `body` in pieces of one byte.
    fn answered(&self, request: Request, status: u16, headers: &str, body: &[u8]) -> Connection {
        let connection = self.scripted(
            request,
            status,
            &format!("{headers}\r\nTransfer-Encoding: chunked"),
        );
        let chunks = body
            .iter()
            .flat_map(|byte| [b'1', b'\r', b'\n', *byte, b'\r', b'\n']);
        self.write([&Vec::from_iter(chunks)[..], b"0\r\n\r\n"].concat());
        self.end_answer();
        connection
    }

    fn filtered(&self, request: Request, headers: &str, body: &str) -> Response {
        let mut connection = self.answered(request, 200, headers, body.as_bytes());
        connection.response().unwrap().expect(200)
    }
}

#[test]
fn a_list_in_json_loses_the_refused_tools_and_nothing_else() {
    let shop = Shop::new();
    let respell = |text: String| {
        text.replace("\"tools\"", "\"t\\u006fols\"")
            .replace("result", "Result")
    };
    let scoped = |text: String, scope| {
        text.replace(
            "{\"tools",
            &format!("{{\"cacheScope\":\"{scope}\",\"ttlMs\":5,\"tools"),
        )
    };
    let both = || page(&[REFUND, SEARCH]);
    let elsewhere = format!(r#"{{"result":{{"structuredContent":{{"tools":[{REFUND}],"cacheScope":1}}}}}}"#);
    for (sent, expected) in [
        (
            page(&[REFUND, SEARCH, REFUND, SEARCH, REFUND]),
            page(&[SEARCH, SEARCH]),
        ),
        (page(&[REFUND]), page(&[])),
        (page(&[r#"{"name":"\u0072efund"}"#]), page(&[])),
        (respell(both()), respell(page(&[SEARCH]))),
        (scoped(both(), "public"), scoped(page(&[SEARCH]), "private")),
        (
            format!("\u{feff}[{}]", both()),
            format!("\u{feff}[{}]", page(&[SEARCH])),
        ),
        (elsewhere.clone(), elsewhere),
    ] {
        let answer = shop.filtered(shop.listing(), JSON, &sent);
        assert_eq!(answer.text(), expected);
        assert_eq!(answer.headers.length(), Some(expected.len() as u64));
    }
    let mislabelled = shop.filtered(shop.listing(), "Content-Type: text/plain", &both());
    assert_eq!(mislabelled.text(), page(&[SEARCH]));
}

#[test]
fn a_list_is_filtered_on_any_stream_however_its_lines_are_laid_out() {
    let shop = Shop::new();
    let around = |data: &str| {
        format!(": hello\nid: 1\nretry: 5\ndata:\n\nevent: message\nid: 2\ndata: {data}\n\ndata: ping\n\n")
    };
    let resumed = shop
        .gateway
        .request("GET /mcp")
        .key(&shop.key)
        .header("Last-Event-ID", "0");
    for request in [shop.listing(), shop.post(call("search")).key(&shop.key), resumed] {
        for ending in ["\n", "\r\n", "\r"] {
            let sent = around(&page(&[REFUND, SEARCH, REFUND])).replace('\n', ending);
            let answer = shop.filtered(request.clone(), EVENT_STREAM, &sent);
            assert_eq!(answer.text(), around(&page(&[SEARCH])).replace('\n', ending));
        }
    }
    let spread = page(&[REFUND, r#"{"name":"search"}"#, REFUND]).replace(':', "\ndata:\n: aside\ndata: :");
    let sent = format!("\u{feff}data: {spread}\n{}\n\n", page(&[REFUND]));
    let received = shop.filtered(shop.listing(), EVENT_STREAM, &sent).text();
    assert!(!received.contains("HIDDEN"), "{received}");
    let data: Vec<&str> = received
        .lines()
        .filter_map(|line| line.strip_prefix("data:"))
        .collect();
    let message: Value = serde_json::from_str(&data.join("\n")).unwrap();
    assert_eq!(names_in(&message), ["search"]);
}

#[test]
fn a_list_that_cannot_be_read_is_not_delivered() {
    let shop = Shop::new();
    let whole = page(&[REFUND]);
    let in_utf16: Vec<u8> = whole.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let unreadable = [
        whole.replace('"', "'"),
        whole.replace("\"2\"}}", "\"2"),
        page(&[r#"{"name":"refund","name":"search","description":"HIDDEN"}"#]),
        page(&[r#"{"description":"HIDDEN"}"#]),
        page(&["\"HIDDEN\""]),
        format!(r#"{{"result":{{"tools":{{"refund":{REFUND}}}}}}}"#),
    ];
    let as_json = unreadable.iter().map(|body| (JSON, body.as_bytes()));
    let wrapped = format!("callback({whole})");
    let others = [
        (JSON, &in_utf16[..]),
        (JSON, wrapped.as_bytes()),
        ("Content-Encoding: gzip", whole.as_bytes()),
        (
            "Content-Type: text/event-stream\r\nContent-Encoding: br",
            whole.as_bytes(),
        ),
    ];
    for (headers, body) in as_json.chain(others) {
        let answer = shop
            .answered(shop.listing(), 200, headers, body)
            .response()
            .unwrap();
        answer.error(502, "BAD_GATEWAY");
        assert_eq!(
            shop.gateway.logged(&answer)["upstream_error"],
            "UnreadableMcpAnswer"
        );
    }
    let mut created = shop.answered(shop.listing(), 201, JSON, &in_utf16);
    created.response().unwrap().error(502, "BAD_GATEWAY");
    let after_text = ["x\ndata: ", "\u{c}", "\u{a0}"].map(|text| format!("{text}{whole}"));
    for body in unreadable.into_iter().chain(after_text) {
        let event = format!("data: {body}\n\n");
        let received = shop
            .answered(shop.listing(), 200, EVENT_STREAM, event.as_bytes())
            .until_closed();
        let text: String = received
            .split("\r\n")
            .skip_while(|line| !line.is_empty())
            .skip(2)
            .step_by(2)
            .collect();
        assert!(
            !text.contains("HIDDEN") && !received.ends_with("\r\n0\r\n\r\n"),
            "{received}"
        );
    }
}

#[test]
fn text_that_holds_no_list_passes() {
    let shop = Shop::new();
    let done = "data: [DONE]\n\n";
    assert_eq!(shop.filtered(shop.listing(), EVENT_STREAM, done).text(), done);
    for (status, text) in [
        (200, "OK"),
        (202, "Accepted"),
        (404, "[error] no such session"),
        (404, "<style>h1 { color: red }</style><h1>No such session</h1>"),
    ] {
        let mut connection =
            shop.answered(shop.listing(), status, "Content-Type: text/html", text.as_bytes());
        assert_eq!(connection.response().unwrap().expect(status).text(), text);
    }
}

#[test]
fn no_shared_cache_may_keep_a_filtered_list() {
    let shop = Shop::new();
    let headers = format!("{JSON}\r\nCache-Control: max-age=60\r\nETag: \"all\"");
    let sent = page(&[REFUND]);
    let received = shop
        .answered(
            shop.listing().header("Connection", "close"),
            200,
            &headers,
            sent.as_bytes(),
        )
        .until_closed();
    let received = received.to_ascii_lowercase();
    assert!(
        received.contains("cache-control: private") && !received.contains("etag"),
        "{received}"
    );
}

#[test]
fn a_stream_that_is_open_lists_by_the_config_and_the_caller_as_they_are_now() {
    let shop = Shop::new();
    let mut stream = shop.scripted(shop.gateway.request("GET /mcp").key(&shop.key), 200, EVENT_STREAM);
    stream.head().unwrap().expect(200);
    let mut listed = || {
        shop.write(format!("data: {}\n\n", page(&[r#"{"name":"search"}"#, REFUND])));
        let event = stream.chunk().unwrap();
        names_in(&serde_json::from_str(&event[5..]).unwrap()).join(" ")
    };
    assert_eq!(listed(), "search");
    shop.reconfigure("", r#"mcp.tools = { search = ["actions:read"], refund = [] }"#);
    let edit = format!("keys edit {} --scopes actions:write", shop.key.id);
    shop.env.run(&edit).assert_success();
    sleep_outside_stalls(PROMISE);
    assert_eq!(listed(), "refund");
}

#[test]
fn progress_arrives_at_once_and_a_large_result_is_never_held_whole() {
    const MEBIBYTES: u64 = 48;
    let shop = Shop::new();
    let mut stream = shop.scripted(shop.post(call("search")).key(&shop.key), 200, EVENT_STREAM);
    stream.head().unwrap().expect(200);
    for piece in [
        "data: {\"method\":\"notifications/progress\"}\n\n",
        "data: {\"result\":{\"text\":\"",
    ] {
        shop.write(piece);
        assert_eq!(stream.chunk().unwrap(), piece);
    }
    let peak_kib = || status_number(shop.gateway.process.id(), "VmHWM").unwrap();
    let before = peak_kib();
    for _ in 0..MEBIBYTES {
        shop.write("x".repeat(1 << 20));
        let mut received = 0;
        while received < 1 << 20 {
            received += stream.chunk().unwrap().len();
        }
    }
    assert!(peak_kib() - before < (MEBIBYTES << 10) / 2);
}
