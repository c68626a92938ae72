//! Runs a gateway binary under a mixed load, and stops it cleanly, which is when an instrumented one writes its
//! profile. It panics if any answer has the wrong status, so that no build is trained on errors.

mod calls;
mod clients;
mod service;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use aaf_tests::certs::{Authority, p256_key_pem};
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::mock::Mock;
use aaf_tests::process::{Ran, Signal, free_port};
use clap::Parser;

use crate::calls::Call;

/// Behind a load balancer.
const PLAIN: &str = "server.threads = 1\nlog.access = false";
/// At the edge, with the access log, and with limits that no caller reaches.
const SECURE: &str = r#"tls = { cert_file = "cert.pem", key_file = "key.pem" }
    assertion.key_files = ["assertion.pem"]
    limits.agent_rate = { requests = 1000000, per = "1m" }
    limits.org_rate = { requests = 10000000, per = "1m" }"#;

/// Trains an instrumented gateway, on loopback
#[derive(Parser)]
struct Options {
    /// The gateway's binary
    gateway: PathBuf,
    /// How many requests to send on each of plain HTTP/1.1, HTTP/1.1 with TLS, and HTTP/2
    #[arg(long, default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(100..))]
    requests: u32,
}

fn main() {
    let options = Options::parse();
    let binary = std::path::absolute(&options.gateway).unwrap();
    let service = Mock::start(free_port(), None, service::answer);
    let shared = format!(
        "upstreams.firewall.servers = [\"{}\"]\nlimits.failed_lookups = {{ requests = 1000000, per = \"1s\" }}",
        service.url()
    );
    let env = TestEnv::new(&shared);
    let authority = Authority::create();
    authority.write_files(env.folder.path());
    env.write("assertion.pem", p256_key_pem());
    env.write("keys.csv", calls::keys_csv());
    Ran::of(&mut command(&binary, &env, "keys import keys.csv")).assert_success();
    let calls: Vec<Call> = calls::mix(&env, options.requests as usize);

    serve(&binary, &env, &format!("{shared}\n{PLAIN}"), |gateway| {
        clients::http1(gateway.address, None, &calls);
    });
    serve(&binary, &env, &format!("{shared}\n{SECURE}"), |gateway| {
        clients::http1(gateway.address, Some(&authority), &calls);
        clients::http2(gateway.address, &authority, &calls);
    });
    println!(
        "trainer: {} requests were answered, and {} reached the upstream",
        3 * calls.len(),
        service.count()
    );
}

fn serve(binary: &Path, env: &TestEnv, settings: &str, load: impl FnOnce(&Gateway)) {
    env.configure(settings);
    let mut gateway = Gateway::start(&mut command(binary, env, "serve"), Some(Stdio::null()));
    load(&gateway);
    gateway.process.signal(Signal::TERM);
    assert!(
        gateway.process.wait().success(),
        "the gateway did not stop cleanly"
    );
}

fn command(binary: &Path, env: &TestEnv, arguments: &str) -> Command {
    let mut command = Command::new(binary);
    command
        .args(arguments.split(' '))
        .args(["--config", "gateway.toml"])
        .current_dir(&env.folder);
    command
}
