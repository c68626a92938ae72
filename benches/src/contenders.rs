//! The proxies that are measured, each pinned to one core, and the upstream that they share on the other.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::ISSUER;
use aaf_tests::process::{Process, binary, free_port, status_number};
use aaf_tests::wait::eventually;
use aaf_tests::{project_text, sha256_hex};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tempfile::TempDir;

use crate::callers::{KEYS, key, keys_csv};

const PROXY_CORE: &str = "0";
pub const LOAD_CORE: &str = "1";
const SCOPES: &str = "actions:read actions:write";

pub struct Bench {
    pub rounds: usize,
    pub seconds: u64,
    upstream: Contender,
}

pub struct Contender {
    pub name: &'static str,
    pub address: SocketAddr,
    pub id: u32,
    running: Running,
}

enum Running {
    Gateway(Gateway),
    Peer { _process: Process, _folder: TempDir },
}

pub fn pinned(core: &str, program: impl AsRef<Path>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", core]).arg(program.as_ref());
    command
}

impl Bench {
    pub fn new(rounds: usize, seconds: u64) -> Self {
        let files = [("nginx.conf", project_text("benches/peers/upstream.conf"))];
        Self {
            rounds,
            seconds,
            upstream: launch("upstream", &files, |_| nginx(LOAD_CORE)),
        }
    }

    /// The shipped config, and `keys` keys in SQLite.
    pub fn env(&self, keys: usize) -> TestEnv {
        let env = TestEnv::new("");
        env.write("keys.csv", keys_csv(keys));
        env.run("keys import keys.csv").assert_success();
        env
    }

    /// `changes` are dotted keys. The access log is off unless they name it, and then goes to a file.
    pub fn gateway(&self, name: &'static str, env: &TestEnv, changes: &str) -> Contender {
        self.gateway_logging_to(None, name, env, changes)
    }

    pub fn gateway_logging_to(
        &self,
        output: Option<Stdio>,
        name: &'static str,
        env: &TestEnv,
        changes: &str,
    ) -> Contender {
        let log = if changes.contains("log.access") {
            ""
        } else {
            "log.access = false"
        };
        let own = format!(
            "server.threads = 1\nupstreams.firewall.servers = [\"http://{}\"]",
            self.upstream.address
        );
        let file = format!("{}.toml", free_port());
        env.write(&file, env.config_with(&format!("{own}\n{log}\n{changes}")));
        let mut command = pinned(PROXY_CORE, binary("aaf-gateway"));
        let gateway = Gateway::start(command.args(["serve", "--config"]).arg(env.path(&file)), output);
        Contender {
            name,
            address: gateway.address,
            id: gateway.process.id(),
            running: Running::Gateway(gateway),
        }
    }

    pub fn bare_pingora(&self) -> Contender {
        launch("bare pingora", &[], |address| {
            let mut command = pinned(PROXY_CORE, binary("bare-pingora"));
            command.args([address.to_string(), self.upstream.address.to_string()]);
            command
        })
    }

    pub fn haproxy(&self, env: &TestEnv) -> Contender {
        // The start of a P-256 SubjectPublicKeyInfo.
        let prefix = STANDARD.decode("MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgA=").unwrap();
        let encoded = STANDARD.encode([&prefix, env.issuer.signer.public_key()].concat());
        let pem = format!(
            "-----BEGIN PUBLIC KEY-----\n{}\n{}\n-----END PUBLIC KEY-----\n",
            &encoded[..64],
            &encoded[64..]
        );
        let map = each_key(|key, [id, org, agent]| {
            format!(
                "{} {id}|{org}|{agent}|agent|{SCOPES}\n",
                sha256_hex(key).to_uppercase()
            )
        });
        launch(
            "HAProxy",
            &[
                ("haproxy.cfg", self.template("haproxy.cfg")),
                ("keys.map", map),
                ("issuer.pem", pem),
            ],
            |_| {
                let mut command = pinned(PROXY_CORE, "haproxy");
                command.args(["-db", "-f", "haproxy.cfg"]);
                command
            },
        )
    }

