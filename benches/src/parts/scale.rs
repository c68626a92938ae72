//! Many keys, many routes and many agents with settings, beside the small case.

use aaf_tests::client::Request;
use aaf_tests::env::Key;
use aaf_tests::process::{Signal, send};
use aaf_tests::sha256_hex;

use crate::callers::{KEYS, key};
use crate::contenders::Contender;
use crate::options::{Bench, Build};
use crate::race::race;
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

const ROUTES: usize = 10_000;
const AGENTS: usize = 100_000;

/// One key in ten, from all over the store.
pub fn keys_in_use() -> Traffic {
    Traffic::keys((0..1_000_000).step_by(10))
}

pub fn run(bench: &Bench) {
    let small_site = Site::new(bench, KEYS);
    let large_site = Site::new(bench, 1_000_000);
    let route = |n| {
        format!(
            "[[routes]]\npath = '/v1/s{n}/{{id}}'\nupstream = 'firewall'\nauth = ['api_key']\nscopes = ['actions:read']\n"
        )
    };
    let many_routes = Setup {
        routes: (0..ROUTES).map(route).collect(),
        ..Setup::default()
    };
    let lines = (0..ROUTES).map(|n| format!("/v1/s{}/7 X-Agent-Key: {}", n * 7919 % ROUTES, key(n % KEYS)));
    let every_route = Traffic::new(lines, &[200]);
    for build in &bench.builds {
        let small = || {
            small_site
                .gateway(build, &Setup::default())
                .labelled("small case")
        };
        let large = small_site
            .gateway(build, &many_routes)
            .labelled("10,000 routes, all in use");
        compare(bench, "Many routes", &[large, small()], &every_route);
        let large = large_site
            .gateway(build, &Setup::default())
            .labelled("1,000,000 keys, 100,000 in use");
        compare(bench, "Many keys", &[large, small()], &keys_in_use());
    }
}

/// Every agent and organization has an address list, and every agent's key is in use.
pub fn controls(bench: &Bench) {
    let small_site = Site::new(bench, KEYS);
    let large_site = Site::new(bench, AGENTS);
    for build in &bench.builds {
        if !give_all_settings(&large_site, build) {
            println!("\n{} has no controls.", build.name);
            continue;
        }
        let small = small_site
            .gateway(build, &Setup::default())
            .labelled("small case");
        let large = large_site.gateway(build, &Setup::default());
        let both = [large.labelled("100,000 agents with settings"), small];
        let from_elsewhere = Request::new(both[0].address, "GET /v1/actions").from(2);
        assert_eq!(from_elsewhere.key(&Key::given(&key(AGENTS - 1))).status(), 403);
        println!(
            "\nBefore any load, the large case is resident in {:.0} MB.",
            both[0].resident_mb()
        );
        compare(
            bench,
            "Many agents with settings",
            &both,
            &Traffic::keys(0..AGENTS),
        );
        println!(
            "After the last round, it is resident in {:.0} MB.",
            both[0].resident_mb()
        );
    }
}

/// By SQL, since a command for each agent would take most of an hour. False if the build's store has no such table.
fn give_all_settings(site: &Site, build: &Build) -> bool {
    let store = site.env.sqlite(&format!("{}.db", sha256_hex(&build.name)));
    if !store.table_exists(None, "controls").unwrap() {
        return false;
    }
    let sql = "INSERT INTO controls (org, agent, controls) \
               SELECT org, name, ?1 FROM keys UNION SELECT org, '', ?1 FROM keys";
    let settings = r#"{"allow_from":"10.0.0.0/8,127.0.0.1/32,2001:db8::/32"}"#;
    assert!(store.execute(sql, [settings]).unwrap() > AGENTS);
    true
}

/// `both` are the large case and the small one.
fn compare(bench: &Bench, title: &str, both: &[Contender; 2], large_traffic: &Traffic) {
    let traffic = [large_traffic, &Traffic::keys(0..KEYS)];
    traffic[0].warm(&both[0]);
    traffic[1].warm(&both[1]);
    let mut sent = [0, 0];
    let mut cpu_micros = [0.0, 0.0];
    // Last use is written once a minute for each key. So there are more rounds, and totals beside the medians,
    // and a gateway is stopped while it waits, or it would write in the other's turn.
    race(title, bench.rounds * 2, both, |index, _| {
        send(both[1 - index].id, Signal::STOP);
        send(both[index].id, Signal::CONT);
        let sample = traffic[index].send(bench, &both[index], sent[index]);
        sent[index] += sample.requests;
        cpu_micros[index] += sample.cpu_us * sample.requests as f64;
        sample
    });
    let [large, small] = [0, 1].map(|index| cpu_micros[index] / sent[index] as f64);
    println!(
        "\nBy all the requests of all rounds, the ratio is {:.2}.",
        small / large
    );
}
