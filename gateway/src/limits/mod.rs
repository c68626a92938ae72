//! How often and how many: request rates and open connections.

mod connections;
mod fleet_windows;
mod open_requests;
mod quota;
mod rates;
mod share;
mod share_keeper;
mod turns;
mod window;

pub use connections::{ConnectionLimit, ConnectionPermit};
pub use open_requests::{OpenRequest, OpenRequests};
pub use quota::Quotas;
pub use rates::{RateLimiter, RateSubject};
pub use turns::{Turn, Turns};
pub use window::Windows;
