//! `init --openapi`.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use aaf_tests::project_text;
use serde_json::json;

use super::{document, get, needs, projects};

/// A folder with the draft for a document, which has passed `check`.
struct Drafted {
    env: TestEnv,
    text: String,
}

impl Drafted {
    #[track_caller]
    fn of(document: &str) -> Self {
        let env = TestEnv::new("");
        env.write("api", document);
        Ran::with_input(&mut env.command("init --openapi - --config draft.toml"), document).assert_success();
        env.run("check --config draft.toml").assert_success();
        let text = std::fs::read_to_string(env.path("draft.toml")).unwrap();
        Self { env, text }
    }

    fn compare(&self) -> Ran {
        self.env.run("check --config draft.toml --openapi api")
    }

    /// Each case is a request, the scopes of a key or `None` for no credential, and the status.
    #[track_caller]
    fn assert_answers(&self, cases: &[(&str, Option<&[&str]>, u16)]) {
        let mut config = self.text.clone();
        for (request, scopes, status) in cases {
            config += &format!("[[tests]]\nrequest = \"{request}\"\nstatus = {status}\n");
            config.extend(scopes.map(|scopes| format!("caller.scopes = {scopes:?}\n")));
        }
        self.env.write("tested.toml", config);
        self.env.run("check --config tested.toml").assert_success();
    }
}

const ANY_KEY: Option<&[&str]> = Some(&["actions:read"]);

#[test]
fn a_draft_passes_both_checks_and_opens_only_what_the_document_does() {
    let draft = Drafted::of(&projects());
    assert!(
        draft
            .compare()
            .assert_success()
            .ends_with("0 errors, 0 warnings\n")
    );
    assert!(
        draft.text.contains("prefix = \"/api/v2/projects\""),
        "{}",
        draft.text
    );
    let read: Option<&[&str]> = Some(&["projects:read"]);
    draft.assert_answers(&[
        ("GET /api/v2/health", None, 200),
        ("POST /api/v2/health", None, 405),
        ("GET /api/v2/projects/7", None, 401),
        ("GET /api/v2/projects/7", read, 200),
        ("DELETE /api/v2/projects/7", read, 403),
        ("GET /api/v2/projects/export", read, 403),
        ("POST /api/v2/projects/7:archive", Some(&["projects:write"]), 200),
        ("GET /api/v2/projects/7/members", read, 404),
    ]);
    draft
        .env
        .run("init --openapi api --config draft.toml")
        .fails("exists already");
}

#[test]
fn the_document_of_the_key_api_gives_a_draft_that_passes() {
    Drafted::of(&project_text("docs/openapi.json"))
        .compare()
        .assert_success();
}

#[test]
fn silence_about_security_makes_nothing_public() {
    for top in ["", "security: []\n"] {
        let draft = Drafted::of(&format!(
            "swagger: 2.0\nbasePath: /v1/\n{top}paths:\n  /a:\n    get: {{}}\n"
        ));
        draft.assert_answers(&[("GET /v1/a", None, 401), ("GET /v1/a", ANY_KEY, 200)]);
        assert!(
            draft
                .text
                .contains("# CHOOSE: the document does not say who may call")
        );
    }
}

#[test]
fn alternatives_never_erase_scopes() {
    let draft = Drafted::of(&document(json!({
        "/either": get(json!([{ "o": ["a", "b"] }, { "o": ["a", "c"] }])),
        "/or-a-key": get(json!([{ "key": [] }, { "o": ["a"] }])),
        "/pairs": get(json!([{ "o": ["a", "b"] }, { "o": ["c", "d"] }])),
        "/both": get(json!([{ "o": ["a"], "p": ["b"] }])),
        "/optional": get(json!([{}, { "key": [] }])),
    })));
    draft.compare().assert_success();
    draft.assert_answers(&[
        ("GET /either", Some(&["a", "c"]), 200),
        ("GET /either", Some(&["b", "c"]), 403),
        ("GET /either", Some(&["a"]), 403),
        ("GET /or-a-key", ANY_KEY, 403),
        ("GET /pairs", Some(&["a", "c"]), 403),
        ("GET /pairs", Some(&["a", "b"]), 200),
        ("GET /both", Some(&["a"]), 403),
        ("GET /optional", None, 200),
    ]);
    for choice in [
        "also takes key",
        "asks for the first",
        "several credentials",
        "is optional",
        "needs all of",
    ] {
        assert!(draft.text.contains(choice), "{choice}\n{}", draft.text);
    }
}

