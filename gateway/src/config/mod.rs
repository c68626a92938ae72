//! `gateway.toml`: from text to a checked, immutable [`Config`].

mod certificates;
pub(crate) mod check;
pub(crate) mod declare;
pub(crate) mod file;
mod groups;
mod interpolate;
pub(crate) mod kinds;
mod mask;
mod oauth_clients;
mod parse;
pub(crate) mod pem;
mod pinning;
mod report;
mod roster;
mod setting_tree;
mod settings;
mod source;
mod substitute;
mod trust;
mod value_files;
mod values;

pub use certificates::Certificates;
pub use file::{Balance, DEFAULT_MAX_CONNECTIONS, Limits, Timeouts, schema};
pub use interpolate::interpolate;
pub use mask::mask_url;
pub use report::{Problem, Report};
pub use roster::Roster;
pub use settings::*;
pub use source::{Loaded, MAX_FILE_BYTES, Purpose, Simulate, Source};
pub use trust::{Trust, tls_failure_in_words};
pub use value_files::FileValues;
pub use values::{Period, Secret};

/// What `init` writes.
pub const SHIPPED: &str = include_str!("../../gateway.toml");
/// What `init --minimal` writes.
pub const MINIMAL: &str = include_str!("../../minimal.toml");
