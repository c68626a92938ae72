//! A line's caller, as each of the two configs would find them.
//!
//! The scopes in a line are those that one config gave. So they are worked out again, from what the credential itself
//! says: a key's own scopes, or a token's roles and claimed scopes.

use std::rc::Rc;
use std::time::Duration;

use foldhash::HashMap;
use serde::Serialize;
use serde_json::value::RawValue;

use super::Entry;
use super::coverage::Skip;
use super::issuers::{self, KnownIssuer};
use crate::auth::as_seen_by;
use crate::config::{Config, JwksSettings, JwtSettings};
use crate::policy::{Aal, CallerSpec, CredentialKind, Identity, Issuer, KeyType, Policy, Reason, Scopes};

/// When this many are remembered, all are forgotten. A log may have a new child key on every line.
const MAX_REMEMBERED: usize = 100_000;

/// An agent or a person, whichever key or token they used. With nothing set, anyone.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub struct Who {
    pub org: Option<String>,
    #[serde(rename = "name")]
    pub agent: Option<String>,
    /// Set only for a person.
    pub subject: Option<String>,
    pub client_id: Option<String>,
}

pub(super) struct Caller {
    pub who: Rc<Who>,
    /// As the credential describes them. It has `scopes` only if the credential itself does, and the line says.
    pub spec: CallerSpec,
    is_child: bool,
    /// Under the old config, and under the new.
    pub standings: [Standing; 2],
}

/// What one config makes of a credential.
pub(super) struct Standing {
    pub identity: Identity,
    /// Why the config would not accept it.
    pub refusal: Option<Reason>,
    /// Why the line cannot show what the config makes of it.
    pub doubt: Option<Skip>,
}

/// Works each caller out once, since that takes longer than all else that is done for a line.
pub(super) struct Callers<'c> {
    configs: [&'c Config; 2],
    has_same_keys: bool,
    /// By their names in the old config.
    issuers: HashMap<&'c str, KnownIssuer<'c>>,
    /// By the fields of a line that describe its caller.
    remembered: HashMap<Box<[u8]>, Rc<Caller>>,
    fields: Vec<u8>,
}

impl<'c> Callers<'c> {
    pub fn new(old: &'c Config, new: &'c Config) -> Self {
        let issuers = old.policy.issuers.values();
        Self {
            configs: [old, new],
            has_same_keys: old.store.has_same_keys(&new.store),
            issuers: issuers
                .map(|issuer| (&*issuer.name, KnownIssuer::new(issuer, [old, new])))
                .collect(),
            remembered: HashMap::default(),
            fields: Vec::new(),
        }
    }

    /// `None` if the line has no caller.
    pub fn of(&mut self, entry: &Entry<'_>) -> Result<Option<Rc<Caller>>, Skip> {
        if entry.auth.is_none() {
            return Ok(None);
        }
        join_fields(entry, &mut self.fields);
        if let Some(caller) = self.remembered.get(self.fields.as_slice()) {
            return Ok(Some(Rc::clone(caller)));
        }
        if self.remembered.len() >= MAX_REMEMBERED {
            self.remembered.clear();
        }
        let caller = Rc::new(self.work_out(entry)?);
        self.remembered
            .insert(self.fields.as_slice().into(), Rc::clone(&caller));
        Ok(Some(caller))
    }

