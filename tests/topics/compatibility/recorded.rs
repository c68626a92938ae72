//! Reads each release's fixtures, and sets a gateway up as it was when they were recorded.

use std::fs;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::issuer::ISSUER;
use aaf_tests::{project_text, unix_now};
use jiff::{SignedDuration, Timestamp};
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

/// A row of the table in CONTRIBUTING.md.
#[derive(Clone, Copy)]
pub struct Release {
    pub number: u8,
    pub version: &'static str,
    pub schema: u8,
    /// Of its cached entries in Redis.
    pub entry_format: &'static str,
}

pub const RELEASE_1: Release = Release {
    number: 1,
    version: "0.1.0",
    schema: 1,
    entry_format: "v1",
};

pub const RELEASE_2: Release = Release {
    number: 2,
    version: "0.2.0",
    schema: 2,
    entry_format: "v2",
};

/// A store that a release wrote.
pub struct Dump {
    pub sql: String,
    /// The store's keys, and what the release printed and logged about them.
    pub contents: Value,
}

impl Release {
    /// Prints each as its turn comes, so that a failed test's output says which it was.
    pub fn each() -> impl Iterator<Item = Self> {
        [RELEASE_1, RELEASE_2]
            .into_iter()
            .inspect(|release| println!("release {}", release.number))
    }

    pub fn text(self, name: &str) -> String {
        project_text(&format!("tests/fixtures/release-{}/{name}", self.number))
    }

    pub fn json(self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    pub fn json_lines(self, name: &str) -> Vec<Value> {
        let lines: Vec<Value> = self
            .text(name)
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        assert!(!lines.is_empty(), "{name} is empty");
        lines
    }

    /// A key of the recorded SQLite store.
    pub fn key(self, name: &str) -> Key {
        Key::given(self.json("sqlite.json")["keys"][name]["key"].as_str().unwrap())
    }

    /// The release's own config on free ports, with `additions.toml` and then `more` after it.
    pub fn config(self, env: &TestEnv, more: &str) -> String {
        let released = self
            .text("gateway.toml")
            .replace("127.0.0.1:8080", "127.0.0.1:0")
            .replace("127.0.0.1:9090", "127.0.0.1:0")
            .replace(
                "http://127.0.0.1:9000/auth/v1/.well-known/jwks.json",
                &format!("{}/jwks", env.issuer.server.url()),
            )
            .replace("http://127.0.0.1:9000/auth/v1", ISSUER)
            .replace("http://127.0.0.1:9000", &env.upstream.url());
        released + &self.text("additions.toml") + more
    }

    /// The store of `database`, which is `sqlite` or `postgres`.
    ///
    /// A child key lives for a day at most, and usage is kept for 30 days. So their times are moved on by the whole
    /// hours that have passed since the recording.
    pub fn dump(self, database: &str) -> Dump {
        let mut sql = self.text(&format!("{database}.sql"));
        let mut contents = self.json(&format!("{database}.json"));
        if self.schema >= 2 {
            let age = unix_now() - contents["recorded_at"].as_i64().unwrap();
            let seconds = age - age.rem_euclid(3600);
            let schema = if database == "postgres" {
                "aaf_gateway."
            } else {
                ""
            };
            sql += &format!(
                "UPDATE {schema}child_keys SET expires_at = expires_at + {seconds};
                 UPDATE {schema}agent_usage SET hour = hour + {seconds};"
            );
            postpone(&mut contents["printed"], seconds);
        }
        Dump { sql, contents }
    }

    /// The release's config and its SQLite store.
    pub fn deployment(self, more: &str) -> TestEnv {
        self.deployment_of(&self.dump("sqlite"), more)
    }

    pub fn deployment_of(self, dump: &Dump, more: &str) -> TestEnv {
        let env = TestEnv::new("");
        env.write("gateway.toml", self.config(&env, more));
        fs::create_dir(env.path("data")).unwrap();
        env.sqlite("data/keys.db").execute_batch(&dump.sql).unwrap();
        env
    }
}

/// Moves the times in each command's rows as [`Release::dump`] moves them in the store.
fn postpone(printed: &mut Value, seconds: i64) {
    let listings = printed.as_object_mut().unwrap().values_mut();
    for row in listings.flat_map(|rows| rows.as_array_mut().unwrap()) {
        for field in ["expires_at", "hour"] {
            if let Some(Value::String(text)) = row.get_mut(field) {
                let time: Timestamp = text.parse().unwrap();
                *text = (time + SignedDuration::from_secs(seconds)).to_string();
            }
        }
    }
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
