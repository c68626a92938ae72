//! HAProxy and nginx, set up to do the gateway's work, and the nginx that is everyone's upstream.

use std::fs;
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use aaf_tests::issuer::ISSUER;
use aaf_tests::process::{Process, Signal, children_of, free_port};
use aaf_tests::wait::eventually;
use aaf_tests::{project_text, sha256_hex};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tempfile::TempDir;

use crate::callers::{KEYS, key};
use crate::contenders::{Contender, Running, pinned};
use crate::programs::{HAPROXY, NGINX, Program, versions_of};
use crate::site::{Setup, Site};

const SCOPES: &str = "actions:read actions:write";
/// The size of the upstream's answer to the query `large`.
const LARGE_ANSWER: usize = 64 << 10;

/// A running HAProxy or nginx, with the folder of its files.
pub struct Peer {
    process: Process,
    _folder: TempDir,
}

impl Drop for Peer {
    /// nginx's workers would outlive a master that is killed.
    fn drop(&mut self) {
        self.process.signal(Signal::TERM);
        self.process.wait();
    }
}

pub fn upstream(cores: &str) -> Contender {
    let files = [
        ("nginx.conf", project_text("benches/peers/upstream.conf")),
        ("large.json", format!("\"{}\"", "x".repeat(LARGE_ANSWER - 2))),
    ];
    launch(
        "upstream",
        &files,
        nginx_command(&versions_of(NGINX)[0], cores),
        0,
    )
}

impl Site<'_> {
    pub fn haproxies(&self, setup: &Setup) -> Vec<Contender> {
        let start = |program| self.haproxy(program, setup);
        versions_of(HAPROXY).iter().map(start).collect()
    }

    pub fn nginxes(&self, setup: &Setup) -> Vec<Contender> {
        let start = |program| self.nginx(program, setup);
        versions_of(NGINX).iter().map(start).collect()
    }

    fn haproxy(&self, program: &Program, setup: &Setup) -> Contender {
        let map = each_key(|key, [id, org, agent]| {
            format!(
                "{} {id}|{org}|{agent}|agent|{SCOPES}\n",
                sha256_hex(key).to_uppercase()
            )
        });
        let files = [
            ("haproxy.cfg", self.template("haproxy.cfg", setup)),
            ("keys.map", map),
            ("issuer.pem", self.issuer_pem()),
            ("cert.pem", self.certificate_and_key()),
        ];
        let mut command = pinned(self.cores(setup), &program.path);
        command.args(["-db", "-f", "haproxy.cfg"]);
        let mut haproxy = launch(&program.name, &files, command, 0);
        haproxy.authority = self.authority(setup);
        haproxy
    }

    fn nginx(&self, program: &Program, setup: &Setup) -> Contender {
        let files = [
            ("nginx.conf", self.template("nginx.conf", setup)),
            ("maps.conf", nginx_maps()),
            ("cert.pem", self.certificate_and_key()),
        ];
        let workers = if setup.threads == 1 { 0 } else { setup.threads };
        let command = nginx_command(program, self.cores(setup));
        let mut nginx = launch(&program.name, &files, command, workers);
        nginx.authority = self.authority(setup);
        nginx
    }

    fn template(&self, name: &str, setup: &Setup) -> String {
        let tags = [
            ("# TLS", setup.tls),
            ("# PLAIN", !setup.tls),
            ("# LOG", setup.log),
            ("# NO_LOG", !setup.log),
            ("# ONE_THREAD", setup.threads == 1),
        ];
        let applies = |line: &&str| {
            tags.iter()
                .all(|(tag, is_on)| *is_on || !line.trim_end().ends_with(tag))
        };
        let text = project_text(&format!("benches/peers/{name}"));
        let text: String = text.split_inclusive('\n').filter(applies).collect();
        text.replace("@UPSTREAM@", &self.upstream.address.to_string())
            .replace("@ISSUER@", ISSUER)
            .replace("@THREADS@", &setup.threads.to_string())
            .replace("@SCHEME@", if setup.tls { "https" } else { "http" })
    }

    fn certificate_and_key(&self) -> String {
        ["cert.pem", "key.pem"]
            .map(|name| fs::read_to_string(self.env.path(name)).unwrap())
            .concat()
    }

    fn issuer_pem(&self) -> String {
        // The start of a P-256 SubjectPublicKeyInfo.
        let prefix = STANDARD.decode("MFkwEwYHKoZIzj0CAQYIKoZIzj0DAQcDQgA=").unwrap();
        let encoded = STANDARD.encode([&prefix, self.env.issuer.signer.public_key()].concat());
        let (first, second) = encoded.split_at(64);
        format!("-----BEGIN PUBLIC KEY-----\n{first}\n{second}\n-----END PUBLIC KEY-----\n")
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
fn nginx_maps() -> String {
    let maps = [
        (
            "$http_x_agent_key",
            "$key_id",
            each_key(|key, [id, ..]| format!("{key} {id};\n")),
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

fn nginx_command(program: &Program, cores: &str) -> Command {
    let mut command = pinned(cores, &program.path);
    command.args(["-p", "./", "-c", "nginx.conf", "-e", "stderr"]);
    command
}

/// `workers` is how many child processes it starts.
fn launch(name: &str, files: &[(&str, String)], mut command: Command, workers: usize) -> Contender {
    let folder = TempDir::new().unwrap();
    let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
    for (file, text) in files {
        fs::write(
            folder.path().join(file),
            text.replace("@PORT@", &address.port().to_string()),
        )
        .unwrap();
    }
    let mut process = Process::start(command.current_dir(&folder));
    let id = process.id();
    eventually(name, || {
        assert!(!process.has_ended(), "{name} did not start");
        TcpStream::connect(address).is_ok() && children_of(id).len() == workers
    });
    Contender {
        name: name.into(),
        address,
        authority: None,
        id,
        workers: children_of(id),
        running: Running::Peer {
            _peer: Peer {
                process,
                _folder: folder,
            },
        },
    }
}
