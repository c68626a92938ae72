//! The TLS listener, with real clients.

mod closing;
mod expiry;
mod handshakes;
mod pem_files;
mod server_names;

use std::process::Command;

use aaf_tests::certs::{Authority, p256_key_pem};
use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Ran;
use aaf_tests::wait::eventually;
use serde_json::json;

use crate::node;

pub fn serving(changes: &str) -> (TestEnv, Gateway, Authority) {
    let env = TestEnv::new(&format!(
        "tls = {{ cert_file = \"cert.pem\", key_file = \"key.pem\" }}\n{changes}"
    ));
    let authority = Authority::create();
    authority.write_files(env.folder.path());
    let gateway = env.serve();
    (env, gateway, authority)
}

/// The body, then the HTTP version and the status.
fn curl(env: &TestEnv, gateway: &Gateway, path: &str, options: &str) -> String {
    let mut command = Command::new("curl");
    command.current_dir(&env.folder).args([
        "-sS",
        "-m",
        "30",
        "--cacert",
        "ca.pem",
        "-w",
        " %{http_version} %{http_code}",
    ]);
    let ran = Ran::of(
        command
            .args(options.split(' '))
            .arg(format!("https://localhost:{}{path}", gateway.address.port())),
    );
    ran.stdout + &ran.stderr
}

#[test]
fn curl_works_on_each_version_of_http_and_tls() {
    let (env, gateway, _) = serving("");
    let key = env.agent().secret;
    env.write("large", vec![b'x'; 3 << 20]);
    env.write("too-large", vec![b'x'; 11 << 20]);
    for (option, version) in [("--http1.1", "1.1"), ("--http2", "2")] {
        for (more, status) in [
            ("--tls-max 1.2 -d {}", 200),
            ("--tlsv1.3 --data-binary @large", 200),
            ("--data-binary @too-large", 413),
        ] {
            let said = curl(
                &env,
                &gateway,
                "/v1/actions",
                &format!("{option} {more} -H X-Agent-Key:{key}"),
            );
            assert!(
                said.ends_with(&format!("}} {version} {status}")),
                "{option} {more}: {said}"
            );
        }
        assert_eq!(
            env.upstream.last().headers.get("x-forwarded-proto"),
            Some("https")
        );
        let refused = curl(
            &env,
            &gateway,
            "/v1/actions",
            &format!("{option} --data-binary @large"),
        );
        assert!(refused.ends_with(&format!("}} {version} 401")), "{refused}");
    }
}

#[test]
fn node_fetch_works() {
    let (env, gateway, _) = serving("");
    let input =
        json!({ "url": format!("https://localhost:{}", gateway.address.port()), "key": env.agent().secret });
    Ran::of(node::command("fetch.js", &input).env("NODE_EXTRA_CA_CERTS", env.path("ca.pem")))
        .assert_success();
}

#[test]
fn a_renewed_certificate_is_picked_up_and_half_a_renewal_is_not() {
    let (env, gateway, first) = serving("");
    let is_served = |authority: &Authority| {
        Connection::open(gateway.address)
            .with_tls(authority.client())
            .exchange(&gateway.request("GET /open/a"))
            .is_ok()
    };
    env.write("key.pem", p256_key_pem());
    gateway.await_metric("config_last_reload_ok", 0.0);
    assert!(is_served(&first));
    let second = Authority::create();
    second.write_files(env.folder.path());
    eventually("the new certificate", || is_served(&second));
    assert!(!is_served(&first));
}

#[test]
fn a_handshake_that_stalls_or_is_plain_http_is_dropped() {
    let (env, gateway, _) = serving("limits.header_timeout = \"1s\"");
    let mut stalled = Connection::open(gateway.address);
    stalled.write(b"\x16\x03\x01");
    stalled.until_closed();
    assert!(
        !gateway
            .request("GET /open/a")
            .start()
            .until_closed()
            .contains("200")
    );
    assert_eq!(env.upstream.count(), 0);
}
