//! A folder with a `gateway.toml`, and the upstream and the token issuer that the file names.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use serde_json::{Value, json};
use tempfile::TempDir;
use toml::Table;

use crate::gateway::Gateway;
use crate::issuer::{ISSUER, Issuer};
use crate::mock::Mock;
use crate::process::{Ran, binary};
use crate::{project_text, upstream};

/// Beyond the shipped routes: one that is public, and one that takes any credential.
const TEST_ROUTES: &str = r#"routes = [
    { path = "/open/{*rest}", upstream = "firewall", public = true },
    { path = "/any/{*rest}", upstream = "firewall", auth = ["api_key", "jwt"], allow_oauth_clients = true },
]"#;

static SHIPPED: LazyLock<Table> = LazyLock::new(|| project_text("gateway.toml").parse().unwrap());

pub struct TestEnv {
    pub folder: TempDir,
    pub upstream: Mock,
    pub issuer: Issuer,
}

#[derive(Clone, Debug)]
pub struct Key {
    pub id: String,
    pub secret: String,
}

impl TestEnv {
    pub fn new(changes: &str) -> Self {
        let env = Self {
            folder: TempDir::new().unwrap(),
            upstream: upstream::start(),
            issuer: Issuer::start(None),
        };
        env.configure(changes);
        env
    }

    /// With a config that names only a store, for a test that runs hundreds of key commands. Each would spend most of
    /// its time reading the shipped file.
    pub fn with_store_alone() -> Self {
        let env = Self::new("");
        env.write("gateway.toml", r#"store.url = "sqlite:data/keys.db""#);
        env
    }

    /// A site with one gateway running.
    pub fn serving(changes: &str) -> (Self, Gateway) {
        let env = Self::new(changes);
        let gateway = env.serve();
        (env, gateway)
    }

    /// The shipped config on free ports. In `changes`, routes, groups and tests are added, the value `"unset"` removes a
    /// setting, and any other replaces it.
    pub fn config_with(&self, changes: &str) -> String {
        let own = format!(
            r#"server = {{ listen = "127.0.0.1:0", admin_listen = "127.0.0.1:0", threads = 2 }}
            jwt = {{ issuer = "{ISSUER}", jwks_url = "{}/jwks" }}
            upstreams.firewall.servers = ["{}"]"#,
            self.issuer.server.url(),
            self.upstream.url(),
        );
        let mut config = SHIPPED.clone();
        for layer in [TEST_ROUTES, &own, changes] {
            merge(
                &mut config,
                layer.parse().unwrap_or_else(|error| panic!("{error}")),
            );
        }
        config.to_string()
    }

    pub fn configure(&self, changes: &str) {
        self.write("gateway.toml", self.config_with(changes));
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Opens a SQLite file in the folder.
    pub fn sqlite(&self, name: &str) -> rusqlite::Connection {
        rusqlite::Connection::open(self.path(name)).unwrap()
    }

    /// Replaces a file in one step.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path("next.tmp"), content).unwrap();
        fs::rename(self.path("next.tmp"), self.path(name)).unwrap();
    }

    /// `arguments` are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(binary("aaf-gateway"));
        command
            .args(arguments.split_whitespace())
            .current_dir(&self.folder)
            .env_remove("AAF_GATEWAY_CONFIG");
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        Ran::of(&mut self.command(arguments))
    }

    /// Checks a config that is just this text. Returns the line and the message of each of its `errors` or `warnings`.
    pub fn problems_in(&self, config: &str, kind: &str) -> Vec<(u64, String)> {
        self.write("checked.toml", config);
        let report: Value =
            serde_json::from_str(&self.run("check --json --config checked.toml").stdout).unwrap();
        let problem = |found: &Value| {
            (
                found["line"].as_u64().unwrap_or(0),
                found["message"].as_str().unwrap().into(),
            )
        };
        report[kind].as_array().unwrap().iter().map(problem).collect()
    }

    /// Asserts that a config has one error, which is on the line that ends in `# here` and says `cause`.
    #[track_caller]
    pub fn assert_error_at_mark(&self, config: &str, cause: &str) {
        let marked = config.lines().position(|line| line.ends_with("# here")).unwrap() as u64 + 1;
        let errors = self.problems_in(config, "errors");
        assert!(
            matches!(errors.as_slice(), [(line, message)] if *line == marked && message.contains(cause)),
            "{config}\n{errors:?}"
        );
    }

    pub fn serve(&self) -> Gateway {
        Gateway::start(&mut self.command("serve"), None)
    }

    #[track_caller]
    pub fn create(&self, options: &str) -> Key {
        Key::from(&self.run(&format!("keys create --json {options}")).json())
    }

    #[track_caller]
    pub fn agent(&self) -> Key {
        self.create("--org acme --name bot --type agent")
    }

    #[track_caller]
    pub fn admin(&self, org: &str, scopes: &str) -> Key {
        self.create(&format!(
            "--org {org} --name operator --type admin --scopes {scopes}"
        ))
    }

    #[track_caller]
    pub fn revoke(&self, key: &Key) {
        self.run(&format!("keys revoke {}", key.id)).assert_success();
    }

    /// Has a key that no node has looked up expire in three to four seconds, and returns that second. A command would
    /// use up much of that time on a busy machine. Only for the default SQLite store.
    pub fn expire_soon(&self, key: &Key) -> i64 {
        let store = self.sqlite("data/keys.db");
        store.pragma_update(None, "synchronous", "OFF").unwrap();
        let sql = "UPDATE keys SET expires_at = unixepoch() + 4 WHERE id = ?1 RETURNING expires_at";
        store.query_row(sql, [&key.id], |row| row.get(0)).unwrap()
    }

    pub fn token(&self, changes: Value) -> String {
        self.issuer.signer.token(changes)
    }

    pub fn person(&self, role: &str, aal: &str) -> String {
        self.token(json!({ "aal": aal, "app_metadata": { "role": role } }))
    }
}

impl Key {
    /// A key that the gateway did not make.
    pub fn given(secret: &str) -> Self {
        Self {
            id: String::new(),
            secret: secret.into(),
        }
    }
}

impl From<&Value> for Key {
    #[track_caller]
    fn from(issued: &Value) -> Self {
        Self {
            id: issued["id"].as_str().unwrap().into(),
            secret: issued["key"].as_str().unwrap().into(),
        }
    }
}

/// Two sets of changes as one, by the rules of [`TestEnv::config_with`].
pub fn layered(first: &str, second: &str) -> String {
    let [mut base, changes]: [Table; 2] =
        [first, second].map(|text| text.parse().unwrap_or_else(|error| panic!("{error}")));
    merge(&mut base, changes);
    base.to_string()
}

fn merge(base: &mut Table, changes: Table) {
    use toml::Value::{Array, Table};
    for (name, change) in changes {
        match (base.get_mut(&name), change) {
            (_, change) if change.as_str() == Some("unset") => drop(base.remove(&name)),
            (Some(Table(old)), Table(change)) => merge(old, change),
            (Some(Array(old)), Array(more)) if ["routes", "groups", "tests"].contains(&name.as_str()) => {
                old.extend(more)
            }
            (_, change) => drop(base.insert(name, change)),
        }
    }
}
