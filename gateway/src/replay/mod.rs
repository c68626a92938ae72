//! Runs the requests of an access log through admission again, for `diff --log` and `review`.
//!
//! [`read`] finds the requests in a file. A `Judge` says how each fares under two configs, or why the line cannot show
//! that. [`Changes`] and [`Review`] add the verdicts up, in memory that does not grow with the lines.

mod callers;
mod changes;
mod coverage;
mod earlier;
mod entry;
mod issuers;
mod judge;
mod lines;
mod needs;
mod request;
mod review;
mod verdict;

pub use callers::Who;
pub use changes::{Change, Changes, ChangesReport, Direction};
pub use coverage::Coverage;
pub use entry::Entry;
pub use lines::read;
pub use review::{AgentReview, KeyEdit, Review, ReviewReport};
