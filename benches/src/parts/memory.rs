//! Resident memory: at rest, with a full cache, with many connections, and over time.

use std::io::ErrorKind;
use std::process::Stdio;
use std::thread::sleep;

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::Key;
use aaf_tests::process::raise_file_limit;
use aaf_tests::wait::ms;

use super::flood::UNTHROTTLED;
use super::scale::keys_in_use;
use crate::callers::{KEYS, key, key_line, token_line};
use crate::contenders::Bench;
use crate::wrk::Traffic;

const CONNECTIONS: usize = 10_000;

pub fn sizes(bench: &Bench) {
    let env = bench.env(1_000_000);
    let big = format!(
        "upstreams.big.servers = [\"{}\"]\nroutes = [{{ path = \"/mebibytes\", upstream = \"big\", public = true }}]",
        env.upstream.url()
    );
    let start = || {
        let gateway = bench.gateway(
            "aaf-gateway",
            &env,
            &format!("{big}\nlimits.max_connections_per_address = {}", 2 * CONNECTIONS),
        );
        sleep(ms(3000));
        let idle = gateway.resident_mb();
        (gateway, idle)
    };
    println!("\n### Memory\n\n| Case | Resident |\n|---|--:|");

    let (gateway, idle) = start();
    keys_in_use().warm(&gateway);
    assert_eq!(gateway.metric("cached_keys"), 100_000.0);
    println!(
        "| Idle | {idle:.0} MB |\n| 100,000 cached keys | {:.0} MB |",
        gateway.resident_mb()
    );

    raise_file_limit();
    let (gateway, idle) = start();
    let request = Request::new(gateway.address, "GET /v1/actions").key(&Key::given(&key(0)));
    let used_once = |_| {
        let mut connection = Connection::open(gateway.address);
        connection.exchange(&request).unwrap().expect(200);
        connection.socket
    };
    let sockets: Vec<_> = (0..CONNECTIONS).map(used_once).collect();
    sleep(ms(2000));
    println!(
        "| Each of 10,000 idle connections | {:.1} KB |",
        (gateway.resident_mb() - idle) * 1000.0 / CONNECTIONS as f64
    );
    for socket in sockets {
        socket.set_nonblocking(true).unwrap();
        assert!(
            socket
                .peek(&mut [0])
                .is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
            "an idle connection was closed"
        );
    }

    let (gateway, idle) = start();
    let mut download = Request::new(gateway.address, "GET /mebibytes?1024").start();
    let head = download.head().unwrap().expect(200);
    let mut most = idle;
    std::thread::scope(|scope| {
        let reading = scope.spawn(|| {
            // A reader that pauses shows whether the gateway holds the upstream back.
            sleep(ms(3000));
            download.copy_body(&head.headers, &mut std::io::sink()).unwrap();
        });
        while !reading.is_finished() {
            most = most.max(gateway.resident_mb());
            sleep(ms(10));
        }
    });
    println!("| Most growth during a 1 GiB response | {:.1} MB |", most - idle);
}

/// Keys, tokens and floods of both kinds, at full speed, with the log on and no throttle. Each turn has new
/// connections and new tokens, and the cache of tokens is small enough to fill in the first minutes.
pub fn soak(bench: &Bench, minutes: usize) {
    let env = bench.env(KEYS);
    let changes = format!(
        "log.access = true\nstore.cache_size = {}\n{UNTHROTTLED}",
        10 * KEYS
    );
    let gateway = bench.gateway_logging_to(Some(Stdio::null()), "aaf-gateway", &env, &changes);
    let mut requests = 0;
    let mut turn = || {
        let lines = (0..KEYS).flat_map(|n| {
            [
                key_line(&key(n)),
                token_line(&env.issuer.signer, n),
                key_line("aaf_*"),
                key_line("sk_*"),
            ]
        });
        let traffic = Traffic::new(lines, &[200, 401]);
        let sample = traffic.send(&gateway, 10, requests);
        assert!(
            sample.allowed.abs_diff(sample.requests / 2) <= traffic.connections,
            "half are good callers"
        );
        requests += sample.requests;
    };
    let mut minute = || {
        (0..6).for_each(|_| turn());
        format!("{:.1}", gateway.resident_mb())
    };
    let sizes: Vec<String> = (0..minutes).map(|_| minute()).collect();
    println!(
        "\n### Soak\n\nMB after each minute, over {requests} requests: {}",
        sizes.join(", ")
    );
}
