//! Takes the start of a URL apart, and leaves its path as it is written.

use http::uri::Authority;

/// A host and perhaps a port, with no user.
pub fn parse_host(text: &[u8]) -> Option<Authority> {
    if text.contains(&b'@') {
        None
    } else {
        Authority::try_from(text).ok()
    }
}

/// The authority of an HTTP URL, the port that its scheme implies, and what follows the authority.
pub fn split_url(url: &[u8]) -> Option<(Authority, u16, &[u8])> {
    let mut starts = [(&b"http://"[..], 80), (b"https://", 443), (b"//", 80)].into_iter();
    let (after_scheme, default_port) = starts.find_map(|(start, port)| {
        let (head, tail) = url.split_at_checked(start.len())?;
        head.eq_ignore_ascii_case(start).then_some((tail, port))
    })?;
    let end = after_scheme
        .iter()
        .position(|byte| b"/?#".contains(byte))
        .unwrap_or(after_scheme.len());
    let (authority, rest) = after_scheme.split_at(end);
    Some((parse_host(authority)?, default_port, rest))
}
