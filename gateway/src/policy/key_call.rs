//! The calls that the key API has, and which of them a request makes.

use http::Method;

use super::{Denial, Match, Reason};

/// The segments of `/v1/keys`.
const PREFIX_SEGMENTS: usize = 2;

/// One call of the key API. A `&str` in it is a key's id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyCall<'a> {
    List,
    Create,
    Audit,
    Options,
    Me,
    Show(&'a str),
    Revoke(&'a str),
    Rotate(&'a str),
    Edit(&'a str),
    RevokeAll,
    ListAgents,
    AgentKeys,
    AgentChildren,
    AgentAudit,
    AgentReach,
    SuspendAgent,
    ResumeAgent,
    ShowControls(OwnerKind),
    SetControls(OwnerKind),
    Usage(OwnerKind),
}

/// Whose controls or usage a call is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OwnerKind {
    Agent,
    Org,
}

impl<'a> KeyCall<'a> {
    /// Each path that the API serves, with `*` for a key's id.
    pub const PATHS: [&'static str; 19] = [
        "/v1/keys",
        "/v1/keys/*",
        "/v1/keys/*/edit",
        "/v1/keys/*/rotate",
        "/v1/keys/agent",
        "/v1/keys/agent/audit",
        "/v1/keys/agent/children",
        "/v1/keys/agent/keys",
        "/v1/keys/agent/reach",
        "/v1/keys/agent/resume",
        "/v1/keys/agent/suspend",
        "/v1/keys/agent/usage",
        "/v1/keys/agents",
        "/v1/keys/audit",
        "/v1/keys/me",
        "/v1/keys/options",
        "/v1/keys/org",
        "/v1/keys/org/usage",
        "/v1/keys/revoke",
    ];

    /// The call that a request on a `builtin:keys` route makes, or the API's refusal if it has no such call.
    ///
    /// Five groups of calls are served only by a route that spells out their word. Whoever wrote
    /// `/v1/keys/{*rest}` chose its scopes for keys, and may never have heard of suspending.
    pub fn of(matched: Match<'a>) -> Result<Self, Denial> {
        let method = match matched.method {
            &Method::HEAD => "GET",
            other => other.as_str(),
        };
        let spells = |place: usize| matched.is_spelled_out(PREFIX_SEGMENTS + place);
        // One more than the longest call has, so that a longer path matches none.
        let path: Vec<&str> = matched.segments().skip(PREFIX_SEGMENTS).take(3).collect();
        let only = |allowed: &'static str, call: Self| match (allowed, method) {
            ("GET", "GET") | ("POST", "POST") => Ok(call),
            ("GET", _) => allow("GET, HEAD"),
            _ => allow(allowed),
        };
        let controls_of = |owner: OwnerKind| match method {
            "GET" => Ok(Self::ShowControls(owner)),
            "PATCH" => Ok(Self::SetControls(owner)),
            _ => allow("GET, HEAD, PATCH"),
        };
        match *path.as_slice() {
            ["agents" | "agent" | "org", ..] if spells(0) => match *path.as_slice() {
                ["agents"] => only("GET", Self::ListAgents),
                ["agent"] => controls_of(OwnerKind::Agent),
                ["agent", "keys"] => only("GET", Self::AgentKeys),
                ["agent", "children"] => only("GET", Self::AgentChildren),
                ["agent", "audit"] => only("GET", Self::AgentAudit),
                ["agent", "reach"] => only("GET", Self::AgentReach),
                ["agent", "usage"] => only("GET", Self::Usage(OwnerKind::Agent)),
                ["agent", "suspend"] => only("POST", Self::SuspendAgent),
                ["agent", "resume"] => only("POST", Self::ResumeAgent),
                ["org"] => controls_of(OwnerKind::Org),
                ["org", "usage"] => only("GET", Self::Usage(OwnerKind::Org)),
                ["org", verb @ ("suspend" | "resume")] if method == "POST" => Err(Denial::new(
                    Reason::ChangeForbidden,
                    format!("Only the operator can {verb} an organization"),
                )),
                ["org", "suspend" | "resume"] => allow("POST"),
                _ => Err(Reason::NoRoute.into()),
            },
            ["revoke"] if spells(0) => only("POST", Self::RevokeAll),
            [id, "edit"] if spells(1) => only("POST", Self::Edit(id)),
            [id, "rotate"] => only("POST", Self::Rotate(id)),
            ["audit"] => only("GET", Self::Audit),
            ["options"] => only("GET", Self::Options),
            ["me"] => only("GET", Self::Me),
            [id] => match method {
                "GET" => Ok(Self::Show(id)),
                "DELETE" => Ok(Self::Revoke(id)),
                _ => allow("GET, HEAD, DELETE"),
            },
            [] => match method {
                "GET" => Ok(Self::List),
                "POST" => Ok(Self::Create),
                _ => allow("GET, HEAD, POST"),
            },
            _ => Err(Reason::NoRoute.into()),
        }
    }
}

fn allow<T>(methods: &str) -> Result<T, Denial> {
    Err(Denial::method_not_allowed(methods.into()))
}
