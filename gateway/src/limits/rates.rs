//! A route's `rate_limit`, across all nodes when Redis answers and on this node alone when it does not.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::Windows;
use crate::clock::{Instant, millis};
use crate::policy::{Denial, Identity, Rate, Reason, Route, network_of};
use crate::redis::RedisClient;

const WINDOWS: usize = 100_000;

/// Counts the requests of each caller on each route that has a limit.
pub struct RateLimiter {
    /// Apart from `addresses`, so that a flood on a public route cannot evict a person's count.
    callers: Windows<[u8; 32]>,
    addresses: Windows<[u8; 32]>,
    redis: Option<Arc<RedisClient>>,
}

/// Whom a request is counted against.
#[derive(Clone, Copy)]
pub enum RateSubject<'a> {
    Caller(&'a Identity),
    Address(IpAddr),
}

impl RateLimiter {
    pub fn new(redis: Option<Arc<RedisClient>>) -> Self {
        Self {
            callers: Windows::new(WINDOWS),
            addresses: Windows::new(WINDOWS),
            redis,
        }
    }

    /// Counts a request, or refuses it. The node counts as well as Redis, so its count is ready when Redis fails
    /// or is flushed, and a caller who is over the limit here costs Redis nothing.
    pub async fn take(
        &self,
        route: &Route,
        rate: Rate,
        who: RateSubject<'_>,
        now: Instant,
    ) -> Result<(), Denial> {
        let windows = match who {
            RateSubject::Caller(_) => &self.callers,
            RateSubject::Address(_) => &self.addresses,
        };
        let who = match who {
            RateSubject::Caller(identity) => format!("{} {}", identity.kind().as_str(), identity.subject()),
            RateSubject::Address(address) => network_of(address).to_string(),
        };
        // Named by what the route is and not by its place, so counts outlast a reload.
        let key = Sha256::digest(format!("{} {} {who}", route.methods, route.pattern)).into();
        let refuse = |wait| Denial::retry_after(Reason::RateLimited, wait);
        windows.take(&key, rate, now).map_err(refuse)?;
        let Some(redis) = &self.redis else { return Ok(()) };
        // EVAL and not EVALSHA: one round trip always, even right after a restart or a failover.
        let mut command = redis::cmd("EVAL");
        command
            .arg(include_str!("window.lua"))
            .arg(1)
            .arg(redis.name("rate", &key))
            .arg(rate.requests)
            .arg(millis(rate.per));
        match redis.call::<u64>(&command).await {
            Some(0) | None => Ok(()),
            Some(wait_ms) => {
                windows.give_back(&key);
                Err(refuse(Duration::from_millis(wait_ms)))
            }
        }
    }
}
