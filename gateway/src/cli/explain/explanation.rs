//! What `explain` prints: each step that a request passed, and the one that it failed.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::auth::{Findings, Identified};
use crate::cli::{Outcome, output, routes};
use crate::config::{Config, Limits, UpstreamSettings};
use crate::policy::{
    Advice, Authenticated, Denial, Destination, Holder, Identity, LimitKind, McpMessage, Permit, RateLimits,
    Reason, Requirement, Route, Rule, Step, period,
};
use crate::text::{printable, quoted};

/// The steps of admission, by the names that are printed.
const STEPS: [(Step, &str); 7] = [
    (Step::Form, "form"),
    (Step::Route, "route"),
    (Step::Credential, "credential"),
    (Step::Control, "controls"),
    (Step::Permission, "permission"),
    (Step::Rate, "rate"),
    (Step::Service, "service"),
];

const NO_CONTROLS: &str = "none applies to this caller";

/// What would happen to a request, and why, ready to print.
#[derive(Serialize)]
pub(super) struct Explanation {
    allowed: bool,
    /// 200 stands for any request that is let in.
    status: u16,
    reason: &'static str,
    error: Option<&'static str>,
    message: Option<String>,
    /// The refusal would be sent as the tool's result, under status 200.
    #[serde(skip)]
    is_tool_error: bool,
    route: Option<Value>,
    #[serde(serialize_with = "without_unset_controls")]
    checks: Vec<Check>,
    /// The path that the upstream would get, if it is not the one that was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream_path: Option<String>,
    /// The identity headers that the upstream would get.
    headers: BTreeMap<String, String>,
}

#[derive(Serialize)]
struct Check {
    check: &'static str,
    passed: bool,
    detail: String,
}

/// Programs may read the checks by their place, so the JSON has no `controls` where nothing is set.
fn without_unset_controls<S: Serializer>(checks: &[Check], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(checks.iter().filter(|check| check.detail != NO_CONTROLS))
}

/// What is known of a request after admission.
struct Facts<'a> {
    target: &'a str,
    route: Option<&'a Route>,
    message: Option<&'a McpMessage>,
    caller: Option<Authenticated<'a>>,
    client: IpAddr,
    limits: &'a Limits,
    /// `None` unless the request is forwarded.
    upstream: Option<&'a UpstreamSettings>,
    permit: Option<&'a Permit>,
}

impl Explanation {
    /// `cause` is what the operator is told of a refusal beyond the client.
    pub fn of(
        config: &Config,
        client: IpAddr,
        message: Option<&McpMessage>,
        findings: &Findings<impl Identified>,
        outcome: Result<Permit, Denial>,
        cause: Option<String>,
    ) -> Self {
        let policy = &config.policy;
        let route = findings.route.and_then(|index| policy.routes.all().get(index));
        let upstream = match route.map(|route| &route.destination) {
            Some(Destination::Upstream(name)) if outcome.is_ok() => config.upstreams.get(name),
            _ => None,
        };
        let facts = Facts {
            upstream,
            target: findings.rewritten_target.as_deref().unwrap_or_default(),
            route,
            message,
            caller: findings.caller.as_ref().map(Identified::authenticated),
            client,
            limits: &config.limits,
            permit: outcome.as_ref().ok(),
        };
        let denial = outcome.as_ref().err();
        let mut checks = Vec::new();
        for (step, check) in STEPS {
            let is_passed_service = step == Step::Service && denial.is_none();
            if is_passed_service || (step == Step::Control && facts.caller.is_none()) {
                continue;
            }
            if step == Step::Control && facts.caller.is_some_and(|caller| caller.controls.is_empty()) {
                checks.push(Check {
                    check,
                    passed: true,
                    detail: NO_CONTROLS.into(),
                });
                continue;
            }
            if let Some(denial) = denial.filter(|denial| denial.reason.step() == step) {
                let cause = cause.or_else(|| facts.why_failed(denial.reason));
                let cause = cause.map(|cause| format!(": {cause}")).unwrap_or_default();
                let detail = format!("{} ({}){cause}", denial.message, denial.reason);
                checks.push(Check {
                    check,
                    passed: false,
                    detail,
                });
                break;
            }
            checks.push(Check {
                check,
                passed: true,
                detail: facts.why_passed(step).unwrap_or_default(),
            });
        }
        Self {
            allowed: denial.is_none(),
            status: denial.map_or(200, |denial| denial.status().as_u16()),
            reason: denial.map_or("ok", |denial| denial.reason.code()),
            error: denial.map(|denial| denial.reason.kind().name()),
            message: denial.map(|denial| denial.message.to_string()),
            is_tool_error: denial.is_some_and(|denial| denial.advice == Advice::AnswerInJsonRpc),
            route: facts.route.map(|route| routes::to_json(route, policy)),
            checks,
            upstream_path: facts.upstream_path(),
            headers: facts.upstream_headers(),
        }
    }

