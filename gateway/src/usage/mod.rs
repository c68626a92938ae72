//! Counting what keys do, and writing the counts to the store.

pub(crate) mod last_use;
pub(crate) mod maintenance;
pub(crate) mod recorder;
pub(crate) mod request_counts;
