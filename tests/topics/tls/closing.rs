//! An idle connection ends with TLS's close_notify. rustls fails a read that ends without one.

use std::io::{Read, Write};
use std::sync::Arc;

use aaf_tests::certs::Authority;
use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use rustls::{ClientConnection, ServerConnection, StreamOwned};

use super::serving;
use crate::forwarding::RawUpstream;

#[test]
fn an_idle_client_gets_close_notify() {
    let (_env, gateway, authority) = serving("limits.idle_timeout = \"1s\"");
    let name = "localhost".try_into().unwrap();
    let session = ClientConnection::new(Arc::new(authority.client()), name).unwrap();
    let mut client = StreamOwned::new(session, Connection::open(gateway.address).socket);
    client.write_all(&gateway.request("GET /open/a").bytes()).unwrap();
    let mut answer = String::new();
    client.read_to_string(&mut answer).unwrap();
    assert!(
        answer.contains("keep-alive") && answer.ends_with("{}"),
        "{answer}"
    );
}

#[test]
fn an_idle_upstream_gets_close_notify() {
    let upstream = RawUpstream::listen();
    let servers = upstream.as_upstream().replace("http:", "https:");
    let env = TestEnv::new(&format!(
        "{servers}upstreams.firewall.ca_file = \"ca.pem\"\nupstreams.firewall.idle_timeout = \"200ms\""
    ));
    let authority = Authority::create();
    authority.write_files(env.folder.path());
    let gateway = env.serve();
    let mut client = gateway.request("GET /open/a").start();
    let session = ServerConnection::new(Arc::new(authority.server("127.0.0.1", false))).unwrap();
    let mut server = StreamOwned::new(session, upstream.accept().socket);
    server.read_exact(&mut [0]).unwrap();
    server.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
    client.head().unwrap().expect(204);
    server.read_to_end(&mut Vec::new()).unwrap();
}
