//! Breaks Redis, the store and gateways while keys, child keys and tokens are made, used, rotated and revoked, and
//! agents are shut out for a while by a suspension, an edit or an allowlist.
//! The seed fixes the faults and their order; how they interleave with the traffic is up to the machine.
//!
//! Three nodes take requests, and every answer is checked against the history of the changes. `make test` runs one
//! round, and `make bench ONLY=faults` runs ten.
//!
//! Each round injects these faults:
//!
//! | Target | Faults |
//! |---|---|
//! | Postgres and Redis | Either one is killed or frozen, or both are killed |
//! | Redis | It is flushed, or rolled back |
//! | Postgres | A standby is promoted, with and without lost commits. The address moves. Connections go silent. The role is limited to ten connections |
//! | SQLite | The disk is full |
//! | A node, with either store | It is killed or frozen |
//!
//! The test fails on any of these:
//!
//! - a request that is admitted more than 2 s after a revocation, or after its agent was shut out;
//! - a 401 for a valid credential, or a 403 more than 2 s after its agent was let in again;
//! - a 503 more than 2 s after the store answers again, unless its node was frozen during the request;
//! - `ready` from a node that has had no primary for 2 s;
//! - a report of lost history that is missing or false.
//!
//! The test makes these allowances:
//!
//! - Only time during which the store is up counts towards a deadline. The time that nodes take to leave a replaced
//!   primary counts as an outage.
//! - It excuses what gave access if a lagging standby may have lost it, a widening edit that follows a lost edit, and
//!   child keys that were minted in a split brain.
//! - It excuses what took access away in the last 2 s before a lagging standby takes over.

mod cluster;
pub mod disk;
mod history;
mod pauses;
mod traffic;

use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use cluster::{Cluster, ClusterFault};
use history::BOUND;
pub use history::Verdict;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use traffic::Traffic;

use crate::env::TestEnv;
use crate::gateway::Gateway;
use crate::process::Signal;
use crate::wait::ms;

const NODES: usize = 3;
const LONGEST_ROUND: Duration = Duration::from_secs(240);
const SETTINGS: &str =
    "log.access = false\nlog.level = \"debug\"\nlimits.failed_lookups = { requests = 1000000, per = \"1s\" }";

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillGateway,
    FreezeGateway,
    FillDisk,
    Cluster(ClusterFault),
}

/// The nodes under test, and the servers behind them unless they are on SQLite.
struct Deployment {
    nodes: Vec<Gateway>,
    cluster: Option<Cluster>,
}

/// Runs `rounds` on Postgres with Redis, then as many on SQLite. A round has each fault once, in a shuffled order.
pub fn run(seed: u64, rounds: u32) -> Verdict {
    let mut verdict = Verdict::default();
    run_on(Some(Cluster::start()), seed, rounds, &mut verdict);
    run_on(None, seed, rounds, &mut verdict);
    verdict
}

fn run_on(cluster: Option<Cluster>, seed: u64, rounds: u32, verdict: &mut Verdict) {
    let servers = cluster.as_ref().map(Cluster::config).unwrap_or_default();
    let env = TestEnv::new(&format!("{SETTINGS}\n{servers}"));
    let mut deployment = Deployment {
        nodes: (0..NODES).map(|_| serve(&env)).collect(),
        cluster,
    };
    let traffic = &Traffic::new(&env, &deployment.nodes, LONGEST_ROUND * rounds);
    let random = |stream: usize| StdRng::seed_from_u64(seed * 100 + stream as u64);
    thread::scope(|scope| {
        scope.spawn(move || traffic.operate(random(NODES)));
        for node in 0..NODES {
            scope.spawn(move || traffic.call(node, random(node)));
        }
        let mut random = random(NODES + 1);
        for _ in 0..rounds {
            deployment.one_round(traffic, &mut random);
        }
        traffic.is_over.store(true, SeqCst);
    });
    deployment.ask_about_everything(traffic);
    let violations_before = verdict.violations.len();
    traffic.history().judge(verdict);
    if verdict.violations.len() > violations_before {
        for (number, node) in deployment.nodes.iter().enumerate() {
            eprintln!("--- the events of node {number}\n{}", node.process.stderr());
        }
    }
}

fn serve(env: &TestEnv) -> Gateway {
    Gateway::start(&mut disk::with_limit_survived(&env.command("serve")), None)
}

impl Deployment {
    fn one_round(&mut self, traffic: &Traffic, random: &mut StdRng) {
        let mut faults = vec![Fault::KillGateway, Fault::FreezeGateway];
        match self.cluster {
            Some(_) => faults.extend(ClusterFault::ALL.map(Fault::Cluster)),
            None => faults.push(Fault::FillDisk),
        }
        faults.shuffle(random);
        for fault in faults {
            let length = ms(random.random_range(500..3500));
            let node = random.random_range(0..NODES);
            traffic
                .history()
                .faults
                .push((format!("{fault:?}"), Instant::now()));
            self.suffer(fault, length, node, traffic);
            sleep(ms(random.random_range(0..1200)));
        }
    }

    fn suffer(&mut self, fault: Fault, length: Duration, node: usize, traffic: &Traffic) {
        match fault {
            Fault::KillGateway => {
                self.nodes[node].process.signal(Signal::KILL);
                self.nodes[node] = serve(traffic.env);
                traffic.send_to(&self.nodes);
            }
            Fault::FreezeGateway => {
                self.nodes[node].process.signal(Signal::STOP);
                sleep(length);
                traffic.history().freezes.push(Instant::now());
                self.nodes[node].process.signal(Signal::CONT);
            }
            Fault::FillDisk => disk::fill(traffic, &self.nodes, length),
            Fault::Cluster(fault) => {
                self.cluster
                    .as_mut()
                    .unwrap()
                    .suffer(fault, length, traffic, &self.nodes)
            }
        }
    }

    /// A node that starts at the end, with nothing in Redis, shows what the store has kept.
    fn ask_about_everything(&mut self, traffic: &Traffic) {
        sleep(BOUND + ms(1100));
        if let Some(cluster) = &self.cluster {
            cluster.redis.call(&["flushall"]);
        }
        self.nodes.push(serve(traffic.env));
        let count = traffic.history().lives.len();
        for node in self.nodes.iter().rev() {
            (0..count).for_each(|life| assert!(traffic.ask(node.address, life), "a node is not answering"));
        }
    }
}
