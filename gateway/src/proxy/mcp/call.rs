//! What is known of a request on an MCP route while it is under way.

use std::borrow::Cow;

use parking_lot::Mutex;
use pingora::http::RequestHeader;

use crate::auth::{Caller, Identified};
use crate::policy::{Circumstances, Denial, Identity, Match, McpMessage, Permit, Route, Target, decide};
use crate::proxy::readmission::Readmitted;

/// Shared by the request's log line, its access watch and the filter of its answer.
pub(in crate::proxy) struct Call {
    /// `None` unless the request is a POST.
    message: Option<McpMessage>,
    latest: Mutex<Latest>,
}

/// A request's route and caller, as one admission found them.
pub(in crate::proxy) struct Standing<'a> {
    pub route: Cow<'a, Route>,
    pub caller: Option<Caller>,
    pub circumstances: Circumstances,
}

/// What the latest admission of a request found.
enum Latest {
    /// There has been only the first.
    First,
    Admitted(Box<Standing<'static>>),
    Refused,
}

impl Call {
    pub fn new(message: Option<McpMessage>) -> Self {
        Self {
            message,
            latest: Mutex::new(Latest::First),
        }
    }

    pub fn message(&self) -> Option<&McpMessage> {
        self.message.as_ref()
    }

    /// Takes the outcome of admitting the request again, and decides again on its message.
    pub fn renew(
        &self,
        head: &RequestHeader,
        outcome: Result<&Readmitted<'_>, &Denial>,
    ) -> Result<(), Denial> {
        let readmitted = outcome.map_err(|denial| {
            if !denial.reason.is_inconclusive() {
                *self.latest.lock() = Latest::Refused;
            }
            denial.clone()
        })?;
        let standing = Standing {
            route: Cow::Owned(readmitted.route.clone()),
            caller: readmitted.caller.clone(),
            circumstances: readmitted.circumstances,
        };
        let decision = standing.decide(head, self.message());
        *self.latest.lock() = Latest::Admitted(Box::new(standing));
        decision.map(drop)
    }

    /// Whether a call of this tool would be let in, by the latest admission.
    pub fn may_call(&self, tool: &str, head: &RequestHeader, first: &Standing<'_>) -> bool {
        let message = McpMessage::ToolCall(tool.into());
        match &*self.latest.lock() {
            Latest::First => first.decide(head, Some(&message)).is_ok(),
            Latest::Admitted(standing) => standing.decide(head, Some(&message)).is_ok(),
            Latest::Refused => false,
        }
    }
}

impl Standing<'_> {
    pub fn identity(&self) -> Option<&Identity> {
        self.caller.as_ref().map(Caller::identity)
    }

    pub fn decide(&self, head: &RequestHeader, message: Option<&McpMessage>) -> Result<Permit, Denial> {
        let target = Target::parse(head.raw_path())?;
        let matched = Match::new(&self.route, &head.method, &target)
            .with_headers(&head.headers)
            .with_message(message);
        let caller = self.caller.as_ref().map(Identified::authenticated);
        decide(matched, caller, self.circumstances)
    }
}
