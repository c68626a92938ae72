//! What a flood of random keys does to a caller with a good one.

use crate::contenders::{KEYS, Track};
use crate::race::median;
use crate::wrk::{Sample, Traffic, key_line};

pub fn run(track: &Track) {
    let site = track.site(KEYS);
    let unthrottled = "limits.failed_lookups = { requests = 100000000, per = \"1s\" }";
    let gateways = [
        track.gateway("one address", &site, ""),
        track.gateway("no throttle, as from many", &site, unthrottled),
    ];
    let good = Traffic::keys(0..1).over(4);
    let floods = ["sk__*", "aaf_*"].map(|key| Traffic::new([key_line(key)], &[401, 429]));
    println!("\n### A warm key during a flood\n");
    println!(
        "| Flood from | Refusals/s, unprefixed | Refusals/s, `aaf_` | p99 ms, unprefixed | p99 ms, `aaf_` | Ratio |\n|---|--:|--:|--:|--:|--:|"
    );
    for gateway in &gateways {
        good.warm(gateway);
        let turn = |flood: &Traffic, round: usize| {
            std::thread::scope(|scope| {
                let flooding = scope.spawn(move || flood.send(gateway, track.seconds, round));
                (good.send(gateway, track.seconds, 0), flooding.join().unwrap())
            })
        };
        let rounds: Vec<[(Sample, Sample); 2]> =
            (0..track.rounds).map(|round| floods.each_ref().map(|flood| turn(flood, round))).collect();
        let p99 = |kind: usize| median(rounds.iter().map(|round| round[kind].0.p99_ms));
        let rate = |kind: usize| median(rounds.iter().map(|round| round[kind].1.per_second));
        println!(
            "| {} | {:.0} | {:.0} | {:.1} | {:.1} | {:.2} |",
            gateway.name,
            rate(0),
            rate(1),
            p99(0),
            p99(1),
            p99(1) / p99(0)
        );
    }
}
