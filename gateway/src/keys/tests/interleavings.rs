//! Seeded runs that mix lookups, polls, Redis entries and messages, revocations, outages and restores on two nodes.
//!
//! A fact about a credential is settled once the store has shown it, with no outage, for as long as the promise
//! allows. Every answer is held to the facts that were settled when its request began.

use std::collections::HashMap;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::rig::*;
use crate::clock::Instant;
use crate::keys::cache::SharedEntry;
use crate::keys::loader::LOOKUP_TIMEOUT;
use crate::records::Digest;
use crate::records::change::Change;

const SEEDS: u64 = 60;
const STEPS: usize = 600;

/// What a request must be told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Rule {
    RefuseRevoked,
    RefuseLost,
    RefusePastMaxStale,
    NeverCallUnknown,
    Any,
}

/// A key, or a person, and what the store has shown of it.
struct Credential {
    digest: Digest,
    /// The subject, if it is a person.
    person: Option<String>,
    /// `None` once a restore has removed it.
    row: Option<Row>,
    row_since: Instant,
    was_ever_revoked: bool,
    /// A settled revocation is final, whatever the store says later.
    is_revoked_for_good: bool,
}

struct Run {
    seed: u64,
    random: StdRng,
    store: MemoryStore,
    redis: MemoryRedis,
    nodes: [Node; 2],
    credentials: Vec<Credential>,
    backup: Tables,
    redis_backup: HashMap<Digest, SharedEntry>,
    health_since: Instant,
    requests: JoinSet<Rule>,
}

impl Run {
    async fn start(seed: u64) -> Self {
        let store = MemoryStore::default();
        let redis = MemoryRedis::default();
        let nodes = [
            Node::with_redis(&store, &redis).await,
            Node::with_redis(&store, &redis).await,
        ];
        let mut run = Self {
            seed,
            random: StdRng::seed_from_u64(seed),
            backup: store.backup(),
            store,
            redis,
            nodes,
            credentials: Vec::new(),
            redis_backup: HashMap::new(),
            health_since: Instant::now(),
            requests: JoinSet::new(),
        };
        run.add_credential();
        run
    }

    async fn step(&mut self) {
        let is_up = self.store.state().health == Health::Up;
        match self.random.random_range(0..100) {
            0..5 if is_up => self.add_credential(),
            5..8 if is_up => self.revoke(),
            8..10 => self.backup = self.store.backup(),
            10..13 => self.restore(),
            13..15 => self.redis_backup = self.redis.0.lock().clone(),
            15..17 => *self.redis.0.lock() = self.redis_backup.clone(),
            17 if is_up => self.begin_outage(),
            17..20 if !is_up => self.set_health(Health::Up),
            20..30 => self.change_delays(),
            30..55 => sleep(self.up_to(600)).await,
            55..65 => sleep(self.up_to(20)).await,
            _ => self.ask(),
        }
        self.observe();
    }

    fn up_to(&mut self, milliseconds: u64) -> Duration {
        ms(self.random.random_range(0..milliseconds))
    }

    /// Mostly a recent one, since those meet the most races.
    fn pick(&mut self) -> usize {
        let count = self.credentials.len();
        let among = if self.random.random_bool(0.6) {
            count.min(2)
        } else {
            count
        };
        count - 1 - self.random.random_range(0..among)
    }

    fn add_credential(&mut self) {
        let number = u8::try_from(self.credentials.len()).unwrap();
        let digest = digest(number);
        let mut person = None;
        match self.random.random_range(0..5) {
            0 => person = Some(format!("user-{number}")),
            1 | 2 => self.announce(self.store.create(digest)),
            _ => self.announce(self.store.import(digest)),
        }
        self.credentials.push(Credential {
            digest,
            person,
            row: Some(Row::Live),
            row_since: Instant::now(),
            was_ever_revoked: false,
            is_revoked_for_good: false,
        });
    }

    fn revoke(&mut self) {
        let index = self.pick();
        let credential = &self.credentials[index];
        let change = match &credential.person {
            _ if credential.row != Some(Row::Live) => return,
            Some(subject) => self.store.revoke_user(subject),
            None => self.store.revoke(credential.digest),
        };
        self.announce(change);
    }

    /// Each node gets the message late, or never.
    fn announce(&mut self, change: Change) {
        for node in self.nodes.clone() {
            if self.random.random_bool(0.3) {
                let delay = self.up_to(3000);
                let message = [change.clone()];
                tokio::spawn(async move {
                    sleep(delay).await;
                    node.0.apply(&message);
                });
            }
        }
    }

