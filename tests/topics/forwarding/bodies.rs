//! A body and its answer flow at once, each as fast as its reader takes it.

use std::io::{ErrorKind, Write};
use std::net::TcpStream;
use std::process::Command;
use std::thread::{self, sleep};

use aaf_tests::client::Connection;
use aaf_tests::process::{Ran, Signal};
use aaf_tests::wait::ms;

use super::{OK, serving};
use crate::peers::Server;

/// More than all the socket buffers on the way can hold.
const LARGE: usize = 48 << 20;
const ALLOW_LARGE: &str = "limits.max_body = \"1GiB\"";

fn large_answer() -> Vec<u8> {
    [
        format!("HTTP/1.1 200 OK\r\nContent-Length: {LARGE}\r\n\r\n").into_bytes(),
        vec![b'a'; LARGE],
    ]
    .concat()
}

/// Writes until the reader has taken nothing for a second, and asserts that this happens soon.
#[track_caller]
pub fn assert_held_back(mut socket: &TcpStream) {
    socket.set_write_timeout(Some(ms(1000))).unwrap();
    let block = vec![b'x'; 1 << 20];
    assert!(
        (0..100).any(|_| socket.write_all(&block).is_err()),
        "the gateway took 100 MiB that it cannot pass on"
    );
}

#[test]
fn an_answer_flows_while_the_body_is_held_up() {
    let (_env, gateway, upstream) = serving(ALLOW_LARGE);
    let mut client = gateway
        .request("POST /open/a")
        .header("Content-Length", &LARGE.to_string())
        .start();
    let mut sending = client.socket.try_clone().unwrap();
    let mut server = upstream.accept();
    thread::scope(|scope| {
        scope.spawn(move || sending.write_all(&vec![b'b'; LARGE]).unwrap());
        scope.spawn(move || {
            server.head();
            server.write(large_answer());
            assert!(server.read(LARGE).ends_with(b"bb"));
        });
        assert_eq!(client.response().unwrap().body.len(), LARGE);
    });
}

#[test]
fn a_body_flows_while_the_answer_is_held_up() {
    let (_env, gateway, upstream) = serving(ALLOW_LARGE);
    let mut client = gateway
        .request("POST /open/a")
        .header("Content-Length", &LARGE.to_string())
        .start();
    let mut server = upstream.accept();
    let mut answering = server.socket.try_clone().unwrap();
    server.head();
    thread::scope(|scope| {
        scope.spawn(move || answering.write_all(&large_answer()).unwrap());
        scope.spawn(move || server.read(LARGE));
        assert!(client.write(&vec![b'b'; LARGE]));
        assert_eq!(client.response().unwrap().body.len(), LARGE);
    });
}

#[test]
fn a_slow_reader_holds_the_writer_back_in_each_direction() {
    let (_env, gateway, upstream) = serving(ALLOW_LARGE);
    let client = gateway
        .request("POST /open/a")
        .header("Content-Length", "1000000000")
        .start();
    let mut server = upstream.accept();
    assert_held_back(&client.socket);
    server.write("HTTP/1.1 200 OK\r\n\r\n");
    assert_held_back(&server.socket);
}

#[test]
fn a_pause_in_the_body_is_not_blamed_on_the_upstream() {
    let (_env, gateway, upstream) = serving("upstreams.firewall.timeouts.read = \"1s\"");
    let mut client = gateway
        .request("POST /open/a")
        .header("Content-Length", "2")
        .start();
    let mut server = upstream.accept();
    client.write(b"h");
    sleep(ms(2000));
    client.write(b"i");
    server.head();
    assert_eq!(server.read(2), b"hi");
    server.write(OK);
    client.response().unwrap().expect(200);
}

#[test]
fn an_early_refusal_ends_the_body_and_both_connections() {
    let (_env, gateway, upstream) = serving("");
    let mut client = gateway
        .request("POST /open/a")
        .header("Transfer-Encoding", "chunked")
        .start();
    let mut server = upstream.accept();
    server.head();
    server.write("HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n");
    assert_eq!(
        client.response().unwrap().expect(413).headers.get("connection"),
        Some("close")
    );
    assert_eq!(
        server.until_closed(),
        "",
        "a body that was not whole must not look so"
    );
}

