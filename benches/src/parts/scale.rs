//! Many keys and many routes, beside the small case.

use aaf_tests::process::{Signal, send};

use crate::callers::{KEYS, key};
use crate::contenders::Bench;
use crate::race::race;
use crate::wrk::Traffic;

const ROUTES: usize = 10_000;

/// One key in ten, from all over the store.
pub fn keys_in_use() -> Traffic {
    Traffic::keys((0..1_000_000).step_by(10))
}

pub fn run(bench: &Bench) {
    let (small_site, large_site) = (bench.env(KEYS), bench.env(1_000_000));
    let (small, few_keys) = (
        bench.gateway("small case", &small_site, ""),
        Traffic::keys(0..KEYS),
    );
    few_keys.warm(&small);

    let route = |n| {
        format!(
            r#"{{ path = "/v1/s{n}/{{id}}", upstream = "firewall", auth = ["api_key"], scopes = ["actions:read"] }}"#
        )
    };
    let routes = format!(
        "routes = [{}]",
        (0..ROUTES).map(route).collect::<Vec<_>>().join(",\n")
    );
    let lines = (0..ROUTES).map(|n| format!("/v1/s{}/7 X-Agent-Key: {}", n * 7919 % ROUTES, key(n % KEYS)));
    let cases = [
        (
            "Many routes",
            bench.gateway("10,000 routes, all in use", &small_site, &routes),
            Traffic::new(lines, &[200]),
        ),
        (
            "Many keys",
            bench.gateway("1,000,000 keys, 100,000 in use", &large_site, ""),
            keys_in_use(),
        ),
    ];
    for (title, large, traffic) in &cases {
        traffic.warm(large);
        let (both, mut sent) = ([large, &small], [0, 0]);
        // Last use is written once a minute for each key. So there are more rounds, and totals beside the medians,
        // and a gateway is stopped while it waits, or it would write in the other's turn.
        race(title, bench.rounds * 2, &both, |index, _| {
            send(both[1 - index].id, Signal::STOP);
            send(both[index].id, Signal::CONT);
            let sample = [traffic, &few_keys][index].send(both[index], bench.seconds, sent[index]);
            sent[index] += sample.requests;
            sample
        });
        send(large.id, Signal::STOP);
        println!(
            "\nBy all the requests of all rounds, the ratio is {:.2}.",
            sent[0] as f64 / sent[1] as f64
        );
    }
}
