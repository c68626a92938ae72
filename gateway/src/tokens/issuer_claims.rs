//! From the claims of a well-signed token of `[issuers]` to a workload or a person. No I/O, and the clock is passed in.

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::Value;

use super::fault::TokenFault;
use super::mismatch::Mismatch;
use super::signer::Signer;
use super::verified::{Lifetime, VerifiedToken, check_audience, time};
use crate::clock::UnixTime;
use crate::policy::claims::{name_in, strings};
use crate::policy::{
    Aal, AgentRule, Bearer, Claims, Identity, Issuer, LEEWAY, OrgSource, People, Roles, Scopes,
};

/// All of a config that bears on what one issuer's tokens mean.
#[derive(PartialEq)]
pub(super) struct IssuerTerms {
    pub issuer: Arc<Issuer>,
    pub roles: Roles,
    pub known_scopes: Scopes,
}

impl IssuerTerms {
    pub fn accept(&self, claims: Claims, signer: Signer, now: UnixTime) -> Result<VerifiedToken, TokenFault> {
        let issuer = &self.issuer;
        let lifetime = Lifetime::check(&claims, now)?;
        if !issuer.audiences.is_empty() {
            check_audience(&claims, &issuer.audiences, "the issuer's audience")?;
        }
        if issuer.claims.misses(&claims).next().is_some() {
            return Err(self.mismatch(claims));
        }
        let subject = issuer.subject_claim.find(&claims).and_then(name_in);
        let subject = subject.ok_or_else(|| TokenFault::NoSubjectClaim(issuer.subject_claim.clone()))?;
        let client_id = issuer
            .client_claims
            .iter()
            .find_map(|claim| name_in(claim.find(&claims)?));
        let bearer = Bearer {
            subject: &subject,
            client_id: client_id.as_deref(),
            expires_at: Some(lifetime.refused_from()),
        };
        let (identity, roles, granted) = match (self.agent_rule(&claims)?, &issuer.people) {
            (Some((number, rule)), _) => (issuer.workload(bearer, number, &rule), Box::default(), None),
            (None, Some(people)) => {
                let roles = people
                    .role_claim
                    .iter()
                    .flat_map(|claim| strings(claim.find(&claims)));
                let roles: Box<[Box<str>]> = roles.map(Box::from).collect();
                let granted = people
                    .scope_claim
                    .as_ref()
                    .map(|claim| scopes_in(claim.find(&claims)));
                let scopes = self.scopes(people, granted.as_ref(), &roles);
                (self.person(people, bearer, &scopes, &claims, now), roles, granted)
            }
            (None, None) => return Err(self.mismatch(claims)),
        };
        Ok(VerifiedToken {
            identity,
            roles,
            granted,
            issued_at: lifetime.issued_at,
            expires_at: lifetime.expires_at,
            signer,
        })
    }

    /// The first rule that takes a token, with its number and the scopes of all that do. Their order decides nothing,
    /// so rules of two agents take none.
    fn agent_rule(&self, claims: &Claims) -> Result<Option<(usize, Cow<'_, AgentRule>)>, TokenFault> {
        let mut matching = self.issuer.agents.matching(claims).into_iter();
        let Some((first, rule)) = matching.next() else {
            return Ok(None);
        };
        let mut rule = Cow::Borrowed(rule);
        for (number, other) in matching {
            if !other.is_of_same_agent(&rule) {
                return Err(TokenFault::TwoAgents([first, number]));
            }
            rule.to_mut().scopes = rule.scopes.iter().chain(other.scopes.iter()).collect();
        }
        Ok(Some((first, rule)))
    }

    fn scopes(&self, people: &People, granted: Option<&Scopes>, roles: &[Box<str>]) -> Scopes {
        let is_known = |scope: &&str| self.known_scopes.contains(scope);
        let granted = granted
            .into_iter()
            .flat_map(Scopes::iter)
            .filter(is_known)
            .collect();
        people.scopes(&granted, &self.roles.scopes_of(roles.iter().map(AsRef::as_ref)))
    }

    fn person(
        &self,
        people: &People,
        bearer: Bearer<'_>,
        scopes: &Scopes,
        claims: &Claims,
        now: UnixTime,
    ) -> Identity {
        let org = match &people.org {
            Some(OrgSource::Fixed(org)) => Some(org.into()),
            Some(OrgSource::Claim(claim)) => claim.find(claims).and_then(name_in),
            None => None,
        };
        let has_mfa = people
            .mfa
            .as_ref()
            .is_some_and(|(claim, pin)| pin.matches(claim, claims));
        let aal = if has_mfa { Aal::Aal2 } else { Aal::Aal1 };
        // As in RFC 9470. A time in the future would stay recent for too long.
        let signed_in_at = time(claims, "auth_time").unwrap_or_default();
        let second_factor_at = signed_in_at.filter(|at| has_mfa && *at <= now + LEEWAY);
        let person = self.issuer.person(bearer, org.as_deref(), scopes, aal);
        person.with_second_factor_at(second_factor_at)
    }

    fn mismatch(&self, claims: Claims) -> TokenFault {
        TokenFault::Claims(Mismatch {
            issuer: Arc::clone(&self.issuer),
            claims,
        })
    }
}

/// A list, or one string that has spaces between the scopes.
fn scopes_in(claim: Option<&Value>) -> Scopes {
    match claim {
        Some(Value::String(text)) => text.split(' ').collect(),
        list => strings(list).collect(),
    }
}
