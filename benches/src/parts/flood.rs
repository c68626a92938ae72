//! What a flood of random keys does to a caller with a good one.

use crate::callers::{KEYS, key_line};
use crate::contenders::Bench;
use crate::race::median;
use crate::wrk::{Sample, Traffic};

/// As if each request came from another address.
pub const UNTHROTTLED: &str = "limits.failed_lookups = { requests = 100000000, per = \"1s\" }";

pub fn run(bench: &Bench) {
    let env = bench.env(KEYS);
    let cases: [(_, usize, &[u64]); 3] = [
        (bench.gateway("One address", &env, ""), 64, &[401, 429]),
        (bench.gateway("No throttle", &env, UNTHROTTLED), 64, &[401]),
        (bench.gateway("No throttle", &env, UNTHROTTLED), 512, &[401]),
    ];
    let good = Traffic::keys(0..1).over(4);
    println!("\n### A warm key during a flood\n");
    println!(
        "| Flood | Refusals/s, unprefixed | Refusals/s, `aaf_` | p99 ms, unprefixed | p99 ms, `aaf_` | Ratio |\n|---|--:|--:|--:|--:|--:|"
    );
    for (gateway, connections, statuses) in &cases {
        let floods = [("sk__*", &[401][..]), ("aaf_*", statuses)]
            .map(|(key, statuses)| Traffic::new([key_line(key)], statuses).over(*connections));
        good.warm(gateway);
        let turn = |flood: &Traffic, round: usize| {
            std::thread::scope(|scope| {
                let flooding = scope.spawn(move || flood.send(gateway, bench.seconds, round));
                (good.send(gateway, bench.seconds, 0), flooding.join().unwrap())
            })
        };
        let rounds: Vec<[(Sample, Sample); 2]> = (0..bench.rounds)
            .map(|round| floods.each_ref().map(|flood| turn(flood, round)))
            .collect();
        let p99 = |kind: usize| median(rounds.iter().map(|round| round[kind].0.p99_ms));
        let rate = |kind: usize| median(rounds.iter().map(|round| round[kind].1.per_second));
        println!(
            "| {}, {connections} connections | {:.0} | {:.0} | {:.1} | {:.1} | {:.2} |",
            gateway.name,
            rate(0),
            rate(1),
            p99(0),
            p99(1),
            p99(1) / p99(0)
        );
    }
}
