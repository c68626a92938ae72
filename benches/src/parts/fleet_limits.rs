//! What a route's, an agent's and an organization's limit cost a node that counts them in Redis, and cost Redis.

use aaf_tests::redis::Redis;
use aaf_tests::relay::Relay;
use aaf_tests::wait::ms;

use crate::callers::{KEYS, key};
use crate::contenders::Contender;
use crate::options::{Bench, Build};
use crate::race::{Sample, median, median_of, ratios, take_turns, with_range};
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

/// More than one core can use.
const QUOTA: &str = r#"{ requests = 100000000, per = "1m" }"#;
const DISTANCE_MS: u64 = 5;
/// Long enough for each of many agents to get its shares.
const WARMING_SECONDS: usize = 2;
/// A turn of many agents spans one renewal of their shares.
const RENEWAL_SECONDS: usize = 3;

/// For the first gateway.
pub fn run(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    let build = &bench.builds[0];
    let redis = Redis::start("");
    let distance = Relay::to(redis.port);
    distance.delay(ms(DISTANCE_MS));
    let unlimited = node(&site, build, redis.port, false);
    let limited = node(&site, build, redis.port, true);
    let far = node(&site, build, distance.port, true);
    let pair = [&unlimited, &limited];
    pair.iter().for_each(|node| traffic(KEYS).warm(node));

    println!("\n### Rate limits in a fleet: {}\n", build.name);
    println!(
        "| Load | CPU µs, no limit | CPU µs, three limits | Ratio | Redis's CPU µs | Requests/s |\n\
         |---|--:|--:|--:|--:|--:|"
    );
    let one = traffic(1);
    let samples = take_turns(bench.rounds, pair.len(), |index, _| {
        with_redis_time(&redis, || one.send(bench, pair[index], 0))
    });
    print_cpu("One busy agent", &samples);
    let many = traffic(KEYS);
    let samples = take_turns(bench.rounds, pair.len(), |index, _| {
        // The agents went idle during the other node's turn.
        many.send_for(WARMING_SECONDS, bench, pair[index], 0);
        with_redis_time(&redis, || many.send_for(RENEWAL_SECONDS, bench, pair[index], 0))
    });
    print_cpu(&format!("{KEYS} agents in turn"), &samples);

    // On one connection, no request waits behind another.
    let lone = traffic(1).over(1);
    let all = [&unlimited, &limited, &far];
    let samples = take_turns(bench.rounds, all.len(), |index, _| {
        lone.send(bench, all[index], 0)
    });
    println!("\n| One busy agent on one connection | p50 ms | p99 ms |\n|---|--:|--:|");
    let far_title = format!("Three limits, with Redis {DISTANCE_MS} ms away");
    for (title, own) in ["No limit", "Three limits", &far_title].iter().zip(&samples) {
        println!(
            "| {title} | {:.3} | {:.3} |",
            median_of(own, |sample| sample.p50_ms),
            median_of(own, |sample| sample.p99_ms),
        );
    }

    // A node that gave up on Redis would be fast for the wrong reason.
    for node in all {
        assert!(!node.as_gateway().process.stderr().contains("go on without it"));
    }
}

fn node(site: &Site, build: &Build, redis_port: u16, is_limited: bool) -> Contender {
    let mut setup = Setup {
        settings: format!("redis = {{ url = \"redis://127.0.0.1:{redis_port}\", timeout = \"1s\" }}\n"),
        routes: "[[routes]]\npath = \"/metered\"\nupstream = \"firewall\"\nauth = [\"api_key\"]\n".into(),
        ..Setup::default()
    };
    if is_limited {
        setup.settings += &format!("limits = {{ agent_rate = {QUOTA}, org_rate = {QUOTA} }}");
        setup.routes += &format!("rate_limit = {QUOTA}");
    }
    let node = site.gateway(build, &setup);
    node.as_gateway().await_metric("redis_up", 1.0);
    node
}

fn traffic(agents: usize) -> Traffic {
    let lines = (0..agents).map(|number| format!("/metered X-Agent-Key: {}", key(number)));
    Traffic::new(lines, &[200])
}

/// A turn, and the microseconds of Redis's CPU for each of its requests.
fn with_redis_time(redis: &Redis, turn: impl FnOnce() -> Sample) -> (Sample, f64) {
    let seconds = || -> f64 {
        let info = redis.call(&["info", "cpu"]);
        let fields = info.lines().filter_map(|line| line.split_once(':'));
        fields
            .filter(|(name, _)| ["used_cpu_sys", "used_cpu_user"].contains(name))
            .map(|(_, value)| value.parse::<f64>().unwrap())
            .sum()
    };
    let before = seconds();
    let sample = turn();
    (sample, (seconds() - before) * 1e6 / sample.requests as f64)
}

/// `turns` has those of the node with no limit, and then those of the limited one.
fn print_cpu(title: &str, turns: &[Vec<(Sample, f64)>]) {
    let [unlimited, limited] =
        [0, 1].map(|node| Vec::from_iter(turns[node].iter().map(|(sample, _)| *sample)));
    println!(
        "| {title} | {:.1} | {:.1} | {} | {:.2} | {:.0} |",
        median_of(&unlimited, |sample| sample.cpu_us),
        median_of(&limited, |sample| sample.cpu_us),
        with_range(&ratios(&limited, &unlimited, |sample| sample.cpu_us)),
        median(turns[1].iter().map(|(_, redis_us)| *redis_us)),
        median_of(&limited, |sample| sample.per_second),
    );
}
