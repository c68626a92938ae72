//! What a line of the log asked for, and what it was answered.

use std::time::Duration;

use http::header::ORIGIN;
use http::{HeaderMap, Method};

use super::Entry;
use super::coverage::Skip;
use crate::policy::{CallerSpec, McpMessage, Reason, Step, Topics, UnixTime, WebSocket};
use crate::telemetry::access::{MAX_CLIENT_TEXT, REDACTED};

/// Earlier releases cut a path with no mark, before the character that passed the limit.
const SHORTEST_CUT_PATH: usize = MAX_CLIENT_TEXT - 3;

/// A logged request, as far as it is the same under every config.
pub(super) struct Request<'a> {
    pub entry: &'a Entry<'a>,
    pub method: Method,
    pub path: &'a str,
    /// Holds the origin of a page of another site.
    pub headers: HeaderMap,
    pub message: Option<McpMessage>,
    /// See [`Entry::refusal`].
    pub refusal: Option<Reason>,
}

impl<'a> Request<'a> {
    pub fn of(entry: &'a Entry<'a>) -> Result<Self, Skip> {
        let path = entry.path.as_deref().ok_or(Skip::NotDecided)?;
        if entry.path_cut || (entry.is_of_earlier_release() && path.len() >= SHORTEST_CUT_PATH) {
            return Err(Skip::PathCut);
        }
        if path == REDACTED {
            return Err(Skip::PathRedacted);
        }
        let refusal = entry.refusal();
        let was_decided = match refusal {
            Some(Reason::NoRoute | Reason::MethodNotAllowed | Reason::PathAmbiguous) => true,
            Some(Reason::McpMalformed | Reason::McpSessionUnknown) => false,
            _ if entry.route.is_some() || entry.auth.is_some() => true,
            // A pipeline may have dropped the route.
            Some(reason) => reason.step() > Step::Route,
            None => entry.status != Some(0) && entry.method.as_deref() != Some("OPTIONS"),
        };
        let method = entry.method.as_deref().and_then(|method| method.parse().ok());
        let origin = entry.origin.as_deref().and_then(|origin| origin.parse().ok());
        Ok(Self {
            entry,
            method: method.filter(|_| was_decided).ok_or(Skip::NotDecided)?,
            path,
            headers: origin.map_or_else(HeaderMap::new, |origin| HeaderMap::from_iter([(ORIGIN, origin)])),
            message: entry.message(),
            refusal,
        })
    }

    /// Why its credential was refused, which no scope and no rule could have helped.
    pub fn credential_fault(&self) -> Option<Reason> {
        let is_fault = |reason: &Reason| {
            reason.step() == Step::Credential && !reason.kind().is_failure() && !reason.is_inconclusive()
        };
        self.refusal.filter(is_fault)
    }

    /// Whether the line allows that it matched the route of this name, or with `None` no route.
    pub fn may_have_matched(&self, route: Option<&str>) -> bool {
        match (self.entry.route.as_deref(), self.refusal) {
            (Some(logged), _) => route == Some(logged),
            (None, Some(reason)) if reason.step() <= Step::Route => route.is_none(),
            (None, _) => route.is_some() || self.entry.hides_who_refused(),
        }
    }

    /// When it is judged. A described person passed their second factor at [`CallerSpec::NOW`].
    pub fn time(&self) -> UnixTime {
        CallerSpec::NOW + Duration::from_secs(self.entry.mfa_age.unwrap_or(0))
    }

    /// A WebSocket that opened is judged as open, so that a route which stops taking them refuses it.
    pub fn websocket(&self) -> Option<WebSocket> {
        let is_open = self.entry.status == Some(101);
        (is_open || self.entry.websocket).then_some(WebSocket { is_open })
    }
}

impl Entry<'_> {
    /// Why the gateway did not forward it. A stream that was cut later had been let in.
    pub(super) fn refusal(&self) -> Option<Reason> {
        let code = self
            .reason
            .as_deref()
            .filter(|code| *code != "ok" && self.upstream_ms.is_none())?;
        Reason::ALL.iter().copied().find(|reason| reason.code() == code)
    }

    /// Whether the rules let it in, whatever came of it then.
    pub(super) fn was_let_in(&self) -> bool {
        let is_by_rules = |reason: Reason| {
            matches!(
                reason,
                Reason::PathAmbiguous | Reason::OriginNotAllowed | Reason::OrgMissing
            ) || (Step::Route..=Step::Permission).contains(&reason.step())
        };
        !self.refusal().is_some_and(is_by_rules)
    }

    /// An error with no `reason` may be the gateway's or the upstream's.
    pub(super) fn hides_who_refused(&self) -> bool {
        self.reason.is_none() && self.status >= Some(400)
    }

    /// Whether it has a caller, and nothing that shows their scopes.
    pub(super) fn lacks_rights(&self) -> bool {
        self.auth.is_some() && self.scopes.or(self.own_scopes).or(self.roles).is_none()
    }

    /// An HTTP/1.0 request with neither a host nor a caller passes for one too.
    pub(super) fn is_of_earlier_release(&self) -> bool {
        self.host.is_none() && self.scopes.is_none()
    }

    /// `None` if the line does not have all of it.
    pub(super) fn whole_host(&self) -> Option<&str> {
        self.host
            .as_deref()
            .filter(|host| *host != REDACTED && !self.host_cut)
    }

    /// `None` if the line does not have all of it.
    pub(super) fn message(&self) -> Option<McpMessage> {
        if self.mcp_response {
            return Some(McpMessage::Response);
        }
        let name = self
            .mcp_method
            .as_deref()
            .filter(|name| *name != REDACTED && !self.mcp_method_cut)?;
        if name == McpMessage::TOOL_CALL {
            let tool = self
                .tool
                .as_deref()
                .filter(|tool| *tool != REDACTED && !self.tool_cut)?;
            return Some(McpMessage::ToolCall(tool.into()));
        }
        let topics = Topics {
            resources: self.mcp_resources,
            prompts: self.mcp_prompts,
            unknown: self.mcp_other_topics,
        };
        Some(McpMessage::Method {
            name: name.into(),
            topics,
        })
    }
}
