//! `explain`: the checks of the running proxy, for a caller who is described or real.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use clap::{Args, ValueEnum};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue, Method};
use serde::Serialize;
use serde_json::{Value, json};

use super::output::{self, Failure};
use super::{Context, Outcome, routes};
use crate::auth::{Authenticator, Caller};
use crate::clock::Now;
use crate::config::Config;
use crate::keys::admin::KeyAdmin;
use crate::policy::{
    AGENT_KEY, Aal, Authenticated, CallerSpec, Credential, CredentialKind, Denial, Destination, Identity,
    KeyType, Permit, Policy, Presented, Route, Scopes, Step, Target, decide, origin_form,
};
use crate::proxy::verifier_for;
use crate::text::{quoted, suggest};

#[derive(Args)]
#[command(
    after_help = "With no caller, the request has no credential. The exit status is 0 whatever the answer."
)]
pub(super) struct Explain {
    #[arg(value_parser = method)]
    method: Method,
    /// The path, with or without a query
    path: String,
    /// The caller holds these scopes, separated by commas
    #[arg(long, value_delimiter = ',')]
    scopes: Option<Vec<String>>,
    /// The caller is a key of this type: agent, admin or webhook
    #[arg(long = "type", value_name = "TYPE")]
    key_type: Option<KeyType>,
    /// The caller is a person in this role; may be repeated
    #[arg(long, value_delimiter = ',')]
    role: Vec<String>,
    /// The caller is a person at this assurance level
    #[arg(long, value_enum)]
    aal: Option<Level>,
    /// The kind of caller, where the other options leave it open
    #[arg(long, value_enum)]
    auth: Option<Auth>,
    /// The caller's organization
    #[arg(long)]
    org: Option<String>,
    /// Read a real key or token from standard input, and ask the store or the JWKS about it
    #[arg(long, conflicts_with_all = ["scopes", "key_type", "role", "aal", "auth", "org"])]
    stdin: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Level {
    Aal1,
    Aal2,
}

#[derive(Clone, Copy, ValueEnum)]
#[value(rename_all = "snake_case")]
enum Auth {
    ApiKey,
    Jwt,
}

#[derive(Default, Serialize)]
struct Explanation {
    allowed: bool,
    /// 200 stands for any request that is let in.
    status: u16,
    reason: &'static str,
    error: Option<&'static str>,
    message: Option<String>,
    route: Option<Value>,
    checks: Vec<Check>,
    /// What the upstream would get.
    headers: BTreeMap<String, String>,
}

#[derive(Serialize)]
struct Check {
    check: &'static str,
    passed: bool,
    detail: String,
}

/// Why a real credential was refused.
struct Refusal {
    denial: Denial,
    /// What the operator is told beyond the client.
    cause: Option<String>,
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        Self { denial, cause: None }
    }
}

impl Explain {
    pub async fn run(self, context: &Context) -> Outcome {
        let config = context.config()?;
        let described = self
            .described(&config.policy)?
            .identity(&config.policy)
            .map_err(|cause| Failure::Usage(cause.into()))?;
        let mut explanation = Explanation::default();
        let outcome = match explanation.find_route(&config, &self.method, &self.path) {
            Err(denial) => Err(denial),
            Ok(route) if self.stdin => match identify(&config, route).await? {
                Ok(caller) => explanation.decide(route, caller.as_ref().map(Caller::authenticated)),
                Err(refusal) => Err(explanation.failed("credential", refusal)),
            },
            Ok(route) => explanation.decide(
                route,
                described.as_ref().map(|identity| Authenticated {
                    identity,
                    revoked: false,
                }),
            ),
        };
        explanation.conclude(outcome);
        if context.json {
            output::json(&explanation)
        } else {
            explanation.print()
        }
    }

