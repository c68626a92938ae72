//! One logged request under both configs.

use std::collections::BTreeSet;

use super::callers::{Caller, checks_credentials_alike};
use super::coverage::Skip;
use super::earlier;
use super::request::Request;
use super::verdict::{Side, Verdict};
use crate::config::Config;
use crate::policy::{Aal, Reason, Route, Rule};

/// Under the old config, and under the new.
pub(super) type Verdicts<'c> = [Verdict<'c>; 2];

pub(super) struct Judge<'c> {
    sides: [Side<'c>; 2],
    /// A host for each entry of `hosts` in either config.
    named_hosts: BTreeSet<String>,
    checks_credentials_alike: bool,
}

impl<'c> Judge<'c> {
    pub fn new(old: &'c Config, new: &'c Config) -> Self {
        let routes = old.policy.routes.all().iter().chain(new.policy.routes.all());
        let patterns = routes.flat_map(|route| &route.hosts);
        Self {
            sides: Side::both(old, new),
            checks_credentials_alike: checks_credentials_alike(old, new),
            named_hosts: patterns
                .map(|pattern| pattern.replace('*', "any-other-label"))
                .collect(),
        }
    }

    pub fn judge(&self, request: &Request<'_>, caller: Option<&Caller>) -> Result<Verdicts<'c>, Skip> {
        let verdicts = self.judge_on_any_host(request, caller)?;
        // If the log contradicts both configs, that they agree shows nothing.
        let contradicts_log = |verdict: &Verdict<'_>| {
            verdict.outcome.is_ok() != request.entry.was_let_in() && !verdict.agrees_with_log(request)
        };
        if verdicts.iter().all(contradicts_log) {
            return Err(Skip::UnlikeLog);
        }
        Ok(verdicts)
    }

    /// With no host in the line, it tries each host that would have led to the route that the line names.
    fn judge_on_any_host(
        &self,
        request: &Request<'_>,
        caller: Option<&Caller>,
    ) -> Result<Verdicts<'c>, Skip> {
        let host = request.entry.whole_host();
        if host.is_some() || self.named_hosts.is_empty() {
            return self.judge_on(host, request, caller);
        }
        let [old, _] = &self.sides;
        let fits_line = |host: &Option<&str>| {
            request.may_have_matched(old.route_of(request, *host).map(|route| route.name.as_str()))
        };
        let hosts = self
            .named_hosts
            .iter()
            .map(|host| Some(host.as_str()))
            .chain([None]);
        let possible = hosts
            .filter(fits_line)
            .map(|host| self.judge_on(host, request, caller));
        unanimous(possible, Skip::HostUnknown)
    }

    fn judge_on(
        &self,
        host: Option<&str>,
        request: &Request<'_>,
        caller: Option<&Caller>,
    ) -> Result<Verdicts<'c>, Skip> {
        let judged = if request.entry.is_of_earlier_release() {
            earlier::judge(&self.sides, host, request, caller)
        } else {
            self.judge_as_logged(host, request, caller)
        };
        match judged {
            Err(Skip::CredentialRefused) if self.may_take_credential(host, request) => {
                Err(Skip::CredentialUnknown)
            }
            judged => judged,
        }
    }

    /// Whether the new config may accept a credential that the old one refused, or did not look at.
    fn may_take_credential(&self, host: Option<&str>, request: &Request<'_>) -> bool {
        let rules = self
            .sides
            .each_ref()
            .map(|side| side.route_of(request, host).and_then(Route::rule));
        let [Some(before), Some(after)] = rules else {
            return true;
        };
        let was_checked = request.refusal != Some(Reason::CredentialMissing);
        takes_further_credentials(before, after) || (was_checked && !self.checks_credentials_alike)
    }

    fn judge_as_logged(
        &self,
        host: Option<&str>,
        request: &Request<'_>,
        caller: Option<&Caller>,
    ) -> Result<Verdicts<'c>, Skip> {
        let [old, new] = &self.sides;
        let [before, after] = caller.map_or([None; 2], |caller| caller.standings.each_ref().map(Some));
        let verdicts = [
            old.judge(request, host, before)?,
            new.judge(request, host, after)?,
        ];
        let lacks_scope = |verdict: &Verdict<'_>| {
            verdict
                .outcome
                .as_ref()
                .is_err_and(|denial| denial.reason == Reason::ScopeMissing)
        };
        if request.entry.lacks_rights() && verdicts.iter().any(lacks_scope) {
            return Err(Skip::RightsUnknown);
        }
        if request.entry.aal == Some(Aal::Aal1) && hinges_on_required_mfa(&verdicts, request) {
            return Err(Skip::ControlsUnknown);
        }
        Ok(verdicts)
    }
}

fn takes_further_credentials(before: &Rule, after: &Rule) -> bool {
    (after.takes_keys && !before.takes_keys)
        || (after.takes_jwt && !before.takes_jwt)
        || (after.bearer_keys && !before.bearer_keys)
        || (after.websocket_credentials && !before.websocket_credentials)
        || !after.issuers.is_subset(&before.issuers)
}

/// The verdicts of the first of several possibilities, if all of them let the request in and refuse it alike.
pub(super) fn unanimous<'c>(
    mut possible: impl Iterator<Item = Result<Verdicts<'c>, Skip>>,
    otherwise: Skip,
) -> Result<Verdicts<'c>, Skip> {
    let shift = |verdicts: &Verdicts<'_>| verdicts.each_ref().map(|verdict| verdict.outcome.is_ok());
    let first = possible.next().ok_or(otherwise)??;
    for other in possible {
        if shift(&other?) != shift(&first) {
            return Err(otherwise);
        }
    }
    Ok(first)
}

/// Whether both configs let a person in, but only one would if their organization required MFA.
pub(super) fn hinges_on_required_mfa(verdicts: &Verdicts<'_>, request: &Request<'_>) -> bool {
    let [before, after] = verdicts
        .each_ref()
        .map(|verdict| verdict.rule().is_none_or(Rule::waives_required_mfa));
    // Under a rule that does not waive it, the line shows whether it is required.
    let may_be_required = before || request.refusal == Some(Reason::MfaRequired);
    may_be_required && before != after && verdicts.iter().all(|verdict| verdict.outcome.is_ok())
}
