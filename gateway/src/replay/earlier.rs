//! Lines of the releases that logged no scopes and no MFA.
//!
//! Each caller is tried who might have sent the request: one with no scope, with all, and with just enough for either
//! rule. Those whom the old config would have answered otherwise than the log says are ruled out. If the rest all
//! fare alike, that is the verdict.

use std::time::Duration;

use super::callers::{Caller, Standing};
use super::coverage::Skip;
use super::judge::{Verdicts, hinges_on_required_mfa, unanimous};
use super::request::Request;
use super::verdict::{Side, Verdict};
use crate::policy::{ADMIN, Aal, CallerSpec, KeyType, OauthCeilings, Policy, Route, Rule, Scopes};

pub(super) fn judge<'c>(
    sides: &[Side<'c>; 2],
    host: Option<&str>,
    request: &Request<'_>,
    caller: Option<&Caller>,
) -> Result<Verdicts<'c>, Skip> {
    let [old, new] = sides;
    let routes = sides.each_ref().map(|side| side.route_of(request, host));
    if request.websocket().is_some() && changes_origins(sides, routes) {
        return Err(Skip::RightsUnknown);
    }
    let Some(caller) = caller else {
        return Ok([old.judge(request, host, None)?, new.judge(request, host, None)?]);
    };
    let rules = routes.map(|route| route?.rule_for(None));
    let is_person = caller.who.agent.is_none();
    if let [Some(before), Some(after)] = &rules
        && changes_unlogged_terms(
            [&old.config.policy, &new.config.policy],
            [before, after],
            is_person,
        )
    {
        return Err(Skip::RightsUnknown);
    }

    let try_caller = |spec: CallerSpec| {
        let identity = caller.described_as(&spec, &old.config.policy)?;
        let [before, after] = caller.standings.each_ref().map(|standing| Standing {
            identity: identity.clone(),
            ..*standing
        });
        let before = old.judge(request, host, Some(&before))?;
        if !fits_line(&before, request) {
            return Ok(None);
        }
        let verdicts = [before, new.judge(request, host, Some(&after))?];
        if identity.aal() == Some(Aal::Aal1) && hinges_on_required_mfa(&verdicts, request) {
            return Err(Skip::ControlsUnknown);
        }
        Ok(Some(verdicts))
    };
    let possible = possible_callers(&caller.spec, &rules, is_person)
        .into_iter()
        .map(try_caller);
    unanimous(possible.filter_map(Result::transpose), Skip::RightsUnknown)
}

fn fits_line(verdict: &Verdict<'_>, request: &Request<'_>) -> bool {
    let is_shadow_alike = match &verdict.outcome {
        Ok(permit) if request.refusal.is_none() => {
            permit.shadowed().map(|denial| denial.reason.code()) == request.entry.shadow_reason.as_deref()
        }
        _ => true,
    };
    is_shadow_alike && verdict.agrees_with_log(request)
}

fn possible_callers(logged: &CallerSpec, rules: &[Option<Rule>; 2], is_person: bool) -> Vec<CallerSpec> {
    let rules = || rules.iter().flatten();
    let mut scope_sets = vec![Scopes::default(), Scopes::parse(ADMIN)];
    for scopes in rules().flat_map(Rule::least_scopes) {
        if !scope_sets.contains(&scopes) {
            scope_sets.push(scopes);
        }
    }
    let mut mfa_ages = vec![None];
    if is_person {
        let too_old = rules().filter_map(|rule| Some(rule.mfa_max_age? + Duration::from_secs(1)));
        mfa_ages.extend(too_old.chain([Duration::ZERO]).map(Some));
    }
    let with_scopes = |scopes: &Scopes| {
        let with_age = |mfa_age: &Option<Duration>| CallerSpec {
            scopes: Some(scopes.clone()),
            mfa_age: *mfa_age,
            ..logged.clone()
        };
        Vec::from_iter(mfa_ages.iter().map(with_age))
    };
    scope_sets.iter().flat_map(with_scopes).collect()
}

/// Such a line does not say which page opened a WebSocket.
fn changes_origins(sides: &[Side<'_>; 2], routes: [Option<&Route>; 2]) -> bool {
    let [Some(before), Some(after)] = routes else {
        return false;
    };
    let [old, new] = sides
        .each_ref()
        .map(|side| side.config.cors.as_ref().map(|cors| &cors.origins));
    after.websocket && (old != new || before.websocket_origins != after.websocket_origins)
}

/// Nor does it say where the credential came, where its scopes came from, or whether an OAuth client held it.
fn changes_unlogged_terms([old, new]: [&Policy; 2], [before, after]: [&Rule; 2], is_person: bool) -> bool {
    if before.websocket_credentials && !after.websocket_credentials {
        return true;
    }
    let mut needed = after.scopes.iter().chain(&after.any_scopes);
    if !is_person {
        let may_hold = |policy: &Policy, scope: &str| policy.scopes.may_hold(KeyType::Agent, scope);
        let drops_bearer_keys = before.bearer_keys && !after.bearer_keys;
        return drops_bearer_keys || needed.any(|scope| may_hold(old, scope) != may_hold(new, scope));
    }
    let changes_apps =
        old.oauth_clients != new.oauth_clients || before.takes_oauth_clients != after.takes_oauth_clients;
    let changes_a_role = |scope: &String| {
        let gives =
            |policy: &Policy, role| policy.roles.0.get(role).is_some_and(|held| held.satisfies(scope));
        let mut roles = old.roles.0.keys().chain(new.roles.0.keys());
        roles.any(|role| gives(old, role) != gives(new, role))
    };
    (changes_apps && old.oauth_clients != OauthCeilings::default()) || needed.any(changes_a_role)
}
