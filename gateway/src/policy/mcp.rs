//! The rules of an MCP route: which tools a caller may call, and which other methods pass.

use std::collections::BTreeMap;
use std::fmt;

use super::{Aal, Advice, Denial, Identity, Match, Rate, Reason, Requirement, Rule};

/// What a client asks for in a POST to an MCP route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum McpMessage {
    /// With the tool's name.
    ToolCall(String),
    /// Any other request or notification.
    Method { name: String, topics: Topics },
    /// The client's answer to a request of the server's.
    Response,
}

/// What a completion or a subscription is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Topics {
    pub resources: bool,
    pub prompts: bool,
    /// Something that no rule can speak of.
    pub unknown: bool,
}

/// A route's `mcp`. It holds beside the route's own rule, and neither `admin:*` nor `shadow` opens what it leaves out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct McpRules {
    /// By [`ToolRule::name`].
    pub tools: BTreeMap<String, ToolRule>,
    /// The scopes for resources. `None` refuses them.
    pub resources: Option<Vec<String>>,
    pub prompts: Option<Vec<String>>,
    /// Further methods that pass.
    pub methods: Vec<String>,
}

/// What a caller needs for a tool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ToolRule {
    /// A tool's name, or the start of names and then `*`.
    pub name: String,
    pub scopes: Vec<String>,
    pub aal: Aal,
    pub require: Vec<Requirement>,
    pub rate_limit: Option<Rate>,
}

/// The rule that a method of the protocol falls under.
enum Family {
    Open,
    Resources,
    Prompts,
    /// That of the tool, or of the topics, that the message names.
    Named,
}

impl McpMessage {
    pub const TOOL_CALL: &str = "tools/call";
    pub const COMPLETION: &str = "completion/complete";
    pub const SUBSCRIPTION: &str = "subscriptions/listen";

    /// A request that names no topic.
    pub fn of_method(name: &str) -> Self {
        Self::Method {
            name: name.into(),
            topics: Topics::default(),
        }
    }

    pub fn method(&self) -> Option<&str> {
        match self {
            Self::ToolCall(_) => Some(Self::TOOL_CALL),
            Self::Method { name, .. } => Some(name),
            Self::Response => None,
        }
    }

    pub fn tool(&self) -> Option<&str> {
        match self {
            Self::ToolCall(tool) => Some(tool),
            _ => None,
        }
    }
}

impl McpRules {
    /// Whether the gateway has a rule of its own for this method, so that `methods` cannot list it.
    pub fn has_own_rule(method: &str) -> bool {
        Family::of(method).is_some()
    }

    /// An exact name wins, and then the longest prefix.
    pub fn tool(&self, name: &str) -> Option<&ToolRule> {
        self.tools.get(name).or_else(|| {
            let covers = |rule: &&ToolRule| {
                let prefix = rule.name.strip_suffix('*');
                prefix.is_some_and(|prefix| name.starts_with(prefix))
            };
            self.tools
                .values()
                .filter(covers)
                .max_by_key(|rule| rule.name.len())
        })
    }

    /// The scopes that a message needs, or `None` if nobody may send it.
    pub fn scopes_for(&self, message: &McpMessage) -> Option<Vec<&String>> {
        let (name, topics) = match message {
            McpMessage::ToolCall(tool) => return Some(self.tool(tool)?.scopes.iter().collect()),
            McpMessage::Method { name, topics } => (name, topics),
            McpMessage::Response => return Some(Vec::new()),
        };
        let (resources, prompts) = match Family::of(name) {
            Some(Family::Open) => (false, false),
            Some(Family::Resources) => (true, false),
            Some(Family::Prompts) => (false, true),
            Some(Family::Named) if !topics.unknown => (topics.resources, topics.prompts),
            None if self.methods.contains(name) => (false, false),
            Some(Family::Named) | None => return None,
        };
        let mut scopes = Vec::new();
        for (is_named, needed) in [(resources, &self.resources), (prompts, &self.prompts)] {
            if is_named {
                scopes.extend(needed.as_ref()?);
            }
        }
        Some(scopes)
    }

    /// What a message needs beyond the route's own rule, for `routes`, `explain` and `diff`.
    pub fn needs_in_words(&self, message: &McpMessage) -> Option<String> {
        match message.tool() {
            Some(name) => self.tool(name).map(ToString::to_string),
            None => self.scopes_for(message).map(scopes_in_words),
        }
    }

