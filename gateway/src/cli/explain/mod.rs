//! `explain`: the checks of the running proxy, for a caller who is described or real.

mod explanation;
mod real_credential;

use std::net::IpAddr;
use std::time::Duration;

use clap::{Args, ValueEnum};
use http::header::HOST;
use http::{HeaderMap, HeaderValue, Method};

use self::explanation::Explanation;
use self::real_credential::RealCredential;
use super::output::{self, CommandError};
use super::{Context, Outcome};
use crate::auth::{Described, Findings, admit_line};
use crate::config::{Config, Period};
use crate::policy::{
    Aal, Authenticated, CallerControls, CallerSpec, CredentialKind, Identity, KeyType, Line, McpMessage,
    Policy, Scopes,
};
use crate::replica::read_controls;
use crate::store::Store;
use crate::text::{quoted, suggest};

/// How long the store may take to give a described caller's controls.
const STORE_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Args)]
#[command(
    after_help = "With no caller, the request has no credential. The exit status is 0 whatever the answer."
)]
pub(super) struct Explain {
    #[arg(value_parser = method)]
    method: Method,
    /// The path, with or without a query, or a whole URL
    path: String,
    /// The request's Host header. Default: the URL's host, or one that no route names
    #[arg(long)]
    host: Option<HeaderValue>,
    /// The request is a POST that calls this MCP tool
    #[arg(long, value_name = "NAME")]
    tool: Option<String>,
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
    /// The caller is a person who passed a second factor this long ago, such as 15m
    #[arg(long, value_name = "PERIOD")]
    mfa_age: Option<Period>,
    /// The caller is this OAuth client, acting for a person
    #[arg(long, value_name = "ID")]
    client_id: Option<String>,
    /// The caller has a token of this issuer. With --agent it is a workload
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// The kind of caller, where the other options leave it open
    #[arg(long, value_enum)]
    auth: Option<Auth>,
    /// The caller's organization; its controls are read from the store
    #[arg(long)]
    org: Option<String>,
    /// The person's `sub`, or the key's id
    #[arg(long)]
    subject: Option<String>,
    /// The caller is a key or a workload of this name; the agent's controls are read from the store
    #[arg(long, visible_alias = "agent", requires = "org")]
    name: Option<String>,
    /// The client's address
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1")]
    from: IpAddr,
    /// Read a real key or token from standard input, and ask the store or the JWKS about it
    #[arg(long, conflicts_with_all = ["scopes", "key_type", "role", "aal", "mfa_age", "client_id", "issuer", "auth", "org", "subject", "name"])]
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

impl Explain {
    pub async fn run(self, context: &Context) -> Outcome {
        if self.tool.is_some() && self.method != Method::POST {
            return Err(CommandError::Usage("a tool is called with POST".into()));
        }
        let config = context.config()?;
        let policy = &config.policy;
        let message = self.tool.clone().map(McpMessage::ToolCall);
        let line = Line {
            method: &self.method,
            target: &self.path,
            message: message.as_ref(),
        };
        let mut headers: HeaderMap = self.host.iter().map(|host| (HOST, host.clone())).collect();
        let explanation = if self.stdin {
            headers.extend(real_credential::read_into_headers()?);
            let checks = RealCredential::new(&config);
            let mut findings = Findings::default();
            let outcome = admit_line(
                policy,
                &config.limits,
                &checks,
                line,
                &headers,
                self.from,
                &mut findings,
            )
            .await;
            Explanation::of(
                &config,
                self.from,
                line.message,
                &findings,
                outcome,
                checks.into_cause()?,
            )
        } else {
            let identity = self
                .caller_spec(policy)?
                .identity(policy)
                .map_err(|cause| CommandError::Usage(cause.into()))?;
            if identity.is_none() && self.issuer.is_some() {
                output::remark(
                    "warning: the issuer's section refuses such a token; --org and --agent name one of its agents",
                );
            }
            let controls = match &identity {
                Some(identity) if self.org.is_some() => stored_controls(&config, identity).await,
                _ => CallerControls::default(),
            };
            let checks = Described {
                policy,
                caller: identity.as_ref().map(|identity| Authenticated {
                    identity,
                    revoked: false,
                    controls: &controls,
                }),
            };
            let mut findings = Findings::default();
            let outcome = admit_line(
                policy,
                &config.limits,
                &checks,
                line,
                &headers,
                self.from,
                &mut findings,
            )
            .await;
            Explanation::of(&config, self.from, line.message, &findings, outcome, None)
        };
        if context.json {
            output::json(&explanation)
        } else {
            explanation.print()
        }
    }

    fn caller_spec(&self, policy: &Policy) -> Result<CallerSpec, CommandError> {
        let scopes = self
            .scopes
            .as_ref()
            .map(|scopes| Scopes::parse(&scopes.join(" ")));
        if let Some(scope) = scopes
            .iter()
            .flat_map(Scopes::iter)
            .find(|scope| !policy.scopes.contains(scope))
        {
            return Err(CommandError::Failed(format!(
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
            issuer: self.issuer.clone(),
            stand_ins: Vec::new(),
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
            mfa_age: self.mfa_age.map(|age| age.0),
            client_id: self.client_id.clone(),
            org: self.org.clone(),
            subject: self.subject.clone(),
            agent: self.name.clone(),
        })
    }
}

/// A store that cannot be read gets a warning, since the rest of the answer needs none.
async fn stored_controls(config: &Config, identity: &Identity) -> CallerControls {
    let read = async {
        match Store::open_existing(&config.store).await? {
            Some(store) => read_controls(&store, identity).await,
            None => Ok(CallerControls::default()),
        }
    };
    let cause = match tokio::time::timeout(STORE_TIMEOUT, read).await {
        Ok(Ok(controls)) => return controls,
        Ok(Err(error)) => error.to_string(),
        Err(_) => "the store did not answer in time".into(),
    };
    output::remark(format_args!(
        "warning: this leaves out what is set for the agent and the organization: {cause}"
    ));
    CallerControls::default()
}

fn method(text: &str) -> Result<Method, &'static str> {
    text.to_uppercase()
        .parse()
        .map_err(|_| "give the method first, as in: explain GET /v1/actions")
}
