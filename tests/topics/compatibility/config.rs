//! Each release's `gateway.toml`, its settings and their defaults.

use std::collections::BTreeSet;
use std::fs;

use aaf_tests::certs::{Authority, p256_key_pem};
use aaf_tests::env::TestEnv;
use aaf_tests::issuer::decode_part;
use aaf_tests::process::free_port;
use serde_json::{Value, json};
use toml::Table;

use super::recorded::Release;

/// What a JSON Schema says of each setting, by its path, so that the names of its definitions do not matter.
#[derive(Default)]
struct Settings {
    /// Each type, choice and default, such as `.log.access type "boolean"`.
    offered: BTreeSet<String>,
    /// Each required setting, as its table and its name.
    required: BTreeSet<(String, String)>,
}

impl Settings {
    fn of(schema: &Value) -> Self {
        let mut settings = Self::default();
        settings.read(schema, schema, "");
        settings
    }

    fn read(&mut self, root: &Value, schema: &Value, path: &str) {
        for (keyword, value) in schema.as_object().into_iter().flatten() {
            let values = value
                .as_array()
                .map_or(std::slice::from_ref(value), Vec::as_slice);
            match keyword.as_str() {
                "$ref" => self.read(root, root.pointer(&value.as_str().unwrap()[1..]).unwrap(), path),
                "allOf" | "anyOf" | "oneOf" => values.iter().for_each(|part| self.read(root, part, path)),
                "items" | "additionalProperties" => self.read(root, value, &format!("{path}.*")),
                "properties" => {
                    for (name, setting) in value.as_object().unwrap() {
                        self.read(root, setting, &format!("{path}.{name}"));
                    }
                }
                "required" => self
                    .required
                    .extend(values.iter().map(|name| (path.into(), name.to_string()))),
                "default" if !value.is_null() => {
                    self.offered.insert(format!("{path} default {value}"));
                }
                "enum" | "const" => self
                    .offered
                    .extend(values.iter().map(|one| format!("{path} choice {one}"))),
                // TOML has no null.
                "type" => {
                    let kinds = values.iter().filter(|kind| *kind != "null");
                    self.offered
                        .extend(kinds.map(|kind| format!("{path} type {kind}")));
                }
                _ => {}
            }
        }
    }
}

/// Changes for [`TestEnv::new`] that set each of `names` to the release's default.
fn spelt_out(release: Release, names: &[&str]) -> String {
    let defaults = toml::Value::Table(release.text("defaults.toml").parse::<Table>().unwrap());
    let line = |name: &&str| {
        format!(
            "{name} = {}\n",
            name.split('.').fold(&defaults, |table, part| &table[part])
        )
    };
    names.iter().map(line).collect()
}

fn left_out(names: &[&str]) -> String {
    names.iter().map(|name| format!("{name} = \"unset\"\n")).collect()
}

#[test]
fn the_released_file_passes_check_and_its_own_tests() {
    for release in Release::each() {
        let env = TestEnv::new("");
        env.write("gateway.toml", release.text("gateway.toml"));
        let file: Table = release.text("gateway.toml").parse().unwrap();
        let count = |list: &str| json!(file[list].as_array().unwrap().len());
        let report = env.run("check --json").json();
        assert_eq!(
            [&report["ok"], &report["routes"], &report["tests"]],
            [&json!(true), &count("routes"), &count("tests")]
        );
    }
}

#[test]
fn the_schema_has_every_setting_and_requires_no_more() {
    for release in Release::each() {
        let released = Settings::of(&release.json("schema.json"));
        let today = Settings::of(&TestEnv::new("").run("schema").json());
        assert!(
            released
                .offered
                .contains(".routes.*.forward_credentials default false")
        );
        let lost: Vec<_> = released.offered.difference(&today.offered).collect();
        assert!(lost.is_empty(), "{lost:#?}");
        for (table, name) in today.required.difference(&released.required) {
            let is_released = released.offered.contains(&format!("{table} type \"object\""));
            assert!(!is_released, "{table} requires {name}");
        }
    }
}

