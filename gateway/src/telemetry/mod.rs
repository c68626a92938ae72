//! Metrics and logs.

pub mod access;
pub mod logs;
pub mod metrics;
mod sink;
pub mod throttled_error;
