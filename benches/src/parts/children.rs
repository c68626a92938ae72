//! Child keys: what a warm one costs, and how fast they are minted.

use std::net::SocketAddr;
use std::thread::sleep;
use std::time::{Duration, Instant};

use aaf_tests::client::Request;
use aaf_tests::env::Key;
use aaf_tests::fleet::Fleet;
use aaf_tests::load::Load;
use serde_json::json;

use crate::callers::{KEYS, key, key_line, keys_csv};
use crate::contenders::Contender;
use crate::options::Bench;
use crate::race::{quantile, race};
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

const MINT_ROUTE: &str = r#"
[[routes]]
path = "/v1/auth/child-keys"
upstream = "builtin:self"
auth = ["api_key"]
"#;
/// Enough that none of them reaches its limit on minting.
const PARENTS: usize = 10_000;
const MINTING_TIME: Duration = Duration::from_secs(5);

/// For the first gateway. Each child has a parent of its own.
pub fn warm(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    let setup = Setup {
        routes: MINT_ROUTE.into(),
        ..Setup::default()
    };
    let contenders =
        ["children", "full keys"].map(|label| site.gateway(&bench.builds[0], &setup).labelled(label));
    let children = (0..KEYS).map(|parent| key_line(&mint(&contenders[0], parent).secret));
    let traffic = [Traffic::new(children, &[200]), Traffic::keys(0..KEYS)];
    for (traffic, contender) in traffic.iter().zip(&contenders) {
        traffic.warm(contender);
    }
    race("Warm child keys, GET", bench.rounds, &contenders, |index, _| {
        traffic[index].send(bench, &contenders[index], 0)
    });
}

/// On one node with Postgres and Redis, while an operator revokes keys.
pub fn minting() {
    let fleet = Fleet::start(1, "log.access = false");
    fleet.env.write("keys.csv", keys_csv(PARENTS));
    fleet.env.run("keys import keys.csv").assert_success();
    let node = &fleet.nodes[0];
    let parents = Vec::from_iter((0..PARENTS).map(|number| Key::given(&key(number))));
    parents
        .iter()
        .for_each(|parent| assert_eq!(node.request("GET /v1/auth/me").key(parent).status(), 200));
    let admin = fleet.env.admin("acme", "admin:*");

    println!("\n### Minting child keys on Postgres\n");
    println!(
        "| Clients | Children a second | A revocation meanwhile, p50 ms | Worst ms |\n|--:|--:|--:|--:|"
    );
    for clients in [0, 1, 16] {
        let doomed = Vec::from_iter((0..20).map(|_| fleet.env.agent()));
        let pause = MINTING_TIME / doomed.len() as u32;
        let address = node.address;
        let started = Instant::now();
        let load = (clients > 0)
            .then(|| Load::start(clients, move |number| mint_request(address, number % PARENTS)));
        let mut waits = Vec::new();
        for key in &doomed {
            sleep(pause);
            let asked = Instant::now();
            node.request(&format!("DELETE /v1/keys/{}", key.id))
                .key(&admin)
                .send()
                .expect(200);
            waits.push(asked.elapsed().as_secs_f64() * 1000.0);
        }
        let minted = load.map_or(0, |load| load.assert_all(201));
        let rate = minted as f64 / started.elapsed().as_secs_f64();
        let [p50, worst] = [0.5, 1.0].map(|share| quantile(waits.iter().copied(), share));
        println!("| {clients} | {rate:.0} | {p50:.1} | {worst:.1} |");
    }
}

fn mint_request(address: SocketAddr, parent: usize) -> Request {
    Request::new(address, "POST /v1/auth/child-keys")
        .key(&Key::given(&key(parent)))
        .json(json!({ "label": "sandbox", "ttl": "1h" }))
}

fn mint(contender: &Contender, parent: usize) -> Key {
    let request = mint_request(contender.address, parent);
    Key::from(&request.send().expect(201).json())
}
