//! Gets the text of a JWKS from where the config says that it is.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;
use std::time::Duration;

use encoding_rs::UTF_8;
use http::HeaderValue;
use http::header::AUTHORIZATION;
use serde::Deserialize;
use url::Url;

use super::fault::shown;
use crate::config::check::is_loopback;
use crate::config::{JwksSettings, KeySource};
use crate::http_client;
use crate::text::with_causes;

/// For the discovery and the keys together.
pub(super) const FETCH_TIMEOUT: Duration = Duration::from_secs(3);
/// Limit (Tokens): A JWKS, or an OpenID configuration. Both must arrive within 3 s.
const MAX_DOCUMENT_BYTES: usize = 256 << 10;
/// Limit (Tokens): An issuer's `token_file`.
const MAX_TOKEN_BYTES: u64 = 64 << 10;

/// Fetches one issuer's JWKS.
pub(super) struct Fetcher {
    pub settings: JwksSettings,
    /// `None` for a file.
    client: Option<reqwest::Client>,
}

/// What is read of an OpenID configuration.
#[derive(Deserialize)]
struct Discovered {
    issuer: String,
    jwks_uri: String,
}

impl Fetcher {
    pub fn new(settings: &JwksSettings) -> Result<Self, String> {
        let client = |url| {
            let builder = http_client::builder(url, &settings.trust, FETCH_TIMEOUT)?;
            let client = builder.pool_max_idle_per_host(0).build();
            client.map_err(|error| format!("cannot set up the JWKS client: {}", with_causes(&error)))
        };
        Ok(Self {
            settings: settings.clone(),
            client: settings.source.url().map(client).transpose()?,
        })
    }

    pub async fn fetch(&self) -> Result<String, String> {
        let fetch = async {
            match &self.settings.source {
                KeySource::File(document) => Ok(document.clone()),
                KeySource::Url(url) => self.get(url).await,
                KeySource::Discovery { url, issuer } => {
                    let found = self.discover(url, issuer).await;
                    self.get(&found.map_err(|cause| format!("OpenID discovery failed: {cause}"))?)
                        .await
                }
            }
        };
        let outcome = tokio::time::timeout(FETCH_TIMEOUT, fetch).await;
        outcome.unwrap_or_else(|_| Err("the fetch timed out".into()))
    }

    /// The URL of the keys, from the OpenID configuration at `url`.
    async fn discover(&self, url: &Url, issuer: &str) -> Result<Url, String> {
        let found: Discovered = serde_json::from_str(&self.get(url).await?)
            .map_err(|_| "the answer is not JSON with `issuer` and `jwks_uri`")?;
        if found.issuer != issuer {
            return Err(format!(
                "its `issuer` is {}, and the config's is {}",
                shown(&found.issuer),
                shown(issuer)
            ));
        }
        let keys = Url::parse(&found.jwks_uri).map_err(|_| "its `jwks_uri` is not a URL")?;
        // An issuer elsewhere must not send the gateway to the plain ports of its own machine.
        let is_local = |url: &Url| url.host_str().is_some_and(is_loopback);
        match keys.scheme() {
            "https" => Ok(keys),
            "http" if is_local(&keys) && is_local(url) => Ok(keys),
            _ => Err("its `jwks_uri` is not HTTPS".into()),
        }
    }

    async fn get(&self, url: &Url) -> Result<String, String> {
        let client = self.client.as_ref().ok_or("nothing is to be fetched")?;
        let mut request = client.get(url.clone());
        // A discovered URL may be anybody's, and the token opens more than the keys.
        let is_named_in_config = self.settings.source.url().map(Url::origin) == Some(url.origin());
        if let Some(path) = self.settings.token_file.clone().filter(|_| is_named_in_config) {
            request = request.header(AUTHORIZATION, read_token(path).await?);
        }
        let response = request.send().await.map_err(http_client::describe)?;
        if !response.status().is_success() {
            return Err(format!("the answer was {}", response.status()));
        }
        let body = http_client::read_body(response, MAX_DOCUMENT_BYTES).await?;
        Ok(UTF_8.decode(&body).0.into_owned())
    }
}

/// The `Authorization` value for the token in a file.
async fn read_token(path: PathBuf) -> Result<HeaderValue, String> {
    let read = move || {
        let mut bytes = Vec::new();
        File::open(path)?
            .take(MAX_TOKEN_BYTES + 1)
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    let bytes = tokio::task::spawn_blocking(read)
        .await
        .unwrap_or_else(|error| Err(std::io::Error::other(error)));
    let bytes = bytes.map_err(|error| format!("`token_file` cannot be read: {error}"))?;
    let text = UTF_8.decode(&bytes).0;
    let token = text.trim();
    let is_token = !token.is_empty()
        && bytes.len() as u64 <= MAX_TOKEN_BYTES
        && token.bytes().all(|byte| byte.is_ascii_graphic());
    let value = HeaderValue::try_from(format!("Bearer {token}"))
        .ok()
        .filter(|_| is_token);
    let mut value = value.ok_or("`token_file` does not hold one token of up to 64 KiB")?;
    value.set_sensitive(true);
    Ok(value)
}