/// A reload counts the store's settings that differ from those in use.
#[test]
fn the_store_has_its_defaults() {
    for release in Release::each() {
        let names = [
            "store.url",
            "store.max_stale",
            "store.cache_size",
            "store.max_lookups",
        ];
        let (env, gateway) = TestEnv::serving(&left_out(&names));
        env.configure("store.cache_size = 1000");
        gateway.await_metric("config_restart_needed", 1.0);
        env.configure(&spelt_out(release, &names));
        gateway.await_metric("config_restart_needed", 0.0);
    }
}

#[test]
fn tokens_have_their_defaults() {
    for release in Release::each() {
        let names = ["jwt.audience", "jwt.org_claim", "jwt.role_claim"];
        let env = TestEnv::new(&left_out(&names));
        env.write("released.toml", env.config_with(&spelt_out(release, &names)));
        assert_eq!(
            env.run("diff released.toml gateway.toml --json").json()["notes"],
            json!([])
        );
    }
}

#[test]
fn sizes_preflights_and_assertions_have_their_defaults() {
    for release in Release::each() {
        let env = release.deployment("[assertion]\nkey_files = [\"assertion.pem\"]");
        env.write("assertion.pem", p256_key_pem());
        let gateway = env.serve();
        let key = release.key("agent");
        let request = |target: &str| gateway.request(&format!("POST /any/{target}")).key(&key);

        assert_eq!(request("a").body(vec![b'x'; 10 << 20]).status(), 200);
        assert_eq!(
            request("a")
                .header("Content-Length", &((10 << 20) + 1).to_string())
                .status(),
            413
        );
        for (kibibytes, status) in [(31, 200), (33, 431)] {
            assert_eq!(
                request("a")
                    .header("X-Filler", &"x".repeat(kibibytes << 10))
                    .status(),
                status
            );
        }
        for (kibibytes, status) in [(7, 200), (9, 400)] {
            assert_eq!(request(&"x".repeat(kibibytes << 10)).status(), status);
        }

        let claims = decode_part(env.upstream.last().headers.get("x-auth-assertion").unwrap(), 1);
        assert_eq!([&claims["iss"], &claims["aud"]], ["aaf-gateway", "firewall"]);
        assert_eq!(
            claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap(),
            60
        );

        let preflight = gateway
            .request("OPTIONS /v1/actions")
            .header("Origin", "https://app.example.com")
            .header("Access-Control-Request-Method", "GET");
        assert_eq!(
            preflight.send().headers.get("access-control-max-age"),
            Some("600")
        );
    }
}

/// To see the other defaults from outside would take minutes, or a fixed port. The schema gives the very values
/// that the parser fills in.
#[test]
fn the_schema_gives_every_released_default() {
    let today = Settings::of(&TestEnv::new("").run("schema").json());
    for release in Release::each() {
        let mut defaults = json!(release.text("defaults.toml").parse::<Table>().unwrap());
        // It depends on the kind of store, and `the_store_has_its_defaults` covers it.
        defaults["store"].as_object_mut().unwrap().remove("max_lookups");
        assert_defaults(&today, "", &defaults);
    }
}

fn assert_defaults(today: &Settings, path: &str, released: &Value) {
    if today.offered.contains(&format!("{path} default {released}")) {
        return;
    }
    let Some(table) = released.as_object() else {
        panic!("the default of {path} was {released}");
    };
    for (name, released) in table {
        let name = if path == ".upstreams" { "*" } else { name };
        assert_defaults(today, &format!("{path}.{name}"), released);
    }
}

#[test]
fn a_reload_names_each_change_that_needs_a_restart_as_the_releases_did() {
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
    let waiting = [
        "server.listen",
        "server.admin_listen",
        "server.threads",
        "tls (turning it on or off)",
        "store.url, store.password, store.schema or store.ca_file",
        "store.query or store.query_ttl",
        "store.max_stale",
        "store.cache_size",
        "store.max_lookups",
        "redis",
        "limits.max_connections",
    ];
    assert_eq!(warning["settings"], waiting.join("; "));
}
