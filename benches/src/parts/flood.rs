//! What a flood does to a caller with a good key, beside a flood that costs the gateway little.

use super::tokens::{new_tokens, tokens};
use crate::callers::{KEYS, key_line};
use crate::contenders::Contender;
use crate::options::Bench;
use crate::race::{Sample, median_of, ratios, take_turns, with_range};
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

/// As if each request came from another address.
pub const UNTHROTTLED: &str = "limits.failed_lookups = { requests = 100000000, per = \"1s\" }";

pub fn large(bench: &Bench) {
    of_keys(bench, "no throttle", UNTHROTTLED, 512, &[401]);
}

pub fn small(bench: &Bench) {
    of_keys(bench, "one address", "", 64, &[401, 429]);
    of_keys(bench, "no throttle", UNTHROTTLED, 64, &[401]);
}

pub fn of_tokens(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    let gateways = site.gateways(&Setup::default());
    let reused = tokens(&site, 100);
    gateways.iter().for_each(|gateway| reused.warm(gateway));
    let batches = new_tokens(bench, &site);
    println!("\n### A warm key during a flood of tokens: 64 connections");
    compare(
        bench,
        &gateways,
        ["reused", "new"],
        |gateway, is_costly, round| {
            let flood = if is_costly { &batches[round] } else { &reused };
            flood.send(bench, gateway, 0)
        },
    );
}

fn of_keys(bench: &Bench, case: &str, settings: &str, connections: usize, statuses: &'static [u16]) {
    let site = Site::new(bench, KEYS);
    let gateways = site.gateways(&Setup::with_settings(settings));
    let unprefixed = Traffic::new([key_line("sk__*")], &[401]).over(connections);
    let prefixed = Traffic::new([key_line("aaf_*")], statuses).over(connections);
    println!("\n### A warm key during a flood of random keys: {case}, {connections} connections");
    compare(
        bench,
        &gateways,
        ["unprefixed", "`aaf_`"],
        |gateway, is_costly, round| {
            let flood = if is_costly { &prefixed } else { &unprefixed };
            flood.send(bench, gateway, round)
        },
    );
}

/// `flood` sends one turn of the cheap flood or of the costly one, in the given round.
fn compare(
    bench: &Bench,
    gateways: &[Contender],
    [cheap, costly]: [&str; 2],
    flood: impl Fn(&Contender, bool, usize) -> Sample + Sync,
) {
    let good = Traffic::keys(0..1).over(4);
    gateways.iter().for_each(|gateway| good.warm(gateway));
    let turns = take_turns(bench.rounds, 2 * gateways.len(), |index, round| {
        let gateway = &gateways[index / 2];
        std::thread::scope(|scope| {
            let calling = scope.spawn(|| good.send(bench, gateway, 0));
            let flooded = flood(gateway, index % 2 == 1, round);
            (calling.join().unwrap(), flooded)
        })
    });
    let (callers, floods): (Vec<Vec<Sample>>, Vec<Vec<Sample>>) =
        turns.into_iter().map(|rounds| rounds.into_iter().unzip()).unzip();
    println!(
        "\n| Gateway | p99, {costly} ÷ {cheap} | p99 ms, {cheap} | p99 ms, {costly} | Flood/s, {cheap} | Flood/s, {costly} |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for ((gateway, caller), flood) in gateways.iter().zip(callers.chunks(2)).zip(floods.chunks(2)) {
        println!(
            "| {} | {} | {:.1} | {:.1} | {:.0} | {:.0} |",
            gateway.name,
            with_range(&ratios(&caller[1], &caller[0], |sample| sample.p99_ms)),
            median_of(&caller[0], |sample| sample.p99_ms),
            median_of(&caller[1], |sample| sample.p99_ms),
            median_of(&flood[0], |sample| sample.per_second),
            median_of(&flood[1], |sample| sample.per_second),
        );
    }
}
