//! `check`, `[[tests]]`, `routes` and `diff` know tools.

use aaf_tests::env::TestEnv;
use serde_json::json;

const START: &str = "[upstreams.tools]\nservers = [\"http://127.0.0.1:1\"]\n";

fn route(path: &str, rest: &str) -> String {
    format!("[[routes]]\npath = \"{path}\"\nupstream = \"tools\"\n{rest}\n")
}

fn guarded(rest: &str) -> String {
    START.to_owned() + &route("/mcp", &format!("auth = [\"api_key\"]\n{rest}"))
}

#[test]
fn each_mistake_is_reported_on_its_line() {
    let env = TestEnv::new("");
    for (rest, cause) in [
        ("mcp = {}\nwebsocket = true # here", "takes no WebSockets"),
        ("mcp.methods = [\"tools/call\"] # here", "a rule of its own"),
        ("mcp.methods = [\"resources/read\"] # here", "a rule of its own"),
        ("mcp.methods = [\"tasks/*\"] # here", "whole name"),
        (
            "mcp.prompts = [\"docs:read\"] # here",
            "unknown scope `docs:read`",
        ),
        (
            "[routes.mcp.tools]\nrefund = [\"orders:write\"] # here",
            "unknown scope `orders:write`",
        ),
        (
            "[routes.mcp.tools]\nrefund = { scopes = [\"orders:write\"] } # here",
            "unknown scope `orders:write`",
        ),
        (
            "[routes.mcp.tools]\nrefund = { scope = [] } # here",
            "unknown field `scope`",
        ),
        (
            "[routes.mcp.tools]\nrefund = \"actions:read\" # here",
            "a list of scopes",
        ),
        (
            "[routes.mcp.tools]\n\"*_report\" = [] # here",
            "the start of names",
        ),
        (
            "mcp.tools.refund.require.org = \"{org}\" # here",
            "has no parameter",
        ),
        ("mcp.tools.refund.require.agent = [\"bot\"] # here", "needs `org`"),
        (
            "[[tests]]\nrequest = \"GET /mcp\"\nstatus = 401\ntool = \"a\" # here",
            "with POST",
        ),
    ] {
        env.assert_error_at_mark(&guarded(rest), cause);
    }
    let public = START.to_owned() + &route("/mcp", "public = true\nmcp = {} # here");
    env.assert_error_at_mark(&public, "a public route");
    let external = "[store]\nurl = \"postgres://gateway@127.0.0.1/keys\"\nquery = \"SELECT $1\" # here\n";
    env.assert_error_at_mark(&format!("{external}{}", guarded("mcp = {}")), "`store.secret`");
    for (rest, cause) in [
        ("mcp.tools.refund.aal = \"aal2\"", "walks around it"),
        ("mcp = {}\nmax_body = \"1GiB\"", "gets 503"),
    ] {
        let warnings = env.problems_in(&guarded(rest), "warnings");
        assert!(
            warnings.iter().any(|(_, text)| text.contains(cause)),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_rewrite_is_no_way_round_the_tools_rules() {
    let env = TestEnv::new("");
    let strict =
        r#"mcp.tools = { "*" = [], "re*" = ["audit:read"], pay.rate_limit = { requests = 1, per = "1h" } }"#;
    for (rules, is_way_round) in [
        ("", true),
        (r#"mcp.tools = { "*" = [] }"#, true),
        ("mcp.tools.refund = []", true),
        ("mcp.tools.pay = []", true),
        ("mcp.resources = []", true),
        ("mcp.methods = [\"tasks/get\"]", true),
        (strict, false),
    ] {
        let rest = format!("strip_prefix = \"/side\"\nauth = [\"api_key\"]\n{rules}");
        let config = guarded(strict) + &route("/side/{**rest}", &rest);
        let errors = env.problems_in(&config, "errors");
        let names_it = |(line, text): &(u64, String)| *line == 9 && text.contains("a way round");
        assert_eq!(errors.iter().any(names_it), is_way_round, "{rules}: {errors:?}");
    }
    let wide = route(
        "/side/{**rest}",
        "strip_prefix = \"/side\"\nauth = [\"api_key\"]\nmcp = {}",
    );
    assert_eq!(env.problems_in(&(guarded("") + &wide), "errors").len(), 1);
    assert_eq!(
        env.problems_in(&(guarded("methods = [\"GET\"]") + &wide), "errors"),
        []
    );
}

#[test]
fn a_test_names_a_tool_and_403_stands_for_its_refusal() {
    let env = TestEnv::new("");
    let config = |tool: &str, status: u16| {
        let test =
            format!("request = \"POST /mcp\"\ntool = \"{tool}\"\ncaller.type = \"agent\"\nstatus = {status}");
        guarded(&format!(
            "mcp.tools = {{ search = [], refund = [\"audit:read\"] }}\n[[tests]]\n{test} # here"
        ))
    };
    for (tool, status, wrong) in [("search", 200, 403), ("refund", 403, 200), ("other", 403, 200)] {
        assert_eq!(env.problems_in(&config(tool, status), "errors"), []);
        env.assert_error_at_mark(&config(tool, wrong), &format!("with the tool {tool}"));
    }
    let unguarded = config("refund", 200).replace("mcp.tools", "# mcp.tools");
    let warnings = env.problems_in(&unguarded, "warnings");
    assert!(
        matches!(warnings.as_slice(), [(_, message)] if message.contains("has no `mcp`")),
        "{warnings:?}"
    );
}

#[test]
fn routes_shows_each_tool_and_diff_says_who_gains_it() {
    let env = TestEnv::new("");
    env.write(
        "gateway.toml",
        guarded(r#"mcp.tools = { search = [], refund = ["audit:read"] }"#),
    );
    let refund = &env.run("routes --json").json()[0]["mcp"]["tools"][0];
    assert_eq!(
        [&refund["name"], &refund["key_types"]],
        [&json!("refund"), &json!(["admin"])]
    );

    let agents_gain = |rules: &str| {
        env.write("new.toml", guarded(rules));
        let report = env.run("diff gateway.toml new.toml --json").json();
        let changes = report["changes"].as_array().unwrap().iter();
        let gained =
            changes.filter(|change| change["gains"].as_array().unwrap().contains(&json!("agent keys")));
        let names = gained.filter_map(|change| change["tool"].as_str().or(change["mcp_method"].as_str()));
        names.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        agents_gain(r#"mcp.tools = { search = [], refund = ["actions:write"] }"#),
        "refund"
    );
    assert_eq!(
        agents_gain(r#"mcp.tools = { search = [], "re*" = [] }"#),
        "refund re*"
    );
    assert_eq!(
        agents_gain(r#"mcp = { prompts = [], methods = ["tasks/get"] }"#),
        "prompts/get tasks/get"
    );
    assert_eq!(agents_gain(""), "refund * resources/read prompts/get");
}
