//! docs/settings.md, held to the schema and to what a reload can apply.

use std::collections::BTreeMap;
use std::fs;

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::process::free_port;
use aaf_tests::project_text;
use serde_json::Value;

/// A row of the page, without its backticks.
struct Row {
    kind: String,
    default: String,
    applied_by: String,
}

/// What the schema says of a setting, in the page's words.
struct Setting {
    kind: String,
    default: Option<String>,
}

fn rows() -> BTreeMap<String, Row> {
    let page = project_text("docs/settings.md");
    let mut rows = BTreeMap::new();
    for line in page.lines().filter(|line| line.starts_with("| `")) {
        let cells: Vec<String> = line.split('|').map(|cell| cell.trim().replace('`', "")).collect();
        let [_, name, kind, default, applied_by, meaning, _] = <[String; 7]>::try_from(cells).unwrap();
        assert!(!default.is_empty() && !meaning.is_empty(), "{line}");
        let row = Row {
            kind,
            default,
            applied_by,
        };
        assert!(rows.insert(name, row).is_none(), "listed twice: {line}");
    }
    rows
}

/// The dotted name of every setting in the schema.
pub fn setting_names() -> Vec<String> {
    Schema::settings().into_keys().collect()
}

struct Schema(Value);

impl Schema {
    fn settings() -> BTreeMap<String, Setting> {
        let schema = Self(TestEnv::new("").run("schema").json());
        let mut settings = BTreeMap::new();
        schema.collect("", &schema.0, &mut settings);
        settings
    }

    fn collect(&self, prefix: &str, table: &Value, settings: &mut BTreeMap<String, Setting>) {
        for (field, property) in table["properties"].as_object().unwrap() {
            let name = format!("{prefix}{field}");
            if let Some((separator, inner)) = self.table_in(property) {
                self.collect(&format!("{name}{separator}"), inner, settings);
                continue;
            }
            let mut required = table["required"].as_array().into_iter().flatten();
            let default = if required.any(|required| required == field) {
                Some("required".into())
            } else {
                stated_default(property)
            };
            let kind = self.kind(property);
            settings.insert(name, Setting { kind, default });
        }
    }

    /// The table of settings that a property holds, lists or names, and what stands before their names on the page.
    fn table_in<'a>(&'a self, property: &'a Value) -> Option<(&'static str, &'a Value)> {
        let places = [
            (".", property),
            (".", &property["items"]),
            (".NAME.", &property["additionalProperties"]),
        ];
        places.into_iter().find_map(|(separator, place)| {
            // The page describes a rate once, as a type.
            let name = type_name(place).filter(|name| *name != "RateLimit")?;
            let definition = &self.0["definitions"][name];
            definition.get("properties").map(|_| (separator, definition))
        })
    }

    fn kind(&self, property: &Value) -> String {
        match type_name(property) {
            Some("Period" | "Timeout") => "duration".into(),
            Some("Size") => "size".into(),
            Some("Secret") => "secret".into(),
            Some("RateLimit") => "rate".into(),
            Some("OauthClients") => "list or table".into(),
            Some(name) => self.choices(name).unwrap(),
            None => self.plain_kind(property),
        }
    }

    fn plain_kind(&self, property: &Value) -> String {
        let written = &property["type"];
        let choices = type_name(&property["items"]).and_then(|name| self.choices(name));
        match (written.as_str().or(written[0].as_str()).unwrap(), choices) {
            ("array", Some(choices)) => format!("list of {choices}"),
            ("array", None) => "list".into(),
            ("object", _) => "table".into(),
            (other, _) => other.into(),
        }
    }

    fn choices(&self, name: &str) -> Option<String> {
        let values = self.0["definitions"][name]["enum"].as_array()?;
        let values: Vec<&str> = values.iter().filter_map(Value::as_str).collect();
        Some(values.join(", "))
    }
}

fn type_name(property: &Value) -> Option<&str> {
    let places = [property, &property["anyOf"][0], &property["allOf"][0]];
    let reference = places.into_iter().find_map(|place| place["$ref"].as_str())?;
    reference.strip_prefix("#/definitions/")
}

/// The schema gives most defaults at the end of a description, and a few as values.
fn stated_default(property: &Value) -> Option<String> {
    let description = property["description"].as_str().unwrap_or_default();
    let described = description
        .split_once("Default: ")
        .or(description.split_once("Omitted: "));
    if let Some((_, rest)) = described {
        let sentence = rest.split(". ").next().unwrap();
        return Some(as_a_value(sentence.trim_end_matches('.')).replace('`', ""));
    }
    property["default"].as_bool().map(|flag| flag.to_string())
}

/// The schema words two defaults as clauses, where the page's column needs a value.
fn as_a_value(default: &str) -> &str {
    match default {
        "none are sent" => "off",
        "a server that takes connections is healthy" => "none",
        value => value,
    }
}

#[test]
fn the_page_has_every_setting_of_the_schema_and_no_other() {
    let rows = rows();
    let settings = Schema::settings();
    let missing: Vec<_> = settings.keys().filter(|name| !rows.contains_key(*name)).collect();
    let invented: Vec<_> = rows.keys().filter(|name| !settings.contains_key(*name)).collect();
    assert!(
        missing.is_empty() && invented.is_empty(),
        "missing: {missing:?}; not in the schema: {invented:?}"
    );
}

#[test]
fn types_and_defaults_are_those_of_the_schema() {
    let rows = rows();
    let mut defaults_compared = 0;
    for (name, setting) in Schema::settings() {
        let Some(row) = rows.get(&name) else { continue };
        assert_eq!(row.kind, setting.kind, "{name}");
        // A route shares the type of its timeouts with upstreams, and so their descriptions, but not their defaults.
        if name.starts_with("routes.timeouts.") {
            assert_eq!(row.default, "the upstream's", "{name}");
        } else if let Some(default) = setting.default {
            assert_eq!(row.default, default, "{name}");
            defaults_compared += 1;
        }
    }
    assert!(defaults_compared > 70, "{defaults_compared}");
}

#[test]
fn a_reload_names_the_settings_that_the_page_says_need_a_restart() {
    let (env, gateway) = TestEnv::serving("");
    fs::create_dir(env.path("tls")).unwrap();
    Authority::create().write_files(&env.path("tls"));
    // A reload applies none of these, so nothing binds or connects to the port.
    let port = free_port();
    env.configure(&format!(
        r#"server = {{ listen = "127.0.0.1:{port}", admin_listen = "127.0.0.2:{port}", threads = 1 }}
        tls = {{ cert_file = "tls/cert.pem", key_file = "tls/key.pem" }}
        limits.max_connections = 100
        redis = {{ url = "redis://127.0.0.1:{port}", secret = "{secret}" }}
        [store]
        url = "postgres://127.0.0.1:{port}/keys"
        query = "SELECT $1"
        max_stale = "1m"
        cache_size = 10
        max_lookups = 1"#,
        secret = "x".repeat(32),
    ));
    gateway.reload();

    let events = gateway.process.stderr();
    let warning = events.lines().find(|line| line.contains("need a restart"));
    let warning: Value = serde_json::from_str(warning.unwrap()).unwrap();
    let waiting: Vec<&str> = warning["settings"]
        .as_str()
        .unwrap()
        .split([' ', ',', ';'])
        .collect();
    for (name, row) in rows() {
        let is_named = waiting.contains(&name.as_str());
        let is_redis = name.starts_with("redis.") && waiting.contains(&"redis");
        let needed = if is_named || is_redis { "restart" } else { "reload" };
        assert_eq!(row.applied_by, needed, "{name}");
    }
    assert!(waiting.contains(&"tls"));
}
