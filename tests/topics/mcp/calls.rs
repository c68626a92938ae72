//! Which tools and methods a caller gets, and what is recorded of each call.

use aaf_tests::process::Signal;
use aaf_tests::wait::{PROMISE, eventually, sleep_outside_stalls};
use serde_json::{Value, json};

use super::{EVENT_STREAM, Shop, TOOLS, call, has_run, list, names_in, request, tool_error};
use crate::streams::assert_cut;

#[test]
fn a_caller_lists_and_calls_only_its_tools_and_explain_agrees() {
    let shop = Shop::with("", &format!("shadow = true\nscopes = [\"policies:read\"]{TOOLS}"));
    let admin = shop.env.admin("acme", "admin:*");
    let callers = [(&shop.key, "--type agent"), (&admin, "--scopes admin:*")];
    let mut forwarded = 0;
    for (tool, reasons) in [
        ("search", ["ok", "ok"]),
        ("refund", ["scope_missing", "ok"]),
        ("report_daily", ["ok", "ok"]),
        ("report_staff_pay", ["scope_missing", "ok"]),
        ("report_staff_count", ["ok", "ok"]),
        ("unlisted", ["tool_not_allowed"; 2]),
    ] {
        for ((key, described), reason) in callers.into_iter().zip(reasons) {
            let answer = shop.post(call(tool)).key(key).send();
            let line = shop.gateway.logged(&answer);
            assert_eq!(
                [&line["reason"], &line["mcp_method"], &line["tool"]],
                [reason, "tools/call", tool]
            );
            assert_eq!(has_run(&answer), reason == "ok");
            let listed = shop.post(list()).key(key).send().json();
            assert_eq!(names_in(&listed).contains(&tool), reason == "ok");
            let command = format!("explain POST /mcp --tool {tool} {described} --json");
            assert_eq!(shop.env.run(&command).json()["reason"], reason);
            forwarded += 1 + usize::from(reason == "ok");
        }
    }
    assert_eq!(shop.server.count(), forwarded);
    assert_eq!(tool_error(&shop.send(call("Search"))), "This tool is not allowed");
}

#[test]
fn a_refusal_is_a_result_with_the_requests_own_id() {
    let shop = Shop::new();
    for id in [
        "0",
        "-7",
        "\"a\\u0062\"",
        "1.50",
        "123456789012345678901234567890",
    ] {
        let body = format!(
            r#"{{"jsonrpc":"2.0","id":{id},"method":"tools/call","params":{{"name":"\u0072efund"}}}}"#
        );
        let post = shop.gateway.request("POST /mcp").key(&shop.key);
        let answer = post.header("Content-Type", "application/json").body(body).send();
        assert_eq!(
            tool_error(&answer),
            "API key lacks required scope: approvals:write"
        );
        assert!(
            answer.text().contains(&format!("\"id\":{id},")),
            "{}",
            answer.text()
        );
        assert_eq!(answer.json()["result"]["resultType"], "complete");
    }
    assert_eq!(shop.server.count(), 0);
}

#[test]
fn the_routes_own_rule_refuses_before_the_body_is_read() {
    let shop = Shop::with("", &format!("scopes = [\"policies:read\"]{TOOLS}"));
    let unsent = shop
        .gateway
        .request("POST /mcp")
        .header("Content-Length", "100000");
    unsent.start().response().unwrap().error(401, "UNAUTHORIZED");
    let refusal = unsent.key(&shop.key).start().response().unwrap();
    assert_eq!(
        refusal.error(403, "FORBIDDEN"),
        "API key lacks required scope: policies:read"
    );
}

