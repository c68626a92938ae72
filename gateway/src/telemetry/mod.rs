//! Metrics, logs and traces.

pub mod access;
pub mod certificates;
pub mod logs;
pub mod metrics;
pub mod own_time;
pub mod process;
mod sink;
pub mod throttled_error;
pub mod tracing;
