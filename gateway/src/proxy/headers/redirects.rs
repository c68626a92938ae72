//! Makes the addresses in an upstream's answer lead back through the gateway. A client that followed the upstream's
//! own would take its credential around the gateway, or ask for a path that has no route.

use http::header::{CONTENT_LOCATION, Entry, LOCATION, REFRESH};
use http::uri::Authority;
use http::{HeaderMap, HeaderValue};

use crate::policy::url::split_url;
use crate::proxy::public_url::PublicUrl;

/// The two sides of one request.
pub struct Redirects<'a> {
    pub public_url: &'a PublicUrl,
    /// Whether an authority, with the port that its scheme implies, is one of the upstream's servers.
    pub is_upstream: &'a dyn Fn(&Authority, u16) -> bool,
    pub base_path: &'a str,
    pub strip_prefix: &'a str,
}

impl Redirects<'_> {
    pub fn rewrite(&self, headers: &mut HeaderMap) {
        // Few answers have an address, and one pass over the names costs less than three look-ups.
        if !headers
            .keys()
            .any(|name| matches!(*name, LOCATION | CONTENT_LOCATION | REFRESH))
        {
            return;
        }
        for name in [LOCATION, CONTENT_LOCATION, REFRESH] {
            let is_refresh = name == REFRESH;
            let Entry::Occupied(mut entry) = headers.entry(name) else {
                continue;
            };
            for value in entry.iter_mut() {
                let start = if is_refresh {
                    url_start(value.as_bytes())
                } else {
                    0
                };
                let (before, url) = value.as_bytes().split_at(start);
                if let Some(public) = self.public_form(url)
                    && let Ok(rewritten) = HeaderValue::from_bytes(&[before, &public].concat())
                {
                    *value = rewritten;
                }
            }
        }
    }

    /// `None` for an address that stays as it is.
    fn public_form(&self, url: &[u8]) -> Option<Vec<u8>> {
        let Some((authority, default_port, rest)) = split_url(url) else {
            return self.public_path(url);
        };
        if (self.is_upstream)(&authority, default_port) {
            return Some(
                self.public_url
                    .join(self.public_path(rest).as_deref().unwrap_or(rest)),
            );
        }
        // A service that goes by `X-Forwarded-Host` names the gateway, and its own path.
        let origin = url.strip_suffix(rest)?;
        let path = self
            .public_path(rest)
            .filter(|_| self.public_url.has_origin(origin))?;
        Some([origin, &path].concat())
    }

    /// Undoes `base_path` and `strip_prefix`. `None` for a path that is not under the base path.
    fn public_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        let (base_path, prefix) = (self.base_path, self.strip_prefix);
        let is_path = path.starts_with(b"/") && !path.starts_with(b"//");
        // A service that goes by `X-Forwarded-Prefix` has put the prefix back itself.
        let has_prefix = base_path.is_empty() && below(prefix, path).is_some();
        let rest = below(base_path, path).filter(|_| is_path && !has_prefix)?;
        let start: &[u8] = match rest {
            _ if !prefix.is_empty() => prefix.as_bytes(),
            // By itself, a path that starts like this would name a host.
            [b'/', b'/' | b'\\' | b'\t', ..] => b"/.",
            [b'/', ..] => b"",
            _ => b"/",
        };
        Some([start, rest].concat())
    }
}

/// What follows `start` in `path`, if `start` is whole segments of it.
fn below<'a>(start: &str, path: &'a [u8]) -> Option<&'a [u8]> {
    let rest = path.strip_prefix(start.as_bytes())?;
    matches!(rest.first(), None | Some(b'/' | b'?' | b'#')).then_some(rest)
}

/// Where the URL is in a `Refresh` value such as `5; url=https://example.com/`.
fn url_start(refresh: &[u8]) -> usize {
    let is_before_url = |byte: &&u8| byte.is_ascii_digit() || b" \t.;,='\"urlURL".contains(byte);
    refresh.iter().take_while(is_before_url).count()
}
