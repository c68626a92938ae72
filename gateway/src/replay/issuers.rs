//! The token of a line that names an issuer, as each config would read it.
//!
//! The log has no claims. But the old config accepted the token, so a section that asks the same of it would too. A
//! workload's token matches the pins of its old rule, and none of those that give anything else.

use foldhash::HashMap;

use super::callers::{Standing, signing_keys};
use super::coverage::Skip;
use crate::config::Config;
use crate::policy::{
    Aal, AgentRule, Bearer, CallerSpec, Holder, Identity, Issuer, OrgSource, People, Pins, Reason, Scopes,
};

/// One issuer of the old config.
pub(super) struct KnownIssuer<'c> {
    old: &'c Issuer,
    /// By organization and name.
    agents: HashMap<(&'c str, &'c str), Vec<&'c AgentRule>>,
    /// Under the old config and under the new. `Err` if it has no section that is sure to accept the tokens.
    sections: [Result<Section<'c>, Unread>; 2],
}

/// The section that one config has for the issuer's tokens, perhaps under another name.
struct Section<'c> {
    config: &'c Config,
    issuer: &'c Issuer,
    /// Its rules, each with its number.
    by_pins: HashMap<&'c Pins, Vec<(usize, &'c AgentRule)>>,
}

/// Why a config makes no identity of a token.
#[derive(Clone, Copy)]
enum Unread {
    Refused(Reason),
    /// It would look at a claim that the log does not have.
    Unknown,
}

impl<'c> KnownIssuer<'c> {
    pub fn new(old: &'c Issuer, configs: [&'c Config; 2]) -> Self {
        let mut agents: HashMap<_, Vec<_>> = HashMap::default();
        for rule in old.agents.all() {
            agents.entry((&*rule.org, &*rule.name)).or_default().push(rule);
        }
        let [old_config, _] = configs;
        let sections = configs.map(|config| Section::find(old, old_config, config));
        Self {
            old,
            agents,
            sections,
        }
    }

    /// `logged` is the identity that the line shows. With `has_scopes_alone`, its scopes stand for those of its roles too.
    pub fn standings(&self, spec: &CallerSpec, logged: &Identity, has_scopes_alone: bool) -> [Standing; 2] {
        self.sections.each_ref().map(|section| {
            let section = section.as_ref().map_err(|unread| *unread);
            match section.and_then(|section| self.identity(section, spec, logged, has_scopes_alone)) {
                Ok(identity) => Standing::of(identity),
                Err(Unread::Refused(reason)) => Standing {
                    refusal: Some(reason),
                    ..Standing::of(logged.clone())
                },
                Err(Unread::Unknown) => Standing::of(logged.clone()).doubting(Some(Skip::IssuerChanges)),
            }
        })
    }

    fn identity(
        &self,
        section: &Section<'_>,
        spec: &CallerSpec,
        logged: &Identity,
        has_scopes_alone: bool,
    ) -> Result<Identity, Unread> {
        let (_, subject) = Issuer::split_subject(logged.subject()).ok_or(Unread::Unknown)?;
        let bearer = Bearer {
            subject,
            client_id: logged.client_id(),
            expires_at: None,
        };
        let is_workload = logged.agent().is_some();
        if is_workload && let Some((number, rule)) = self.rule(section, logged)? {
            return Ok(section.issuer.workload(bearer, number, rule));
        }
        let people = section
            .issuer
            .people
            .as_ref()
            .ok_or(Unread::Refused(Reason::TokenClaims))?;
        let is_logged = |old: &People| !is_workload && reads_only_logged_claims(old, people, spec);
        if !self.old.people.as_ref().is_some_and(is_logged) {
            return Err(Unread::Unknown);
        }
        let of_roles = section
            .config
            .policy
            .roles
            .scopes_of(spec.roles.iter().map(String::as_str));
        let of_roles = if has_scopes_alone {
            logged.scopes()
        } else {
            &of_roles
        };
        let scopes = people.scopes(spec.scopes.as_ref().unwrap_or(&Scopes::default()), of_roles);
        let org = people
            .fixed_org()
            .or(logged.org().filter(|_| people.org.is_some()));
        let aal = people.mfa.as_ref().and(logged.aal()).unwrap_or(Aal::Aal1);
        Ok(section.issuer.person(bearer, org, &scopes, aal))
    }

    /// The section's rule for a workload. It may have come in by any of its agent's old rules that give its scopes.
    fn rule<'s>(
        &self,
        section: &Section<'s>,
        logged: &Identity,
    ) -> Result<Option<(usize, &'s AgentRule)>, Unread> {
        let agent = logged.org().zip(logged.agent()).ok_or(Unread::Unknown)?;
        let old_rules = self.agents.get(&agent).ok_or(Unread::Unknown)?;
        let fits = |rule: &&&AgentRule| rule.scopes == *logged.scopes();
        let any_fits = old_rules.iter().any(|rule| fits(&rule));
        let mut successors = Vec::new();
        for old in old_rules.iter().filter(|rule| fits(rule) || !any_fits) {
            match section.by_pins.get(&old.claims) {
                Some(rules) => successors.extend(rules.iter().copied().map(Some)),
                None => successors.push(None),
            }
        }
        let first = successors.first().copied().flatten();
        let is_alike = |other: &Option<(usize, &AgentRule)>| match (first, other) {
            (Some((_, first)), Some((_, other))) => first.grants_the_same(other),
            (first, other) => first.is_none() && other.is_none(),
        };
        successors
            .iter()
            .all(is_alike)
            .then_some(first)
            .ok_or(Unread::Unknown)
    }
}

