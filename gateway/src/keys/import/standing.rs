//! The columns by which an export says that a key no longer works. A value that is not understood is refused:
//! one guess would revive a dead key, and the other would revoke a live one for good.

use crate::text::quoted;

const YES: [&str; 6] = ["true", "t", "yes", "y", "1", "on"];
const NO: [&str; 6] = ["false", "f", "no", "n", "0", "off"];
const ENDED: [&str; 8] =
    ["revoked", "disabled", "deleted", "suspended", "deactivated", "inactive", "compromised", "expired"];
const LIVE: [&str; 4] = ["active", "enabled", "valid", "live"];

#[derive(Clone, Copy)]
pub(super) enum Standing {
    /// Such as `revoked`, `is_deleted` or `disabled_at`.
    Ended,
    /// Such as `is_active`.
    Live,
    Status,
}

impl Standing {
    /// `name` has no case or punctuation.
    pub fn named(name: &str) -> Option<Self> {
        let word = name.strip_prefix("is").or(name.strip_suffix("at")).unwrap_or(name);
        match name {
            "status" | "state" | "keystatus" => Some(Self::Status),
            _ if ENDED.contains(&word) => Some(Self::Ended),
            _ => (LIVE.contains(&word) && !name.ends_with("at")).then_some(Self::Live),
        }
    }

    pub fn has_ended(self, text: &str) -> Result<bool, String> {
        let is = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        let is_time = text.bytes().filter(u8::is_ascii_digit).count() >= 4 && !text.starts_with("000");
        let (ended, live, expected) = match self {
            Self::Ended => (is(&YES) || is_time, is(&NO), "true, false or a time"),
            Self::Live => (is(&NO), is(&YES), "true or false"),
            Self::Status => (is(&ENDED), is(&LIVE), "a status such as active or revoked"),
        };
        if ended || live {
            Ok(ended)
        } else {
            Err(format!(
                "cannot tell from {} whether the key is still in force: write {expected}",
                quoted(text)
            ))
        }
    }
}