    fn restore(&mut self) {
        self.store.restore(self.backup.clone());
    }

    fn begin_outage(&mut self) {
        let is_silent = self.random.random_bool(0.5);
        self.set_health(if is_silent {
            Health::Silent
        } else {
            Health::Refusing
        });
    }

    fn set_health(&mut self, health: Health) {
        self.store.state().health = health;
        self.health_since = Instant::now();
    }

    fn change_delays(&mut self) {
        let longest = if self.random.random_bool(0.5) { 1400 } else { 10 };
        let lookup_delay = self.up_to(longest);
        let poll_delay = self.up_to(150);
        let mut state = self.store.state();
        state.lookup_delay = lookup_delay;
        state.poll_delay = poll_delay;
    }

    /// For how long the store has shown the credential's row with no outage.
    fn shown_for(&self, credential: &Credential) -> Duration {
        if self.store.state().health == Health::Up {
            credential.row_since.max(self.health_since).elapsed()
        } else {
            Duration::ZERO
        }
    }

    fn observe(&mut self) {
        let mut credentials = std::mem::take(&mut self.credentials);
        for credential in &mut credentials {
            let row = row_in(&self.store, credential.digest, credential.person.as_deref());
            if row != credential.row {
                credential.row = row;
                credential.row_since = Instant::now();
            }
            if row == Some(Row::Revoked) {
                credential.was_ever_revoked = true;
                credential.is_revoked_for_good |= self.shown_for(credential) >= PROMISE;
            }
        }
        self.credentials = credentials;
    }

    fn rule_for(&self, credential: &Credential) -> Rule {
        let is_down = self.store.state().health != Health::Up;
        let shown_for = self.shown_for(credential);
        if credential.is_revoked_for_good {
            Rule::RefuseRevoked
        } else if is_down && self.health_since.elapsed() > MAX_STALE {
            Rule::RefusePastMaxStale
        } else if credential.row.is_none() && shown_for >= LOOKUP_TIMEOUT + PROMISE {
            // A lookup from before the restore may be the first to tell the node of the key.
            Rule::RefuseLost
        } else if credential.row.is_some() && !credential.was_ever_revoked && shown_for >= PROMISE {
            Rule::NeverCallUnknown
        } else {
            Rule::Any
        }
    }

    fn ask(&mut self) {
        let index = self.pick();
        let node = self.nodes[self.random.random_range(0..2)].clone();
        let credential = &self.credentials[index];
        let rule = self.rule_for(credential);
        let digest = credential.digest;
        let person = credential.person.clone();
        let store = self.store.clone();
        let seed = self.seed;
        self.requests.spawn(async move {
            let answer = match &person {
                Some(subject) => node.ask_as(subject).await,
                None => node.ask(digest).await,
            };
            let is_allowed = match rule {
                Rule::RefuseRevoked | Rule::RefuseLost | Rule::RefusePastMaxStale => answer != ADMITTED,
                // A restore may have removed the key while the request waited.
                Rule::NeverCallUnknown => {
                    answer != UNKNOWN || row_in(&store, digest, person.as_deref()).is_none()
                }
                Rule::Any => true,
            };
            assert!(
                is_allowed,
                "seed {seed}, credential {index}: {answer:?} breaks {rule:?}"
            );
            rule
        });
    }
}

fn row_in(store: &MemoryStore, digest: Digest, person: Option<&str>) -> Option<Row> {
    let tables = &store.state().tables;
    match person {
        Some(subject) if tables.users.contains_key(subject) => Some(Row::Revoked),
        Some(_) => Some(Row::Live),
        None => tables.keys.get(&digest).copied(),
    }
}

#[test]
fn no_interleaving_breaks_the_revocation_promise() {
    let mut checks: HashMap<Rule, usize> = HashMap::new();
    for seed in 0..SEEDS {
        // A runtime for each seed, so that its nodes stop polling when it ends.
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build().unwrap();
        let rules = runtime.block_on(async {
            let mut run = Run::start(seed).await;
            for _ in 0..STEPS {
                run.step().await;
            }
            run.requests.join_all().await
        });
        for rule in rules {
            *checks.entry(rule).or_default() += 1;
        }
    }
    let is_each_rule_tried = checks.len() == 5 && checks.values().all(|count| *count >= 50);
    assert!(is_each_rule_tried, "{checks:?}");
}
