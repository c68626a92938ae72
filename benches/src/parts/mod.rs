//! One module for each question that the benchmarks answer.

pub mod decision;
pub mod flood;
pub mod import;
pub mod memory;
pub mod revocation;
pub mod scale;
pub mod throughput;
