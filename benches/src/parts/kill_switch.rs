//! How long a revocation takes while another organization keeps the key API as busy as it can.

use std::thread::sleep;
use std::time::Instant;

use aaf_tests::env::Key;
use aaf_tests::load::Load;
use aaf_tests::postgres::Postgres;
use aaf_tests::wait::ms;
use serde_json::json;

use super::console::large_organization;
use crate::race::quantile;

const LISTINGS: usize = 800;
const REVOCATIONS: usize = 300;
/// The listings all come from one key, which the shipped limit would hold back.
const SETTINGS: &str = "log.access = false\nlimits.max_requests_per_caller = \"unset\"\n";

pub fn run() {
    println!(
        "\n### A revocation beside another organization's listings\n\n\
         | Store | Listings at once | Listings a second | p50 ms | p99 ms | Worst ms |\n|---|--:|--:|--:|--:|--:|"
    );
    measure("SQLite", "");
    let postgres = Postgres::start();
    measure("Postgres", &format!("store.url = \"{}\"", postgres.url()));
}

fn measure(store: &str, settings: &str) {
    let env = large_organization(&format!("{SETTINGS}{settings}"));
    let gateway = env.serve();
    let listing = gateway
        .request("GET /v1/keys?limit=100")
        .key(&env.admin("acme", "admin:*"));
    let admin = env.admin("globex", "admin:*");
    let create = gateway
        .request("POST /v1/keys")
        .key(&admin)
        .json(json!({ "name": "doomed" }));
    for listings in [0, LISTINGS] {
        let doomed = Vec::from_iter((0..REVOCATIONS).map(|_| Key::from(&create.send().expect(201).json())));
        let started = Instant::now();
        let load = (listings > 0).then(|| Load::repeating(listings, listing.clone()));
        let revoke = |key: &Key| {
            sleep(ms(20));
            let asked = Instant::now();
            gateway
                .request(&format!("DELETE /v1/keys/{}", key.id))
                .key(&admin)
                .send()
                .expect(200);
            asked.elapsed().as_secs_f64() * 1000.0
        };
        let waits = Vec::from_iter(doomed.iter().map(revoke));
        let rate = load.map_or(0, |load| load.assert_all(200)) as f64 / started.elapsed().as_secs_f64();
        let [p50, p99, worst] = [0.5, 0.99, 1.0].map(|share| quantile(waits.iter().copied(), share));
        println!("| {store} | {listings} | {rate:.0} | {p50:.1} | {p99:.1} | {worst:.1} |");
    }
}
