//! How often and how many: request rates and open connections.

mod connections;
mod rates;
mod window;

pub use connections::ConnectionLimit;
pub use rates::{RateLimiter, RateSubject};
pub use window::Windows;
