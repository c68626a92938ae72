//! Behind a real HAProxy. Its checks, retries and connection reuse keep their defaults.

use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use aaf_tests::client::Request;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::process::{Process, Signal, free_port};
use aaf_tests::wait::{eventually, ms};

use super::HEALTH;
use super::proxy_protocol::PROXIED;
use crate::{manual, tls};

pub struct HaProxy {
    process: Process,
    pub address: SocketAddr,
}

impl HaProxy {
    /// `section` is what follows `bind` in a `listen` section.
    fn start(env: &TestEnv, section: &str) -> Self {
        Self::bind(env, "", section)
    }

    /// Like [`Self::start`], but it ends TLS with this certificate and key.
    pub fn with_tls(env: &TestEnv, pair_pem: &str, section: &str) -> Self {
        env.write("haproxy.pem", pair_pem);
        let options = format!("ssl crt {} alpn h2,http/1.1", env.path("haproxy.pem").display());
        Self::bind(env, &options, section)
    }

    fn bind(env: &TestEnv, options: &str, section: &str) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], free_port()));
        let timeouts = "timeout connect 5s\ntimeout client 50s\ntimeout server 50s";
        env.write(
            "haproxy.cfg",
            format!("global\nmaxconn 200\nlisten gateway\nbind {address} {options}\n{timeouts}\n{section}\n"),
        );
        let mut process = Process::start(
            Command::new("haproxy")
                .args(["-db", "-f"])
                .arg(env.path("haproxy.cfg")),
        );
        eventually("HAProxy to listen", || {
            assert!(!process.has_ended(), "{}", process.stderr());
            TcpStream::connect(address).is_ok()
        });
        Self { process, address }
    }
}

/// Posts until told to stop, and returns each status. 0 stands for no answer.
fn keep_posting(request: &Request, is_done: &AtomicBool) -> Vec<u16> {
    let started = Instant::now();
    let mut statuses = Vec::new();
    let mut connection = request.connect().unwrap();
    while !is_done.load(SeqCst) && started.elapsed() < Duration::from_secs(120) {
        statuses.push(connection.exchange(request).map_or(0, |response| response.status));
        thread::sleep(ms(20));
    }
    statuses
}

#[test]
fn a_rolling_stop_of_two_nodes_loses_no_post() {
    let env = TestEnv::new("");
    let key = env.agent();
    let ports = [free_port(), free_port()];
    let start_node = |port: u16| {
        let settings =
            format!("server = {{ listen = \"127.0.0.1:{port}\", shutdown_delay = \"10s\" }}\n{HEALTH}");
        env.write(&format!("{port}.toml"), env.config_with(&settings));
        Gateway::start(&mut env.command(&format!("serve --config {port}.toml")), None)
    };
    let mut nodes = ports.map(start_node);
    let backend = manual::block("docs/reference/balancers.md", "option httpchk")
        .replace("backend gateway", "")
        .replace("10.0.1.1:8080", &nodes[0].address.to_string())
        .replace("10.0.1.2:8080", &nodes[1].address.to_string());
    let haproxy = HaProxy::start(&env, &backend);
    let action = Request::new(haproxy.address, "POST /v1/actions")
        .key(&key)
        .body("{}");

    let is_done = AtomicBool::new(false);
    let statuses = thread::scope(|scope| {
        let clients = [(); 3].map(|()| scope.spawn(|| keep_posting(&action, &is_done)));
        for (index, node) in nodes.iter_mut().enumerate() {
            eventually("the node to get actions", || {
                node.process.stdout().contains("/v1/actions")
            });
            node.process.signal(Signal::TERM);
            assert!(node.process.wait().success());
            *node = start_node(ports[index]);
            eventually("the new node to get actions", || {
                node.process.stdout().contains("/v1/actions")
            });
        }
        is_done.store(true, SeqCst);
        clients.map(|client| client.join().unwrap()).concat()
    });

    let lost: Vec<_> = statuses.iter().filter(|status| **status != 200).collect();
    assert!(lost.is_empty(), "{lost:?} of {}", statuses.len());
    assert_eq!(env.upstream.count(), statuses.len());
    // HAProxy dropped each node for its answer, and never found a port closed.
    let log = haproxy.process.stderr();
    assert_eq!(
        log.matches("is DOWN, reason: Layer7 wrong status, code: 503")
            .count(),
        2,
        "{log}"
    );
}

