//! Servers on TLS 1.3 that refuse the gateway's client certificate, which they do after the connection has opened.

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::mock::Mock;
use aaf_tests::process::{Process, free_port};
use aaf_tests::upstream;
use aaf_tests::wait::{eventually, ms, throughout};
use serde_json::json;

use super::{UNHEALTHY, openssl_server, servers};
use crate::node;

const CHECKED: &str =
    "upstreams.firewall.ca_file = \"ca.pem\"\nupstreams.firewall.health_interval = \"100ms\"\n";
const STRANGER: &str =
    "upstreams.firewall.cert_file = \"stranger.pem\"\nupstreams.firewall.key_file = \"stranger.pem\"\n";
const KNOWN: &str =
    "upstreams.firewall.cert_file = \"cert.pem\"\nupstreams.firewall.key_file = \"key.pem\"\n";
const PATH: &str = "upstreams.firewall.health_path = \"/\"\n";
const STRICT: &str = "-tls1_3 -Verify 1 -verify_return_error -CAfile ca.pem";

fn with_certificates() -> (TestEnv, Authority) {
    let env = TestEnv::new("");
    let authority = Authority::create();
    env.write("ca.pem", authority.pem());
    let pair = authority.pair_pem("127.0.0.1");
    env.write("cert.pem", &pair);
    env.write("key.pem", &pair);
    env.write("stranger.pem", Authority::create().pair_pem("localhost"));
    (env, authority)
}

/// `localhost` may have a second address, at which nothing listens.
fn by_address(url: &str) -> String {
    url.replace("localhost", "127.0.0.1")
}

#[test]
fn a_server_that_refuses_is_unhealthy_and_the_log_says_why() {
    let (env, authority) = with_certificates();
    let (_strict, url) = openssl_server(&env, STRICT);
    let lenient = Mock::start(0, Some(authority.server("127.0.0.1", false)), upstream::answer);
    let pool = servers(&[&by_address(&url), &by_address(&lenient.url())]);
    for (identity, cause) in [
        (STRANGER, "refused the gateway's client certificate"),
        ("", "requires a client certificate"),
    ] {
        for path in ["", PATH] {
            env.configure(&[&pool, CHECKED, identity, path].concat());
            let gateway = env.serve();
            gateway.await_log(cause);
            gateway.await_metric(UNHEALTHY, 1.0);
            (0..4).for_each(|_| assert_eq!(gateway.request("POST /open/a").body("{}").status(), 200));
        }
    }
}

#[test]
fn a_request_finds_the_refusal_of_a_lone_server() {
    let (env, _) = with_certificates();
    let (_strict, url) = openssl_server(&env, STRICT);
    env.configure(&(servers(&[&by_address(&url)]) + CHECKED));
    let gateway = env.serve();
    let response = gateway.request("POST /open/a").body("{}").send().expect(502);
    assert_eq!(gateway.logged(&response)["upstream_error"], "TLSHandshakeFailure");
    gateway.await_log("requires a client certificate");
    gateway.await_metric(UNHEALTHY, 1.0);
}

#[test]
fn node_is_unhealthy_only_if_it_refuses() {
    let (env, _) = with_certificates();
    let port = free_port();
    let node =
        Process::start(node::command("mutual-tls.js", &json!({ "port": port })).current_dir(&env.folder));
    eventually("Node to listen", || node.stdout().contains("listening"));
    let pool = servers(&[&format!("https://127.0.0.1:{port}")]);

    env.configure(&[&pool, CHECKED, STRANGER].concat());
    env.serve().await_log("refused the gateway's client certificate");

    env.configure(&[&pool, CHECKED, KNOWN].concat());
    let gateway = env.serve();
    throughout(ms(1000), || assert_eq!(gateway.metric(UNHEALTHY), 0.0));
    gateway.request("GET /open/a").send().expect(200);
}
