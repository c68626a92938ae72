//! Lua scripts, which Redis keeps by their SHA-1.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use redis::{Cmd, FromRedisValue, RedisResult, ToRedisArgs};

use super::connection::Connection;

/// A script that is sent only to a server that lacks it.
pub struct Script {
    source: &'static str,
    sha1: String,
}

impl Script {
    pub fn new(source: &'static str) -> Self {
        let sha1 = hex::encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, source.as_bytes()));
        Self { source, sha1 }
    }

    /// A server lacks the script after a restart, a failover or `SCRIPT FLUSH`. `EVAL` then both runs it and stores
    /// it, on the very shard that has the keys. It also serves under an ACL that allows only `EVAL`.
    pub(super) async fn run<T: FromRedisValue>(
        &self,
        connection: &Connection,
        keys: &[&str],
        arguments: &(impl ToRedisArgs + Sync),
    ) -> RedisResult<T> {
        let command = |verb: &str, script: &str| {
            let mut command = Cmd::new();
            command
                .arg(verb)
                .arg(script)
                .arg(keys.len())
                .arg(keys)
                .arg(arguments);
            command
        };
        match connection.query(&command("EVALSHA", &self.sha1)).await {
            Err(error) if matches!(error.code(), Some("NOSCRIPT" | "NOPERM")) => {
                connection.query(&command("EVAL", self.source)).await
            }
            answer => answer,
        }
    }
}
