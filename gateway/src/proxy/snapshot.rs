//! One config, with the live parts that were set up for it. A reload swaps it whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::try_join_all;

use super::assertion::Asserter;
use super::upstream::Pool;
use crate::admin::KeyAdmin;
use crate::config::{Config, Timeouts};
use crate::mcp::SessionSeal;
use crate::policy::{Destination, Route};
use crate::store::Store;
use crate::telemetry::route_metrics::{self, RouteMetrics, UNROUTED};
use crate::telemetry::tool_metrics;
use crate::telemetry::tracing::Tracer;
use crate::tokens::{Jwks, Verifier, verifier_for};

/// What a request works with from start to end, whatever is reloaded meanwhile.
pub(super) struct Snapshot {
    pub config: Arc<Config>,
    pub verifier: Option<Arc<Verifier>>,
    pub asserter: Option<Asserter>,
    pub session_seal: SessionSeal,
    pub tracer: Option<Arc<Tracer>>,
    pub pools: BTreeMap<String, Arc<Pool>>,
    /// For each route of the policy, by its index.
    routes: Vec<RouteState>,
    unrouted: RouteMetrics,
}

struct RouteState {
    metrics: RouteMetrics,
    upstream: Option<RouteUpstream>,
}

/// Where a route forwards to, and how long it waits.
pub(super) struct RouteUpstream {
    pub pool: Arc<Pool>,
    pub timeouts: Timeouts,
}

impl Snapshot {
    /// Parts whose settings have not changed are kept, with their caches and what they know of health.
    pub async fn build(
        config: Arc<Config>,
        previous: Option<&Self>,
        keys: &KeyAdmin,
        workers: usize,
    ) -> Result<Self, String> {
        let verifier = verifier_for(
            &config,
            previous.and_then(|previous| previous.verifier.as_ref()),
            keys.redis.as_ref(),
        )?;
        let session_seal = session_seal(&config, &keys.store)?;
        let previous_tracer = previous.and_then(|previous| previous.tracer.as_ref());
        let tracer = config
            .tracing
            .as_ref()
            .map(|settings| Tracer::for_settings(settings, previous_tracer))
            .transpose()?;
        let pools = config.upstreams.iter().map(|(name, settings)| async move {
            let pool = match previous.and_then(|previous| previous.pools.get(name)) {
                Some(pool) if pool.settings == *settings => Arc::clone(pool),
                earlier => Pool::start(name, settings, earlier.map(Arc::as_ref), workers).await?,
            };
            Ok::<_, String>((name.clone(), pool))
        });
        let pools: BTreeMap<String, Arc<Pool>> = try_join_all(pools).await?.into_iter().collect();
        // Nothing below can fail, so a config that is refused removes no series.
        route_metrics::publish(config.policy.routes.all());
        tool_metrics::publish(config.policy.routes.all());
        let routes = config.policy.routes.all().iter().zip(&config.route_timeouts);
        let routes = routes.map(|(route, &timeouts)| {
            let pool = match &route.destination {
                Destination::Upstream(name) => pools.get(name).cloned(),
                _ => None,
            };
            RouteState {
                metrics: RouteMetrics::new(&route.name),
                upstream: pool.map(|pool| RouteUpstream { pool, timeouts }),
            }
        });
        Ok(Self {
            routes: routes.collect(),
            unrouted: RouteMetrics::new(UNROUTED),
            asserter: config.assertion.clone().map(Asserter::new),
            config,
            verifier,
            session_seal,
            tracer,
            pools,
        })
    }

    /// Each issuer's keys, with its name under `[issuers]`. Those of `[jwt]` have none.
    pub fn key_sets(&self) -> impl Iterator<Item = (Option<&str>, &Jwks)> {
        let sections = self.verifier.iter().flat_map(|verifier| verifier.sections());
        sections.filter_map(|section| Some((section.issuer(), section.jwks()?)))
    }

    pub fn route(&self, index: Option<usize>) -> Option<&Route> {
        self.config.policy.routes.all().get(index?)
    }

    pub fn upstream(&self, index: Option<usize>) -> Option<&RouteUpstream> {
        self.routes.get(index?)?.upstream.as_ref()
    }

    pub fn metrics(&self, index: Option<usize>) -> &RouteMetrics {
        index
            .and_then(|index| self.routes.get(index))
            .map_or(&self.unrouted, |route| &route.metrics)
    }
}

/// `check` has asked for a secret if the config names an external table. But the store in use stays until a restart.
fn session_seal(config: &Config, store: &Store) -> Result<SessionSeal, String> {
    let has_mcp = config.policy.routes.all().iter().any(|route| route.mcp.is_some());
    let secret = config.session_secret.as_ref().map(|secret| secret.expose());
    if has_mcp && secret.is_none() && store.external().is_some() {
        return Err("a route with `mcp` needs `store.secret` while the keys come from `store.query`".into());
    }
    Ok(SessionSeal::new(
        store.deployment(),
        secret.unwrap_or_default().as_bytes(),
    ))
}
