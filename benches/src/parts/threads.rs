//! What a second thread costs, and what it gains.

use super::tls;
use crate::callers::KEYS;
use crate::h2load;
use crate::options::Bench;
use crate::race::{median_of, ratios, take_turns, with_range};
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

pub fn two_against_one(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    let traffic = Traffic::keys(0..KEYS);
    let sides = [1, 2].map(|threads| {
        let setup = Setup {
            threads,
            ..Setup::default()
        };
        let mut side = site.gateways(&setup);
        side.extend(site.haproxies(&setup));
        side
    });
    sides
        .iter()
        .flatten()
        .for_each(|contender| traffic.warm(contender));
    let proxies = sides[0].len();
    // A proxy's two set-ups have neighbouring turns.
    let samples = take_turns(bench.rounds, 2 * proxies, |index, _| {
        traffic.send(bench, &sides[index % 2][index / 2], 0)
    });
    println!("\n### Two threads against one: warm keys, GET\n");
    println!("| Proxy | CPU on two ÷ on one | CPU µs, one | CPU µs, two |\n|---|--:|--:|--:|");
    for (contender, pair) in sides[0].iter().zip(samples.chunks(2)) {
        println!(
            "| {} | {} | {:.1} | {:.1} |",
            contender.name,
            with_range(&ratios(&pair[1], &pair[0], |sample| sample.cpu_us)),
            median_of(&pair[0], |sample| sample.cpu_us),
            median_of(&pair[1], |sample| sample.cpu_us),
        );
    }
}

/// Where a runtime that keeps each connection on one thread is at its worst: the connections do not divide evenly.
pub fn busy_http2(bench: &Bench) {
    let setup = Setup {
        cores: Some(format!("{},{}", bench.proxy_cores, bench.load_cores)),
        ..Setup::production()
    };
    for connections in [1, 3] {
        let options = format!("-c{connections} -m32 -D{}", bench.seconds);
        let work = format!("HTTP/2, {connections} × 32 streams, on all cores");
        tls::compare(bench, &work, &setup, 1, |to| h2load::send(bench, to, &options));
    }
}
