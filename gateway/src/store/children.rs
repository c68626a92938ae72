//! Child keys. Their table came with [`Schema::V2`]. Minting and pruning take neither the revision's lock nor a place
//! in the change log.

use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard, Semaphore, SemaphorePermit};

use super::pool::Backend;
use super::reads::key_record;
use super::value::{Row, Value, only};
use super::{Result, Schema, Store, StoreError, Transaction};
use crate::clock::{Instant, UnixTime};
use crate::policy::{Scopes, common_scopes};
use crate::records::Digest;
use crate::records::change::{Changed, KeyEnd, Reading};
use crate::records::child::{ChildRecord, ListedChild, ParentLink, REVOCATIONS_COUNT_FOR};
use crate::records::key::Grant;

/// How long a row outlasts its expiry, which allows for clocks that differ.
const KEPT_AFTER_EXPIRY: Duration = Duration::from_secs(60);
/// How many rows one statement deletes. On SQLite a revocation has to wait for that statement.
const PRUNE_BATCH: usize = 2000;

/// Children in the shape of the table of keys, each ending when its parent does if that is sooner.
const AS_KEYS: &str = "(SELECT c.id, c.digest, p.org, p.name, p.type, c.scopes, c.hint, c.created_at, \
     CASE WHEN p.expires_at < c.expires_at THEN p.expires_at ELSE c.expires_at END AS expires_at, \
     coalesce(c.revoked_at, p.revoked_at) AS revoked_at, CAST(NULL AS TEXT) AS rotated_to, \
     c.parent, c.label, p.scopes AS parent_scopes FROM @child_keys c JOIN @keys p ON p.id = c.parent)";

/// Limits how many mints and self-revocations run on a node at once. The rest wait here, where they are not ahead of an
/// operator's revocation.
pub(super) struct AgentWrites {
    mints: Semaphore,
    /// A queue of their own, so that a key which revokes itself does not wait for a backlog of mints.
    revocations: Semaphore,
    /// On SQLite the heads of the two queues take turns.
    sqlite_writer: Option<Mutex<()>>,
}

/// The right to make one such write.
pub struct AgentTurn<'a> {
    _permit: SemaphorePermit<'a>,
    sqlite_writer: Option<MutexGuard<'a, ()>>,
    began: Instant,
}

/// How many children one parent has.
pub struct ChildCounts {
    pub live: i64,
    /// Within [`REVOCATIONS_COUNT_FOR`].
    pub lately_revoked: i64,
    /// The oldest of those revocations.
    pub first_revoked_at: Option<UnixTime>,
}

impl AgentWrites {
    /// The limits are low enough that neither queue can take all the connections that it shares with other work.
    pub fn new(backend: &Backend) -> Self {
        let is_sqlite = matches!(backend, Backend::Sqlite(_));
        Self {
            mints: Semaphore::new(if is_sqlite { 1 } else { 2 }),
            revocations: Semaphore::new(1),
            sqlite_writer: is_sqlite.then(Mutex::default),
        }
    }

    /// Takes the permit of one of the two queues, and on SQLite waits for the head of the other.
    async fn turn<'a>(&'a self, permit: SemaphorePermit<'a>) -> AgentTurn<'a> {
        let sqlite_writer = match &self.sqlite_writer {
            Some(writer) => Some(writer.lock().await),
            None => None,
        };
        AgentTurn {
            _permit: permit,
            sqlite_writer,
            began: Instant::now(),
        }
    }
}

impl AgentTurn<'_> {
    /// Ends the turn. SQLite has one write lock and no queue for it, so this first waits as long as the write took. The
    /// lock is thus free half the time, and another process can get it.
    pub async fn end(self) {
        if self.sqlite_writer.is_some() {
            tokio::time::sleep(self.began.elapsed().min(Duration::from_millis(250))).await;
        }
    }
}