    fn work_out(&self, entry: &Entry<'_>) -> Result<Caller, Skip> {
        let spec = describe(entry).ok_or(Skip::LineDamaged)?;
        let is_child = entry.parent.is_some();
        let standings = match &spec.issuer {
            Some(issuer) => self.standings_of_issuer(entry, issuer, &spec)?,
            None => {
                let [old, new] = self
                    .configs
                    .map(|config| standing(&spec, is_child, &config.policy));
                [old?, new?.doubting(self.doubt_of_new(&spec))]
            }
        };
        // Scopes without the roles that gave them cannot show what a change of the roles does.
        let [old, new] = self.configs.map(|config| &config.policy.roles);
        let lacks_roles = spec.agent.is_none() && has_scopes_alone(entry) && old != new;
        let [before, after] = standings;
        let standings = [before, after.doubting(lacks_roles.then_some(Skip::RightsUnknown))];
        let complete = |standing: Standing| {
            let identity = standing
                .identity
                .with_second_factor_at(entry.mfa_age.map(|_| CallerSpec::NOW));
            Standing { identity, ..standing }.doubting(is_cut(entry).then_some(Skip::RightsCut))
        };
        let is_person = spec.agent.is_none();
        let who = Who {
            org: spec.org.clone(),
            agent: spec.agent.clone(),
            subject: spec.subject.clone().filter(|_| is_person),
            client_id: spec.client_id.clone().filter(|_| is_person),
        };
        Ok(Caller {
            who: Rc::new(who),
            standings: standings.map(complete),
            spec,
            is_child,
        })
    }

    fn standings_of_issuer(
        &self,
        entry: &Entry<'_>,
        issuer: &str,
        spec: &CallerSpec,
    ) -> Result<[Standing; 2], Skip> {
        let scopes = list(entry.scopes).flatten().ok_or(Skip::LineDamaged)?;
        let logged = issuers::as_logged(spec, issuer, &scopes.into());
        Ok(match self.issuers.get(issuer) {
            Some(known) => known.standings(spec, &logged, has_scopes_alone(entry)),
            None => [logged.clone(), logged]
                .map(|logged| Standing::of(logged).doubting(Some(Skip::IssuerChanges))),
        })
    }

    /// The log shows that the old config accepted a credential. The new one may look it up or read it otherwise.
    fn doubt_of_new(&self, spec: &CallerSpec) -> Option<Skip> {
        if spec.auth == Some(CredentialKind::ApiKey) {
            return (!self.has_same_keys).then_some(Skip::StoreChanges);
        }
        let [old, new] = self.configs.map(|config| config.jwt.as_ref().map(token_terms));
        (old != new).then_some(Skip::IssuerChanges)
    }
}

impl Standing {
    pub fn of(identity: Identity) -> Self {
        Self {
            identity,
            refusal: None,
            doubt: None,
        }
    }

    pub fn doubting(self, doubt: Option<Skip>) -> Self {
        Self {
            doubt: self.doubt.or(doubt),
            ..self
        }
    }
}

impl Caller {
    /// This caller, if they had the scopes and the MFA of `spec`.
    pub fn described_as(&self, spec: &CallerSpec, policy: &Policy) -> Result<Identity, Skip> {
        identity(spec, self.is_child, policy)
    }
}

/// Whether a credential that one config finds invalid is sure to be so under the other.
pub(super) fn checks_credentials_alike(old: &Config, new: &Config) -> bool {
    let [old_keys, new_keys] =
        [old, new].map(|config| Vec::from_iter(config.issuer_keys.values().map(signing_keys)));
    old.store.has_same_keys(&new.store)
        && old.jwt.as_ref().map(token_terms) == new.jwt.as_ref().map(token_terms)
        && old.policy.oauth_clients == new.policy.oauth_clients
        && old.policy.issuers == new.policy.issuers
        && old_keys == new_keys
}

/// All that bears on whether a token is genuine, and on what its claims are taken to say.
fn token_terms(jwt: &JwtSettings) -> impl PartialEq {
    (
        (
            &jwt.issuer,
            jwt.allow_missing_issuer,
            &jwt.audience,
            jwt.allow_anonymous,
        ),
        (jwt.jwks.as_ref().map(signing_keys), &jwt.hs256_secret),
        (&jwt.org_claim, &jwt.role_claim),
    )
}

/// How often they are fetched makes no difference.
pub(super) fn signing_keys(jwks: &JwksSettings) -> JwksSettings {
    JwksSettings {
        refresh: Duration::ZERO,
        ..jwks.clone()
    }
}

/// The gateway writes no such line for a person, but a pipeline may.
fn has_scopes_alone(entry: &Entry<'_>) -> bool {
    let has_scopes = list(entry.scopes)
        .flatten()
        .is_some_and(|scopes| !scopes.is_empty());
    has_scopes && entry.roles.is_none() && entry.own_scopes.is_none()
}

