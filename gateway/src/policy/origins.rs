//! A list of web origins, as the config names them.

/// Each is written as a browser sends it, perhaps with a star in its first label.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origins(pub Vec<String>);

impl Origins {
    /// Whether this value of `Origin` is listed.
    pub fn contains(&self, origin: &[u8]) -> bool {
        !origin.contains(&b'*') && self.0.iter().any(|listed| matches(listed, origin))
    }
}

/// A browser puts a web origin in lower case. An app's own scheme has no such rule.
fn matches(listed: &str, origin: &[u8]) -> bool {
    if listed.starts_with("http://") || listed.starts_with("https://") {
        listed.as_bytes() == origin || fits_wildcard(listed.as_bytes(), origin)
    } else {
        listed.as_bytes().eq_ignore_ascii_case(origin)
    }
}

/// Whether `pattern` has a star, and is `origin` with the star in place of some characters of one label.
fn fits_wildcard(pattern: &[u8], origin: &[u8]) -> bool {
    let mut halves = pattern.splitn(2, |byte| *byte == b'*');
    let (Some(before), Some(after)) = (halves.next(), halves.next()) else {
        return false;
    };
    let is_in_label = |byte: &u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-');
    let starred = origin
        .strip_prefix(before)
        .and_then(|rest| rest.strip_suffix(after));
    starred.is_some_and(|starred| !starred.is_empty() && starred.iter().all(is_in_label))
}