impl Store {
    pub(crate) async fn turn_to_revoke_own(&self) -> Result<AgentTurn<'_>> {
        let permit = self
            .agent_writes
            .revocations
            .acquire()
            .await
            .map_err(StoreError::unavailable)?;
        Ok(self.agent_writes.turn(permit).await)
    }

    /// Starts the minting of one of this parent's children. It ends with [`Transaction::commit_unlogged`].
    pub(crate) async fn begin_mint(&self, parent: &str) -> Result<(Transaction, AgentTurn<'_>)> {
        let permit = self
            .agent_writes
            .mints
            .acquire()
            .await
            .map_err(StoreError::unavailable)?;
        // Listings may hold every connection. The turn is taken afterwards, so that no revocation waits for them.
        let mut lease = self.pool.lease().await?;
        let turn = self.agent_writes.turn(permit).await;
        lease.begin(Duration::from_secs(5)).await?;
        if matches!(self.pool.backend(), Backend::Postgres(_)) {
            // This lock makes nodes count one parent's children one at a time. Locking the parent's row instead would
            // make its revocation wait.
            let sql = "SELECT pg_advisory_xact_lock(hashtextextended($1, 0))::text";
            lease.query(sql, vec![parent.into()]).await?;
        }
        Ok((Transaction::on(lease), turn))
    }

    /// Like [`Store::read_key`], for a child key. The grant has the child's own limits, and only those fields of its
    /// parent that never change.
    pub(super) async fn read_child(&self, digest: &Digest) -> Result<Reading> {
        let sql = "SELECT m.revision, p.id, p.digest, c.label, c.id, c.digest, p.org, p.name, p.type, c.scopes, \
                   c.hint, c.created_at, c.expires_at, c.revoked_at, CAST(NULL AS TEXT), CAST(NULL AS BIGINT) \
                   FROM @meta m LEFT JOIN @child_keys c ON c.digest = $1 LEFT JOIN @keys p ON p.id = c.parent";
        let mut row = only(self.pool.look_up(sql, vec![digest.into()]).await?)?;
        let revision = row.int()?;
        let Some(parent_id) = row.optional_text()? else {
            return Ok(Reading {
                grant: None,
                end: None,
                revision,
            });
        };
        let link = ParentLink {
            id: parent_id,
            digest: Digest(row.bytes()?.try_into().map_err(|_| StoreError::CorruptRow)?),
            label: row.text()?,
        };
        let child = key_record(row)?;
        Ok(Reading {
            end: KeyEnd::of(&child),
            grant: Some(Grant {
                parent: Some(Box::new(link)),
                ..child.into()
            }),
            revision,
        })
    }

    /// Deletes some of the children that have expired, but for those whose revocation still counts against their
    /// parent. Returns whether there may be more.
    pub(crate) async fn prune_children(&self, now: UnixTime) -> Result<bool> {
        let cutoff = || {
            vec![
                (now - KEPT_AFTER_EXPIRY).into(),
                (now - REVOCATIONS_COUNT_FOR).into(),
            ]
        };
        let due =
            "SELECT id FROM @child_keys WHERE expires_at < $1 AND (revoked_at IS NULL OR revoked_at <= $2)";
        // Asked first, so that an idle node never takes SQLite's write lock.
        if self
            .pool
            .query(&format!("{due} LIMIT 1"), cutoff())
            .await?
            .is_empty()
        {
            return Ok(false);
        }
        let sql =
            format!("DELETE FROM @child_keys WHERE id IN ({due} LIMIT {PRUNE_BATCH}) RETURNING expires_at");
        Ok(self.pool.query(&sql, cutoff()).await?.len() == PRUNE_BATCH)
    }
}

impl Transaction {
    pub(crate) async fn count_children(&mut self, parent: &str, now: UnixTime) -> Result<ChildCounts> {
        let sql = "SELECT count(*) FILTER (WHERE revoked_at IS NULL AND expires_at > $2), \
                   count(*) FILTER (WHERE revoked_at > $3), min(revoked_at) FILTER (WHERE revoked_at > $3) \
                   FROM @child_keys WHERE parent = $1";
        let values = vec![parent.into(), now.into(), (now - REVOCATIONS_COUNT_FOR).into()];
        let mut row = only(self.lease.query(sql, values).await?)?;
        Ok(ChildCounts {
            live: row.int()?,
            lately_revoked: row.int()?,
            first_revoked_at: row.optional_time()?,
        })
    }