fn is_cut(entry: &Entry<'_>) -> bool {
    entry.scopes_cut || entry.own_scopes_cut || entry.roles_cut
}

fn join_fields(entry: &Entry<'_>, joined: &mut Vec<u8>) {
    let texts = [
        &entry.auth,
        &entry.issuer,
        &entry.subject,
        &entry.org,
        &entry.agent,
        &entry.client_id,
    ];
    let lists = [entry.scopes, entry.own_scopes, entry.roles].map(|list| list.map(RawValue::get));
    let words = [entry.key_type.map(KeyType::as_str), entry.aal.map(Aal::as_str)];
    joined.clear();
    for field in texts.map(Option::as_deref).into_iter().chain(lists).chain(words) {
        joined.extend_from_slice(field.unwrap_or_default().as_bytes());
        // No text has these bytes.
        joined.push(if field.is_some() { 0xFF } else { 0xFE });
    }
    joined.extend([entry.parent.is_some(), entry.mfa_age.is_some(), is_cut(entry)].map(u8::from));
}

/// `None` if the fields are not as the gateway writes them.
fn describe(entry: &Entry<'_>) -> Option<CallerSpec> {
    let common = CallerSpec {
        subject: Some(entry.subject.as_deref()?.into()),
        org: entry.org.as_deref().map(String::from),
        issuer: entry.issuer.as_deref().map(String::from),
        client_id: entry.client_id.as_deref().map(String::from),
        ..CallerSpec::default()
    };
    Some(match entry.auth.as_deref()? {
        "api_key" => CallerSpec {
            auth: Some(CredentialKind::ApiKey),
            agent: Some(entry.agent.as_deref()?.into()),
            // The one type that may hold any scope stands for a type that was not logged.
            key_type: entry.key_type.or(Some(KeyType::Admin)),
            scopes: list(entry.own_scopes.or(entry.scopes))?.map(Scopes::from),
            ..common
        },
        "jwt" => CallerSpec {
            auth: Some(CredentialKind::Jwt),
            roles: list(entry.roles)?.unwrap_or_default(),
            scopes: list(
                entry
                    .own_scopes
                    .or(entry.scopes.filter(|_| has_scopes_alone(entry))),
            )?
            .map(Scopes::from),
            aal: entry.aal,
            ..common
        },
        "workload" => CallerSpec {
            auth: Some(CredentialKind::Workload),
            agent: Some(entry.agent.as_deref()?.into()),
            ..common
        },
        _ => return None,
    })
}

/// `None` if the field is there, and is no list of strings.
fn list(field: Option<&RawValue>) -> Option<Option<Vec<String>>> {
    field.map(|raw| serde_json::from_str(raw.get())).transpose().ok()
}

/// Of a key, or of a token of `[jwt]`, which cannot have the subject of another issuer's.
fn standing(spec: &CallerSpec, is_child: bool, policy: &Policy) -> Result<Standing, Skip> {
    // A key whose line has no scopes must not get the default ones of its type.
    let spec = CallerSpec {
        scopes: Some(spec.scopes.clone().unwrap_or_default()),
        ..spec.clone()
    };
    let identity = identity(&spec, is_child, policy)?;
    let prefix = Issuer::split_subject(identity.subject()).filter(|_| identity.agent().is_none());
    let is_foreign = prefix.is_some_and(|(prefix, _)| {
        policy
            .issuers
            .keys()
            .any(|name| name.eq_ignore_ascii_case(prefix))
    });
    Ok(Standing {
        refusal: is_foreign.then_some(Reason::TokenClaims),
        ..Standing::of(identity)
    })
}

fn identity(spec: &CallerSpec, is_child: bool, policy: &Policy) -> Result<Identity, Skip> {
    let identity = as_seen_by(policy, spec)
        .identity(policy)
        .ok()
        .flatten()
        .ok_or(Skip::LineDamaged)?;
    // A child's line has only the scopes that its parent has too, so it can stand for its parent.
    Ok(if is_child {
        identity.within(&identity, "")
    } else {
        identity
    })
}
