//! The servers behind the gateway: which exist, which are healthy, and which one a request goes to.

mod attempts;
mod endpoint;
mod pool;
mod roots;

pub(super) use attempts::Attempts;
pub(super) use pool::Pool;
pub(super) use roots::base_conf;
