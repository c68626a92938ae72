//! What open streams cost while nothing happens on them.

use std::thread::sleep;
use std::time::Duration;

use aaf_tests::client::Request;
use aaf_tests::env::Key;

use crate::callers::{KEYS, key};
use crate::contenders::Contender;
use crate::options::Bench;
use crate::site::{Setup, Site};

const STREAMS: usize = 5000;
/// As long as the longest pause between two checks of a stream, so that each is checked once.
const WATCHED_FOR: Duration = Duration::from_secs(60);

pub fn idle(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    let setup = Setup {
        settings: format!(
            "upstreams.feed = {{ servers = [\"{}\"], timeouts.read = \"10m\" }}\nlimits.max_connections_per_address = {STREAMS}",
            site.env.upstream.url()
        ),
        routes: "[[routes]]\npath = \"/events\"\nupstream = \"feed\"\nauth = [\"api_key\"]\n".into(),
        ..Setup::default()
    };
    println!("\n### {STREAMS} idle event streams\n\n| Gateway | % of a core |\n|---|--:|");
    for build in &bench.builds {
        let gateway = site.gateway(build, &setup);
        println!("| {} | {:.2} |", build.name, share_of_a_core(&gateway) * 100.0);
    }
}

fn share_of_a_core(gateway: &Contender) -> f64 {
    let open = |number: usize| {
        let request = Request::new(gateway.address, "GET /events?120000");
        let mut stream = request.key(&Key::given(&key(number % KEYS))).start();
        stream.head().unwrap().expect(200);
        stream.chunk().unwrap();
        stream.socket
    };
    let streams = Vec::from_iter((0..STREAMS).map(open));
    sleep(Duration::from_secs(2));
    let before = gateway.cpu_times();
    sleep(WATCHED_FOR);
    let micros = gateway.cpu_micros_since(&before);
    assert_eq!(gateway.as_gateway().metric("connections"), streams.len() as f64);
    micros / WATCHED_FOR.as_micros() as f64
}
