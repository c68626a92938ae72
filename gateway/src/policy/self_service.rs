//! The three things that `builtin:self` does.

use std::time::Duration;

use super::Rate;

/// What a route to `builtin:self` does, which its path says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SelfAction {
    Describe,
    /// Ends the calling key. No control and no agent's or organization's rate bars it, since a leaked key is often
    /// suspended or over its rate, and its finder may be anywhere.
    Revoke,
    Mint,
}

impl SelfAction {
    pub const ALL: [Self; 3] = [Self::Describe, Self::Revoke, Self::Mint];

    pub fn path(self) -> &'static str {
        match self {
            Self::Describe => "/v1/auth/me",
            Self::Revoke => "/v1/auth/revoke",
            Self::Mint => "/v1/auth/child-keys",
        }
    }

    /// For a route that has no `rate_limit`.
    pub fn default_rate(self) -> Option<Rate> {
        (self == Self::Mint).then_some(Rate {
            requests: 600,
            per: Duration::from_mins(1),
        })
    }
}
