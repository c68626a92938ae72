//! Host names, in the one spelling by which routes are chosen.

use std::borrow::Cow;

use foldhash::HashMap;

/// What a wildcard starts with. The star stands for exactly one label.
pub const HOST_WILDCARD: &str = "*.";

/// Values by [`host_pattern`]. An exact name wins over a wildcard.
pub struct HostMap<T> {
    exact: HashMap<String, T>,
    /// By what follows the star and its dot.
    wildcards: HashMap<String, T>,
}

impl<T> HostMap<T> {
    pub fn is_empty(&self) -> bool {
        self.exact.is_empty() && self.wildcards.is_empty()
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.exact.values().chain(self.wildcards.values())
    }

    /// The value that serves a host, which is spelt as [`host_name`] spells it.
    pub fn find(&self, name: &str) -> Option<&T> {
        let by_wildcard = || self.wildcards.get(name.split_once('.')?.1);
        self.exact.get(name).or_else(by_wildcard)
    }

    /// The value of this very pattern.
    pub fn get_mut(&mut self, pattern: &str) -> Option<&mut T> {
        match pattern.strip_prefix(HOST_WILDCARD) {
            Some(parent) => self.wildcards.get_mut(parent),
            None => self.exact.get_mut(pattern),
        }
    }

    pub fn get_or_insert_with(&mut self, pattern: &str, make: impl FnOnce() -> T) -> &mut T {
        let entry = match pattern.strip_prefix(HOST_WILDCARD) {
            Some(parent) => self.wildcards.entry(parent.to_owned()),
            None => self.exact.entry(pattern.to_owned()),
        };
        entry.or_insert_with(make)
    }
}

impl<T> Default for HostMap<T> {
    fn default() -> Self {
        Self {
            exact: HashMap::default(),
            wildcards: HashMap::default(),
        }
    }
}

/// A host with no port, or `*.` and a domain, spelt as [`host_name`] spells hosts.
pub fn host_pattern(text: &str) -> Option<String> {
    if text.contains(':') && !text.ends_with(']') {
        return None;
    }
    let Some(parent) = text.strip_prefix(HOST_WILDCARD) else {
        return host_name(text.as_bytes()).map(String::from);
    };
    let parent = host_name(parent.as_bytes())?;
    let is_address = parent.starts_with('[') || parent.parse::<std::net::Ipv4Addr>().is_ok();
    (!is_address).then(|| format!("{HOST_WILDCARD}{parent}"))
}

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
