//! Resident memory: at rest, after a burst, with a full cache, and with many connections.

use std::io::ErrorKind;
use std::iter::repeat_with;
use std::thread::sleep;

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::Key;
use aaf_tests::wait::ms;

use super::scale::keys_in_use;
use crate::callers::{KEYS, key};
use crate::contenders::Contender;
use crate::options::{Bench, Build};
use crate::site::{Setup, Site};

const CONNECTIONS: usize = 10_000;
const BURST_CONNECTIONS: usize = 5000;
const SECONDS_AFTER_BURST: u64 = 5;

pub fn idle(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    let plain = site.everyone(&Setup::default());
    let production = site.everyone(&Setup::production());
    sleep(ms(3000));
    println!(
        "\n### Idle memory\n\n| Proxy | MB, one thread | MB with TLS, the log and two threads |\n|---|--:|--:|"
    );
    for (plain, production) in plain.iter().zip(&production) {
        println!(
            "| {} | {:.1} | {:.1} |",
            plain.name,
            plain.resident_mb(),
            production.resident_mb()
        );
    }
}

pub fn burst(bench: &Bench) {
    let site = Site::new(bench, 1);
    let setup = Setup {
        settings: format!("limits.max_connections_per_address = {}", 2 * BURST_CONNECTIONS),
        ..Setup::production()
    };
    println!("\n### Memory in a burst of {BURST_CONNECTIONS} TLS connections, open at once\n");
    println!(
        "| Gateway | MB before | MB in the burst | MB after {SECONDS_AFTER_BURST} s |\n|---|--:|--:|--:|"
    );
    for gateway in site.gateways(&setup) {
        let request = Request::new(gateway.address, "GET /v1/actions").key(&Key::given(&key(0)));
        let used_once = || {
            let mut connection = gateway.connect();
            connection.exchange(&request).unwrap().expect(200);
            connection
        };
        used_once();
        let before = gateway.resident_mb();
        let connections = Vec::from_iter(repeat_with(used_once).take(BURST_CONNECTIONS));
        let during = gateway.resident_mb();
        drop(connections);
        sleep(ms(SECONDS_AFTER_BURST * 1000));
        let after = gateway.resident_mb();
        println!("| {} | {before:.0} | {during:.0} | {after:.0} |", gateway.name);
    }
}

pub fn sizes(bench: &Bench) {
    let site = Site::new(bench, 1_000_000);
    for build in &bench.builds {
        sizes_of(&site, build);
    }
}

fn sizes_of(site: &Site, build: &Build) {
    let setup = Setup {
        settings: format!(
            "upstreams.big.servers = [\"{}\"]\nlimits.max_connections_per_address = {}",
            site.env.upstream.url(),
            2 * CONNECTIONS
        ),
        routes: "[[routes]]\npath = \"/mebibytes\"\nupstream = \"big\"\npublic = true\n".into(),
        ..Setup::default()
    };
    let start = || {
        let gateway = site.gateway(build, &setup);
        sleep(ms(3000));
        let idle = gateway.resident_mb();
        (gateway, idle)
    };
    println!("\n### Memory: {}\n\n| Case | Resident |\n|---|--:|", build.name);

    let (gateway, idle) = start();
    keys_in_use().warm(&gateway);
    assert_eq!(gateway.as_gateway().metric("cached_keys"), 100_000.0);
    println!(
        "| Idle | {idle:.0} MB |\n| 100,000 cached keys | {:.0} MB |",
        gateway.resident_mb()
    );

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
    let most = most_mb_during(&gateway, || {
        // A reader that pauses shows whether the gateway holds the upstream back.
        sleep(ms(3000));
        download.copy_body(&head.headers, &mut std::io::sink()).unwrap();
    });
    println!("| Most growth during a 1 GiB response | {:.1} MB |", most - idle);
}

fn most_mb_during(contender: &Contender, work: impl FnOnce() + Send) -> f64 {
    let mut most = contender.resident_mb();
    std::thread::scope(|scope| {
        let working = scope.spawn(work);
        while !working.is_finished() {
            most = most.max(contender.resident_mb());
            sleep(ms(10));
        }
    });
    most
}