#[test]
fn an_early_success_lets_the_body_go_on() {
    let (_env, gateway, upstream) = serving("upstreams.firewall.idle_timeout = \"1h\"");
    let mut client = gateway
        .request("POST /open/a")
        .header("Content-Length", "2")
        .start();
    let mut server = upstream.accept();
    server.head();
    server.write(OK);
    client.response().unwrap().expect(200);
    client.write(b"hi");
    assert_eq!(server.until_closed(), "hi");
}

#[test]
fn curl_gets_an_early_answer_to_a_large_upload() {
    for server in [Server::node(), Server::uvicorn(), Server::gunicorn()] {
        let (env, gateway, _) = crate::tls::serving(&server.as_upstream());
        env.write("large", vec![b'x'; 4 << 20]);
        let url = format!("https://localhost:{}/open/early?id", gateway.address.port());
        for version in ["--http2", "--http1.1"].repeat(4) {
            let mut curl = Command::new("curl");
            curl.args(
                "-sS -m 30 --cacert ca.pem --data-binary @large -o /dev/null -w %{http_code}".split(' '),
            );
            assert_eq!(
                Ran::of(curl.args([version, &url]).current_dir(&env.folder)).assert_success(),
                "413"
            );
        }
    }
}

#[test]
fn a_client_that_leaves_takes_its_upstream_connection_with_it() {
    let (_env, gateway, upstream) = serving("upstreams.firewall.timeouts.read = \"1h\"");
    let waiting = gateway.request("GET /open/a");
    let sending = gateway
        .request("POST /open/a")
        .header("Transfer-Encoding", "chunked");
    for (request, answer_so_far) in [
        (&waiting, ""),
        (&waiting, "HTTP/1.1 200 OK\r\n\r\n"),
        (&sending, ""),
    ] {
        let mut client = request.start();
        let mut server = upstream.accept();
        server.head();
        if !answer_so_far.is_empty() {
            server.write(answer_so_far);
            client.head().unwrap();
        }
        drop(client);
        assert_eq!(server.until_closed(), "");
    }
    gateway.await_metric("denials_total{reason=\"connection_closed\"}", 3.0);
}

#[test]
fn a_reset_during_an_upload_does_not_end_an_answer_properly() {
    let (_env, gateway, upstream) = serving(ALLOW_LARGE);
    let mut client = gateway
        .request("POST /open/a")
        .header("Content-Length", "1000000000")
        .start();
    let mut server = upstream.accept();
    assert_held_back(&client.socket);
    server.write("HTTP/1.1 200 OK\r\n\r\npart");
    client.head().unwrap().expect(200);
    assert_eq!(client.chunk().unwrap(), "part");
    // With data unread, this is a reset.
    drop(server);
    assert!(client.chunk().is_err());
}

#[test]
fn an_answer_that_a_stop_cuts_does_not_look_whole_to_http_1_0() {
    let (_env, gateway, upstream) = serving("server.drain_timeout = \"100ms\"");
    let mut client = Connection::open(gateway.address);
    client.write(b"GET /open/a HTTP/1.0\r\n\r\n");
    let mut server = upstream.accept();
    server.write("HTTP/1.1 200 OK\r\n\r\n");
    client.head().unwrap().expect(200);
    gateway.process.signal(Signal::TERM);
    assert_eq!(
        client.socket.peek(&mut [0]).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );
}

#[test]
fn a_client_that_pauses_its_reading_does_not_time_out_an_echoing_upstream() {
    let (_env, gateway, upstream) = serving(&format!(
        "{ALLOW_LARGE}\nupstreams.firewall.timeouts.write = \"2s\""
    ));
    let mut client = gateway
        .request("POST /open/a")
        .header("Content-Length", &LARGE.to_string())
        .start();
    let mut sending = client.socket.try_clone().unwrap();
    let mut server = upstream.accept();
    thread::scope(|scope| {
        scope.spawn(move || sending.write_all(&vec![b'b'; LARGE]).unwrap());
        scope.spawn(move || {
            server.head();
            server.write(format!("HTTP/1.1 200 OK\r\nContent-Length: {LARGE}\r\n\r\n"));
            for _ in 0..LARGE >> 16 {
                let piece = server.read(1 << 16);
                server.write(piece);
            }
        });
        sleep(ms(5000));
        assert_eq!(client.response().unwrap().body.len(), LARGE);
    });
}
