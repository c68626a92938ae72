//! Who may do what. It has no I/O and no clock, and depends on no other folder.

mod address;
mod agent_rules;
mod caller_spec;
pub mod claims;
mod controls;
mod credentials;
mod decide;
mod denial;
mod fingerprint;
mod forwarded;
mod host;
mod identity;
mod issuer;
mod key_call;
mod matched;
mod mcp;
mod origins;
pub mod overlap;
mod path;
mod pattern;
pub mod period;
mod rare_header;
mod rate_limits;
pub mod reach;
mod reason;
pub mod request_line;
mod require;
mod resource;
mod route;
mod rule;
mod scopes;
mod self_service;
pub mod subprotocols;
mod table;
mod time;
mod tree;
pub mod url;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use address::{ClientAddress, canonical_network, network_of, parse_network};
pub use agent_rules::{AgentRule, AgentRules};
pub use caller_spec::{CallerSpec, Line, Simulation};
pub use claims::{ClaimName, Claims, Pin, Pins};
pub use controls::{CallerControls, Restrictions};
pub use credentials::{AGENT_KEY, Carrier, Credential, KEY_PREFIX, Presented, is_well_formed_key};
pub use decide::{
    Authenticated, Circumstances, LEEWAY, Permit, WebSocket, check_call, decide, is_token_revoked,
};
pub use denial::{Advice, Denial};
pub use fingerprint::Fingerprint;
pub use forwarded::{Client, TrustedProxies};
pub use host::{HOST_WILDCARD, HostMap, host_name, host_pattern};
pub use identity::{Aal, CredentialKind, Holder, Identity, Lineage, common_scopes};
pub use issuer::{Bearer, Issuer, OrgSource, People};
pub use key_call::{KeyCall, OwnerKind};
pub use matched::Match;
pub use mcp::{McpMessage, McpRules, ToolRule, Topics};
pub use origins::Origins;
pub use path::Target;
pub use pattern::{Pattern, Segment};
pub use rare_header::rare_header;
pub use rate_limits::{LimitKind, RateLimits};
pub use reason::{ErrorKind, Reason, Step};
pub use require::{Attribute, Expected, Requirement};
pub use resource::Resource;
pub use route::{Destination, Methods, Rate, Route};
pub use rule::{Access, Rule};
pub use scopes::{ADMIN, BUILT_IN_SCOPES, KeyType, KnownScopes, OauthCeilings, Roles, Scopes};
pub use self_service::SelfAction;
pub use table::{Conflict, RouteTable};
pub use time::UnixTime;

/// The access rules of one config.
#[derive(Default)]
pub struct Policy {
    pub routes: RouteTable,
    pub roles: Roles,
    pub scopes: KnownScopes,
    pub oauth_clients: OauthCeilings,
    /// By name.
    pub issuers: BTreeMap<String, Arc<Issuer>>,
}
