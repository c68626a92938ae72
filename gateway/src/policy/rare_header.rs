//! Looks for a header that most messages do not have.

use http::header::GetAll;
use http::{HeaderMap, HeaderName, HeaderValue};

/// Every line of the header, or `None` if it has none. A message is asked for a dozen such headers, and has few
/// enough that comparing its names costs less than hashing one.
#[inline]
pub fn rare_header<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<GetAll<'a, HeaderValue>> {
    let is_there = headers.keys().any(|other| other == name);
    is_there.then(|| headers.get_all(name))
}
