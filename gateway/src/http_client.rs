//! The gateway's own HTTP calls, such as those to an issuer or a collector.

use std::time::Duration;

use reqwest::redirect::Policy;
use reqwest::{Client, ClientBuilder, Response};
use url::Url;

use crate::config::{Trust, tls_failure_in_words};
use crate::text::with_causes;

/// Some firewalls refuse a request that names no client.
const USER_AGENT: &str = concat!("aaf-gateway/", env!("CARGO_PKG_VERSION"));

/// A client for calls to `url`. It follows no redirect, which could lead to plain HTTP or take a credential to
/// another server.
pub fn builder(url: &Url, trust: &Trust, timeout: Duration) -> Result<ClientBuilder, String> {
    let builder = Client::builder()
        .user_agent(USER_AGENT)
        .redirect(Policy::none())
        .timeout(timeout)
        .tls_backend_preconfigured(trust.client_config()?);
    Ok(if url.scheme() == "http" {
        builder.no_proxy()
    } else {
        builder
    })
}

/// Fails for a body of over `max_bytes`.
pub async fn read_body(mut response: Response, max_bytes: usize) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        body.extend_from_slice(&chunk);
        if body.len() > max_bytes {
            return Err(format!("the answer is over {max_bytes} bytes"));
        }
    }
    Ok(body)
}

/// Leaves out the URL, which may hold an API key.
pub fn describe(error: reqwest::Error) -> String {
    tls_failure_in_words(with_causes(&error.without_url()))
}
