//! Which documents are read, and which are refused.

use aaf_tests::env::TestEnv;
use serde_json::json;

use super::{document, projects};

/// The draft, or what the command said as it failed.
fn drafted(bytes: impl AsRef<[u8]>) -> Result<String, String> {
    let env = TestEnv::new("");
    env.write("api", bytes);
    let ran = env.run("init --openapi api --config draft.toml");
    std::fs::read_to_string(env.path("draft.toml")).map_err(|_| ran.fails("error: "))
}

#[track_caller]
fn assert_refused(document: impl AsRef<[u8]>, cause: &str) {
    let said = drafted(document).unwrap_err();
    assert!(said.contains(cause), "wanted {cause:?}: {said}");
}

#[test]
fn a_document_is_the_same_however_it_was_saved() {
    for text in [
        projects(),
        document(json!({ "/é": { "get": {} } })).replace(',', ",\n"),
    ] {
        let clean = drafted(&text).unwrap();
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(drafted(&marked).unwrap(), clean);
        assert_eq!(drafted(utf16).unwrap(), clean);
    }
    assert_refused(b"openapi: 3.1.0\ninfo: caf\xe9\n", "line 2 is not UTF-8");
}

#[test]
fn yaml_may_share_anchors_merge_keys_and_hold_what_json_cannot() {
    let paths: String = (0..150)
        .map(|number| format!("  /p{number}: {{ get: {{ <<: *guard }} }}\n"))
        .collect();
    let text = format!(
        "---\nopenapi: 3.0\nx-odd: {{ null: .inf, 2: 99999999999999999999999, on: 2024-01-01 }}\n\
         x-guard: &guard {{ security: [o: [no]] }}\npaths:\n{paths}"
    );
    assert_eq!(drafted(text).unwrap().matches("scopes = [\"no\"]").count(), 150);
    drafted("{ openapi: 3.1.0, paths: { /a: { get: {} } } }").unwrap();
}

#[test]
fn only_local_references_are_followed_and_only_to_find_operations() {
    let to = |reference: &str| json!({ "$ref": reference });
    let schemas =
        json!({ "get": { "responses": { "200": to("#/paths/~1a~1{id}"), "400": to("errors.yaml") } } });
    let draft = drafted(document(
        json!({ "/a/{id}": schemas, "/b": to("#/paths/~1a~1%7Bid%7D") }),
    ));
    assert!(draft.unwrap().contains("prefix = \"/b\""));
    for (paths, cause) in [
        (
            json!({ "/a": to("#/paths/~1b"), "/b": to("#/paths/~1a") }),
            "cycle",
        ),
        (json!({ "/a": { "get": to("#/paths/~1a/get") } }), "cycle"),
        (json!({ "/a": to("paths.yaml#/a") }), "another file"),
        (json!({ "/a": to("#/absent") }), "leads nowhere"),
        (
            json!({ "/a": { "get": {} }, "/b": { "get": {}, "$ref": "#/paths/~1a" } }),
            "both beside a $ref and behind it",
        ),
    ] {
        assert_refused(document(paths), cause);
    }
}

#[test]
fn what_could_hide_an_operation_or_its_security_is_refused() {
    let secured =
        |security: &str| format!("openapi: 3.1.0\npaths:\n  /a:\n    get:\n      security: {security}\n");
    for (text, cause) in [
        (String::new(), "not an OpenAPI document"),
        (
            projects().replace("3.1.0", "3.2.0"),
            "only OpenAPI 3.0, 3.1 and Swagger 2.0",
        ),
        (format!("{}---\n{}", projects(), projects()), "in its YAML"),
        (document(json!({})), "no operations"),
        (document(json!({ "a": { "get": {} } })), "must start with a slash"),
        (
            document(json!({ "/a": { "GET": {} } })),
            "write the method as `get`",
        ),
        (
            document(json!({ "/a": { "get": {} } })).replace("\"paths\"", "\"security\":[{}],\"paths\""),
            "duplicate key `security`",
        ),
        (
            document(json!({ "/a": { "get": {} } })).replace("\"security\"", "// all\n\"security\""),
            "in its JSON",
        ),
        (secured("[o: []]\n      security: []"), "duplicate"),
        (secured(""), "`security` must be a list"),
        (secured("{}"), "`security` must be a list"),
        (secured("[null]"), "`security` must be a list"),
        (secured("[o: read]"), "`security` must be a list"),
    ] {
        assert_refused(text, cause);
    }
}

#[test]
fn a_draft_that_would_fail_its_own_check_is_not_written() {
    let get = json!({ "get": {} });
    let twice = json!({ "servers": [{ "url": "/" }, { "url": "/v2" }], "get": {} });
    for (paths, cause) in [
        (
            json!({ "/P": get, "/p": get }),
            "differs from that of GET /P only in letter case",
        ),
        (
            json!({ "/a": get, "/a/../b": get }),
            "GET /a/../b can have no route",
        ),
        (
            json!({ "/p": twice, "/{a}/{b}": get }),
            "GET /v2/p has no route of its own",
        ),
    ] {
        assert_refused(document(paths), cause);
    }
}

#[test]
fn servers_past_a_limit_are_refused_and_never_left_out() {
    let variables = json!({ "n": { "enum": Vec::from_iter(0..65) } });
    for (url, cause) in [
        ("/{n}", "more than 64 base paths"),
        ("/{n}/{n}", "more than 1024 URLs"),
    ] {
        let servers = json!([{ "url": url, "variables": variables }]);
        assert_refused(
            document(json!({ "/a": { "servers": servers, "get": {} } })),
            cause,
        );
    }
}

#[test]
fn a_document_past_a_limit_is_refused() {
    assert_refused(projects() + &" ".repeat(16 << 20), "over the limit of 16 MiB");
    let nested = "[".repeat(100_000);
    assert_refused(format!("{{\"a\": {nested}"), "more than 64 levels");
    assert_refused(format!("a:\n{}b", "- ".repeat(100_000)), "more than 64 levels");

    let mut bomb = projects() + "x-0: &a0 [x, x, x, x, x, x, x, x, x]\n";
    for level in 1..12 {
        bomb += &format!(
            "x-{level}: &a{level} [{}]\n",
            format!("*a{}, ", level - 1).repeat(9)
        );
    }
    assert_refused(bomb, "its aliases repeat more than");

    let paths = |count: usize| {
        (0..count)
            .map(|number| (format!("/p{number}"), json!({ "get": {} })))
            .collect()
    };
    assert_refused(document(paths(10_001)), "more than 10000 operations");
    let inherited = document(paths(100)).replace("\"key\"", &format!("\"{}\"", "k".repeat(1 << 20)));
    assert_refused(inherited, "with what they inherit");
}