    fn described(&self, policy: &Policy) -> Result<CallerSpec, Failure> {
        let scopes = self
            .scopes
            .as_ref()
            .map(|scopes| Scopes::parse(&scopes.join(" ")));
        if let Some(scope) = scopes
            .iter()
            .flat_map(Scopes::iter)
            .find(|scope| !policy.scopes.contains(scope))
        {
            return Err(Failure::Error(format!(
                "unknown scope {}; {}",
                quoted(scope),
                suggest(scope, policy.scopes.iter())
            )));
        }
        for role in self
            .role
            .iter()
            .filter(|role| !policy.roles.0.contains_key(*role))
        {
            let advice = suggest(role, policy.roles.0.keys().map(String::as_str));
            output::remark(format_args!(
                "warning: the config has no role {}, so it gives no scopes; {advice}",
                quoted(role)
            ));
        }
        Ok(CallerSpec {
            auth: self.auth.map(|auth| {
                if matches!(auth, Auth::Jwt) {
                    CredentialKind::Jwt
                } else {
                    CredentialKind::ApiKey
                }
            }),
            key_type: self.key_type,
            scopes,
            roles: self.role.clone(),
            aal: self.aal.map(|level| {
                if matches!(level, Level::Aal2) {
                    Aal::Aal2
                } else {
                    Aal::Aal1
                }
            }),
            org: self.org.clone(),
        })
    }
}

/// Puts the credential in the header that it belongs in, and takes it the way that the proxy does.
async fn identify(config: &Config, route: &Route) -> Result<Result<Option<Caller>, Refusal>, Failure> {
    let secret = output::read_credential("a key or a token")?;
    let text = secret
        .expose()
        .rsplit_once(' ')
        .filter(|(words, _)| !words.starts_with("aaf_"))
        .map_or(secret.expose(), |(_, last)| last);
    let is_token = !text.starts_with("aaf_") && text.split('.').count() == 3;
    let (name, value) = if is_token {
        (AUTHORIZATION, format!("Bearer {text}"))
    } else {
        (AGENT_KEY, text.to_owned())
    };
    let value = HeaderValue::try_from(value)
        .map_err(|_| Failure::Error("the credential has a control character in it".into()))?;
    let headers = HeaderMap::from_iter([(name, value)]);
    let Some(rule) = route.rule() else {
        return Ok(Ok(None));
    };
    let credential = match Presented::read(&headers).and_then(|presented| presented.choose(rule)) {
        Ok(credential) => credential,
        Err(denial) => return Ok(Err(denial.into())),
    };
    let (keys, resolver) = KeyAdmin::open_with_resolver(config).await?;
    let verifier = if is_token {
        verifier_for(config, None, keys.redis.as_ref()).map_err(Failure::Error)?
    } else {
        None
    };
    // The authenticator keeps the cause to itself. It finds a token that passes here in the cache.
    if let (Credential::Token(token), Some(verifier)) = (credential, &verifier)
        && let Err(fault) = verifier.verify(token, Now::read().unix_seconds()).await
    {
        return Ok(Err(Refusal {
            denial: fault.reason().into(),
            cause: Some(fault.to_string()),
        }));
    }
    let authenticator = Authenticator {
        resolver: &resolver,
        verifier: verifier.as_deref(),
        failed_lookups: config.limits.failed_lookups,
    };
    let caller = authenticator
        .identify(credential, Ipv4Addr::LOCALHOST.into(), Now::read())
        .await;
    Ok(caller.map(Some).map_err(Refusal::from))
}

