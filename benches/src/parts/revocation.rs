//! How long a revocation and a suspension take to reach three loaded nodes, and how long a frozen Redis holds up
//! a request.

use std::thread::sleep;
use std::time::Instant;

use aaf_tests::env::Key;
use aaf_tests::fleet::Fleet;
use aaf_tests::load::Load;
use aaf_tests::process::Signal;
use aaf_tests::wait::{PATIENCE, ms};

use crate::race::quantile;

pub fn run() {
    let mut fleet = Fleet::start(3, "log.access = false");
    let busy = fleet.warm_key();
    let started = Instant::now();
    let loads: Vec<Load> = fleet
        .nodes
        .iter()
        .map(|node| Load::repeating(4, node.request("GET /v1/actions").key(&busy)))
        .collect();
    println!("\n### Revocation\n\n| Case | Samples | p50 ms | p99 ms | Worst ms |\n|---|--:|--:|--:|--:|");
    report("Revocation, Redis healthy", 500, || revocation(&fleet));
    report("Suspension, Redis healthy", 500, || suspension(&fleet));
    report("A cold key just as Redis freezes", 20, || {
        fleet.await_metric("redis_up", 1.0);
        let key = fleet.env.agent();
        fleet.redis.signal(Signal::STOP);
        let asked = Instant::now();
        assert_eq!(fleet.nodes[0].try_key(&key), 200);
        let waited = asked.elapsed();
        fleet.redis.signal(Signal::CONT);
        sleep(ms(500));
        waited.as_secs_f64() * 1000.0
    });
    fleet.redis.signal(Signal::STOP);
    report("Revocation, Redis frozen", 30, || revocation(&fleet));
    report("Suspension, Redis frozen", 30, || suspension(&fleet));
    fleet.redis.kill();
    report("Revocation, Redis down", 100, || revocation(&fleet));
    report("Suspension, Redis down", 100, || suspension(&fleet));
    let served: usize = loads.into_iter().map(|load| load.assert_all(200)).sum();
    println!(
        "\nThe load was {:.0} requests a second in all.",
        served as f64 / started.elapsed().as_secs_f64()
    );
}

fn report(case: &str, count: usize, sample: impl FnMut() -> f64) {
    let samples: Vec<f64> = std::iter::repeat_with(sample).take(count).collect();
    let [p50, p99, worst] = [0.5, 0.99, 1.0].map(|share| quantile(samples.iter().copied(), share));
    println!("| {case} | {count} | {p50:.1} | {p99:.1} | {worst:.1} |");
}

/// From the return of `keys revoke` until the third node's 401 has been read.
fn revocation(fleet: &Fleet) -> f64 {
    let key: Key = fleet.warm_key();
    time_until(fleet, &key, &format!("keys revoke {}", key.id), 401)
}

/// From the return of `agents suspend` until the third node's 403 has been read.
fn suspension(fleet: &Fleet) -> f64 {
    let key = fleet.env.create("--org acme --name paused --type agent");
    fleet.await_status(&key, 200);
    let taken = time_until(fleet, &key, "agents suspend paused --org acme", 403);
    fleet.env.run("agents resume paused --org acme").assert_success();
    taken
}

/// The milliseconds from the return of `command` until every node has given `key` the status `refusal`.
fn time_until(fleet: &Fleet, key: &Key, command: &str, refusal: u16) -> f64 {
    // Or every command would come at the same point between two polls.
    sleep(ms(u64::from(key.secret.bytes().fold(0, u8::wrapping_add))));
    fleet.env.run(command).assert_success();
    let returned = Instant::now();
    for node in &fleet.nodes {
        while let Some(status) = Some(node.try_key(key)).filter(|status| *status != refusal) {
            assert!(status == 200 && returned.elapsed() < PATIENCE, "{status}");
            sleep(ms(1));
        }
    }
    returned.elapsed().as_secs_f64() * 1000.0
}
