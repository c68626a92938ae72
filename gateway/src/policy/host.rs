//! Host names, in the one spelling by which routes are chosen.

use std::borrow::Cow;

/// The host of a `Host` header or an `:authority`: in lower case, with no port and no final dot. `None` for
/// anything that a service could read as another host, such as a list or an escape.
pub fn host_name(authority: &[u8]) -> Option<Cow<'_, str>> {
    let host = without_port(str::from_utf8(authority).ok()?)?;
    if host.starts_with('[') {
        return address(host);
    }
    let host = host.strip_suffix('.').unwrap_or(host);
    let is_label = |label: &str| {
        !label.is_empty()
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    if !host.split('.').all(is_label) {
        return None;
    }
    let may_be_address = host.rsplit('.').next()?.starts_with(|c: char| c.is_ascii_digit());
    if may_be_address && host.parse::<std::net::Ipv4Addr>().is_err() {
        address(host)
    } else if host.bytes().any(|byte| byte.is_ascii_uppercase()) {
        Some(host.to_ascii_lowercase().into())
    } else {
        Some(host.into())
    }
}

fn without_port(authority: &str) -> Option<&str> {
    match authority.rsplit_once(':') {
        Some((host, port)) if !authority.ends_with(']') => {
            port.bytes().all(|byte| byte.is_ascii_digit()).then_some(host)
        }
        _ => Some(authority),
    }
}

/// An address has many spellings: `127.1` is `127.0.0.1`, and `[0::1]` is `[::1]`.
fn address(host: &str) -> Option<Cow<'static, str>> {
    Some(url::Host::parse(host).ok()?.to_string().into())
}
