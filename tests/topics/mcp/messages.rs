//! No spelling of a message gets a refused call to the server.

use std::process::Command;

use aaf_tests::certs::Authority;
use aaf_tests::client::Request;
use aaf_tests::process::Ran;
use serde_json::{Value, json};

use super::{Shop, TOOLS, call, config, has_run, list, names_in, request};

const START: &str = r#"{"jsonrpc":"2.0","id":1,"#;

fn with_params(params: &str) -> String {
    format!(r#"{START}"method":"tools/call","params":{params}}}"#)
}

impl Shop {
    fn raw(&self, content_type: &str, body: impl Into<Vec<u8>>) -> Request {
        let post = self.gateway.request("POST /mcp").key(&self.key);
        post.header("Content-Type", content_type).body(body)
    }

    #[track_caller]
    fn assert_malformed(&self, request: Request) {
        let answer = request.send();
        let sent = String::from_utf8_lossy(&request.bytes()).into_owned();
        assert_eq!((answer.status, self.server.count()), (400, 0), "{sent}");
        answer.error(400, "BAD_REQUEST");
        assert_eq!(self.reason(&answer), "mcp_malformed");
    }
}

#[test]
fn a_body_that_two_parsers_could_read_differently_is_refused() {
    let shop = Shop::new();
    let (search, refund) = (call("search"), call("refund"));
    let deep = format!("{}{}", "[".repeat(200), "]".repeat(200));
    let many: Vec<String> = (0..10_001).map(|number| format!("\"{number}\":0")).collect();
    let half = many[..5001].join(",");
    for body in [
        with_params(r#"{"name":"search","name":"refund"}"#),
        with_params(r#"{"name":"refund","name":"search"}"#),
        with_params(r#"{"name":"search","n\u0061me":"refund"}"#),
        with_params(r#"{"name":"search","Name":"refund"}"#),
        with_params(r#"{"Name":"refund"}"#),
        with_params(r#"{"name":"search","name\u0000":"refund"}"#),
        with_params(r#"{"name":"search","arguments":{},"arguments":{}}"#),
        with_params(r#"{"name":"search","_meta":[{"k":1,"\u212a":2}]}"#),
        with_params(r#"{"name":"report_\u0000"}"#),
        with_params(r#"{"name":"report_\ud800"}"#),
        with_params(r#"{"name":["refund"]}"#),
        with_params(r#"["refund"]"#),
        with_params(r#"{"name":"search",/*"#) + r#"*/"name":"refund"}}"#,
        with_params(r#"{"name":"search","arguments":{"a":"\"},"name":"refund"}"#),
        with_params(&format!(r#"{{"name":"search","_meta":{deep}}}"#)),
        with_params(&format!(r#"{{"name":"search",{}}}"#, many.join(","))),
        with_params(&format!(r#"{{"name":"search",{half},"_meta":{{{half}}}}}"#)),
        with_params(r#"{"name":"search"},"param\u017f":{"name":"refund"}"#),
        format!(r#"{START}"method":"ping","METHOD":"tools/call","params":{{"name":"refund"}}}}"#),
        format!(r#"{START}"result":{{}},"Method":"tools/call","Params":{{"name":"refund"}}}}"#),
        format!(r#"{START}"result":{{}},"method":"ping"}}"#),
        r#"{"jsonrpc":"2.0","method":"tools/call","params":{"name":"refund"}}"#.into(),
        r#"{"jsonrpc":"2.0","id":null,"method":"tools/call","params":{"name":"search"}}"#.into(),
        r#"{"id":1,"method":"ping"}"#.into(),
        json!([search, refund]).to_string(),
        json!([search]).to_string(),
        format!("{search}{refund}"),
        format!("{search}\n{refund}"),
        format!("\u{feff}{refund}"),
        String::new(),
    ] {
        shop.assert_malformed(shop.raw("application/json", body));
    }
    let in_utf16: Vec<u8> = refund
        .to_string()
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    shop.assert_malformed(shop.raw("application/json", in_utf16));
    let overlong = [
        br#"{"jsonrpc":"2.0","id":1,"method":"ping","params":{"arguments":""#,
        &b"\xC0\xA2\"}}"[..],
    ];
    shop.assert_malformed(shop.raw("application/json", overlong.concat()));
}

#[test]
fn headers_that_would_change_a_bodys_meaning_are_refused() {
    let shop = Shop::new();
    let search = call("search").to_string();
    for content_type in [
        "text/plain",
        "application/x-www-form-urlencoded",
        "application/json; charset=utf-7",
        "application/json; charset=utf-8; charset=utf-7",
        "application/json, text/plain",
    ] {
        shop.assert_malformed(shop.raw(content_type, search.clone()));
    }
    let post = |message| shop.post(message).key(&shop.key);
    for (name, value) in [
        ("Content-Type", "application/json; charset=utf-7"),
        ("Content-Encoding", "gzip"),
        ("Mcp-Method", "ping"),
        ("Mcp-Name", "refund"),
        ("Mcp-Name", "=?base64?cmVmdW5k?="),
    ] {
        shop.assert_malformed(post(call("search")).header(name, value));
    }
    shop.assert_malformed(post(call("refund")).header("Mcp-Name", "search"));
    shop.assert_malformed(
        post(call("search"))
            .header("Mcp-Name", "search")
            .header("Mcp-Name", "refund"),
    );
    shop.assert_malformed(post(request("ping", json!({}))).header("Mcp-Name", "refund"));
    let by = |method: &str| shop.gateway.request(&format!("{method} /mcp")).key(&shop.key);
    shop.assert_malformed(by("POST").body(search));
    shop.assert_malformed(by("GET").json(call("refund")));
    shop.assert_malformed(by("DELETE").json(call("refund")));
    shop.assert_malformed(by("GET").header("Mcp-Method", "tools/call"));
    for method in ["PUT", "PATCH", "QUERY", "OPTIONS"] {
        by(method)
            .json(call("refund"))
            .send()
            .error(405, "METHOD_NOT_ALLOWED");
    }
    assert_eq!(shop.server.count(), 0);
}

#[test]
fn an_admitted_body_goes_on_byte_for_byte_whatever_its_arguments_hold() {
    let shop = Shop::new();
    let deep = format!("{}{}", "[".repeat(5000), "]".repeat(5000));
    let long = "é".repeat(200_000);
    let arguments = format!(r#"{{"name":"refund","Name":1,"name":1e999,"\ud800":{deep},"long":"{long}"}}"#);
    let body = with_params(&format!(
        "\r\n{{ \"arguments\" : {arguments},\t\"name\": \"\\u0073earch\" }}"
    ));
    let post = shop
        .raw("Application/JSON; charset=\"UTF-8\"", body.clone())
        .header("Mcp-Method", "tools/call")
        .header("Mcp-Name", "=?base64?c2VhcmNo?=")
        .header("Mcp-Param-Region", "north")
        .header("Mcp_Name", "refund")
        .header("Content_Encoding", "gzip")
        .header("Accept-Encoding", "gzip")
        .header("Range", "bytes=9-");
    assert!(has_run(&post.send()));
    let seen = shop.server.last();
    assert!(seen.body == body.as_bytes());
    let names = [
        "mcp-param-region",
        "accept-encoding",
        "mcp_name",
        "content_encoding",
        "range",
    ];
    assert_eq!(
        names.map(|name| seen.headers.get(name)),
        [Some("north"), Some("identity"), None, None, None]
    );

    let in_chunks = shop.gateway.request("POST /mcp").key(&shop.key);
    let mut connection = in_chunks
        .header("Content-Type", "application/json")
        .header("Transfer-Encoding", "chunked")
        .start();
    for chunk in body.as_bytes().chunks(50_001).chain([&[][..]]) {
        connection.write(&[format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    assert!(has_run(&connection.response().unwrap()));
    assert!(shop.server.last().body == body.as_bytes());
}

#[test]
fn connection_cannot_take_away_the_type_that_was_checked() {
    let shop = Shop::new();
    let post = shop.post(call("search")).key(&shop.key);
    post.header("Connection", "Content-Type").send().expect(200);
    let seen = shop.server.seen();
    assert_eq!(seen[0].headers.get("content-type"), Some("application/json"));
}

#[test]
fn the_same_holds_over_http2() {
    let shop = Shop::new();
    Authority::create().write_files(shop.env.folder.path());
    let tls = r#"tls = { cert_file = "cert.pem", key_file = "key.pem" }"#;
    shop.env.configure(&config(&shop.server, tls, TOOLS));
    let gateway = shop.env.serve();
    let send = |method: &str, message: Value| {
        shop.env.write("body.json", message.to_string());
        let mut curl = Command::new("curl");
        curl.args([
            "-sS",
            "--noproxy",
            "*",
            "--cacert",
            "ca.pem",
            "-X",
            method,
            "--json",
            "@body.json",
        ])
        .args([
            "-H",
            &format!("X-Agent-Key: {}", shop.key.secret),
            "-w",
            "%{http_version}",
        ])
        .arg(format!("https://localhost:{}/mcp", gateway.address.port()));
        let printed = Ran::of(curl.current_dir(&shop.env.folder)).assert_success();
        serde_json::from_str::<Value>(printed.strip_suffix("2").unwrap()).unwrap()
    };
    assert_eq!(send("POST", call("refund"))["result"]["isError"], true);
    assert_eq!(send("GET", call("refund"))["error"], "BAD_REQUEST");
    assert_eq!(shop.server.count(), 0);
    assert!(!names_in(&send("POST", list())).contains(&"refund"));
    let large = request(
        "tools/call",
        json!({ "name": "search", "arguments": { "text": "x".repeat(3 << 20) } }),
    );
    assert_eq!(send("POST", large.clone())["result"]["ran"], true);
    assert!(shop.server.last().body == large.to_string().as_bytes());
}
