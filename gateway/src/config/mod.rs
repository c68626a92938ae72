//! `gateway.toml`: from text to a checked, immutable [`Config`].

mod certificates;
pub(crate) mod check;
mod declare;
mod file;
mod groups;
mod interpolate;
mod kinds;
#[cfg(test)]
#[path = "../manual/settings.rs"]
mod manual;
mod mask;
mod oauth_clients;
mod parse;
pub(crate) mod pem;
mod pinning;
mod report;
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
pub use settings::*;
pub use source::{Loaded, Purpose, Simulate, Source};
pub use trust::{Trust, tls_failure_in_words};
pub use value_files::FileValues;
pub use values::{Period, Secret};

/// What `init` writes.
pub const SHIPPED: &str = include_str!("../../gateway.toml");