impl<'c> Section<'c> {
    fn find(old: &Issuer, old_config: &Config, config: &'c Config) -> Result<Self, Unread> {
        let Some(issuer) = config
            .policy
            .issuers
            .values()
            .find(|issuer| issuer.url == old.url)
        else {
            let jwt_may_take_it = config
                .jwt
                .as_ref()
                .is_some_and(|jwt| jwt.issuer.as_ref().is_none_or(|url| *url == old.url));
            return Err(if jwt_may_take_it {
                Unread::Unknown
            } else {
                Unread::Refused(Reason::TokenIssuer)
            });
        };
        let mut by_pins: HashMap<_, Vec<_>> = HashMap::default();
        for (number, rule) in (1..).zip(issuer.agents.all()) {
            by_pins.entry(&rule.claims).or_default().push((number, rule));
        }
        // A rule with new pins may take anyone's token.
        let old_pins = foldhash::HashSet::from_iter(old.agents.all().iter().map(|rule| &rule.claims));
        let has_new_pins = by_pins.keys().any(|pins| !old_pins.contains(pins));
        let keys = |config: &Config, issuer: &Issuer| config.issuer_keys.get(&issuer.name).map(signing_keys);
        if has_new_pins || keys(old_config, old) != keys(config, issuer) || !accepts_alike(old, issuer) {
            return Err(Unread::Unknown);
        }
        Ok(Self {
            config,
            issuer,
            by_pins,
        })
    }
}

/// The caller of a line, with the scopes that the line gives them.
pub(super) fn as_logged(spec: &CallerSpec, issuer: &str, scopes: &Scopes) -> Identity {
    let client_id = spec.client_id.as_deref().map(Box::from);
    let holder = match &spec.agent {
        Some(name) => Holder::Workload {
            issuer: issuer.into(),
            name: name.as_str().into(),
            rule: 0,
            client_id,
        },
        None => Holder::Person {
            issuer: Some(issuer.into()),
            aal: spec.aal.map(|aal| aal.as_str().into()),
            session: None,
            email: None,
            client_id,
        },
    };
    Identity::new(
        spec.subject.as_deref().unwrap_or_default(),
        spec.org.as_deref(),
        scopes,
        holder,
        None,
    )
}

/// Whether `new` accepts every token that `old` does, and finds the same subject and client in it.
fn accepts_alike(old: &Issuer, new: &Issuer) -> bool {
    let keeps_audiences = !old.audiences.is_empty()
        && old
            .audiences
            .iter()
            .all(|audience| new.audiences.contains(audience));
    let keeps_pins = new
        .claims
        .0
        .iter()
        .all(|(name, pin)| old.claims.0.get(name) == Some(pin));
    (keeps_audiences || new.audiences.is_empty())
        && keeps_pins
        && (&old.subject_claim, &old.client_claims) == (&new.subject_claim, &new.client_claims)
}

/// Whether each claim that `new` reads of a person is one that `old` read too, and so is in the line.
fn reads_only_logged_claims(old: &People, new: &People, spec: &CallerSpec) -> bool {
    (!matches!(new.org, Some(OrgSource::Claim(_))) || new.org == old.org)
        && (new.scope_claim.is_none() || (new.scope_claim == old.scope_claim && spec.scopes.is_some()))
        && (new.role_claim.is_none() || new.role_claim == old.role_claim)
        && (new.mfa.is_none() || new.mfa == old.mfa)
}
