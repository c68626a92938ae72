//! Counting what keys do, and writing the counts to the store.

mod batches;
mod chores;
mod last_use;
mod org_totals;
mod recorder;
mod request_counts;

pub(crate) use recorder::UsageRecorder;
