//! Where the public keys of each entry of `[issuers]` come from.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use encoding_rs::UTF_8;
use url::Url;

use super::{Checker, is_loopback};
use crate::config::source::read_bounded;
use crate::config::values::At;
use crate::config::{JwksSettings, KeySource, Purpose, file};
use crate::public_keys::KeySet;

const REFRESH: Duration = Duration::from_mins(5);

impl Checker<'_> {
    pub(super) fn issuer_keys(&mut self, file: &file::File) -> BTreeMap<String, JwksSettings> {
        let checked = |(name, section): (&String, &At<file::Issuer>)| {
            let settings = JwksSettings {
                trust: self.trust(section.ca_file.as_ref()),
                token_file: section.token_file.as_ref().map(|path| self.token_file(path)),
                refresh: REFRESH,
                source: self.key_source(section)?,
            };
            Some((name.clone(), settings))
        };
        file.issuers.iter().filter_map(checked).collect()
    }

    fn key_source(&mut self, section: &file::Issuer) -> Option<KeySource> {
        let issuer = self.secure_url(&section.issuer);
        if issuer
            .as_ref()
            .is_some_and(|url| url.query().is_some() || url.fragment().is_some())
        {
            self.report
                .error(section.issuer.span(), "an issuer has no query and no fragment");
        }
        if section.issuer.contains("/.well-known/") {
            let help = "give the `iss` of its tokens; the gateway adds the path for discovery";
            self.report.warn(
                section.issuer.span(),
                "this looks like the URL of a document",
                help,
            );
        }
        if let Some(path) = &section.jwks_file {
            for unused in [&section.jwks_url, &section.ca_file, &section.token_file]
                .into_iter()
                .flatten()
            {
                self.report.error(
                    unused.span(),
                    "with `jwks_file` nothing is fetched: remove one of the two",
                );
            }
            return self.jwks_file(path).map(KeySource::File);
        }
        if let Some(url) = &section.jwks_url {
            return self.secure_url(url).map(KeySource::Url);
        }
        let mut url = issuer?;
        url.set_path(&format!(
            "{}/.well-known/openid-configuration",
            url.path().trim_end_matches('/')
        ));
        Some(KeySource::Discovery {
            url,
            issuer: section.issuer.to_string(),
        })
    }

    pub(super) fn secure_url(&mut self, text: &At<String>) -> Option<Url> {
        let url = match Url::parse(text) {
            Ok(url) if !url.username().is_empty() || url.password().is_some() => {
                Err("this URL cannot have a user or a password")
            }
            Ok(url) if url.scheme() == "https" => Ok(url),
            Ok(url) if url.scheme() == "http" && url.host_str().is_some_and(is_loopback) => Ok(url),
            _ => Err("this must be an https:// URL; plain HTTP is only for loopback"),
        };
        self.report.check(text.span(), url)
    }

    fn jwks_file(&mut self, path: &At<String>) -> Option<String> {
        let full = self.folder.join(path.as_str());
        let bytes = read_bounded(&full).map_err(|error| format!("this file cannot be read: {error}"));
        self.named_files.push(full);
        let bytes = self.report.check(path.span(), bytes)?;
        // This also reads UTF-16 that has a byte-order mark.
        let document = UTF_8.decode(&bytes).0.into_owned();
        let keys = KeySet::default()
            .succeed(&document)
            .map_err(|cause| format!("this file is no JWKS: {cause}"));
        let keys = self.report.check(path.span(), keys)?;
        if keys.usable.is_empty() {
            let cause = keys.skipped.first().map_or("its list is empty", |key| key.cause);
            self.report
                .error(path.span(), format!("this file has no usable key: {cause}"));
        }
        Some(document)
    }

    /// A platform replaces the file while the gateway runs, so it is not watched, and may be absent at first.
    fn token_file(&mut self, path: &At<String>) -> PathBuf {
        let full = self.folder.join(path.as_str());
        if self.purpose == Purpose::Serve && !full.is_file() {
            let help = "until it is there, this issuer's tokens get 503";
            self.report.warn(path.span(), "there is no such file", help);
        }
        full
    }
}
