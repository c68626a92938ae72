//! What a new connection costs: the key exchange, and resuming a session.

use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Ran;
use rustls::{ClientConnection, HandshakeKind, NamedGroup};

use super::serving;

/// What OpenSSL prints for one request. Reading to the end of the answer lets TLS 1.3's tickets arrive.
fn s_client(env: &TestEnv, gateway: &Gateway, options: &str) -> String {
    let mut command = Command::new("openssl");
    command
        .current_dir(&env.folder)
        .args(["s_client", "-ign_eof", "-connect", &gateway.address.to_string()])
        .args(options.split(' '));
    let ran = Ran::with_input(&mut command, "GET /open/a HTTP/1.0\r\n\r\n");
    ran.stdout + &ran.stderr
}

#[test]
fn a_client_gets_the_group_that_it_opens_with() {
    let (env, gateway, _) = serving("");
    for (options, agreed) in [
        ("-groups X25519:P-256:P-384:P-521", "X25519"),
        ("-groups P-256:X25519:P-384", "prime256v1"),
        ("-groups P-384:X25519:P-256", "secp384r1"),
        ("-groups P-384", "secp384r1"),
        ("-groups X25519:P-256:P-384 -tls1_2", "X25519"),
        ("-groups P-384:P-256 -tls1_2", "secp384r1"),
    ] {
        let said = s_client(&env, &gateway, &format!("-msg {options}"));
        assert!(said.contains("HTTP/1.1 200"), "{options}: {said}");
        assert_eq!(
            said.matches(", ClientHello").count(),
            1,
            "{options}: it was asked to start again"
        );
        let key = said.lines().find(|line| line.contains("Temp Key")).unwrap();
        assert!(key.contains(agreed), "{options}: {key}");
    }
}

#[test]
fn a_client_that_opens_with_an_unknown_group_is_asked_for_its_next_or_refused() {
    let (env, gateway, _) = serving("");
    let said = s_client(&env, &gateway, "-msg -groups P-521:P-384");
    assert!(said.contains("HTTP/1.1 200"), "{said}");
    assert_eq!(said.matches(", ClientHello").count(), 2);
    let said = s_client(&env, &gateway, "-groups P-521");
    assert!(said.contains("alert handshake failure"), "{said}");
}

/// With rustls as the client, since OpenSSL has this group only from version 3.5.
#[test]
fn a_client_that_opens_with_a_post_quantum_key_keeps_it() {
    let (_env, gateway, authority) = serving("");
    let name = "localhost".try_into().unwrap();
    let mut client = ClientConnection::new(Arc::new(authority.client()), name).unwrap();
    let mut socket = TcpStream::connect(gateway.address).unwrap();
    client.complete_io(&mut socket).unwrap();
    assert_eq!(client.handshake_kind(), Some(HandshakeKind::Full));
    let group = client.negotiated_key_exchange_group().unwrap();
    assert_eq!(group.name(), NamedGroup::X25519MLKEM768);
}

/// The workers take new connections in turn.
#[test]
fn a_session_resumes_on_every_worker_and_in_any_group() {
    let (env, gateway, _) = serving("server.threads = 2");
    for version in ["-tls1_3", "-tls1_2", "-tls1_2 -no_ticket"] {
        let said = s_client(&env, &gateway, &format!("{version} -sess_out session.pem"));
        assert!(said.contains("\nNew, "), "{version}: {said}");
        for groups in ["X25519:P-256", "X25519:P-256", "P-256", "P-384:P-256"] {
            let options = format!("{version} -groups {groups} -sess_in session.pem");
            let said = s_client(&env, &gateway, &options);
            assert!(
                said.contains("\nReused, ") && said.contains("HTTP/1.1 200"),
                "{options}: {said}"
            );
        }
    }
}
