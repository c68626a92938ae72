//! `[store]` and `[redis]`.

use std::num::{NonZeroU16, NonZeroU32};

use crate::config::declare::settings;
use crate::config::values::{At, Period, Secret, Timeout};

pub const POSTGRES_LOOKUPS: usize = 8;
/// SQLite's lookups run in threads of this process, and take their time from the requests.
pub const SQLITE_LOOKUPS: usize = 2;

settings! {
    /// `[store]` names [the database](reference/stores.md) that holds the keys. `password`, `schema`, `ca_file` and
    /// `query` are for Postgres only.
    pub struct Store {
        /// `sqlite:PATH`, or a [Postgres URL](reference/stores.md#the-url).
        url: At<Secret> = "sqlite:data/keys.db", restart(store.location);
        /// The Postgres password, as it is. Set it here or in `url`, not in both. In `url` it must be percent-encoded,
        /// such as `%40` for `@`.
        password: Option<At<Secret>> = none, restart(store.location);
        /// The schema of the gateway's tables: up to 63 lower-case letters, digits and underscores, and not
        /// `public`.
        schema: At<String> = "aaf_gateway", restart(store.location);
        /// The PEM certificate authorities that Postgres is verified against.
        ca_file: Option<At<String>> = none, shown "the system's", restart(store.location);
        /// SQL that reads keys from [an existing table](guides/move-existing-keys.md#read-an-existing-table). `$1` is
        /// the key's SHA-256 in hex. It takes the type of the column that it is compared with, so an index on a `text`,
        /// `varchar`, `char(64)` or `citext` column is used. For `bytea`, compare with `decode($1, 'hex')`. `scopes`
        /// may be an array, or text separated by spaces or commas, and NULL gives the type's default scopes. An eighth
        /// column, `suspended`, is optional: any value but false, 0 or NULL gives 403, except on version 0.1.0. A row
        /// that cannot be understood, or a digest with two rows, is refused and logged.
        query: Option<At<String>> = none, restart(store.external);
        /// With `query`: how soon a change in that table takes effect. This is the total for the node's cache and Redis
        /// together.
        query_ttl: At<Timeout> = "5s", restart(store.external);
        /// Seals [MCP sessions](reference/mcp.md#sessions), together with the store's own secret. Use 32 or more random
        /// characters, the same on every node. With `query`, a route with `mcp` needs this or `redis.secret`.
        secret: Option<At<Secret>> = none;
        /// How long cached keys keep working during an [outage](design/failover.md#outages) of the store. May be `0s`.
        /// With `query`, it counts from when each key was last read. Tokens then keep working throughout, and `/readyz`
        /// stays at `degraded`.
        max_stale: Period = "5m", restart(store.max_stale);
        /// How many keys each process caches. Child keys and tokens each have a separate cache with the same bound. The
        /// least used are evicted.
        cache_size: NonZeroU32 = 250000, restart(store.cache_size);
        /// How many uncached keys each process looks up in the store at once. A further lookup waits up to 1.5 s, and
        /// then gets 503.
        max_lookups: Option<NonZeroU16> = none,
            shown "`{POSTGRES_LOOKUPS}`, or `{SQLITE_LOOKUPS}` with SQLite",
            restart(store.max_lookups);
    }
}

settings! {
    /// `[redis]` gives a fleet [a shared cache, pub/sub and shared rate counters](reference/stores.md#redis). It needs
    /// Redis 6 or later. A single node does not need the section. Set exactly one of `url`, `sentinels` and `cluster`.
    pub struct Redis {
        /// One server: `redis://[USER:PASSWORD@]HOST:PORT[/DB]`, or `rediss://` for TLS. It also works for a server in
        /// cluster mode that holds every slot. If the server holds only some, the log says to use `cluster`.
        url: Option<At<Secret>> = none;
        /// The URLs of the Sentinels.
        sentinels: Vec<At<Secret>> = [];
        /// The name of the master. Required with `sentinels`.
        master: Option<String> = none;
        /// The URLs of some nodes of a Redis Cluster. While any shard is down, all of Redis counts as down.
        cluster: Vec<At<Secret>> = [];
        /// The ACL user on the data nodes.
        username: Option<String> = none;
        /// The password on the data nodes.
        password: Option<Secret> = none;
        /// The PEM certificate authorities that Redis is verified against. Each is an authority, whatever its mark. A
        /// self-signed server's certificate needs a subject alternative name, and must not be marked `CA:TRUE`.
        ca_file: Option<At<String>> = none, shown "the system's";
        /// Authenticates entries and messages, together with a secret in the store. Use 32 or more random
        /// characters, the same on every node. Required with `store.query`.
        secret: Option<At<Secret>> = none;
        /// The longest that one call waits for Redis. A request makes at most two calls. A call that times out or loses
        /// its connection opens a circuit breaker: requests skip Redis until a background heartbeat is answered in
        /// time. So a Redis that is always slower is never used. The log then gives its response time once a minute:
        /// raise this setting above that.
        timeout: Timeout = "45ms";
    }
}
