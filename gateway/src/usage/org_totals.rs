//! Keeps the organizations' hourly totals in the store up to date.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::clock::{self, Instant, UnixTime};
use crate::store::{Store, StoreError, newest_settled_hour};

/// How often the store is searched for hours that have settled.
const SEARCH_INTERVAL: Duration = Duration::from_secs(3600);

/// The hours whose totals are missing or out of date.
#[derive(Default)]
pub(super) struct DueTotals {
    hours: BTreeSet<UnixTime>,
    searched_at: Option<Instant>,
}

impl DueTotals {
    /// Takes the hours that counts have just been added to. After a long outage, some may have their totals already.
    pub fn note_written(&mut self, hours: BTreeSet<UnixTime>) {
        self.hours
            .extend(hours.range(..=newest_settled_hour(clock::unix_now())));
    }

    /// Writes the totals of one hour, if any is due. Returns whether more are.
    pub async fn write_next(&mut self, store: &Store) -> Result<bool, StoreError> {
        if self.searched_at.is_none_or(|at| at.elapsed() >= SEARCH_INTERVAL) {
            self.hours
                .extend(store.hours_without_totals(clock::unix_now()).await?);
            self.searched_at = Some(Instant::now());
        }
        if let Some(hour) = self.hours.last() {
            store.write_totals(*hour).await?;
            self.hours.pop_last();
        }
        Ok(!self.hours.is_empty())
    }
}
