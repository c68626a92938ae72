//! Counting what keys do, and writing the counts to the store.

mod batches;
mod chores;
mod last_use;
mod recorder;
mod request_counts;

pub(crate) use recorder::UsageRecorder;