    pub fn print(&self) -> Outcome {
        let row = |check: &Check| {
            [
                check.check.into(),
                if check.passed { "ok" } else { "FAILED" }.into(),
                check.detail.clone(),
            ]
        };
        output::table(self.checks.iter().map(row))?;
        if let Some(message) = self.message.as_ref().filter(|_| self.is_tool_error) {
            return output::line(format_args!(
                "\nAnswer: refused, with the tool error {}",
                json!(message)
            ));
        }
        if !self.allowed {
            return output::line(format_args!(
                "\nAnswer: {} {}",
                self.status,
                json!({ "error": self.error, "message": self.message })
            ));
        }
        output::line("\nAnswer: allowed")?;
        if let Some(path) = &self.upstream_path {
            output::line(format_args!("\nThe upstream gets the path {}", printable(path)))?;
        }
        if !self.headers.is_empty() {
            output::line(
                "\nThe upstream gets X-Request-Id, X-Forwarded-For, X-Forwarded-Proto, X-Forwarded-Host and:",
            )?;
        }
        self.headers
            .iter()
            .try_for_each(|(name, value)| output::line(format_args!("  {name}: {value}")))
    }
}

impl Facts<'_> {
    fn why_passed(&self, step: Step) -> Option<String> {
        Some(match step {
            Step::Form => format!("the path is {}", self.target.split('?').next()?),
            Step::Route => {
                let Route {
                    methods,
                    name,
                    destination,
                    access,
                    ..
                } = self.route?;
                format!(
                    "{methods} {name} goes to {destination}, and needs: {access}{}",
                    self.route?.remarks()
                )
            }
            Step::Credential => self.identity().map_or("none is needed".into(), describe),
            Step::Control => self.controls_passed()?,
            Step::Permission => match self.permit.and_then(Permit::shadowed) {
                Some(denial) => format!(
                    "ONLY BY SHADOW MODE; enforced, it would be 403: {}",
                    denial.message
                ),
                None => format!(
                    "the caller has all that the route needs{}",
                    self.tool_passed().unwrap_or_default()
                ),
            },
            Step::Rate => self.rates()?,
            Step::Service | Step::Forward => return None,
        })
    }

    fn why_failed(&self, reason: Reason) -> Option<String> {
        match reason {
            Reason::AddressNotAllowed => Some(format!(
                "{} is not in {}; --from gives the client's address",
                self.client,
                self.address_list()?
            )),
            Reason::MfaTooOld => Some(format!(
                "the route needs aal2, and a second factor in {} from the last {}",
                if self.identity()?.issuer().is_some() {
                    "`auth_time`"
                } else {
                    "`amr`"
                },
                period::in_parts(self.route?.rule()?.mfa_max_age?)
            )),
            Reason::MfaRequired => {
                Some("the organization requires it, and the route does not say aal1".into())
            }
            Reason::NoRoute | Reason::MethodNotAllowed => {
                let Route {
                    name, destination, ..
                } = self.route?;
                Some(format!(
                    "{name} goes to {destination}, which has no such call on that route"
                ))
            }
            Reason::ToolNotAllowed => Some("no name in the route's `mcp.tools` covers it".into()),
            Reason::TokenIssuer => Some(format!(
                "the route's `auth` does not have \"{}\"",
                self.identity()?.issuer().unwrap_or(Rule::JWT)
            )),
            Reason::CallerMismatch => self.mismatch(),
            Reason::OrgMissing => Some("--org gives a person's organization".into()),
            Reason::OauthClientNotAllowed => Some("the route has allow_oauth_clients = false".into()),
            _ => None,
        }
    }

    fn tool_passed(&self) -> Option<String> {
        Some(match self.route?.tool(self.message?.tool()?) {
            Some(rule) => format!(", and all that the tool {} needs: {rule}", rule.name),
            None => "; it has no `mcp`, so it lets every tool through".into(),
        })
    }

    fn identity(&self) -> Option<&Identity> {
        self.caller.map(|caller| caller.identity)
    }

    fn address_list(&self) -> Option<String> {
        let networks = self.caller?.controls.allow_from()?;
        Some(
            networks
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(", "),
        )
    }

    fn controls_passed(&self) -> Option<String> {
        let Authenticated {
            identity, controls, ..
        } = self.caller?;
        let mut text = String::from("not suspended");
        if let Some(list) = self.address_list() {
            text += &format!("; {} is in {list}", self.client);
        }
        if identity.aal().is_some() && controls.org.as_ref().is_some_and(|org| org.require_mfa) {
            text += if self.route?.rule()?.waives_required_mfa() {
                "; the route waives the MFA that the organization requires"
            } else {
                "; has the MFA that the organization requires"
            };
        }
        Some(text)
    }

    fn rates(&self) -> Option<String> {
        let limits = RateLimits::of(
            self.route?,
            self.caller,
            self.limits.agent_rate,
            self.limits.org_rate,
        );
        let tool = self.message.and_then(|message| self.route?.tool(message.tool()?));
        let of_tool = tool.and_then(|tool| Some((LimitKind::Tool, tool.rate_limit?)));
        if limits.is_empty() && of_tool.is_none() {
            return Some("no limit".into());
        }
        let condition = |(kind, rate)| match kind {
            LimitKind::Route => format!("the caller is over {rate}"),
            LimitKind::Agent => format!("the agent is over {rate}"),
            LimitKind::Org => format!("the organization is over {rate}"),
            LimitKind::Tool => format!("the caller is over {rate} for the tool"),
        };
        let conditions: Vec<String> = limits.iter().chain(of_tool).map(condition).collect();
        Some(format!("unless {}", conditions.join(", or ")))
    }

    fn upstream_path(&self) -> Option<String> {
        let path = self.target.split('?').next()?;
        Some(self.route?.upstream_target(&self.upstream?.base_path, path)).filter(|moved| moved != path)
    }

    /// What the route requires, and what the caller is.
    fn mismatch(&self) -> Option<String> {
        let identity = self.identity()?;
        let compare = |requirement: &Requirement| {
            let value = requirement.attribute.of(identity).map_or("none".into(), quoted);
            format!("the route requires that {requirement}, and the caller's is {value}")
        };
        Some(
            self.route?
                .rule_for(self.message)?
                .require
                .iter()
                .map(compare)
                .collect::<Vec<_>>()
                .join("; "),
        )
    }

    fn upstream_headers(&self) -> BTreeMap<String, String> {
        let is_forwarded = self.upstream.is_some_and(|upstream| upstream.send_identity);
        let headers = self
            .identity()
            .filter(|_| is_forwarded)
            .into_iter()
            .flat_map(Identity::headers);
        headers
            .map(|(name, value)| (title_case(name.as_str()), String::from_utf8_lossy(value).into()))
            .collect()
    }
}

fn describe(identity: &Identity) -> String {
    let scopes = if identity.scopes().is_empty() {
        "no scopes"
    } else {
        identity.scopes().as_str()
    };
    let through = identity
        .client_id()
        .map(|id| format!(" through the OAuth client {id}"))
        .unwrap_or_default();
    let subject = identity.subject();
    let aal = identity.aal().unwrap_or_default().as_str();
    match identity.holder() {
        Holder::Key { .. } => format!("key {subject}, with {scopes}"),
        Holder::Person { issuer: None, .. } => format!("person {subject} at {aal}{through}, with {scopes}"),
        Holder::Person {
            issuer: Some(issuer), ..
        } => format!("person {subject} of the issuer {issuer} at {aal}{through}, with {scopes}"),
        Holder::Workload {
            issuer, name, rule, ..
        } => format!(
            "workload {subject}, which agent rule {rule} of the issuer {issuer} takes for {name} of {}, with {scopes}",
            identity.org().unwrap_or_default()
        ),
    }
}

fn title_case(name: &str) -> String {
    let word = |word: &str| {
        word.split_at_checked(1)
            .map_or(String::new(), |(first, rest)| first.to_uppercase() + rest)
    };
    name.split('-').map(word).collect::<Vec<_>>().join("-")
}
