//! One logged request under both configs.

use std::collections::BTreeSet;

use super::callers::Caller;
use super::coverage::Skip;
use super::earlier;
use super::request::Request;
use super::verdict::{Side, Verdict};
use crate::config::Config;
use crate::policy::{Aal, Reason, Rule, Target};

/// Under the old config, and under the new.
pub(super) type Verdicts<'c> = [Verdict<'c>; 2];

pub(super) struct Judge<'c> {
    sides: [Side<'c>; 2],
    /// A host for each entry of `hosts` in either config.
    named_hosts: BTreeSet<String>,
}

impl<'c> Judge<'c> {
    pub fn new(old: &'c Config, new: &'c Config) -> Self {
        let routes = old.policy.routes.all().iter().chain(new.policy.routes.all());
        let patterns = routes.flat_map(|route| &route.hosts);
        Self {
            sides: Side::both(old, new),
            named_hosts: patterns
                .map(|pattern| pattern.replace('*', "any-other-label"))
                .collect(),
        }
    }

    /// With no host in the line, it tries each host that would have led to the route that the line names.
    pub fn judge(&self, request: &Request<'_>, caller: Option<&Caller>) -> Result<Verdicts<'c>, Skip> {
        let host = request.entry.whole_host();
        if host.is_some() || self.named_hosts.is_empty() {
            return self.judge_on(host, request, caller);
        }
        let [old, _] = &self.sides;
        let target = Target::parse(request.path.as_bytes()).map_err(|_| Skip::NotDecided)?;
        let fits_line = |host: &Option<&str>| {
            let found = old
                .config
                .policy
                .routes
                .find(host.map(str::as_bytes), &request.method, &target);
            found.ok().map(|(_, route)| route.name.as_str()) == request.entry.route.as_deref()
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
        if request.entry.is_of_earlier_release() {
            return earlier::judge(&self.sides, host, request, caller);
        }
        let [old, new] = &self.sides;
        let [before, after] = caller.map_or([None; 2], |caller| caller.standings.each_ref().map(Some));
        let verdicts = [
            old.judge(request, host, before)?,
            new.judge(request, host, after)?,
        ];
        if request.entry.aal == Some(Aal::Aal1) && hinges_on_required_mfa(&verdicts, request) {
            return Err(Skip::ControlsUnknown);
        }
        Ok(verdicts)
    }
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