    pub(crate) async fn add_child(&mut self, child: &ChildRecord) -> Result<()> {
        let row = [
            child.id.as_str().into(),
            Value::from(&child.digest),
            child.parent.as_str().into(),
            child.label.as_str().into(),
            child.scopes.as_str().into(),
            Value::Text(child.hint.clone()),
            child.created_at.into(),
            child.expires_at.into(),
        ];
        let table = "@child_keys (id, digest, parent, label, scopes, hint, created_at, expires_at)";
        self.lease.insert(table, vec![row], "").await
    }

    /// Commits without an entry in the change log, for a write that no node needs to hear of.
    pub(crate) async fn commit_unlogged(self) -> Result<()> {
        self.lease.commit().await
    }

    /// Finds a child key by its id. On schema 1, which has no children, it returns `None`.
    pub(crate) async fn child(&mut self, id: &str) -> Result<Option<ListedChild>> {
        if self.schema().await? < Schema::V2 {
            return Ok(None);
        }
        let mut rows = self
            .lease
            .query(&select_children("k.id = $1"), vec![id.into()])
            .await?;
        rows.pop().map(listed_child).transpose()
    }

    /// Revokes a child key, logs the change and returns the child's id. It does nothing if the child is unknown or
    /// revoked already.
    pub(crate) async fn revoke_child(
        &mut self,
        digest: Digest,
        revoked_at: UnixTime,
    ) -> Result<Option<String>> {
        if self.schema().await? < Schema::V2 {
            return Ok(None);
        }
        let sql =
            "UPDATE @child_keys SET revoked_at = $1 WHERE digest = $2 AND revoked_at IS NULL RETURNING id";
        let mut rows = self
            .lease
            .query(sql, vec![revoked_at.into(), Value::from(&digest)])
            .await?;
        let id = rows.pop().map(|mut row| row.text()).transpose()?;
        if id.is_some() {
            self.announce_child_revoked(digest, revoked_at);
        }
        Ok(id)
    }

    pub(crate) fn announce_child_revoked(&mut self, digest: Digest, revoked_at: UnixTime) {
        self.changed.push(Changed::ChildRevoked { digest, revoked_at });
    }
}

/// Builds a query whose rows [`listed_child`] reads.
pub(super) fn select_children(condition: &str) -> String {
    format!(
        "SELECT k.parent, k.label, k.parent_scopes, k.id, k.digest, k.org, k.name, k.type, k.scopes, k.hint, \
         k.created_at, k.expires_at, k.revoked_at, k.rotated_to, CAST(NULL AS BIGINT) FROM {AS_KEYS} k WHERE {condition}"
    )
}

pub(super) fn listed_child(mut row: Row) -> Result<ListedChild> {
    let parent = row.text()?;
    let label = row.text()?;
    let parent_scopes = Scopes::parse(&row.text()?);
    let mut key = key_record(row)?;
    key.scopes = common_scopes(&key.scopes, &parent_scopes);
    Ok(ListedChild { key, parent, label })
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::config::StoreLocation;
    use crate::store::pool::{ADMINISTRATION_SHARE, Pool};

    #[tokio::test]
    async fn a_mint_that_waits_for_a_connection_holds_up_no_revocation() {
        let folder = tempfile::tempdir().unwrap();
        let backend = Backend::new(&StoreLocation::Sqlite(folder.path().join("keys.db"))).unwrap();
        backend.create_if_missing().unwrap();
        let store = Store {
            agent_writes: AgentWrites::new(&backend).into(),
            pool: Pool::new(backend, 1),
            external: None,
            schema_at_open: Schema::LATEST,
            deployment: [].into(),
        };
        let mut listings = Vec::new();
        for _ in 0..ADMINISTRATION_SHARE {
            listings.push(store.pool.lease().await.unwrap());
        }
        let mut mint = Box::pin(store.begin_mint("key_1"));
        assert!(mint.as_mut().now_or_never().is_none());
        assert!(store.turn_to_revoke_own().now_or_never().is_some());
    }
}
