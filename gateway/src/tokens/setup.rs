//! From a config to its verifier, keeping what a reload has not changed.

use std::sync::Arc;

use super::jwks::Jwks;
use super::verifier::Verifier;
use crate::config::Config;
use crate::redis::RedisClient;

/// A change of JWT settings or roles makes a new verifier, so no token stays cached under the old ones.
pub fn verifier_for(
    config: &Config,
    previous: Option<&Arc<Verifier>>,
    redis: Option<&Arc<RedisClient>>,
) -> Result<Option<Arc<Verifier>>, String> {
    let Some(settings) = &config.jwt else {
        return Ok(None);
    };
    if previous.is_some_and(|previous| previous.is_for(settings, &config.policy.roles)) {
        return Ok(previous.cloned());
    }
    let has_secret = settings.hs256_secret.is_some();
    let jwks = match (&settings.jwks, previous.and_then(|previous| previous.jwks())) {
        (None, _) => None,
        (Some(wanted), Some(running)) if running.is_for(wanted, has_secret) => Some(Arc::clone(running)),
        (Some(wanted), running) => Some(Jwks::start(
            wanted,
            has_secret,
            running.map(Arc::as_ref),
            redis.cloned(),
        )?),
    };
    let verifier = Verifier::new(settings, &config.policy.roles, jwks, config.store.cache_size);
    Ok(Some(Arc::new(verifier)))
}
