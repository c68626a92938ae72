//! From a config to its verifier, keeping what a reload has not changed.

use std::collections::HashMap;
use std::sync::Arc;

use super::issuer_claims::IssuerTerms;
use super::jwks::Jwks;
use super::section::{JwtTerms, Section, Terms};
use super::verifier::Verifier;
use crate::config::{Config, JwksSettings};
use crate::policy::Rule;
use crate::redis::RedisClient;

/// What one section is to be.
struct Wanted<'a> {
    /// `None` for `[jwt]`.
    issuer: Option<&'a str>,
    terms: Terms,
    keys: Option<&'a JwksSettings>,
    has_secret: bool,
}

/// `None` if the config takes no tokens. No token stays cached under terms or keys that have changed.
pub fn verifier_for(
    config: &Config,
    previous: Option<&Arc<Verifier>>,
    redis: Option<&Arc<RedisClient>>,
) -> Result<Option<Arc<Verifier>>, String> {
    let running = previous.iter().flat_map(|verifier| verifier.sections());
    let running: HashMap<_, _> = running.map(|section| (section.issuer(), section)).collect();
    let mut sections = Vec::new();
    for wanted in wanted_by(config) {
        let running = running.get(&wanted.issuer).copied();
        let jwks = wanted.jwks(running.and_then(|section| section.jwks.as_ref()), redis)?;
        let is_unchanged = |section: &&Arc<Section>| {
            section.terms == wanted.terms
                && section.jwks.as_ref().map(Arc::as_ptr) == jwks.as_ref().map(Arc::as_ptr)
        };
        sections.push(match running.filter(is_unchanged) {
            Some(section) => Arc::clone(section),
            None => Arc::new(Section::new(wanted.terms, jwks, config.store.cache_size)),
        });
    }
    Ok((!sections.is_empty()).then(|| Arc::new(Verifier::new(sections))))
}

fn wanted_by(config: &Config) -> impl Iterator<Item = Wanted<'_>> {
    let policy = &config.policy;
    let jwt = config.jwt.as_ref().map(|settings| Wanted {
        issuer: None,
        terms: Terms::Jwt(Box::new(JwtTerms {
            settings: settings.clone(),
            roles: policy.roles.clone(),
            other_names: policy
                .issuers
                .keys()
                .map(|name| name.to_ascii_lowercase())
                .collect(),
            other_urls: policy.issuers.values().map(|issuer| issuer.url.clone()).collect(),
        })),
        keys: settings.jwks.as_ref(),
        has_secret: settings.hs256_secret.is_some(),
    });
    let others = policy.issuers.iter().map(|(name, issuer)| Wanted {
        issuer: Some(name),
        terms: Terms::Issuer(IssuerTerms {
            issuer: Arc::clone(issuer),
            roles: policy.roles.clone(),
            known_scopes: policy.scopes.all.clone(),
        }),
        keys: config.issuer_keys.get(name),
        has_secret: false,
    });
    jwt.into_iter().chain(others)
}

impl Wanted<'_> {
    fn jwks(
        &self,
        running: Option<&Arc<Jwks>>,
        redis: Option<&Arc<RedisClient>>,
    ) -> Result<Option<Arc<Jwks>>, String> {
        let Some(keys) = self.keys else { return Ok(None) };
        if running.is_some_and(|running| running.is_for(keys, self.has_secret)) {
            return Ok(running.cloned());
        }
        let name = self.issuer.unwrap_or(Rule::JWT);
        Jwks::start(
            name,
            keys,
            self.has_secret,
            running.map(Arc::as_ref),
            redis.cloned(),
        )
        .map(Some)
    }
}
