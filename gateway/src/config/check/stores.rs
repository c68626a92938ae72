//! `[store]` and `[redis]`. Their URLs hold passwords, so no message repeats one.

mod postgres_url;

use std::time::Duration;

use redis::IntoConnectionInfo;

use self::postgres_url::PostgresUrl;
use super::Checker;
use crate::config::values::At;
use crate::config::{
    ExternalTable, RedisSettings, RedisTopology, Secret, StoreLocation, StoreSettings, file,
};

const DEFAULT_SQLITE_PATH: &str = "data/keys.db";

impl Checker<'_> {
    pub(super) fn store(&mut self, store: &file::Store) -> StoreSettings {
        let error_count = self.report.errors().count();
        let location = store.url.as_ref().and_then(|url| self.location(url, store));
        let location =
            location.unwrap_or_else(|| StoreLocation::Sqlite(self.folder.join(DEFAULT_SQLITE_PATH)));
        // SQLite's lookups run in threads of this process, and take their time from the requests.
        let usual_lookups = if matches!(location, StoreLocation::Sqlite(_)) {
            2
        } else {
            8
        };
        if matches!(location, StoreLocation::Sqlite(_)) && self.report.errors().count() == error_count {
            let settings = [&store.schema, &store.ca_file, &store.query]
                .into_iter()
                .flatten();
            for span in settings
                .map(At::span)
                .chain(store.password.as_ref().map(At::span))
            {
                self.missing(span, "this setting needs a postgres:// `url`");
            }
        }
        StoreSettings {
            location,
            external: self.external_table(store),
            max_stale: store
                .max_stale
                .map_or(Duration::from_secs(300), |period| period.0),
            cache_size: store.cache_size.map_or(250_000, |size| size.get() as usize),
            max_lookups: store
                .max_lookups
                .map_or(usual_lookups, |count| count.get().into()),
        }
    }

    pub(super) fn redis(&mut self, redis: &At<file::Redis>, store: &file::Store) -> RedisSettings {
        let (topology, urls) = match (
            &redis.url,
            &redis.sentinels[..],
            &redis.master,
            &redis.cluster[..],
        ) {
            (Some(url), [], None, []) => (RedisTopology::Single, std::slice::from_ref(url)),
            (None, urls @ [_, ..], Some(master), []) => (
                RedisTopology::Sentinel {
                    master: master.clone(),
                },
                urls,
            ),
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
            secret: redis
                .secret
                .as_ref()
                .map(|secret| self.secret(secret, "the Redis secret")),
            timeout: redis
                .timeout
                .map_or(Duration::from_millis(45), |timeout| timeout.0),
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
                let password = store.password.as_ref().map(|password| password.expose());
                let checked = self
                    .report
                    .check(url.span(), PostgresUrl::parse(url.expose(), password))?;
                let root_cert = checked.root_cert.map(|path| url.with(path));
                let trust = self.trust(store.ca_file.as_ref().or(root_cert.as_ref()));
                Some(StoreLocation::Postgres {
                    url: checked.for_driver,
                    schema: self.schema(store.schema.as_ref()),
                    trust,
                })
            }
            _ => self.report.check(
                url.span(),
                Err("the store's URL starts with sqlite: or postgres://"),
            ),
        }
    }

    fn schema(&mut self, name: Option<&At<String>>) -> String {
        let Some(name) = name else {
            return "aaf_gateway".into();
        };
        if !(1..=63).contains(&name.len())
            || !name
                .bytes()
                .all(|b| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'_')
        {
            self.report.error(
                name.span(),
                "a schema's name is 1 to 63 lower-case letters, digits and underscores",
            );
        } else if name.as_str() == "public" {
            self.report.error(
                name.span(),
                "Supabase serves the public schema over HTTP: use a schema of its own",
            );
        }
        name.to_string()
    }

    fn external_table(&mut self, store: &file::Store) -> Option<ExternalTable> {
        let Some(query) = &store.query else {
            self.missing(store.query_ttl.as_ref()?.span(), "`query_ttl` needs `query`");
            return None;
        };
        if !query.contains("$1") {
            self.report.error(
                query.span(),
                "the query must select by $1, the key's SHA-256 in lower-case hex",
            );
        }
        let ttl = store
            .query_ttl
            .as_ref()
            .map_or(Duration::from_secs(5), |ttl| ttl.0);
        Some(ExternalTable {
            query: query.trim().trim_end_matches(';').to_owned(),
            ttl,
        })
    }
}
