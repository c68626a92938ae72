//! A `ca_file` that holds the server's own certificate.

use std::process::Command;
use std::sync::Arc;

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::mock::Mock;
use aaf_tests::process::Ran;
use aaf_tests::upstream;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, date_time_ymd};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ServerConfig, SupportedProtocolVersion};

use super::{openssl_server, servers};

/// Writes `cert.pem` and `key.pem`, as most guides have it.
fn openssl_req(env: &TestEnv, names: &str) {
    let make = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem {names}"
    );
    Ran::of(
        Command::new("openssl")
            .args(make.split(' '))
            .current_dir(&env.folder),
    )
    .assert_success();
}

/// `refusal` is what the log must say, or `None` if the server must be trusted.
#[track_caller]
fn assert_verdict(env: &TestEnv, url: &str, ca_file: &str, refusal: Option<&str>) {
    env.configure(&format!(
        "{}upstreams.firewall.ca_file = \"{ca_file}\"",
        servers(&[url])
    ));
    let gateway = env.serve();
    let status = gateway.request("GET /open/a").start().head().unwrap().status;
    assert_eq!(status, if refusal.is_some() { 502 } else { 200 });
    if let Some(cause) = refusal {
        gateway.await_log(cause);
    }
}

/// A server that signs with `key`, whether or not that is the certificate's.
fn presenting(
    certificate: &rcgen::Certificate,
    key: &KeyPair,
    version: &'static SupportedProtocolVersion,
) -> Mock {
    let provider = Arc::new(default_provider());
    let key = PrivateKeyDer::try_from(key.serialize_der()).unwrap();
    let signer = provider.key_provider.load_private_key(key).unwrap();
    let identity = CertifiedKey::new(vec![certificate.der().clone()], signer);
    let config = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[version])
        .unwrap()
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
    Mock::start(0, Some(config), upstream::answer)
}

#[test]
fn a_certificate_of_openssl_req_is_trusted_for_its_own_name() {
    let env = TestEnv::new("");
    let wrong_name = Some("not valid for name");
    for (names, refusal) in [
        ("-subj /CN=LocalHost", None),
        ("-subj /CN=service -addext subjectAltName=DNS:localhost", None),
        ("-subj /CN=other.test", wrong_name),
        (
            "-subj /CN=localhost -addext subjectAltName=DNS:other.test",
            wrong_name,
        ),
    ] {
        openssl_req(&env, names);
        let (_server, url) = openssl_server(&env, "");
        assert_verdict(&env, &url, "cert.pem", refusal);
    }
}

#[test]
fn a_certificate_that_an_authority_issued_is_trusted_without_the_authority() {
    let env = TestEnv::new("");
    Authority::create().write_files(env.folder.path());
    let (_server, url) = openssl_server(&env, "");
    assert_verdict(&env, &url, "cert.pem", None);
}

#[test]
fn another_self_signed_certificate_of_the_same_name_is_refused() {
    let env = TestEnv::new("");
    openssl_req(&env, "-subj /CN=localhost");
    std::fs::rename(env.path("cert.pem"), env.path("earlier.pem")).unwrap();
    openssl_req(&env, "-subj /CN=localhost");
    let (_server, url) = openssl_server(&env, "");
    assert_verdict(&env, &url, "earlier.pem", Some("is not in `ca_file`"));
}

#[test]
fn the_certificate_must_be_in_date_and_the_server_must_hold_its_key() {
    let env = TestEnv::new("");
    let [key, other_key] = [(); 2].map(|()| KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap());
    for (from, until, signing_key, version, refusal) in [
        (2000, 3000, &key, &TLS12, None),
        (2000, 3000, &other_key, &TLS12, Some("BadSignature")),
        (2000, 3000, &other_key, &TLS13, Some("BadSignature")),
        (2000, 2001, &key, &TLS13, Some("certificate expired")),
        (2999, 3000, &key, &TLS13, Some("certificate not valid yet")),
    ] {
        let mut params = CertificateParams::new(["localhost".to_owned()]).unwrap();
        params.not_before = date_time_ymd(from, 1, 1);
        params.not_after = date_time_ymd(until, 1, 1);
        let certificate = params.self_signed(&key).unwrap();
        env.write("pinned.pem", certificate.pem());
        let server = presenting(&certificate, signing_key, version);
        assert_verdict(&env, &server.url(), "pinned.pem", refusal);
    }
}

#[test]
fn a_certificate_marked_as_no_authority_vouches_only_for_itself() {
    let env = TestEnv::new("");
    let new_key = || KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let for_localhost = || CertificateParams::new(["localhost".to_owned()]).unwrap();
    let unknown = Some("UnknownIssuer");
    for (mark, beside, refusal) in [
        (IsCa::ExplicitNoCa, String::new(), unknown),
        (IsCa::ExplicitNoCa, Authority::create().pem(), unknown),
        (IsCa::Ca(BasicConstraints::Unconstrained), String::new(), None),
    ] {
        let mut params = CertificateParams::new(["other.test".to_owned()]).unwrap();
        params.distinguished_name.push(DnType::CommonName, "other.test");
        params.is_ca = mark;
        let other = CertifiedIssuer::self_signed(params, new_key()).unwrap();
        env.write("pinned.pem", other.pem() + &beside);
        let key = new_key();
        let server = presenting(&for_localhost().signed_by(&key, &other).unwrap(), &key, &TLS13);
        assert_verdict(&env, &server.url(), "pinned.pem", refusal);
    }

    let (mut params, key) = (for_localhost(), new_key());
    params.is_ca = IsCa::ExplicitNoCa;
    let own = params.self_signed(&key).unwrap();
    env.write("pinned.pem", own.pem());
    let server = presenting(&own, &key, &TLS13);
    assert_verdict(&env, &server.url(), "pinned.pem", None);
}

/// Takes the version out of a small certificate with no extensions, since newer OpenSSL makes only version 3.
/// The signature breaks, but nobody checks that of a pinned certificate.
fn as_version_1(der: &[u8]) -> Vec<u8> {
    let [
        0x30,
        0x82,
        high,
        low,
        0x30,
        0x81,
        signed,
        0xA0,
        3,
        2,
        1,
        2,
        rest @ ..,
    ] = der
    else {
        panic!("not the expected start: {der:02x?}");
    };
    let [high, low] = (u16::from_be_bytes([*high, *low]) - 5).to_be_bytes();
    [&[0x30, 0x82, high, low, 0x30, 0x81, signed - 5], rest].concat()
}

#[test]
fn a_version_1_certificate_is_named_by_check_and_by_the_log() {
    let env = TestEnv::new("");
    let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let params = CertificateParams::default();
    let der = as_version_1(params.self_signed(&key).unwrap().der());
    env.write("cert.der", der);
    env.write("key.pem", key.serialize_pem());
    let convert = "x509 -inform der -in cert.der -out cert.pem".split(' ');
    Ran::of(Command::new("openssl").args(convert).current_dir(&env.folder)).assert_success();
    let (_server, url) = openssl_server(&env, "");
    assert_verdict(&env, &url, "cert.pem", Some("is older than X.509 version 3"));
    let report = env.run("check --json").json().to_string();
    assert!(
        report.contains("line 1 of this file is X.509 version 1"),
        "{report}"
    );
}
