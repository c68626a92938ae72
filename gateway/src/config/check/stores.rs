//! `[store]` and `[redis]`. Their URLs hold passwords, so no message repeats one.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use redis::IntoConnectionInfo;
use tokio_postgres::config::Host;

use super::{Checker, is_loopback};
use crate::config::values::At;
use crate::config::{ForeignTable, RedisSettings, RedisTopology, Secret, StoreLocation, StoreSettings, file};

const DEFAULT_SQLITE_PATH: &str = "data/keys.db";

impl Checker<'_> {
    pub(super) fn store(&mut self, store: &file::Store) -> StoreSettings {
        let error_count = self.report.errors().count();
        let location = store.url.as_ref().and_then(|url| self.location(url, store));
        let location =
            location.unwrap_or_else(|| StoreLocation::Sqlite(self.folder.join(DEFAULT_SQLITE_PATH)));
        // SQLite's lookups run in threads of this process, and take their time from the requests.
        let usual_lookups = if matches!(location, StoreLocation::Sqlite(_)) { 2 } else { 8 };
        if matches!(location, StoreLocation::Sqlite(_)) && self.report.errors().count() == error_count {
            for setting in [&store.schema, &store.ca_file, &store.query].into_iter().flatten() {
                self.missing(setting.span(), "this setting needs a postgres:// `url`");
            }
        }
        StoreSettings {
            location,
            foreign: self.foreign_table(store),
            max_stale: store.max_stale.map_or(Duration::from_secs(300), |period| period.0),
            cache_size: store.cache_size.map_or(250_000, |size| size.get() as usize),
            max_lookups: store.max_lookups.map_or(usual_lookups, |count| count.get().into()),
        }
    }

    pub(super) fn redis(&mut self, redis: &At<file::Redis>, store: &file::Store) -> RedisSettings {
        let (topology, urls) = match (&redis.url, &redis.sentinels[..], &redis.master, &redis.cluster[..]) {
            (Some(url), [], None, []) => (RedisTopology::Single, std::slice::from_ref(url)),
            (None, urls @ [_, ..], Some(master), []) => {
                (RedisTopology::Sentinel { master: master.clone() }, urls)
            }
            (None, [], None, urls @ [_, ..]) => (RedisTopology::Cluster, urls),
            _ => {
                self.missing(
                    redis.span(),
                    "[redis] needs just one of: `url`; `sentinels` with `master`; `cluster`",
                );
                (RedisTopology::Single, &[][..])
            }
        };
        for url in urls
            .iter()
            .filter(|url| url.expose().contains('#') || url.expose().into_connection_info().is_err())
        {
            let help =
                "write redis://[USER:PASSWORD@]HOST:PORT, or rediss:// for TLS; percent-encode the password";
            self.report.error_with_help(url.span(), "not a Redis URL", help);
        }
        if store.query.is_some() && redis.secret.is_none() {
            self.missing(
                redis.span(),
                "[redis] needs `secret` with `store.query`, since the store cannot keep one",
            );
        }
        RedisSettings {
            topology,
            urls: urls.iter().map(|url| Secret::clone(url)).collect(),
            username: redis.username.clone(),
            password: redis.password.clone(),
            trust: self.trust(redis.ca_file.as_ref()),
            secret: redis.secret.as_ref().map(|secret| self.secret(secret, "the Redis secret")),
            timeout: redis.timeout.map_or(Duration::from_millis(45), |timeout| timeout.0),
        }
    }

    fn location(&mut self, url: &At<Secret>, store: &file::Store) -> Option<StoreLocation> {
        match url.expose().split_once(':') {
            Some(("sqlite", path)) => {
                let path = path.strip_prefix("//").unwrap_or(path);
                let is_file = !path.is_empty() && !path.contains(":memory:") && !path.contains('?');
                let location = is_file.then(|| StoreLocation::Sqlite(self.folder.join(path)));
                self.report.check(
                    url.span(),
                    location.ok_or("write the path of a file, such as sqlite:data/keys.db"),
                )
            }
            Some(("postgres" | "postgresql", _)) => {
                let (plain, root_cert) = self.report.check(url.span(), postgres_url(url.expose()))?;
                let root_cert = root_cert.map(|path| url.with(path));
                let trust = self.trust(store.ca_file.as_ref().or(root_cert.as_ref()));
                Some(StoreLocation::Postgres {
                    url: plain,
                    schema: self.schema(store.schema.as_ref()),
                    trust,
                })
            }
            _ => self.report.check(url.span(), Err("the store's URL starts with sqlite: or postgres://")),
        }
    }

    fn schema(&mut self, name: Option<&At<String>>) -> String {
        let Some(name) = name else { return "aaf_gateway".into() };
        if !(1..=63).contains(&name.len())
            || !name.bytes().all(|b| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'_')
        {
            self.report
                .error(name.span(), "a schema's name is 1 to 63 lower-case letters, digits and underscores");
        } else if name.as_str() == "public" {
            self.report
                .error(name.span(), "Supabase serves the public schema over HTTP: use a schema of its own");
        }
        name.to_string()
    }

    fn foreign_table(&mut self, store: &file::Store) -> Option<ForeignTable> {
        let Some(query) = &store.query else {
            self.missing(store.query_ttl.as_ref()?.span(), "`query_ttl` needs `query`");
            return None;
        };
        if !query.contains("$1") {
            self.report
                .error(query.span(), "the query must select by $1, the key's SHA-256 in lower-case hex");
        }
        let ttl = store.query_ttl.as_ref().map_or(Duration::from_secs(5), |ttl| ttl.0);
        Some(ForeignTable { query: query.trim().trim_end_matches(';').to_owned(), ttl })
    }
}

/// Reduces libpq's TLS modes to two, verified or off, and takes out what the driver does not know.
/// Returns the URL and its `sslrootcert`.
fn postgres_url(url: &str) -> Result<(Secret, Option<String>), &'static str> {
    const UNREADABLE: &str = "not a Postgres URL: write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with the password percent-encoded";
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let (mut kept, mut tls, mut root_cert) = (String::new(), None, None);
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=').ok_or(UNREADABLE)? {
            ("sslmode", "disable") => tls = Some(false),
            ("sslmode", "require" | "verify-ca" | "verify-full") => tls = Some(true),
            ("sslmode", "allow" | "prefer") | ("sslrootcert", "system") | ("pgbouncer" | "supa", _) => {}
            ("sslmode", _) => return Err("sslmode must be disable, require, verify-ca or verify-full"),
            ("sslrootcert", path) => {
                root_cert = Some(percent_decode_str(path).decode_utf8_lossy().into_owned())
            }
            _ => kept.push_str(&format!("{pair}&")),
        }
    }
    let url_with = |mode: &str| format!("{base}?{kept}sslmode={mode}");
    let parsed: tokio_postgres::Config = url_with("disable").parse().map_err(|_| UNREADABLE)?;
    let is_remote =
        parsed.get_hosts().iter().any(|host| matches!(host, Host::Tcp(name) if !is_loopback(name)));
    let mode = if tls.unwrap_or(is_remote) { "require" } else { "disable" };
    Ok((url_with(mode).as_str().into(), root_cert))
}
