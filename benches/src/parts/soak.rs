//! Resident memory over time.

use std::process::Stdio;

use super::flood::UNTHROTTLED;
use crate::callers::{KEYS, key, key_line, token_line};
use crate::contenders::pinned;
use crate::options::Bench;
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

/// By this minute the caches are full, and each cached key has been read again.
const SETTLED_MINUTE: usize = 12;
const ALLOWED_GROWTH_MB: f64 = 2.0;
const TURN_SECONDS: usize = 10;

/// Keys, tokens and floods of both kinds, with the log on and no throttle. Each turn has new connections and new
/// tokens, and the cache of tokens is small enough to fill in the first minutes.
pub fn run(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    let build = &bench.builds[0];
    let setup = Setup {
        log: true,
        ..Setup::with_settings(&format!("store.cache_size = {}\n{UNTHROTTLED}", 10 * KEYS))
    };
    let gateway = site.serve(
        pinned(&bench.proxy_cores, &build.path),
        build,
        &setup,
        Some(Stdio::null()),
    );
    println!(
        "\n### Soak: {}\n\n| Minute | Requests so far | MB resident | MB of that allocated |\n|--:|--:|--:|--:|",
        build.name
    );
    let mut requests = 0;
    let mut sizes = Vec::new();
    for minute in 1..=bench.minutes {
        for _ in 0..60 / TURN_SECONDS {
            let traffic = mixed(&site).at_most(bench.soak_rate);
            let sample = traffic.send_for(TURN_SECONDS, bench, &gateway, requests);
            assert!(
                sample.allowed.abs_diff(sample.requests / 2) <= traffic.connections,
                "half are good callers"
            );
            requests += sample.requests;
        }
        let size = gateway.allocated_mb();
        println!(
            "| {minute} | {requests} | {:.1} | {size:.1} |",
            gateway.resident_mb()
        );
        sizes.push(size);
    }
    println!("\n{}", verdict(&sizes));
}

fn mixed(site: &Site) -> Traffic {
    let lines = (0..KEYS).flat_map(|n| {
        [
            key_line(&key(n)),
            token_line(&site.env.issuer.signer, n),
            key_line("aaf_*"),
            key_line("sk_*"),
        ]
    });
    Traffic::new(lines, &[200, 401])
}

/// `sizes` has the allocated megabytes after each minute.
fn verdict(sizes: &[f64]) -> String {
    let Some([settled, later @ .., last]) = sizes.get(SETTLED_MINUTE - 1..) else {
        return format!("No verdict: that takes more than {SETTLED_MINUTE} minutes.");
    };
    let growth = last - settled;
    let peak = later.iter().copied().fold(*last, f64::max) - settled;
    let word = if growth < ALLOWED_GROWTH_MB {
        "Met"
    } else {
        "**Missed**"
    };
    format!(
        "{word}: from minute {SETTLED_MINUTE} to minute {} it grew by {growth:.1} MB, and by {peak:.1} MB at its highest. \
         The target is under {ALLOWED_GROWTH_MB} MB.",
        sizes.len()
    )
}

#[cfg(test)]
mod tests {
    use super::verdict;

    #[test]
    fn only_growth_after_the_twelfth_minute_counts() {
        let after = |later: &[f64]| verdict(&[&[10.0; 11][..], &[50.0], later].concat());
        assert!(after(&[]).starts_with("No verdict"));
        assert!(
            after(&[53.0, 51.9])
                .starts_with("Met: from minute 12 to minute 14 it grew by 1.9 MB, and by 3.0")
        );
        assert!(after(&[52.0]).starts_with("**Missed**"));
    }
}
