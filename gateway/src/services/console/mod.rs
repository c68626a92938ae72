//! The console: one page with no data in it, which calls the key API.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use http::HeaderValue;
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS};
use sha2::{Digest, Sha256};

use super::reply::{self, Reply};

/// The page, and the policy that lets its own script and style run and nothing else.
static PAGE: LazyLock<(Bytes, HeaderValue)> = LazyLock::new(|| {
    // A browser hashes the text with its line ends made plain, whatever a checkout did to them.
    let [style, script] =
        [include_str!("console.css"), include_str!("console.js")].map(|text| text.replace('\r', ""));
    let hash = |text: &str| BASE64.encode(Sha256::digest(text));
    let policy = format!(
        "default-src 'none'; script-src 'sha256-{}'; style-src 'sha256-{}'; connect-src 'self'; img-src data:; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
        hash(&script),
        hash(&style)
    );
    let page = include_str!("console.html")
        .replace("<!-- style -->", &format!("<style>{style}</style>"))
        .replace(
            "<!-- script -->",
            &format!("<script type=\"module\">{script}</script>"),
        );
    (
        page.into(),
        HeaderValue::try_from(policy).unwrap_or(HeaderValue::from_static("default-src 'none'")),
    )
});

pub fn page() -> Reply {
    let mut page = reply::new(
        200,
        HeaderValue::from_static("text/html; charset=utf-8"),
        PAGE.0.clone(),
    );
    page.headers_mut().extend([
        (CONTENT_SECURITY_POLICY, PAGE.1.clone()),
        (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
        (X_FRAME_OPTIONS, HeaderValue::from_static("DENY")),
        (REFERRER_POLICY, HeaderValue::from_static("no-referrer")),
    ]);
    page
}