#[test]
fn operations_that_no_route_can_tell_apart_get_what_all_of_them_need() {
    let public = get(json!([]));
    let draft = Drafted::of(&document(json!({
        "/named/{id}": public, "/named/{number}": needs("a"),
        "/head": { "get": { "security": [] }, "head": {} },
        "/files/{id}": public, "/files/{name}.{ext}": needs("a"), "/files/index": public,
        "/wide/v{major}": public,
        "/blur/v{major}/x": needs("a"), "/blur/{org}/{id}": needs("b"),
        "/query?list": public, "/query?purge": needs("a"),
    })));
    draft.compare().assert_success();
    draft.assert_answers(&[
        ("GET /named/7", ANY_KEY, 403),
        ("HEAD /head", None, 401),
        ("GET /head", ANY_KEY, 200),
        ("GET /files/a.txt", ANY_KEY, 403),
        ("GET /files/index", None, 200),
        ("GET /wide/secret", None, 401),
        ("GET /blur/acme/x", Some(&["a"]), 403),
        ("GET /query", ANY_KEY, 403),
    ]);
}

#[test]
fn paths_that_two_operations_share_get_a_route_that_asks_for_what_both_need() {
    let draft = Drafted::of(&document(json!({
        "/p/{id}": { "get": { "security": [] }, "put": {} }, "/q/{id}": needs("a"), "/{t}/secret": needs("b"),
        "/r/{id}/{part}": get(json!([])), "/{t}/secret/{part}": needs("b"), "/r/{id}/key": needs("a"),
    })));
    assert!(
        draft
            .compare()
            .assert_success()
            .ends_with("0 errors, 0 warnings\n")
    );
    draft.assert_answers(&[
        ("GET /p/7", None, 200),
        ("GET /p/secret", None, 401),
        ("GET /p/secret", Some(&["b"]), 200),
        ("PUT /p/secret", ANY_KEY, 200),
        ("GET /q/secret", Some(&["a"]), 403),
        ("GET /q/secret", Some(&["a", "b"]), 200),
        ("GET /r/secret/x", None, 401),
        ("GET /r/secret/key", Some(&["b"]), 403),
    ]);
    assert!(
        draft.text.contains("OpenAPI does not say whose it is"),
        "{}",
        draft.text
    );
}

#[test]
fn an_optional_credential_gives_a_public_route_that_says_what_the_service_loses() {
    let optional = json!({ "security": [{ "key": ["a"] }, {}] });
    for item in [
        json!({ "delete": optional }),
        json!({ "get": { "security": [] }, "head": optional }),
    ] {
        let text = Drafted::of(&document(json!({ "/p": item }))).text;
        assert!(
            text.contains("public = true") && text.contains("the service gets no identity"),
            "{text}"
        );
    }
}

#[test]
fn the_text_of_a_document_stays_text() {
    const TEXT: &str =
        "\"' ${UNSET} ${file:absent}\r\n[[routes]]\npath = \"/x\"\n\u{1b}[2J\u{0}\u{7f}\u{202e}\\";
    let security = json!([{ TEXT: [TEXT, "read all", "read_all", "read*all"] }, { "other": [] }]);
    let draft = Drafted::of(&document(json!({
        "/a": { "get": { "operationId": TEXT, "security": security } },
        "/b/${UNSET}/\"quoted\"/it's$": { "get": { "security": [{ TEXT: [] }] } },
    })));
    let config: toml::Table = draft.text.parse().unwrap();
    assert!(
        !config.contains_key("routes") && !config["groups"].to_string().contains("${"),
        "{config}"
    );
    assert_eq!(config["scopes"].as_array().unwrap().len(), 4);
    draft
        .env
        .write("api", document(json!({ format!("/c/{TEXT}"): { "get": {} } })));
    let said = draft.compare().fails("1 error");
    let refusal = draft
        .env
        .run("init --openapi api --config other.toml")
        .fails("can have no route");
    for text in [&draft.text, &said, &refusal] {
        assert!(!text.contains(['\u{1b}', '\r', '\u{202e}']), "{text}");
    }
}
