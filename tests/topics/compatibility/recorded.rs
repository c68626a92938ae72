//! Reads `tests/fixtures/release-1`, and sets a gateway up as it was when they were recorded.

use std::fs;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::issuer::ISSUER;
use aaf_tests::project_text;
use serde_json::Value;

/// Fields whose values programs branch on. Any other field need only keep its type.
const CODES: [&str; 9] = [
    "action",
    "allowed",
    "auth",
    "check",
    "error",
    "reason",
    "shadow_reason",
    "status",
    "type",
];

pub fn text(name: &str) -> String {
    project_text(&format!("tests/fixtures/release-1/{name}"))
}

pub fn json(name: &str) -> Value {
    serde_json::from_str(&text(name)).unwrap()
}

pub fn json_lines(name: &str) -> Vec<Value> {
    let lines: Vec<Value> = text(name)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert!(!lines.is_empty(), "{name} is empty");
    lines
}

/// A key of the recorded SQLite store.
pub fn key(name: &str) -> Key {
    Key::given(json("sqlite.json")["keys"][name]["key"].as_str().unwrap())
}

/// The release's own config on free ports, with `additions.toml` and then `more` after it.
pub fn config(env: &TestEnv, more: &str) -> String {
    let released = text("gateway.toml")
        .replace("127.0.0.1:8080", "127.0.0.1:0")
        .replace("127.0.0.1:9090", "127.0.0.1:0")
        .replace(
            "http://127.0.0.1:9000/auth/v1/.well-known/jwks.json",
            &format!("{}/jwks", env.issuer.server.url()),
        )
        .replace("http://127.0.0.1:9000/auth/v1", ISSUER)
        .replace("http://127.0.0.1:9000", &env.upstream.url());
    released + &text("additions.toml") + more
}

/// That config, and the release's SQLite store.
pub fn deployment(more: &str) -> TestEnv {
    let env = TestEnv::new("");
    env.write("gateway.toml", config(&env, more));
    fs::create_dir(env.path("data")).unwrap();
    let store = rusqlite::Connection::open(env.path("data/keys.db")).unwrap();
    store.execute_batch(&text("sqlite.sql")).unwrap();
    env
}

/// Asserts that a program which reads `released` can read `today`.
#[track_caller]
pub fn assert_readable(today: &Value, released: &Value, what: &str) {
    if let Some(path) = first_loss(today, released, false) {
        panic!("{what}: `{path}` has gone or changed\nreleased: {released}\ntoday: {today}");
    }
}

/// The path of the first thing in `released` that `today` lacks.
fn first_loss(today: &Value, released: &Value, is_code: bool) -> Option<String> {
    match (released, today) {
        (Value::Object(released), Value::Object(today)) => released.iter().find_map(|(name, value)| {
            let rest = match today.get(name) {
                Some(found) => first_loss(found, value, CODES.contains(&name.as_str()))?,
                None => String::new(),
            };
            Some(format!(".{name}{rest}"))
        }),
        (Value::Array(released), Value::Array(today)) => {
            let is_lost = |item| {
                today
                    .iter()
                    .all(|found| first_loss(found, item, is_code).is_some())
            };
            released
                .iter()
                .position(is_lost)
                .map(|index| format!("[{index}]"))
        }
        _ if is_code => (released != today).then(String::new),
        (Value::Null, _)
        | (Value::Bool(_), Value::Bool(_))
        | (Value::Number(_), Value::Number(_))
        | (Value::String(_), Value::String(_)) => None,
        _ => Some(String::new()),
    }
}

#[test]
fn the_comparison_allows_additions_and_nothing_else() {
    use serde_json::json;
    let released = json!({ "keys": [{ "id": "a" }], "next": null, "status": 200 });
    let loss = |today: Value| first_loss(&today, &released, false);
    assert_eq!(
        loss(json!({ "keys": [{ "id": "b", "new": 1 }], "next": "b", "status": 200 })),
        None
    );
    assert_eq!(
        loss(json!({ "keys": [{ "id": 1 }], "next": null, "status": 200 })).unwrap(),
        ".keys[0]"
    );
    assert_eq!(
        loss(json!({ "keys": [], "next": null, "status": 200 })).unwrap(),
        ".keys[0]"
    );
    assert_eq!(
        loss(json!({ "keys": [{ "id": "a" }], "status": 200 })).unwrap(),
        ".next"
    );
    assert_eq!(
        loss(json!({ "keys": [{ "id": "a" }], "next": null, "status": 201 })).unwrap(),
        ".status"
    );
}