impl Explanation {
    fn find_route<'a>(
        &mut self,
        config: &'a Config,
        method: &Method,
        path: &str,
    ) -> Result<&'a Route, Denial> {
        let text = origin_form(method, path, config.limits.max_target, config.limits.max_headers);
        let text = text.map_err(|denial| self.failed("form", denial))?;
        let target = Target::parse(text.as_bytes()).map_err(|denial| self.failed("form", denial))?;
        let found = config.policy.routes.find(method, &target);
        if let Some(denial) = found
            .as_ref()
            .err()
            .filter(|denial| denial.reason.step() == Step::Form)
        {
            return Err(self.failed("form", denial.clone()));
        }
        self.passed("form", format!("the path is {}", target.path()));
        let (_, route) = found.map_err(|denial| self.failed("route", denial))?;
        self.passed(
            "route",
            format!(
                "{} {} goes to {}, and needs: {}",
                route.methods, route.pattern, route.destination, route.access
            ),
        );
        self.route = Some(routes::to_json(route, &config.policy));
        Ok(route)
    }

    fn decide(&mut self, route: &Route, subject: Option<Authenticated<'_>>) -> Result<Permit, Denial> {
        let identity = subject
            .map(|subject| subject.identity)
            .filter(|_| route.rule().is_some());
        let decision = decide(route, subject, Now::read().unix_seconds());
        if let Some(denial) = decision
            .as_ref()
            .err()
            .filter(|denial| denial.reason.step() == Step::Credential)
        {
            return Err(self.failed("credential", denial.clone()));
        }
        self.passed("credential", identity.map_or("none is needed".into(), describe));
        let permit = decision.map_err(|denial| self.failed("permission", denial))?;
        let shadowed = permit.shadowed().map(|denial| {
            format!(
                "ONLY BY SHADOW MODE; enforced, it would be 403: {}",
                denial.message
            )
        });
        self.passed(
            "permission",
            shadowed.unwrap_or("the caller has all that the route needs".into()),
        );
        self.passed(
            "rate",
            route.rate_limit.map_or("no limit".into(), |rate| {
                format!("unless the caller is over {rate}")
            }),
        );
        if matches!(route.destination, Destination::Upstream(_)) {
            let headers = identity.into_iter().flat_map(Identity::headers);
            self.headers = headers
                .map(|(name, value)| {
                    (
                        title_case(name.as_str()),
                        value.to_str().unwrap_or_default().into(),
                    )
                })
                .collect();
        }
        Ok(permit)
    }

    fn conclude(&mut self, outcome: Result<Permit, Denial>) {
        let denial = outcome.err();
        self.allowed = denial.is_none();
        (self.status, self.reason) = denial.as_ref().map_or((200, "ok"), |denial| {
            (denial.status().as_u16(), denial.reason.code())
        });
        (self.error, self.message) = denial
            .map(|denial| (denial.reason.kind().name(), denial.message.into_owned()))
            .unzip();
    }

    fn passed(&mut self, check: &'static str, detail: String) {
        self.checks.push(Check {
            check,
            passed: true,
            detail,
        });
    }

    fn failed(&mut self, check: &'static str, refusal: impl Into<Refusal>) -> Denial {
        let Refusal { denial, cause } = refusal.into();
        let cause = cause.map(|cause| format!(": {cause}")).unwrap_or_default();
        let detail = format!("{} ({}){cause}", denial.message, denial.reason);
        self.checks.push(Check {
            check,
            passed: false,
            detail,
        });
        denial
    }

    fn print(&self) -> Outcome {
        let row = |check: &Check| {
            [
                check.check.into(),
                if check.passed { "ok" } else { "FAILED" }.into(),
                check.detail.clone(),
            ]
        };
        output::table(self.checks.iter().map(row))?;
        if !self.allowed {
            return output::line(format_args!(
                "\nAnswer: {} {}",
                self.status,
                json!({ "error": self.error, "message": self.message })
            ));
        }
        output::line("\nAnswer: allowed")?;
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

fn describe(identity: &Identity) -> String {
    let scopes = if identity.scopes().is_empty() {
        "no scopes"
    } else {
        identity.scopes().as_str()
    };
    match identity.aal() {
        Some(aal) => format!("person {} at {}, with {scopes}", identity.subject(), aal.as_str()),
        None => format!("key {}, with {scopes}", identity.subject()),
    }
}

fn title_case(name: &str) -> String {
    let word = |word: &str| {
        word.split_at_checked(1)
            .map_or(String::new(), |(first, rest)| first.to_uppercase() + rest)
    };
    name.split('-').map(word).collect::<Vec<_>>().join("-")
}

fn method(text: &str) -> Result<Method, &'static str> {
    text.to_uppercase()
        .parse()
        .map_err(|_| "give the method first, as in: explain GET /v1/actions")
}
