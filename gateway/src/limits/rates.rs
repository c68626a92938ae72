//! The rates of routes, agents and organizations: across all nodes when Redis answers, and on this node alone when
//! it does not.

use std::net::IpAddr;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::fleet_windows::{self, FleetWindow};
use super::quota::{Quota, Quotas};
use super::share_keeper::ShareKeeper;
use super::turns::Turns;
use super::window::{Tally, WindowSet, Windows};
use crate::clock::Instant;
use crate::policy::{
    Denial, Fingerprint, Holder, Identity, LimitKind, Rate, RateLimits, Route, ToolRule, network_of,
};
use crate::redis::RedisClient;

/// Limit (Process): Rate counters of each kind: callers, addresses, agents and organizations.
const WINDOWS: usize = 100_000;
/// How many calls to Redis one caller may have in flight. All calls share a connection, and one that misses its
/// deadline opens the breaker for everybody, so the rest of a burst waits where it delays only its sender.
const CALLS_PER_CALLER: usize = 32;

/// Counts requests against the limits that apply to them. Each kind of window is kept apart, so that a flood on a
/// public route cannot evict a person's count.
pub struct RateLimiter {
    callers: Windows<[u8; 32]>,
    addresses: Windows<[u8; 32]>,
    agents: Windows<Fingerprint>,
    orgs: Windows<Fingerprint>,
    redis: Option<Arc<RedisClient>>,
    redis_turns: Turns,
    shares: ShareKeeper,
}

/// Whom a request is counted against.
#[derive(Clone, Copy)]
pub enum RateSubject<'a> {
    Caller(&'a Identity),
    Address(IpAddr),
}

/// One limit of a request, and which window counts for it.
struct Counter {
    kind: LimitKind,
    rate: Rate,
    key: CounterKey,
}

enum CounterKey {
    CallerOnRoute([u8; 32]),
    AddressOnRoute([u8; 32]),
    Agent { agent: Fingerprint, org: Fingerprint },
    Org(Fingerprint),
}

impl RateLimiter {
    pub fn new(redis: Option<Arc<RedisClient>>) -> Self {
        Self {
            callers: Windows::new(WINDOWS),
            addresses: Windows::new(WINDOWS),
            agents: Windows::new(WINDOWS),
            orgs: Windows::new(WINDOWS),
            redis,
            redis_turns: Turns::new(CALLS_PER_CALLER),
            shares: ShareKeeper::new(),
        }
    }

    /// Gives back what this node has reserved of the fleet's limits.
    pub async fn stop(&self) {
        self.shares.stop().await;
    }

    /// Counts a request against all of `limits`, or refuses it and counts it against none. Either way it fills
    /// in `quotas`.
    pub async fn take(
        &self,
        route: &Route,
        limits: RateLimits,
        who: RateSubject<'_>,
        now: Instant,
        quotas: &mut Quotas,
    ) -> Result<(), Denial> {
        let counter = |(kind, rate)| {
            let key = CounterKey::of(kind, route, who)?;
            Some(Counter { kind, rate, key })
        };
        let counters: Vec<Counter> = limits.iter().filter_map(counter).collect();
        self.take_all(&counters, who, now, quotas).await
    }

    /// Counts a call against its tool's limit, once the request has been counted against the others.
    pub async fn take_for_tool(
        &self,
        route: &Route,
        tool: &ToolRule,
        caller: &Identity,
        quotas: &mut Quotas,
    ) -> Result<(), Denial> {
        // A route's own windows have no line break in this place.
        let who = format!("\n{}\n{}", tool.name, spender(caller));
        let counter = tool.rate_limit.map(|rate| Counter {
            kind: LimitKind::Tool,
            rate,
            key: CounterKey::CallerOnRoute(key_on_route(route, &who)),
        });
        let mut own = Quotas::default();
        let outcome = self
            .take_all(
                counter.as_slice(),
                RateSubject::Caller(caller),
                Instant::now(),
                &mut own,
            )
            .await;
        quotas.0.append(&mut own.0);
        outcome
    }

    async fn take_all(
        &self,
        counters: &[Counter],
        who: RateSubject<'_>,
        now: Instant,
        quotas: &mut Quotas,
    ) -> Result<(), Denial> {
        let tally = self.count(counters, who, now).await;
        let quota = |(counter, room): (&Counter, _)| Quota {
            kind: counter.kind,
            rate: counter.rate,
            room,
        };
        *quotas = Quotas(counters.iter().zip(tally.rooms).map(quota).collect());
        if tally.is_counted {
            Ok(())
        } else {
            Err(quotas.denial())
        }
    }