    /// One message for each thing that these rules tell apart. A prefix stands for the tools that it covers.
    pub fn sample_messages(&self) -> impl Iterator<Item = McpMessage> {
        let others = (!self.tools.contains_key("*")).then_some("*");
        let tools = self.tools.keys().map(String::as_str).chain(others);
        let methods = ["resources/read", "prompts/get"]
            .into_iter()
            .chain(self.methods.iter().map(String::as_str));
        tools
            .map(|tool| McpMessage::ToolCall(tool.into()))
            .chain(methods.map(McpMessage::of_method))
    }

    /// The route's `rule` and that of `message` as one, to describe who passes both. `None` if nobody does.
    pub(super) fn combined(&self, rule: &Rule, message: &McpMessage) -> Option<Rule> {
        let mut combined = rule.clone();
        if rule.shadow {
            combined.shadow = false;
            combined.scopes.clear();
            combined.any_scopes.clear();
            combined.mfa_max_age = None;
            combined.aal = None;
        }
        combined
            .scopes
            .extend(self.scopes_for(message)?.into_iter().cloned());
        if let Some(tool) = message.tool().and_then(|name| self.tool(name)) {
            combined.require.extend(tool.require.iter().cloned());
            if tool.aal == Aal::Aal2 {
                combined.aal = Some(Aal::Aal2);
            }
        }
        Some(combined)
    }

    /// The part of [`decide`](super::decide) that looks at the message.
    pub(super) fn check(
        &self,
        message: &McpMessage,
        matched: Match<'_>,
        identity: &Identity,
    ) -> Result<(), Denial> {
        let outcome = match message {
            McpMessage::ToolCall(name) => match self.tool(name) {
                Some(tool) => tool.check(matched, identity),
                None => Err(Reason::ToolNotAllowed.into()),
            },
            _ => self.check_method(message, identity),
        };
        outcome.map_err(|denial| Denial {
            advice: Advice::AnswerInJsonRpc,
            ..denial
        })
    }

    fn check_method(&self, message: &McpMessage, identity: &Identity) -> Result<(), Denial> {
        let scopes = self.scopes_for(message).ok_or(Reason::McpMethodNotAllowed)?;
        check_scopes(scopes, identity)
            .map_err(|denial| Denial::new(Reason::McpMethodNotAllowed, denial.message))
    }
}

impl ToolRule {
    fn check(&self, matched: Match<'_>, identity: &Identity) -> Result<(), Denial> {
        let is_met = |requirement: &Requirement| requirement.is_met(matched, identity);
        if !self.require.iter().all(is_met) {
            return Err(Reason::CallerMismatch.into());
        }
        check_scopes(&self.scopes, identity)?;
        if identity.aal().is_some_and(|aal| aal < self.aal) {
            return Err(Denial::needs_mfa(self.aal));
        }
        Ok(())
    }
}

fn check_scopes<'a>(scopes: impl IntoIterator<Item = &'a String>, identity: &Identity) -> Result<(), Denial> {
    let missing = scopes
        .into_iter()
        .find(|scope| !identity.scopes().satisfies(scope));
    missing.map_or(Ok(()), |scope| Err(Denial::lacks_scope(identity.kind(), scope)))
}

impl Family {
    /// `None` for `tasks/*` too: the gateway cannot tell whose task an id names.
    fn of(method: &str) -> Option<Self> {
        Some(match method {
            "initialize"
            | "server/discover"
            | "ping"
            | "logging/setLevel"
            | "tools/list"
            | "notifications/initialized"
            | "notifications/cancelled"
            | "notifications/progress"
            | "notifications/roots/list_changed"
            | "notifications/tasks/status" => Self::Open,
            "resources/list"
            | "resources/templates/list"
            | "resources/read"
            | "resources/subscribe"
            | "resources/unsubscribe" => Self::Resources,
            "prompts/list" | "prompts/get" => Self::Prompts,
            McpMessage::TOOL_CALL | McpMessage::COMPLETION | McpMessage::SUBSCRIPTION => Self::Named,
            _ => return None,
        })
    }
}

/// What it asks beyond the route's own rule.
impl fmt::Display for ToolRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&scopes_in_words(&self.scopes))?;
        for requirement in &self.require {
            write!(f, ", {requirement}")?;
        }
        if self.aal == Aal::Aal2 {
            f.write_str(", people at aal2")?;
        }
        Ok(())
    }
}

fn scopes_in_words<'a>(scopes: impl IntoIterator<Item = &'a String>) -> String {
    let scopes: Vec<&str> = scopes.into_iter().map(String::as_str).collect();
    if scopes.is_empty() {
        "no further scope".into()
    } else {
        scopes.join(" and ")
    }
}
