//! `[[tls.certificates]]`, with OpenSSL as the client.

use std::fs;
use std::process::Command;

use aaf_tests::certs::{Authority, p256_key_pem};
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Ran;
use aaf_tests::wait::eventually;

/// The first is the default. Each file holds a certificate and its key.
fn tls(files: &[&str]) -> String {
    let pair = |file: &&str| format!("cert_file = \"{file}\"\nkey_file = \"{file}\"\n");
    let pairs: Vec<String> = files.iter().map(pair).collect();
    format!("[tls]\n{}", pairs.join("[[tls.certificates]]\n"))
}

fn serves(env: &TestEnv, gateway: &Gateway, options: &str, file: &str) -> bool {
    let mut command = Command::new("openssl");
    command
        .args(["s_client", "-connect", &gateway.address.to_string()])
        .args(options.split(' '));
    let pair = fs::read_to_string(env.path(file)).unwrap();
    let (certificate, _) = pair.split_once("-----END").unwrap();
    Ran::with_input(&mut command, "").stdout.contains(certificate)
}

fn site() -> (TestEnv, Authority) {
    let env = TestEnv::new(&tls(&["default.pem", "wildcard.pem", "exact.pem"]));
    let authority = Authority::create();
    env.write("default.pem", authority.pair_pem("www.example.com"));
    env.write("wildcard.pem", authority.pair_pem("*.example.com"));
    env.write("exact.pem", authority.pair_pem("API.example.com"));
    (env, authority)
}

#[test]
fn the_server_name_chooses_and_the_first_certificate_is_the_default() {
    let (env, _) = site();
    let gateway = env.serve();
    for (options, file) in [
        ("-servername api.example.com", "exact.pem"),
        ("-servername Api.Example.com -tls1_2", "exact.pem"),
        ("-servername a.example.com", "wildcard.pem"),
        ("-servername www.example.com", "default.pem"),
        ("-servername example.com", "default.pem"),
        ("-servername a.b.example.com", "default.pem"),
        ("-noservername", "default.pem"),
    ] {
        assert!(serves(&env, &gateway, options, file), "{options}");
    }
    assert!(
        gateway.metric(r#"certificate_expiry_timestamp_seconds{setting="tls.certificates.1.cert_file"}"#)
            > 0.0
    );
}

#[test]
fn each_is_renewed_added_and_removed_without_a_restart() {
    let (env, authority) = site();
    let gateway = env.serve();
    let api_gets = |file| serves(&env, &gateway, "-servername api.example.com", file);
    env.write("exact.pem", authority.pair_pem("api.example.com"));
    eventually("the renewed certificate", || api_gets("exact.pem"));
    env.configure(&tls(&["default.pem", "wildcard.pem"]));
    eventually("the wildcard", || api_gets("wildcard.pem"));
    env.configure(&tls(&["default.pem", "wildcard.pem", "exact.pem"]));
    eventually("the added certificate", || api_gets("exact.pem"));
}

#[test]
fn check_names_one_that_is_broken_or_that_no_client_would_get() {
    let (env, authority) = site();
    for name in ["www.example.com", "127.0.0.1"] {
        env.write("exact.pem", authority.pair_pem(name));
        let report = env.run("check --json").json().to_string();
        assert!(report.contains("no client will get this certificate"), "{report}");
    }
    env.write(
        "exact.pem",
        p256_key_pem() + &authority.pair_pem("api.example.com"),
    );
    env.run("check")
        .fails("this key does not belong to the certificate");
}
