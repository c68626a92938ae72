//! Text after a parameter, as in `{id}:cancel`.

use std::collections::BTreeMap;

use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::peers::Server;

/// The servers in `tests/peers` have a handler for each, which answers with its pattern.
const PATTERNS: [&str; 5] = [
    "/jobs/all:cancel",
    "/jobs/{id}:cancel",
    "/jobs/{id}.tar.gz",
    "/jobs/{id}.gz",
    "/jobs/{id}",
];

fn routes() -> String {
    let route = |pattern| format!("{{ path = \"{pattern}\", upstream = \"firewall\", public = true }},");
    format!(
        "routes = [{}]\n",
        String::from_iter(PATTERNS.into_iter().rev().map(route))
    )
}

#[test]
fn a_suffix_is_more_specific_than_a_parameter_and_less_than_a_literal() {
    let (_env, gateway) = TestEnv::serving(&routes());
    for (segment, outcome) in [
        ("all:cancel", "/jobs/all:cancel"),
        ("7:cancel", "/jobs/{id}:cancel"),
        ("7:cancel/", "/jobs/{id}:cancel"),
        ("7:c%61ncel", "/jobs/{id}:cancel"),
        ("a.tar.gz", "/jobs/{id}.tar.gz"),
        ("a%2Egz", "/jobs/{id}.gz"),
        (":cancel", "/jobs/{id}"),
        ("7:cancelled", "/jobs/{id}"),
        ("7;v=1", "/jobs/{id}"),
        ("7%3Acancel", "path_ambiguous"),
        ("7%253Acancel", "path_ambiguous"),
        ("7:CANCEL", "path_ambiguous"),
        ("7:cancel;x", "path_ambiguous"),
        ("7;x:cancel", "path_ambiguous"),
        ("7;x%3Acancel", "path_ambiguous"),
        ("7%3Bx%3Acancel;y", "path_ambiguous"),
        ("7:cancel%20", "path_ambiguous"),
    ] {
        let line = gateway.logged(&gateway.request(&format!("POST /jobs/{segment}")).send());
        assert_eq!(line.get("route").unwrap_or(&line["reason"]), outcome, "{segment}");
    }
}

#[test]
fn no_spelling_gets_one_rule_here_and_another_handler_in_fastapi_or_express() {
    let pieces = [
        "7",
        "all",
        "ALL",
        ":cancel",
        ":cancel",
        "%3Acancel",
        "%3acancel",
        ":CANCEL",
        "%253Acancel",
        ":c%61ncel",
        ".gz",
        ".tar",
        "%2Egz",
        ".GZ",
        ";",
        ";x",
        "%3B",
        "%20",
        "%3F",
        "%23",
        "/",
        "%25",
        "%C3%A9",
        ":",
        ".",
    ];
    for server in [Server::fastapi(), Server::express()] {
        let (_env, gateway) = TestEnv::serving(&(routes() + &server.as_upstream()));
        let random = &mut StdRng::seed_from_u64(23);
        let mut connection = Connection::open(gateway.address);
        let mut handlers = BTreeMap::new();
        for _ in 0..600 {
            let segment =
                String::from_iter((0..random.random_range(1..4)).map(|_| *pieces.choose(random).unwrap()));
            let answer = connection
                .exchange(&gateway.request(&format!("POST /jobs/{segment}")))
                .unwrap();
            if answer.status == 200 {
                handlers.insert(
                    answer.headers.get("x-request-id").unwrap().to_owned(),
                    (segment, answer.json()),
                );
            }
            if answer.headers.get("connection") == Some("close") {
                connection = Connection::open(gateway.address);
            }
        }
        gateway.logged(&gateway.request("POST /jobs/last").send());
        let mut reached = BTreeMap::<String, usize>::new();
        for line in gateway.access_log() {
            if let Some((segment, handler)) = handlers.get(line["request_id"].as_str().unwrap()) {
                assert_eq!(line["route"], *handler, "{segment}");
                *reached.entry(handler.to_string()).or_default() += 1;
            }
        }
        assert!(
            reached.len() >= 3 && reached.values().sum::<usize>() > 200,
            "{reached:?}"
        );
    }
}

#[test]
fn diff_sees_what_a_suffix_takes_from_a_parameter() {
    let general = r#"{ path = "/jobs/{id}", upstream = "firewall", auth = ["api_key"] }"#;
    let strict =
        r#"{ path = "/jobs/{id}:cancel", upstream = "firewall", auth = ["api_key"], scopes = ["admin:*"] }"#;
    let env = TestEnv::new(&format!("routes = [{general}, {strict}]"));
    env.write("new.toml", env.config_with(&format!("routes = [{general}]")));
    let diff = env.run("diff gateway.toml new.toml").assert_success();
    assert!(
        diff.contains(" /jobs/*:cancel\n") && diff.contains("+ gains access: agent keys\n"),
        "{diff}"
    );
}

#[test]
fn check_refuses_any_other_text_beside_a_parameter() {
    let env = TestEnv::new("");
    for (path, cause) in [
        ("/v{n}", "a placeholder starts its segment"),
        ("/{a}.{b}", "a placeholder starts its segment"),
        ("/{*rest}.json", "not `{*rest}`"),
        ("/{id};v", "cannot contain ';'"),
    ] {
        env.assert_error_at_mark(
            &format!("[[routes]]\npath = \"{path}\" # here\nupstream = \"builtin:health\"\npublic = true"),
            cause,
        );
    }
}