#[test]
fn each_method_needs_what_its_family_needs() {
    let shop = Shop::with(
        "",
        r#"mcp = { resources = ["audit:read"], methods = ["tasks/get"] }"#,
    );
    let admin = shop.env.admin("acme", "admin:*");
    let plain = |method| request(method, json!({}));
    let complete = |kind| request("completion/complete", json!({ "ref": { "type": kind } }));
    let listen = |wanted| request("subscriptions/listen", json!({ "notifications": wanted }));
    let open = [
        "initialize",
        "server/discover",
        "ping",
        "logging/setLevel",
        "tasks/get",
    ]
    .map(plain);
    let also_open = [
        json!({ "jsonrpc": "2.0", "method": "notifications/initialized" }),
        json!({ "jsonrpc": "2.0", "id": 0, "result": {} }),
        json!({ "jsonrpc": "2.0", "id": null, "error": { "code": 1 } }),
        listen(json!({ "toolsListChanged": true, "promptsListChanged": false, "resourceSubscriptions": [] })),
    ];
    let for_admin = [
        plain("resources/list"),
        plain("resources/templates/list"),
        plain("resources/read"),
        plain("resources/subscribe"),
        complete("ref/resource"),
        listen(json!({ "resourceSubscriptions": ["shop://ledger"] })),
        listen(json!({ "resourcesListChanged": true })),
    ];
    let for_nobody = [
        plain("prompts/list"),
        plain("prompts/get"),
        plain("tasks/result"),
        plain("Tools/Call"),
        plain("tools/call "),
        plain("notifications/made_up"),
        complete("ref/prompt"),
        complete("ref/tool"),
        listen(json!({ "promptsListChanged": true })),
        listen(json!({ "resource_subscriptions": ["shop://ledger"] })),
    ];
    let check = |messages: &[Value], passes: [bool; 2]| {
        for message in messages {
            for (key, passes) in [&shop.key, &admin].into_iter().zip(passes) {
                let before = shop.server.count();
                let answer = shop.post(message.clone()).key(key).send().expect(200);
                assert_eq!(shop.server.count() > before, passes, "{message}");
                if !passes {
                    assert_eq!(
                        [&answer.json()["error"]["code"], &answer.json()["id"]],
                        [-32601, 1]
                    );
                    assert_eq!(shop.reason(&answer), "mcp_method_not_allowed");
                }
            }
        }
    };
    check(&open, [true, true]);
    check(&also_open, [true, true]);
    check(&for_admin, [false, true]);
    check(&for_nobody, [false, false]);
}

#[test]
fn a_tool_can_ask_for_mfa_and_for_the_owner_that_the_path_names() {
    let rules = r#"mcp = {}
        [[groups]]
        prefix = "/orgs/{org}"
        upstream = "shop"
        auth = ["jwt"]
        routes = [{ path = "/mcp" }]
        mcp.tools = { search = { require = { org = "{org}" } }, refund = { aal = "aal2" } }"#;
    let shop = Shop::with("", rules);
    for (org, aal, tool, reason) in [
        ("acme", "aal1", "search", "ok"),
        ("globex", "aal1", "search", "caller_mismatch"),
        ("acme", "aal1", "refund", "aal_too_low"),
        ("globex", "aal2", "refund", "ok"),
    ] {
        let token = shop
            .env
            .token(json!({ "aal": aal, "app_metadata": { "org_id": org, "role": "admin" } }));
        let send = |message| {
            shop.gateway
                .request("POST /orgs/acme/mcp")
                .token(&token)
                .json(message)
                .send()
        };
        assert_eq!(shop.reason(&send(call(tool)).expect(200)), reason);
        assert_eq!(names_in(&send(list()).json()).contains(&tool), reason == "ok");
    }
}

