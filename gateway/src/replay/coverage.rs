//! How much of a log could be judged, and what kept the rest from it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use super::Entry;

/// The most routes that are named for one cause.
const MAX_ROUTES: usize = 1000;

/// Why a request cannot be judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Skip {
    LineDamaged,
    PathCut,
    PathRedacted,
    NotDecided,
    NoCaller,
    CredentialRefused,
    CredentialUnknown,
    HostUnknown,
    MessageUnknown,
    RightsUnknown,
    RightsCut,
    ControlsUnknown,
    StoreChanges,
    IssuerChanges,
    UnlikeLog,
}

/// The requests of a log.
#[derive(Default, Serialize)]
pub struct Coverage {
    /// With those that were skipped.
    pub requests: u64,
    pub skipped: u64,
    #[serde(serialize_with = "as_text")]
    pub from: Option<Timestamp>,
    #[serde(serialize_with = "as_text")]
    pub to: Option<Timestamp>,
    pub skips: BTreeMap<Skip, Skipped>,
}

/// The requests that were skipped for one cause.
#[derive(Default, Serialize)]
pub struct Skipped {
    pub count: u64,
    /// By the route that the log names, where it names one.
    pub routes: BTreeMap<String, u64>,
}

impl Skip {
    pub fn in_words(self) -> &'static str {
        match self {
            Self::LineDamaged => "the line is damaged",
            Self::PathCut => "the log cut the path short",
            Self::PathRedacted => "the log left the path out, since it may hold a credential",
            Self::NotDecided => "no rule decided it: it was a preflight, malformed, or broken off",
            Self::NoCaller => "a rule needs a caller, and the line has none",
            Self::CredentialRefused => "it had no valid credential of a kind that its route takes",
            Self::CredentialUnknown => "it may have had a credential that only the new config takes",
            Self::UnlikeLog => "the log let it in and no config does, or the reverse",
            Self::HostUnknown => "it depends on the host, which the line lacks",
            Self::MessageUnknown => "it depends on the MCP message, which the line lacks",
            Self::RightsUnknown => "it depends on what the line lacks, such as scopes or roles",
            Self::RightsCut => "the log cut the caller's roles or scopes short",
            Self::ControlsUnknown => "it depends on whether the organization requires MFA",
            Self::StoreChanges => "the key store changes, and may not have the key",
            Self::IssuerChanges => {
                "its issuer's section changes, in a way that depends on claims which are not logged"
            }
        }
    }
}

impl Coverage {
    /// How many requests have a line that cannot be read.
    pub fn damaged(&self) -> u64 {
        self.skips
            .get(&Skip::LineDamaged)
            .map_or(0, |skipped| skipped.count)
    }

    /// `None` stands for a damaged line.
    pub(super) fn count(&mut self, entry: Option<&Entry<'_>>) {
        self.requests += 1;
        let Some(entry) = entry else {
            return self.skip(Skip::LineDamaged, None);
        };
        self.from = self.from.into_iter().chain(entry.time).min();
        self.to = self.to.max(entry.time);
    }

    pub(super) fn skip(&mut self, cause: Skip, route: Option<&str>) {
        self.skipped += 1;
        let Skipped { count, routes } = self.skips.entry(cause).or_default();
        *count += 1;
        let Some(route) = route else { return };
        if let Some(count) = routes.get_mut(route) {
            *count += 1;
        } else if routes.len() < MAX_ROUTES {
            routes.insert(route.into(), 1);
        }
    }
}

/// As the log writes a time.
pub(super) fn as_text<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(|time| format!("{time:.3}")).serialize(serializer)
}
