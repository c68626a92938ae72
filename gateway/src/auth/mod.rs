//! Who a caller is.

mod authenticator;

pub use authenticator::{Authenticator, Caller};
