//! `[store]` and `[redis]`.

use std::num::{NonZeroU16, NonZeroU32};

use crate::config::declare::settings;
use crate::config::values::{At, Period, Secret, Timeout};

pub const POSTGRES_LOOKUPS: usize = 8;
/// SQLite's lookups run in threads of this process, and take their time from the requests.
pub const SQLITE_LOOKUPS: usize = 2;

settings! {
    /// `[store]` names the database that holds the keys. [Fleet](fleet.md) explains Postgres and outages.
    /// `password`, `schema`, `ca_file` and `query` are for Postgres only.
    pub struct Store {
        /// `sqlite:PATH`, or a [Postgres URL](fleet.md#the-url).
        url: At<Secret> = "sqlite:data/keys.db", restart(store.location);
        /// The Postgres password, with no percent-encoding. Set it here or in `url`, not in both.
        password: Option<At<Secret>> = none, restart(store.location);
        /// The schema of the gateway's tables: up to 63 lower-case letters, digits and underscores, and not
        /// `public`.
        schema: At<String> = "aaf_gateway", restart(store.location);
        /// The PEM certificate authorities that Postgres is verified against.
        ca_file: Option<At<String>> = none, shown "the system's", restart(store.location);
        /// SQL that reads keys from [an existing table](fleet.md#keys-in-an-existing-table). `$1` is the
        /// key's SHA-256 in hex.
        query: Option<At<String>> = none, restart(store.external);
        /// With `query`: how soon a change in that table takes effect.
        query_ttl: At<Timeout> = "5s", restart(store.external);
        /// Seals [MCP sessions](mcp.md#sessions), together with the store's own secret. Use 32 or more random
        /// characters, the same on every node. With `query`, a route with `mcp` needs this or `redis.secret`.
        secret: Option<At<Secret>> = none;
        /// How long cached keys keep working during an [outage](fleet.md#outages) of the store. May be `0s`.
        max_stale: Period = "5m", restart(store.max_stale);
        /// How many keys each process caches. Tokens have a separate cache with the same bound.
        cache_size: NonZeroU32 = 250000, restart(store.cache_size);
        /// How many uncached keys each process looks up in the store at once.
        max_lookups: Option<NonZeroU16> = none,
            shown "`{POSTGRES_LOOKUPS}`, or `{SQLITE_LOOKUPS}` with SQLite",
            restart(store.max_lookups);
    }
}

settings! {
    /// `[redis]` gives a fleet [a shared cache, pub/sub and shared rate counters](fleet.md#redis). A single
    /// node does not need the section. Set exactly one of `url`, `sentinels` and `cluster`.
    pub struct Redis {
        /// One server: `redis://[USER:PASSWORD@]HOST:PORT[/DB]`, or `rediss://` for TLS.
        url: Option<At<Secret>> = none;
        /// The URLs of the Sentinels.
        sentinels: Vec<At<Secret>> = [];
        /// The name of the master. Required with `sentinels`.
        master: Option<String> = none;
        /// The URLs of some nodes of a Redis Cluster.
        cluster: Vec<At<Secret>> = [];
        /// The ACL user on the data nodes.
        username: Option<String> = none;
        /// The password on the data nodes.
        password: Option<Secret> = none;
        /// The PEM certificate authorities that Redis is verified against.
        ca_file: Option<At<String>> = none, shown "the system's";
        /// Authenticates entries and messages, together with a secret in the store. Use 32 or more random
        /// characters, the same on every node. Required with `store.query`.
        secret: Option<At<Secret>> = none;
        /// The longest that one call waits for Redis.
        timeout: Timeout = "45ms";
    }
}
