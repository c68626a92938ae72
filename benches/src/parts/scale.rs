//! Many keys and many routes, beside the small case.

use crate::contenders::{KEYS, Track, key};
use crate::race::race;
use crate::wrk::Traffic;

const ROUTES: usize = 10_000;

/// One key in ten, from all over the store.
pub fn keys_in_use() -> Traffic {
    Traffic::keys((0..1_000_000).step_by(10))
}

pub fn run(track: &Track) {
    let (small_site, large_site) = (track.site(KEYS), track.site(1_000_000));
    let (small, few_keys) = (track.gateway("small case", &small_site, ""), Traffic::keys(0..KEYS));
    few_keys.warm(&small);

    let route = |n| {
        format!(
            r#"{{ path = "/v1/s{n}/{{id}}", upstream = "firewall", auth = ["api_key"], scopes = ["actions:read"] }}"#
        )
    };
    let routes = format!("routes = [{}]", (0..ROUTES).map(route).collect::<Vec<_>>().join(",\n"));
    let lines = (0..ROUTES).map(|n| format!("/v1/s{}/7 X-Agent-Key: {}", n * 7919 % ROUTES, key(n % KEYS)));
    let cases = [
        (
            "Many routes",
            track.gateway("10,000 routes, all in use", &small_site, &routes),
            Traffic::new(lines, &[200]),
        ),
        ("Many keys", track.gateway("1,000,000 keys, 100,000 in use", &large_site, ""), keys_in_use()),
    ];
    for (title, large, traffic) in &cases {
        traffic.warm(large);
        let mut sent = 0;
        // More rounds, to take in the writes of last use, which come once a minute for each key.
        race(title, track.rounds * 2, &[large, &small], |index, _| {
            if index == 1 {
                return few_keys.send(&small, track.seconds, 0);
            }
            let sample = traffic.send(large, track.seconds, sent);
            sent += sample.requests;
            sample
        });
    }
}
