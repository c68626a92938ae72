//! The console: one page with no data in it, which calls the key API.
//!
//! Its scripts are ES modules, written as the browser runs them. A config has a single route for the console, so the
//! page carries them all, as `data:` URLs in an import map.
//!
//! To add a module, list its file below, and import it as `#console/NAME.js`. Each `*-page.js` builds one page,
//! `router.js` shows the page that the address names, and only `api.js` holds the credential.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use http::HeaderValue;
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS};
use serde_json::{Map, Value, json};

use super::reply::{self, Reply};

macro_rules! embed_scripts {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("scripts/", $name)))),*]
    };
}

/// Each module's file name and text. Others import it as `#console/NAME`.
const SCRIPTS: &[(&str, &str)] = embed_scripts![
    "actors.js",
    "agent-page.js",
    "agents-page.js",
    "api.js",
    "audit-page.js",
    "audit-table.js",
    "bars.js",
    "change-agent.js",
    "change-key.js",
    "create-key.js",
    "dialog.js",
    "dom.js",
    "edit-form.js",
    "expiring.js",
    "filters.js",
    "format.js",
    "key-fields.js",
    "key-search.js",
    "key-table.js",
    "keys-page.js",
    "links.js",
    "main.js",
    "organization-page.js",
    "parts.js",
    "place.js",
    "reach.js",
    "refresh.js",
    "rotation.js",
    "router.js",
    "search-text.js",
    "secret.js",
    "session.js",
    "settings-fields.js",
    "settings-review.js",
    "settings.js",
    "table.js",
    "usage-chart.js",
    "usage.js",
    "values.js",
];

/// The page before and after the place of its style and scripts.
static HTML: LazyLock<(&str, &str)> = LazyLock::new(|| {
    let html = include_str!("console.html");
    html.split_once("<!-- style and scripts -->")
        .unwrap_or((html, ""))
});

static IMPORT_MAP: LazyLock<String> = LazyLock::new(|| {
    let entry = |(name, text): &(&str, &str)| {
        // The comment gives the module its name in a browser's debugger.
        let encoded = BASE64.encode(format!("{text}//# sourceURL=console/{name}"));
        let url = format!("data:text/javascript;charset=utf-8;base64,{encoded}");
        (format!("#console/{name}"), Value::from(url))
    };
    let imports: Map<String, Value> = SCRIPTS.iter().map(entry).collect();
    json!({ "imports": imports }).to_string()
});

/// The page, and the policy that lets its own style and scripts run and nothing else.
///
/// The policy names them by a nonce, which a module hands on to its imports. A hash would not reach those, and
/// `'self'` would trust whatever an upstream serves on the same origin.
pub fn page() -> Reply {
    let nonce = hex::encode(rand::random::<[u8; 16]>());
    let (before, after) = *HTML;
    let style = include_str!("console.css");
    let import_map = IMPORT_MAP.as_str();
    let html = format!(
        "{before}<style nonce=\"{nonce}\">{style}</style>\
         <script type=\"importmap\" nonce=\"{nonce}\">{import_map}</script>\
         <script type=\"module\" nonce=\"{nonce}\">import \"#console/main.js\";</script>{after}"
    );
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; connect-src 'self'; img-src data:; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    );
    let policy = HeaderValue::try_from(policy).unwrap_or(HeaderValue::from_static("default-src 'none'"));

    let mut page = reply::new(200, HeaderValue::from_static("text/html; charset=utf-8"), html);
    page.headers_mut().extend([
        (CONTENT_SECURITY_POLICY, policy),
        (X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
        (X_FRAME_OPTIONS, HeaderValue::from_static("DENY")),
        (REFERRER_POLICY, HeaderValue::from_static("no-referrer")),
    ]);
    page
}
