//! How often and how many: request rates and open connections.

mod connections;
mod fleet_windows;
mod quota;
mod rates;
mod window;

pub use connections::{ConnectionLimit, ConnectionPermit};
pub use quota::Quotas;
pub use rates::{RateLimiter, RateSubject};
pub use window::Windows;