    pub fn nginx_with_lua(&self) -> Contender {
        let files = [
            ("nginx.conf", self.template("nginx.conf")),
            ("maps.conf", nginx_maps("$digest", sha256_hex)),
            ("sha256.lua", self.template("sha256.lua")),
        ];
        launch("nginx, hashed keys", &files, |_| nginx(PROXY_CORE))
    }

    pub fn nginx_with_plain_keys(&self) -> Contender {
        let config = self.template("nginx.conf");
        let files = [
            (
                "nginx.conf",
                config
                    .split_inclusive('\n')
                    .filter(|line| !line.ends_with("# LUA\n"))
                    .collect(),
            ),
            ("maps.conf", nginx_maps("$http_x_agent_key", str::to_owned)),
        ];
        launch("nginx, plain keys", &files, |_| nginx(PROXY_CORE))
    }

    fn template(&self, name: &str) -> String {
        let text = project_text(&format!("benches/peers/{name}"));
        text.replace("@UPSTREAM@", &self.upstream.address.to_string())
            .replace("@ISSUER@", ISSUER)
    }
}

impl Contender {
    pub fn metric(&self, series: &str) -> f64 {
        let Running::Gateway(gateway) = &self.running else {
            panic!("{} has no metrics", self.name)
        };
        gateway.metric(series)
    }

    /// User and system time, of all threads.
    pub fn cpu_micros(&self) -> f64 {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.id)).unwrap();
        let times = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
        times.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() * 1e6
            / rustix::param::clock_ticks_per_second() as f64
    }

    pub fn resident_mb(&self) -> f64 {
        status_number(self.id, "VmRSS").unwrap() as f64 * 1024.0 / 1e6
    }
}

/// `line` gets a key, and its id, organization and name.
fn each_key(line: impl Fn(&str, [String; 3]) -> String) -> String {
    (0..KEYS)
        .map(|n| {
            line(
                &key(n),
                [format!("key_{n:024}"), format!("org-{n}"), format!("agent-{n}")],
            )
        })
        .collect()
}

/// Hash tables only: one from the key to its id, and one from that to each field.
fn nginx_maps(variable: &str, stored: fn(&str) -> String) -> String {
    let maps = [
        (
            variable,
            "$key_id",
            each_key(|key, [id, ..]| format!("{} {id};\n", stored(key))),
        ),
        (
            "$key_id",
            "$org",
            each_key(|_, [id, org, _]| format!("{id} {org};\n")),
        ),
        (
            "$key_id",
            "$agent",
            each_key(|_, [id, _, agent]| format!("{id} {agent};\n")),
        ),
        (
            "$key_id",
            "$type",
            each_key(|_, [id, ..]| format!("{id} agent;\n")),
        ),
        (
            "$key_id",
            "$scopes",
            each_key(|_, [id, ..]| format!("{id} '{SCOPES}';\n")),
        ),
        (
            "$request_method:$scopes",
            "$allowed",
            format!("'GET:{SCOPES}' 1; 'POST:{SCOPES}' 1;"),
        ),
    ];
    maps.map(|(from, to, rows)| format!("map {from} {to} {{\n{rows}}}\n"))
        .concat()
}

fn nginx(core: &str) -> Command {
    let mut command = pinned(core, "nginx");
    command.args(["-p", "./", "-c", "nginx.conf", "-e", "stderr"]);
    command
}

fn launch(
    name: &'static str,
    files: &[(&str, String)],
    command: impl Fn(SocketAddr) -> Command,
) -> Contender {
    let (folder, address) = (
        TempDir::new().unwrap(),
        SocketAddr::from(([127, 0, 0, 1], free_port())),
    );
    for (file, text) in files {
        fs::write(
            folder.path().join(file),
            text.replace("@PORT@", &address.port().to_string()),
        )
        .unwrap();
    }
    let mut process = Process::start(command(address).current_dir(&folder));
    eventually(name, || {
        assert!(!process.has_ended(), "{name} did not start");
        TcpStream::connect(address).is_ok()
    });
    Contender {
        name,
        address,
        id: process.id(),
        running: Running::Peer {
            _process: process,
            _folder: folder,
        },
    }
}
