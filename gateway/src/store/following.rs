//! Reading the audit trail oldest first, so that a reader who keeps the last id misses no entry.
//!
//! SQLite has one writer at a time, so entries appear in the order of their ids. Postgres gives out an id when the row is
//! inserted, and an import stays open while other changes commit. So a missing id may still appear, and reading stops
//! before it until the transactions that could hold it have ended.

use std::time::Duration;

use super::pool::Backend;
use super::value::only;
use super::{Page, Paging, Result, Store};
use crate::backoff::Backoff;
use crate::records::{AuditEntry, AuditFilter};

/// How long a reader waits for open transactions. All but imports end far sooner.
const WRITERS_TIMEOUT: Duration = Duration::from_millis(500);

/// The entries after a cursor.
pub struct Followed {
    pub page: Page<AuditEntry, i64>,
    /// Whether later entries are stored, and wait for an open transaction that may add earlier ones.
    pub is_held_back: bool,
}

impl Store {
    /// `None` if the cursor is later than every entry, so that it is not from this store's history.
    pub(crate) async fn audit_after(
        &self,
        filter: &AuditFilter,
        paging: &Paging<i64>,
    ) -> Result<Option<Followed>> {
        let cursor = paging.after.unwrap_or(0);
        let sql = "SELECT coalesce(max(id), 0) FROM @audit";
        let newest = only(self.pool.query(sql, Vec::new()).await?)?.int()?;
        if cursor > newest {
            return Ok(None);
        }
        // The order matters: whoever holds an id below `newest` was a writer before `newest` was read.
        let settled = if cursor == newest || self.outwait_audit_writers().await? {
            newest
        } else {
            self.last_before_gap(cursor).await?
        };
        Ok(Some(Followed {
            page: self.audit_up_to(filter, paging, settled).await?,
            is_held_back: settled < newest,
        }))
    }

    /// Waits for the transactions that are adding entries at this moment. Returns whether all of them ended in time.
    async fn outwait_audit_writers(&self) -> Result<bool> {
        if matches!(self.pool.backend(), Backend::Sqlite(_)) {
            return Ok(true);
        }
        let mut awaited = self.audit_writers().await?;
        let backoff = Backoff::exponential(Duration::from_millis(5), Duration::from_millis(100));
        let mut delays = backoff.within(WRITERS_TIMEOUT);
        while !awaited.is_empty()
            && let Some(delay) = delays.next()
        {
            tokio::time::sleep(delay).await;
            let open = self.audit_writers().await?;
            awaited.retain(|writer| open.contains(writer));
        }
        Ok(awaited.is_empty())
    }

    /// An INSERT takes this lock before it takes an id, and keeps it until its rows are visible or gone. So this finds
    /// the writers of every version, and asks nothing of them.
    async fn audit_writers(&self) -> Result<Vec<String>> {
        let sql = "SELECT virtualtransaction FROM pg_locks \
                   WHERE relation = '@audit'::regclass AND mode = 'RowExclusiveLock' \
                   AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
        let rows = self.pool.query(sql, Vec::new()).await?;
        rows.into_iter().map(|mut row| row.text()).collect()
    }

    /// The end of the unbroken run of ids that follows `cursor`.
    async fn last_before_gap(&self, cursor: i64) -> Result<i64> {
        let sql = "SELECT id FROM (SELECT $1 AS id UNION ALL SELECT id FROM @audit WHERE id > $1) a \
                   WHERE NOT EXISTS (SELECT 1 FROM @audit b WHERE b.id = a.id + 1) ORDER BY id LIMIT 1";
        only(self.pool.query(sql, vec![cursor.into()]).await?)?.int()
    }
}
