//! Kills, freezes and restarts Redis, Postgres and gateways while keys are created, used and revoked.
//! The seed fixes the faults and their order; how they interleave with the traffic is up to the machine.

mod history;

use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

pub use history::Verdict;
use history::{Answer, History, Life};
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::client::Request;
use crate::fleet::Fleet;
use crate::gateway::Gateway;
use crate::postgres::Postgres;
use crate::process::Signal;
use crate::redis::Redis;
use crate::site::{Key, Site};
use crate::wait::ms;

const NODES: usize = 3;
const LONGEST_ROUND: Duration = Duration::from_secs(180);

#[derive(Clone, Copy)]
enum Fault {
    KillRedis,
    FreezeRedis,
    FlushRedis,
    RollBackRedis,
    KillPostgres,
    FreezePostgres,
    KillBoth,
    KillGateway,
    FreezeGateway,
}

struct Run<'a> {
    site: &'a Site,
    history: Mutex<History>,
    addresses: Mutex<Vec<SocketAddr>>,
    is_over: AtomicBool,
    deadline: Instant,
}

/// Each round has every fault once, in a shuffled order.
pub fn run(seed: u64, rounds: u32) -> Verdict {
    let changes = "log.access = false\nlimits.failed_lookups = { requests = 1000000, per = \"1s\" }";
    let Fleet { site, mut nodes, mut redis, mut postgres } = Fleet::start(NODES, changes);
    let run = &Run {
        site: &site,
        history: Mutex::default(),
        addresses: Mutex::new(nodes.iter().map(|node| node.address).collect()),
        is_over: AtomicBool::new(false),
        deadline: Instant::now() + LONGEST_ROUND * rounds,
    };
    let random = |stream: usize| StdRng::seed_from_u64(seed * 100 + stream as u64);
    thread::scope(|scope| {
        scope.spawn(move || run.manage_keys(random(NODES)));
        for node in 0..NODES {
            scope.spawn(move || run.use_keys(node, random(node)));
        }
        let mut random = random(NODES + 1);
        for _ in 0..rounds {
            run.one_round(&mut random, &mut nodes, &mut redis, &mut postgres);
        }
        run.is_over.store(true, SeqCst);
    });

    // A node that starts now, with nothing in Redis, shows what the store has kept.
    sleep(ms(2100));
    redis.call(&["flushall"]);
    nodes.push(site.serve());
    let count = run.history.lock().unwrap().keys.len();
    for node in &nodes {
        (0..count).for_each(|key| assert!(run.ask(node.address, key), "a node is not answering"));
    }
    run.history.lock().unwrap().judge()
}

impl Run<'_> {
    fn goes_on(&self) -> bool {
        !self.is_over.load(SeqCst) && Instant::now() < self.deadline
    }

    fn one_round(
        &self,
        random: &mut StdRng,
        nodes: &mut [Gateway],
        redis: &mut Redis,
        postgres: &mut Postgres,
    ) {
        use Fault::*;
        let mut faults = [
            KillRedis,
            FreezeRedis,
            FlushRedis,
            RollBackRedis,
            KillPostgres,
            FreezePostgres,
            KillBoth,
            KillGateway,
            FreezeGateway,
        ];
        faults.shuffle(random);
        for fault in faults {
            let (length, node, begun) =
                (ms(random.random_range(500..3500)), random.random_range(0..NODES), Instant::now());
            let freeze = |signal: &dyn Fn(Signal)| {
                signal(Signal::STOP);
                sleep(length);
                signal(Signal::CONT);
            };
            match fault {
                KillRedis | RollBackRedis => {
                    if matches!(fault, KillRedis) {
                        redis.kill();
                    } else {
                        redis.save();
                    }
                    sleep(length);
                    redis.restart();
                }
                FreezeRedis => freeze(&|signal| redis.signal(signal)),
                FlushRedis => drop(redis.call(&["flushall"])),
                KillPostgres => {
                    postgres.kill();
                    sleep(length);
                    postgres.restart();
                }
                FreezePostgres => freeze(&|signal| postgres.signal(signal)),
                KillBoth => {
                    redis.kill();
                    postgres.kill();
                    sleep(length);
                    redis.restart();
                    postgres.restart();
                }
                KillGateway => {
                    nodes[node].process.signal(Signal::KILL);
                    nodes[node] = self.site.serve();
                    self.addresses.lock().unwrap()[node] = nodes[node].address;
                }
                FreezeGateway => freeze(&|signal| nodes[node].process.signal(signal)),
            }
            let mut history = self.history.lock().unwrap();
            history.faults += 1;
            if matches!(fault, KillPostgres | FreezePostgres | KillBoth) {
                history.store_outages.push((begun, Instant::now()));
            }
            drop(history);
            sleep(ms(random.random_range(0..1200)));
        }
    }

    fn manage_keys(&self, mut random: StdRng) {
        let mut valid: Vec<usize> = Vec::new();
        while self.goes_on() {
            if valid.len() < 5 || random.random_bool(0.5) {
                let ran = self.site.run("keys create --json --org acme --name bot --type agent");
                if ran.code == 0 {
                    let mut history = self.history.lock().unwrap();
                    valid.push(history.keys.len());
                    let key = Key::from(&ran.json());
                    history.keys.push(Life { key, revocation_begun: None, revocation_acknowledged: None });
                }
            } else {
                self.revoke(valid.swap_remove(random.random_range(0..valid.len())));
            }
            sleep(ms(100));
        }
    }

    fn revoke(&self, key: usize) {
        let id = {
            let life = &mut self.history.lock().unwrap().keys[key];
            life.revocation_begun = Some(Instant::now());
            life.key.id.clone()
        };
        if self.site.run(&format!("keys revoke {id}")).code == 0 {
            self.history.lock().unwrap().keys[key].revocation_acknowledged = Some(Instant::now());
        }
    }

    /// Mostly the newest keys, since those are the ones that change.
    fn use_keys(&self, node: usize, mut random: StdRng) {
        while self.goes_on() {
            let count = self.history.lock().unwrap().keys.len();
            let oldest = if random.random_bool(0.7) { count.saturating_sub(20) } else { 0 };
            if count > 0 {
                let address = self.addresses.lock().unwrap()[node];
                self.ask(address, random.random_range(oldest..count));
            }
            sleep(ms(5));
        }
    }

    /// Returns whether an answer came. A node that was killed gives none.
    fn ask(&self, address: SocketAddr, key: usize) -> bool {
        let request =
            Request::new(address, "GET /v1/actions").key(&self.history.lock().unwrap().keys[key].key);
        let sent = Instant::now();
        let Ok(response) = request.try_send() else { return false };
        let answer = Answer { key, sent, received: Instant::now(), status: response.status };
        self.history.lock().unwrap().answers.push(answer);
        true
    }
}
