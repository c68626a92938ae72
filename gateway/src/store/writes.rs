//! Transactions. A change, its audit entry and its place in the change log commit together.

use std::collections::HashMap;
use std::time::Duration;

use super::pool::{Backend, Lease};
use super::reads::{key_record, select_keys};
use super::value::{Value, only, placeholders};
use super::{CHANGES_KEPT, Result, Store};
use crate::clock::{self, UnixTime};
use crate::records::change::{Change, Changed, KeyEnd, KeyTerms, Revision};
use crate::records::{AuditEntry, Digest, KeyRecord};

/// Changes to the store that take effect together. Dropping it without [`Transaction::commit`] undoes everything.
pub struct Transaction {
    pub(super) lease: Lease,
    pub(super) changed: Vec<Changed>,
    key_ends: HashMap<Digest, KeyEnd>,
    pub(super) key_terms: HashMap<Digest, KeyTerms>,
}

impl Store {
    /// Starts a change. It locks the revision at once, so that what the transaction reads stays true until it ends.
    pub(crate) async fn begin(&self) -> Result<Transaction> {
        let mut lease = self.pool.for_changes().lease().await?;
        lease.begin(Duration::from_secs(5)).await?;
        let mut transaction = Transaction::on(lease);
        transaction.lock_revision().await?;
        Ok(transaction)
    }

    /// Starts an import. It locks the revision only to commit, so on Postgres revocations go on meanwhile.
    pub(crate) async fn begin_import(&self) -> Result<Transaction> {
        let mut lease = self.pool.lease().await?;
        if matches!(self.pool.backend(), Backend::Sqlite(_)) {
            // Digests land all over their index, so it should stay in memory: 128 MiB.
            lease.script("PRAGMA cache_size = -131072").await?;
        }
        lease.begin(Duration::from_secs(120)).await?;
        Ok(Transaction::on(lease))
    }
}

impl Transaction {
    pub(super) fn on(lease: Lease) -> Self {
        Self {
            lease,
            changed: Vec::new(),
            key_ends: HashMap::new(),
            key_terms: HashMap::new(),
        }
    }

    pub(crate) async fn key(&mut self, id: &str) -> Result<Option<KeyRecord>> {
        self.lease
            .query(&select_keys("k.id = $1"), vec![id.into()])
            .await?
            .pop()
            .map(key_record)
            .transpose()
    }

    pub(crate) async fn keys_with_digests(&mut self, digests: &[Digest]) -> Result<Vec<KeyRecord>> {
        let sql = select_keys(&format!("k.digest IN {}", placeholders(1, digests.len())));
        self.lease
            .query(&sql, digests.iter().map(Value::from).collect())
            .await?
            .into_iter()
            .map(key_record)
            .collect()
    }

    pub(crate) async fn create(&mut self, key: &KeyRecord) -> Result<()> {
        self.changed.push(Changed::Key(key.digest));
        self.insert(std::slice::from_ref(key)).await
    }

    pub(crate) async fn import(&mut self, keys: &[KeyRecord]) -> Result<()> {
        if !self.changed.contains(&Changed::Import) {
            self.changed.push(Changed::Import);
        }
        self.insert(keys).await
    }

    /// Saves the four fields that can change.
    pub(crate) async fn update(&mut self, key: &KeyRecord) -> Result<()> {
        self.changed.push(Changed::Key(key.digest));
        self.key_ends.extend(KeyEnd::of(key).map(|end| (key.digest, end)));
        let sql =
            "UPDATE @keys SET expires_at = $1, revoked_at = $2, rotated_to = $3, scopes = $4 WHERE id = $5";
        let values = vec![
            key.expires_at.into(),
            key.revoked_at.into(),
            Value::Text(key.rotated_to.clone()),
            key.scopes.as_str().into(),
            key.id.as_str().into(),
        ];
        self.lease.query(sql, values).await.map(drop)
    }

    /// Unlinks a revoked key from the working key that it was to replace. That key can then be rotated again, and shows
    /// as expiring.
    pub(crate) async fn release_predecessor(&mut self, key: &KeyRecord, now: UnixTime) -> Result<()> {
        let sql = "UPDATE @keys SET rotated_to = NULL WHERE org = $1 AND rotated_to = $2 AND revoked_at IS NULL AND expires_at > $3";
        self.lease
            .query(
                sql,
                vec![key.org.as_str().into(), key.id.as_str().into(), now.into()],
            )
            .await
            .map(drop)
    }

