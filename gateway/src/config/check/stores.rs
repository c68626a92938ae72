//! `[store]` and `[redis]`. Their URLs hold passwords, so no message repeats one.

pub(crate) mod postgres_url;

use std::path::PathBuf;

use redis::IntoConnectionInfo;

use self::postgres_url::PostgresUrl;
use super::Checker;
use crate::config::values::At;
use crate::config::{
    ExternalTable, RedisSettings, RedisTopology, Secret, StoreLocation, StoreSettings, file,
};

impl Checker<'_> {
    pub(super) fn store(&mut self, store: &file::Store) -> StoreSettings {
        let error_count = self.report.errors().count();
        let location = self
            .location(&store.url, store)
            .unwrap_or(StoreLocation::Sqlite(PathBuf::new()));
        let is_sqlite = matches!(location, StoreLocation::Sqlite(_));
        if is_sqlite && self.report.errors().count() == error_count {
            let settings = store
                .schema
                .written()
                .into_iter()
                .chain(&store.ca_file)
                .chain(&store.query);
            for span in settings
                .map(At::span)
                .chain(store.password.as_ref().map(At::span))
            {
                self.missing(span, "this setting needs a postgres:// `url`");
            }
        }
        let usual_lookups = if is_sqlite {
            file::SQLITE_LOOKUPS
        } else {
            file::POSTGRES_LOOKUPS
        };
        StoreSettings {
            location,
            external: self.external_table(store),
            max_stale: store.max_stale,
            cache_size: store.cache_size,
            max_lookups: store.max_lookups.unwrap_or(usual_lookups),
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
            timeout: redis.timeout,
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
                if checked.has_blank_host {
                    let help = "no connection can be made to it: remove the extra comma";
                    self.report
                        .warn(url.span(), "the URL's list has a blank host", help);
                }
                let root_cert = checked.root_cert.map(|path| url.with(path));
                let trust = self.trust(store.ca_file.as_ref().or(root_cert.as_ref()));
                Some(StoreLocation::Postgres {
                    url: checked.for_driver,
                    schema: self.schema(&store.schema),
                    trust,
                })
            }
            _ => self.report.check(
                url.span(),
                Err("the store's URL starts with sqlite: or postgres://"),
            ),
        }
    }

    fn schema(&mut self, name: &At<String>) -> String {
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
            self.missing(store.query_ttl.written()?.span(), "`query_ttl` needs `query`");
            return None;
        };
        if !query.contains("$1") {
            self.report.error(
                query.span(),
                "the query must select by $1, the key's SHA-256 in lower-case hex",
            );
        }
        Some(ExternalTable {
            query: query.trim().trim_end_matches(';').to_owned(),
            ttl: *store.query_ttl,
        })
    }
}
