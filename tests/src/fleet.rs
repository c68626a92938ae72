//! Several gateways on one Postgres and one Redis.

use crate::env::{Key, TestEnv};
use crate::gateway::Gateway;
use crate::postgres::Postgres;
use crate::redis::Redis;
use crate::wait::eventually;

/// On a busy machine, the default would now and then give up on a healthy Redis.
pub const PATIENT_REDIS: &str = "redis.timeout = \"1s\"\n";

pub struct Fleet {
    pub nodes: Vec<Gateway>,
    pub env: TestEnv,
    pub redis: Redis,
    pub postgres: Postgres,
}

impl Fleet {
    /// `changes` are as for [`TestEnv::new`], in dotted keys.
    pub fn start(size: usize, changes: &str) -> Self {
        let postgres = Postgres::start();
        let redis = Redis::start("");
        let env = TestEnv::new(&format!(
            "store.url = \"{}\"\nredis.url = \"{}\"\n{changes}",
            postgres.url(),
            redis.url()
        ));
        let fleet = Self {
            nodes: (0..size).map(|_| env.serve()).collect(),
            env,
            redis,
            postgres,
        };
        fleet.await_metric("redis_up", 1.0);
        fleet
    }

    #[track_caller]
    pub fn await_metric(&self, series: &str, value: f64) {
        self.nodes
            .iter()
            .for_each(|node| node.await_metric(series, value));
    }

    #[track_caller]
    pub fn await_poll(&self) {
        self.nodes.iter().for_each(Gateway::await_poll);
    }

    /// What each node answers.
    #[track_caller]
    pub fn try_key(&self, key: &Key) -> Vec<u16> {
        self.nodes.iter().map(|node| node.try_key(key)).collect()
    }

    #[track_caller]
    pub fn await_status(&self, key: &Key, status: u16) {
        eventually(&format!("{status} on every node"), || {
            self.try_key(key).iter().all(|got| *got == status)
        });
    }

    /// A new key that every node has cached.
    #[track_caller]
    pub fn warm_key(&self) -> Key {
        let key = self.env.agent();
        // Or else the news of its creation could still evict it.
        self.await_poll();
        self.await_status(&key, 200);
        key
    }
}