    /// The node counts as well as Redis, so its count is ready when Redis fails or is flushed, and a caller who is
    /// over a limit here costs Redis nothing. It counts only once Redis has agreed, or else a request that is about
    /// to be refused would hold room that others need.
    async fn count(&self, counters: &[Counter], who: RateSubject<'_>, now: Instant) -> Tally {
        let local = self.local_windows(counters);
        let Some(redis) = self.redis.as_ref().filter(|redis| redis.is_up()) else {
            return local.take(now);
        };
        // Finding the caller may have taken longer than a share lasts.
        if let Some(tally) = local.take_from_shares(Instant::now()) {
            return tally;
        }
        // Boxed, so that the requests which shares cover do not carry this future's size.
        Box::pin(self.count_in_redis(redis, counters, &local, who)).await
    }

    async fn count_in_redis(
        &self,
        redis: &Arc<RedisClient>,
        counters: &[Counter],
        local: &WindowSet,
        who: RateSubject<'_>,
    ) -> Tally {
        let _turn = self.redis_turns.wait(who.queue()).await;
        // The calls that this one waited for took time, and may have brought a refusal.
        let now = Instant::now();
        let here = local.look(now);
        if here.is_any_full() {
            return here;
        }
        let windows: Vec<FleetWindow> = counters.iter().map(|counter| counter.in_redis(redis)).collect();
        let of_route = counters.iter().filter(|counter| counter.kind == LimitKind::Route);
        let Some(tally) = fleet_windows::take(redis, &windows, of_route.count()).await else {
            return local.take(now);
        };
        if !tally.is_counted {
            local.remember(&tally.rooms, now);
            return tally;
        }
        local.count(now);
        if local.note_demand(now) {
            self.shares.reserve(redis, local, windows, now);
        }
        tally
    }

    fn local_windows(&self, counters: &[Counter]) -> WindowSet {
        let mut set = WindowSet::default();
        for Counter { rate, key, .. } in counters {
            match key {
                CounterKey::CallerOnRoute(key) => set.add(&self.callers, key, *rate),
                CounterKey::AddressOnRoute(key) => set.add(&self.addresses, key, *rate),
                CounterKey::Agent { agent, .. } => set.add(&self.agents, agent, *rate),
                CounterKey::Org(org) => set.add(&self.orgs, org, *rate),
            }
        }
        set
    }
}

impl RateSubject<'_> {
    /// Names the queue for its calls to Redis. All keys and children of an agent share one.
    fn queue(self) -> Fingerprint {
        match self {
            Self::Caller(identity) => identity.owner_fingerprint(),
            Self::Address(address) => Fingerprint::of(&network_of(address).to_string(), None),
        }
    }
}

impl Counter {
    /// An organization's window and those of its agents share a slot of a cluster. A route's keeps the name under
    /// which every release counts.
    fn in_redis(&self, redis: &RedisClient) -> FleetWindow {
        let name = match &self.key {
            CounterKey::CallerOnRoute(key) | CounterKey::AddressOnRoute(key) => redis.name("rate", key),
            CounterKey::Agent { agent, org } => {
                redis.name_in_group("agent-rate", org.as_bytes(), agent.as_bytes())
            }
            CounterKey::Org(org) => redis.name_in_group("org-rate", org.as_bytes(), org.as_bytes()),
        };
        FleetWindow {
            name,
            rate: self.rate,
        }
    }
}

impl CounterKey {
    /// `None` if `who` is no agent, or has no organization, and the limit is for one.
    fn of(kind: LimitKind, route: &Route, who: RateSubject<'_>) -> Option<Self> {
        let on_route = |who: &str| key_on_route(route, who);
        Some(match (kind, who) {
            (LimitKind::Route, RateSubject::Caller(identity)) => {
                Self::CallerOnRoute(on_route(&spender(identity)))
            }
            (LimitKind::Route, RateSubject::Address(address)) => {
                Self::AddressOnRoute(on_route(&network_of(address).to_string()))
            }
            (LimitKind::Agent, RateSubject::Caller(identity)) => Self::Agent {
                agent: identity.agent_fingerprint()?,
                org: identity.org_fingerprint()?,
            },
            (LimitKind::Org, RateSubject::Caller(identity)) => Self::Org(identity.org_fingerprint()?),
            (LimitKind::Agent | LimitKind::Org, RateSubject::Address(_)) | (LimitKind::Tool, _) => {
                return None;
            }
        })
    }
}

/// Named by what the route is and not by its place, so counts outlast a reload.
fn key_on_route(route: &Route, who: &str) -> [u8; 32] {
    Sha256::digest(format!("{} {} {who}", route.methods, route.name)).into()
}

/// Whose share of a route's or a tool's limit a caller spends. A child spends its parent's.
fn spender(identity: &Identity) -> String {
    // A workload's subject can change with each branch or pod.
    if let (Holder::Workload { .. }, Some(agent)) = (identity.holder(), identity.agent_fingerprint()) {
        return format!("workload {}", hex::encode(agent.as_bytes()));
    }
    let subject = identity
        .lineage()
        .map_or(identity.subject(), |lineage| &lineage.parent);
    format!("{} {subject}", identity.kind().as_str())
}
