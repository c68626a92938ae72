//! One `[[routes]]` entry, checked.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::Method;

use super::credentials::{holds_key, is_bearer, is_bearer_key};
use super::period;
use super::{
    Access, CredentialKind, Identity, McpMessage, McpRules, Origins, Pattern, Resource, Rule, SelfAction,
    ToolRule,
};

/// Which requests a route takes, who may send them, and where they go.
#[derive(Clone, Debug)]
pub struct Route {
    /// Sorted, as [`host_pattern`](super::host_pattern) spells them. Empty for every host that no route names.
    pub hosts: Vec<String>,
    /// What logs, metrics and rate counters call it. See [`Route::name_for`].
    pub name: String,
    pub pattern: Pattern,
    pub methods: Methods,
    pub access: Access,
    /// `None` unless the upstream is an MCP server whose messages are checked.
    pub mcp: Option<Arc<McpRules>>,
    pub destination: Destination,
    /// What its refusals name. For the route of the metadata, what it publishes.
    pub resource: Option<Arc<Resource>>,
    /// The first segments of `pattern`, which the upstream does not get. Empty if it gets them all.
    pub strip_prefix: String,
    /// The upstream gets headers of its own, which TRACE would send back.
    pub sends_secrets: bool,
    pub forward_credentials: bool,
    /// `Authorization` is the upstream's own, and goes on unless it holds a key.
    pub keep_authorization: bool,
    pub websocket: bool,
    /// The pages that may open a WebSocket or call an MCP server here, beyond those that may on every route.
    pub websocket_origins: Origins,
    pub rate_limit: Option<Rate>,
    /// In bytes. It replaces `limits.max_body`.
    pub max_body: Option<u64>,
}

/// The methods that a route takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Methods {
    Any,
    /// Those that the other routes of its pattern leave.
    Others,
    /// HEAD is listed wherever GET is.
    Only(Vec<Method>),
}

/// What answers a request that is let in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Upstream(String),
    KeyApi,
    SelfService(SelfAction),
    Console,
    Jwks,
    Health,
    /// It has no name in the config, where `resource` stands for it.
    ResourceMetadata,
}

/// At most `requests` in any stretch of length `per`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rate {
    pub requests: u32,
    pub per: Duration,
}

impl Rate {
    /// Whether it lets more requests through in the long run.
    pub fn is_faster_than(self, other: Self) -> bool {
        u128::from(self.requests) * other.per.as_millis() > u128::from(other.requests) * self.per.as_millis()
    }
}

impl Route {
    /// The pattern, after the hosts if there are any: `app.example.com/{*rest}`.
    pub fn name_for(hosts: &[String], pattern: &Pattern) -> String {
        format!("{}{pattern}", hosts.join(","))
    }

    /// Whether it lets in a caller whom a control, or an agent's or organization's rate, would refuse.
    pub fn waives_controls(&self) -> bool {
        self.destination == Destination::SelfService(SelfAction::Revoke)
    }

    /// Whether this caller needs it to stop an agent or to sign in: the key API, and people's own sign-in routes.
    /// Nothing that agents can use up may bar it.
    pub fn is_lifeline(&self, identity: &Identity) -> bool {
        // The people of other issuers sign in elsewhere.
        let is_person = identity.kind() == CredentialKind::Jwt
            && identity.client_id().is_none()
            && identity.issuer().is_none();
        let is_for_sign_in =
            |rule: &Rule| rule.waives_required_mfa() || (!rule.takes_keys && rule.needs_no_scope());
        // An MCP route may keep all its scopes in its tools' rules.
        let is_for_sign_in = self.mcp.is_none() && self.rule().is_some_and(is_for_sign_in);
        self.destination == Destination::KeyApi || (is_person && is_for_sign_in)
    }

    /// Whether it can make keys, which neither a child key nor a workload may.
    pub fn makes_keys(&self) -> bool {
        matches!(
            self.destination,
            Destination::KeyApi | Destination::SelfService(SelfAction::Mint)
        )
    }

    pub fn rule(&self) -> Option<&Rule> {
        self.access.rule()
    }

    /// The rule that covers this tool.
    pub fn tool(&self, name: &str) -> Option<&ToolRule> {
        self.mcp.as_ref()?.tool(name)
    }

