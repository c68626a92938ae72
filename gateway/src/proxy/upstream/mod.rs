//! The servers behind the gateway: which exist, which are healthy, and the connections to them.

mod affinity;
mod attempts;
mod connect;
mod endpoint;
mod health;
mod idle;
mod pool;
mod refusal;
mod resolver;
mod session;

pub(super) use affinity::Affinity;
pub(super) use attempts::Attempts;
pub(super) use pool::Pool;
pub(super) use session::UpstreamSession;
