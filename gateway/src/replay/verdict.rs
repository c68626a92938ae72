//! One logged request under one config. The rules are those of [`admit`] and [`decide`].

use futures_util::FutureExt;
use http::Method;

use super::callers::Standing;
use super::coverage::Skip;
use super::request::Request;
use crate::auth::{self, Described, Findings, admit};
use crate::clock::Now;
use crate::config::Config;
use crate::policy::{
    Authenticated, Carrier, Circumstances, ClientAddress, Denial, Match, Permit, Reason, Route, Rule, Step,
    Target, decide,
};

/// How a request fares, leaving rates, sizes and controls aside.
pub(super) struct Verdict<'c> {
    /// With its index in the policy's routes.
    pub route: Option<(usize, &'c Route)>,
    pub outcome: Result<Permit, Denial>,
}

/// One of the two configs.
pub(super) struct Side<'c> {
    pub config: &'c Config,
    /// Whether it stands for the config that wrote the log.
    is_old: bool,
    /// Admission asks for the clocks, and reads them only for a real credential.
    now: Now,
}

impl<'c> Side<'c> {
    pub fn both(old: &'c Config, new: &'c Config) -> [Self; 2] {
        let now = Now::read();
        [(old, true), (new, false)].map(|(config, is_old)| Self { config, is_old, now })
    }

    pub fn route_of(&self, request: &Request<'_>, host: Option<&str>) -> Option<&'c Route> {
        let target = Target::parse(request.path.as_bytes()).ok()?;
        let routes = &self.config.policy.routes;
        let found = routes.find(host.map(str::as_bytes), &request.method, &target);
        found.ok().map(|(_, route)| route)
    }

    pub fn judge(
        &self,
        request: &Request<'_>,
        host: Option<&str>,
        standing: Option<&Standing>,
    ) -> Result<Verdict<'c>, Skip> {
        let policy = &self.config.policy;
        let caller = standing.map(|standing| Authenticated::unrestricted(&standing.identity));
        let asked = auth::Request {
            method: &request.method,
            host: host.map(str::as_bytes),
            target: request.path.as_bytes(),
            headers: &request.headers,
            circumstances: self.circumstances(request),
            now: self.now,
        };
        let mut findings = Findings::default();
        // Nothing is looked up for a described caller, so the answer is ready at once.
        let mut outcome = admit(policy, &Described { policy, caller }, &asked, &mut findings)
            .now_or_never()
            .ok_or(Skip::NotDecided)?;
        let found = findings
            .route
            .and_then(|index| Some((index, policy.routes.all().get(index)?)));
        let Some((_, route)) = found else {
            return Ok(Verdict { route: None, outcome });
        };

        let is_kind_taken = !outcome
            .as_ref()
            .is_err_and(|denial| denial.reason == Reason::CredentialMissing);
        if let Some(rule) = route.rule().filter(|_| is_kind_taken || caller.is_none())
            && let Some(denial) = self.credential_denial(request, rule, standing)?
        {
            outcome = Err(denial);
        }
        if outcome.is_ok() && route.mcp.is_some() && request.method == Method::POST {
            let message = request.message.as_ref().ok_or(Skip::MessageUnknown)?;
            outcome = Target::parse(asked.target).and_then(|target| {
                let matched = Match::new(route, asked.method, &target).with_headers(asked.headers);
                decide(matched.with_message(Some(message)), caller, asked.circumstances)
            });
        }
        Ok(Verdict {
            route: found,
            outcome,
        })
    }

    /// What the step of finding the caller would say, which admission takes on trust for a described one.
    fn credential_denial(
        &self,
        request: &Request<'_>,
        rule: &Rule,
        standing: Option<&Standing>,
    ) -> Result<Option<Denial>, Skip> {
        let fault = request.credential_fault();
        let Some(standing) = standing else {
            return match fault {
                Some(reason) if self.is_old => Ok(Some(reason.into())),
                Some(_) => Err(Skip::CredentialRefused),
                None => Err(Skip::NoCaller),
            };
        };
        match request.entry.via {
            Some(Carrier::Bearer) if !rule.bearer_keys => Ok(Some(Denial::key_in_authorization(rule))),
            Some(Carrier::Subprotocol) if !rule.websocket_credentials => Ok(Some(rule.missing_credential())),
            _ => standing
                .doubt
                .map_or(Ok(fault.or(standing.refusal).map(Denial::from)), Err),
        }
    }

    fn circumstances(&self, request: &Request<'_>) -> Circumstances {
        let is_listed = |origin: &str| {
            let cors = self.config.cors.as_ref();
            cors.is_some_and(|cors| cors.origins.contains(origin.as_bytes()))
        };
        Circumstances {
            client: ClientAddress::Unknown,
            began: request.time(),
            now: request.time(),
            websocket: request.websocket(),
            is_origin_allowed: request.entry.origin.as_deref().is_none_or(is_listed),
        }
    }
}

impl<'c> Verdict<'c> {
    pub fn rule(&self) -> Option<&'c Rule> {
        self.route?.1.rule()
    }

    /// Whether the gateway that wrote the line decided alike.
    pub fn agrees_with_log(&self, request: &Request<'_>) -> bool {
        let makes_keys = self.route.is_some_and(|(_, route)| route.makes_keys());
        match (&self.outcome, request.refusal) {
            _ if request.entry.hides_who_refused() => true,
            // A control comes before the rules, and hides what they would have said.
            (_, Some(logged)) if logged.step() == Step::Control => true,
            (Err(denial), logged) => logged == Some(denial.reason),
            // The service itself refuses to hand out a scope that its caller lacks.
            (Ok(_), Some(Reason::ScopeMissing)) => makes_keys,
            (Ok(_), _) => request.entry.was_let_in(),
        }
    }
}