#[test]
fn only_a_page_that_could_open_a_websocket_may_call() {
    let rules = format!("websocket_origins = [\"https://own.example\"]{TOOLS}");
    let shop = Shop::with(r#"cors.origins = ["https://app.example"]"#, &rules);
    for origin in [
        "https://app.example",
        "https://own.example",
        "http://gateway.test",
    ] {
        assert!(has_run(
            &shop
                .post(call("search"))
                .key(&shop.key)
                .header("Origin", origin)
                .send()
        ));
    }
    for origin in ["https://evil.example", "null"] {
        for request in [shop.post(call("search")), shop.gateway.request("GET /mcp")] {
            let answer = request.key(&shop.key).header("Origin", origin).send();
            answer.error(403, "FORBIDDEN");
            assert_eq!(shop.reason(&answer), "origin_not_allowed");
        }
    }
    assert_eq!(shop.server.count(), 3);
}

#[test]
fn a_running_call_is_cut_when_its_right_is_taken_away() {
    let shop = Shop::new();
    let cut_by = |tool: &str, reason: &str, change: &dyn Fn()| {
        let mut stream = shop.scripted(shop.post(call(tool)).key(&shop.key), 200, EVENT_STREAM);
        let head = stream.head().unwrap().expect(200);
        change();
        assert_cut(stream);
        assert_eq!(shop.reason(&head), reason);
        shop.end_answer();
    };
    cut_by("search", "scope_missing", &|| {
        let edit = format!("keys edit {} --scopes actions:write", shop.key.id);
        shop.env.run(&edit).assert_success();
    });
    cut_by("report_daily", "tool_not_allowed", &|| {
        shop.reconfigure("", "mcp = {}")
    });
    shop.reconfigure("", "");
    cut_by("refund", "mcp_method_not_allowed", &|| {
        shop.reconfigure("", TOOLS)
    });
}

#[test]
fn a_body_that_was_held_back_is_judged_by_the_rights_of_its_end() {
    let shop = Shop::new();
    let post = shop
        .post(call("search"))
        .key(&shop.key)
        .header("Expect", "100-continue");
    let bytes = post.bytes();
    let (start, last) = bytes.split_at(bytes.len() - 1);
    let mut connection = post.connect().unwrap();
    connection.write(start);
    connection.head().unwrap().expect(100);
    let edit = format!("keys edit {} --scopes actions:write", shop.key.id);
    shop.env.run(&edit).assert_success();
    sleep_outside_stalls(PROMISE);
    connection.write(last);
    assert_eq!(
        tool_error(&connection.response().unwrap()),
        "API key lacks required scope: actions:read"
    );
    assert_eq!(shop.server.count(), 0);
}

#[test]
fn the_metric_names_a_tools_rule_and_no_client_makes_a_series() {
    let shop = Shop::new();
    let series = || {
        shop.gateway
            .admin_page("/metrics")
            .text()
            .matches("tool_calls_total{")
            .count()
    };
    let before = series();
    let secret = &shop.key.secret;
    for tool in ["search", "refund", "report_a", "report_b", "made_up"] {
        shop.send(call(tool));
    }
    let named_by_key = shop.send(call(secret));
    for (outcome, tool, count) in [
        ("allowed", "search", 1.0),
        ("denied", "refund", 1.0),
        ("allowed", "report_*", 2.0),
        ("denied", "none", 2.0),
    ] {
        let labels = format!(r#"outcome="{outcome}",route="/mcp",tool="{tool}""#);
        shop.gateway
            .await_metric(&format!("tool_calls_total{{{labels}}}"), count);
    }
    assert_eq!(series(), before);
    assert_eq!(shop.gateway.logged(&named_by_key)["tool"], "(redacted)");
    shop.reconfigure("", "");
    eventually("the series to go", || series() == 0);
}

#[test]
fn an_agents_usage_counts_a_refused_call_once_and_as_refused() {
    let mut shop = Shop::new();
    for tool in ["search", "refund", "unlisted"] {
        shop.send(call(tool));
    }
    shop.gateway.process.signal(Signal::TERM);
    assert!(shop.gateway.process.wait().success());
    let hours = shop.env.run("agents usage bot --org acme --json").json();
    let total = |field| {
        hours
            .as_array()
            .unwrap()
            .iter()
            .filter_map(|hour| hour[field].as_u64())
            .sum::<u64>()
    };
    assert_eq!(["allowed", "refused"].map(total), [1, 2]);
}
