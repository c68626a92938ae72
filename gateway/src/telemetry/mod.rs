//! Metrics, logs and traces.

pub mod access;
pub mod certificates;
pub mod logs;
pub mod metrics;
pub mod process;
pub mod route_metrics;
mod sink;
pub mod throttled_error;
pub mod tool_metrics;
pub mod tracing;