    /// All that the sender of `message` needs, as one rule. `None` if the route is public, or nobody may send it.
    pub fn rule_for(&self, message: Option<&McpMessage>) -> Option<Rule> {
        match self.mcp.as_ref().zip(message) {
            Some((rules, message)) => rules.combined(self.rule()?, message),
            None => self.rule().cloned(),
        }
    }

    /// How it treats a request beyond letting it in, in words for `explain`, `diff` and `routes`.
    pub fn remarks(&self) -> String {
        let mut remarks = String::new();
        if !self.strip_prefix.is_empty() {
            remarks += &format!("; strips {}", self.strip_prefix);
        }
        if self.mcp.is_some() {
            remarks += "; checks MCP messages";
        }
        if let Some(resource) = &self.resource {
            remarks += &format!("; known to clients as {}", resource.url);
        }
        if self.keep_authorization {
            remarks += "; keeps Authorization";
        }
        if !self.websocket_origins.0.is_empty() {
            remarks += &format!(
                "; also takes {} from {}",
                if self.websocket { "WebSockets" } else { "calls" },
                self.websocket_origins.0.join(", ")
            );
        }
        if let Some(bytes) = self.max_body {
            remarks += &format!("; takes bodies of up to {bytes} bytes");
        }
        remarks
    }

    /// The target that the upstream gets, for one that this route matches. `base_path` is the upstream's.
    pub fn upstream_target(&self, base_path: &str, target: &str) -> String {
        let rest = target.get(self.strip_prefix.len()..).unwrap_or_default();
        let root = if base_path.is_empty() && !rest.starts_with('/') {
            "/"
        } else {
            ""
        };
        [base_path, root, rest].concat()
    }

    /// Whether the upstream gets a request's `X-Agent-Key`. `checked` is the kind of credential that let it in.
    pub fn passes_agent_key(&self, checked: Option<CredentialKind>) -> bool {
        self.forward_credentials && checked.is_none_or(|kind| kind == CredentialKind::ApiKey)
    }

    /// Whether the upstream gets this `Authorization`. Of the gateway's credentials only one that was checked
    /// goes on: another proves nothing.
    pub fn passes_authorization(&self, value: &[u8], checked: Option<CredentialKind>) -> bool {
        if self.keep_authorization && !holds_key(value) {
            return true;
        }
        let may_pass = match checked {
            None => true,
            Some(CredentialKind::Jwt | CredentialKind::Workload) => is_bearer(value),
            Some(CredentialKind::ApiKey) => {
                self.rule().is_some_and(|rule| rule.bearer_keys) && is_bearer_key(value)
            }
        };
        self.forward_credentials && may_pass
    }
}

impl Methods {
    pub fn only(listed: impl IntoIterator<Item = Method>) -> Self {
        let mut methods = Vec::new();
        for method in listed {
            let head = (method == Method::GET).then_some(Method::HEAD);
            for method in std::iter::once(method).chain(head) {
                if !methods.contains(&method) {
                    methods.push(method);
                }
            }
        }
        Self::Only(methods)
    }

    /// For [`Methods::Others`], whether it may: that depends on the other routes.
    pub fn contains(&self, method: &Method) -> bool {
        self.listed().is_empty() || self.listed().contains(method)
    }

    /// Empty for a route that has no `methods`.
    pub fn listed(&self) -> &[Method] {
        match self {
            Self::Any | Self::Others => &[],
            Self::Only(methods) => methods,
        }
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        match (self.listed(), other.listed()) {
            ([], []) => true,
            (ours, theirs) => ours.iter().any(|method| theirs.contains(method)),
        }
    }
}

impl fmt::Display for Methods {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Any => f.write_str("ANY"),
            Self::Others => f.write_str("OTHER"),
            Self::Only(methods) => {
                f.write_str(&methods.iter().map(Method::as_str).collect::<Vec<_>>().join(","))
            }
        }
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Upstream(name) => name,
            Self::KeyApi => "builtin:keys",
            Self::SelfService(_) => "builtin:self",
            Self::Console => "builtin:console",
            Self::Jwks => "builtin:jwks",
            Self::Health => "builtin:health",
            Self::ResourceMetadata => "builtin:resource",
        })
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} per {}", self.requests, period::in_parts(self.per))
    }
}