    /// Fails while a dump is being loaded, when a write could take an audit id that the dump holds too.
    /// The statement adds no row, and needs a primary key that a dump creates after all of its data.
    pub(crate) async fn ensure_fully_loaded(&mut self) -> Result<()> {
        let sql = "INSERT INTO @revoked_users (subject, revoked_at) SELECT '', 0 WHERE 1 = 0 ON CONFLICT (subject) DO NOTHING";
        self.lease.query(sql, Vec::new()).await.map(drop)
    }

    pub(crate) async fn user_revoked_at(&mut self, subject: &str) -> Result<Option<UnixTime>> {
        let sql = "SELECT revoked_at FROM @revoked_users WHERE subject = $1";
        self.lease
            .query(sql, vec![subject.into()])
            .await?
            .pop()
            .map(|mut row| row.time())
            .transpose()
    }

    pub(crate) async fn revoke_user(&mut self, subject: &str, revoked_at: UnixTime) -> Result<()> {
        self.changed.push(Changed::User {
            subject: subject.to_owned(),
            revoked_at,
        });
        let sql = "INSERT INTO @revoked_users AS u (subject, revoked_at) VALUES ($1, $2) \
                   ON CONFLICT (subject) DO UPDATE SET revoked_at = excluded.revoked_at WHERE u.revoked_at < excluded.revoked_at";
        self.lease
            .query(sql, vec![subject.into(), revoked_at.into()])
            .await
            .map(drop)
    }

    pub(crate) async fn audit(&mut self, entries: Vec<AuditEntry>) -> Result<()> {
        let text = |text| Value::Text(Some(text));
        let rows = entries.into_iter().map(|entry| {
            [
                entry.at.into(),
                text(entry.actor),
                text(entry.action),
                Value::Text(entry.org),
                text(entry.target),
                text(entry.note.to_stored()),
            ]
        });
        self.lease
            .insert(
                "@audit (at, actor, action, org, target, detail)",
                rows.collect(),
                "",
            )
            .await
    }

    /// Appends the changes to the change log, and commits. Returns the new entries.
    pub(crate) async fn commit(mut self) -> Result<Vec<Change>> {
        let mut previous = self.lock_revision().await?;
        let mut changes = Vec::new();
        for what in std::mem::take(&mut self.changed) {
            let revision = clock::unix_micros().max(previous + 1);
            let values = vec![
                revision.into(),
                previous.into(),
                Value::Text(serde_json::to_string(&what).ok()),
            ];
            self.lease
                .query(
                    "INSERT INTO @changes (revision, previous, what) VALUES ($1, $2, $3)",
                    values,
                )
                .await?;
            let key_end = match &what {
                Changed::Key(digest) => self.key_ends.get(digest).copied(),
                _ => None,
            };
            let key_terms = what
                .digest()
                .and_then(|digest| self.key_terms.get(&digest).cloned());
            changes.push(Change {
                revision,
                previous,
                what,
                key_end,
                key_terms,
            });
            previous = revision;
        }
        self.lease
            .query("UPDATE @meta SET revision = $1", vec![previous.into()])
            .await?;
        let oldest_kept = format!(
            "SELECT revision FROM @changes ORDER BY revision DESC LIMIT 1 OFFSET {}",
            CHANGES_KEPT - 1
        );
        self.lease
            .script(&format!("DELETE FROM @changes WHERE revision < ({oldest_kept})"))
            .await?;
        self.lease.commit().await?;
        Ok(changes)
    }

    /// A revision that is later than every change so far, and no later than this transaction's own.
    pub(crate) async fn next_revision(&mut self) -> Result<Revision> {
        Ok(clock::unix_micros().max(self.lock_revision().await? + 1))
    }

    /// Returns the store's revision, which no other writer can raise until this transaction ends.
    pub(crate) async fn lock_revision(&mut self) -> Result<Revision> {
        only(
            self.lease
                .query(
                    "UPDATE @meta SET revision = revision RETURNING revision",
                    Vec::new(),
                )
                .await?,
        )?
        .int()
    }

    async fn insert(&mut self, keys: &[KeyRecord]) -> Result<()> {
        let table = "@keys (id, digest, org, name, type, scopes, hint, created_at, expires_at, revoked_at)";
        let rows = keys.iter().map(|key| {
            [
                key.id.as_str().into(),
                Value::from(&key.digest),
                key.org.as_str().into(),
                key.name.as_str().into(),
                key.key_type.as_str().into(),
                key.scopes.as_str().into(),
                Value::Text(key.hint.clone()),
                key.created_at.into(),
                key.expires_at.into(),
                key.revoked_at.into(),
            ]
        });
        self.lease.insert(table, rows.collect(), "").await
    }
}