#[test]
fn send_proxy_in_both_versions_names_the_client_with_and_without_tls() {
    let settings = format!("{PROXIED}{HEALTH}");
    let (plain_env, plain) = TestEnv::serving(&settings);
    let (tls_env, secured, authority) = tls::serving(&settings);
    for option in ["send-proxy", "send-proxy-v2"] {
        for (env, gateway, is_tls) in [(&plain_env, &plain, false), (&tls_env, &secured, true)] {
            let check = if is_tls {
                "check check-ssl verify none"
            } else {
                "check"
            };
            let server = format!("server one {} {option} {check} check-send-proxy", gateway.address);
            let checks = || {
                gateway
                    .access_log()
                    .iter()
                    .filter(|line| line["path"] == "/healthz" && line["status"] == 200)
                    .count()
            };
            let earlier_checks = checks();
            let haproxy = HaProxy::start(env, &format!("mode tcp\noption httpchk /healthz\n{server}"));
            let request = Request::new(haproxy.address, "GET /open/a")
                .from(7)
                .header("X-Forwarded-For", "198.51.100.9");
            let mut connection = request.connect().unwrap();
            if is_tls {
                connection = connection.with_tls(authority.client());
            }
            connection.exchange(&request).unwrap().expect(200);
            assert_eq!(
                env.upstream.last().headers.get("x-forwarded-for"),
                Some("127.0.0.7"),
                "{option}"
            );
            eventually("a health check to pass", || checks() > earlier_checks);
        }
    }
}

#[test]
fn backup_servers_keep_public_routes_up_while_the_store_is_down() {
    let mut postgres = Postgres::start();
    let store = format!("store = {{ url = \"{}\", max_stale = \"0s\" }}", postgres.url());
    let (env, gateway) = TestEnv::serving(&format!("{store}\n{HEALTH}"));
    let key = env.agent();
    postgres.kill();
    let balancer = |blocks: &[&str]| {
        let backend: Vec<String> = blocks
            .iter()
            .map(|mark| manual::block("docs/reference/balancers.md", mark))
            .collect();
        let backend = backend
            .join("\n")
            .replace("backend gateway", "")
            .replace("10.0.1.1:8080", &gateway.address.to_string())
            .replace("10.0.1.2:8080", &gateway.address.to_string());
        let haproxy = HaProxy::start(&env, &backend);
        eventually("both servers to fail their checks", || {
            haproxy.process.stderr().matches("is DOWN").count() >= 2
        });
        haproxy
    };
    let plain = balancer(&["option httpchk"]);
    assert_eq!(Request::new(plain.address, "GET /open/a").status(), 503);
    let with_backups = balancer(&["option httpchk", "option allbackups"]);
    assert_eq!(Request::new(with_backups.address, "GET /open/a").status(), 200);
    assert_eq!(
        Request::new(with_backups.address, "GET /any/a")
            .key(&key)
            .status(),
        503
    );
}

#[test]
fn a_header_that_haproxy_sets_names_the_client_whatever_the_client_sent() {
    let (env, gateway) = TestEnv::serving(
        r#"server = { trusted_proxies = ["127.0.0.1"], client_address_header = "X-Real-IP" }"#,
    );
    let section = format!(
        "mode http\nhttp-request set-header X-Real-IP %[src]\nserver one {}",
        gateway.address
    );
    let haproxy = HaProxy::start(&env, &section);
    let response = Request::new(haproxy.address, "GET /open/a")
        .from(7)
        .header("X-Real-IP", "198.51.100.9")
        .header("X-Forwarded-For", "198.51.100.9")
        .send();
    assert_eq!(gateway.logged(&response)["client"], "127.0.0.7");
    assert_eq!(
        env.upstream.last().headers.get("x-forwarded-for"),
        Some("127.0.0.7, 127.0.0.1")
    );
}
