//! Brings in keys that exist already: all of a file or none of it, in constant memory.

mod columns;
mod delimited;
mod encoding;
mod formats;
mod json;
mod object;
mod options;
mod problem;
mod reader;
mod row;
mod row_status;
mod text;
mod tracked;
mod unknown;
mod words;
mod wrapper;
mod zero_date;

use std::collections::HashMap;
use std::io::Read;
use std::ops::ControlFlow;

use serde::Serialize;
use tokio::sync::mpsc;

pub use self::encoding::Encoding;
pub use self::options::Options;
pub use self::problem::Problem;
use self::reader::MAX_PROBLEMS;
pub use self::reader::{FileReport, read};
pub use self::row::ImportedKey;
pub use self::zero_date::ZeroDate;
use crate::admin::names::{self, Lookalikes};
use crate::admin::{KeyAdmin, KeyError, key_life};
use crate::clock::{self, UnixTime};
use crate::config::Roster;
use crate::records::{Action, Actor, Digest, KeyRecord, Note};
use crate::store::{Store, Transaction};

const BATCH: usize = 500;
/// What an import did, or in a dry run would do.
#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Summary {
    pub dry_run: bool,
    pub imported: u64,
    /// Rows whose key the store, or an earlier row, has already.
    pub unchanged: u64,
    /// How many of the unchanged keys are revoked in the store, and stay revoked.
    pub kept_revoked: u64,
    /// This and the next three each count some of the imported keys.
    pub revoked: u64,
    pub expired: u64,
    pub never_expire: u64,
    pub digests_only: u64,
    /// Warnings about new names that look like other names, and about a file that is only one page of a list.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    #[serde(flatten)]
    pub file: FileReport,
}

/// Why nothing was imported.
#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("nothing was imported{}", .0.iter().map(|problem| format!("\n  {problem}")).collect::<String>())]
    Refused(Vec<Problem>),
    #[error(transparent)]
    KeyAdmin(#[from] KeyError),
}

type Batch = Vec<(u64, ImportedKey)>;

impl KeyAdmin {
    /// Imports a file of keys. A dry run does the same work, so it finds the same problems, but does not commit.
    pub async fn import(
        &self,
        actor: &Actor<'_>,
        input: impl Read + Send + 'static,
        options: Options,
    ) -> Result<Summary, ImportError> {
        let store = self.own_store()?;
        let mut transaction = store.begin_import().await.map_err(KeyError::from)?;
        let (sender, mut batches) = mpsc::channel::<Batch>(4);
        let known_scopes = actor.known_scopes().clone();
        let dry_run = options.dry_run;
        let reader = tokio::task::spawn_blocking(move || {
            // Reading makes no audit entry, so it needs no name.
            let actor = Actor::Operator {
                login: String::new(),
                known_scopes: &known_scopes,
                roster: &Roster::default(),
            };
            read_in_batches(input, &actor, &options, &sender)
        });

        let mut summary = Summary {
            dry_run,
            ..Summary::default()
        };
        let mut problems = Vec::new();
        let mut lookalikes = Lookalikes::default();
        while problems.len() < MAX_PROBLEMS
            && let Some(batch) = batches.recv().await
        {
            check_names(store, actor, &batch, &mut lookalikes, &mut problems).await?;
            add(&mut transaction, actor, batch, &mut summary, &mut problems).await?;
        }
        drop(batches);
        summary.warnings = lookalikes.warnings;
        match reader
            .await
            .unwrap_or_else(|error| Err(vec![Problem::new(None, error)]))
        {
            Ok(report) => summary.file = report,
            Err(found) => problems.extend(found),
        }
        if !problems.is_empty() {
            problems.truncate(MAX_PROBLEMS);
            return Err(ImportError::Refused(problems));
        }
        if summary.file.has_next_page {
            let warning = "the file says that it is one page of several: import the other pages too";
            summary.warnings.push(warning.to_owned());
        }
        if !dry_run {
            self.commit(transaction).await?;
        }
        Ok(summary)
    }
}

/// Reads the file, and sends its keys in batches. It blocks while the channel is full, and stops when the receiver is
/// gone.
fn read_in_batches(
    input: impl Read,
    actor: &Actor<'_>,
    options: &Options,
    sender: &mpsc::Sender<Batch>,
) -> Result<FileReport, Vec<Problem>> {
    let mut batch = Batch::new();
    let outcome = read(input, actor, options, |line, key| {
        batch.push((line, key));
        if batch.len() < BATCH {
            return ControlFlow::Continue(());
        }
        match sender.blocking_send(std::mem::take(&mut batch)) {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    });
    if !batch.is_empty() {
        let _ = sender.blocking_send(batch);
    }
    outcome
}

/// Checks a batch's names. `store` is read outside the import's transaction, so it has only the names from before the
/// import.
async fn check_names(
    store: &Store,
    actor: &Actor<'_>,
    batch: &Batch,
    lookalikes: &mut Lookalikes,
    problems: &mut Vec<Problem>,
) -> Result<(), KeyError> {
    let mut agents = Vec::new();
    for (line, ImportedKey { record, .. }) in batch {
        match names::ensure_visible_unless_known(store, actor, &record.org, &record.name).await {
            Err(error @ KeyError::Invalid(_)) => problems.push(Problem::new(Some(*line), error)),
            outcome => outcome?,
        }
        agents.push((record.org.as_str(), record.name.as_str()));
    }
    lookalikes.compare(store, &agents).await
}

/// Adds a batch's new keys. A key that the store already has is never changed, so importing it again cannot revive it
/// or extend its life.
async fn add(
    transaction: &mut Transaction,
    actor: &Actor<'_>,
    batch: Batch,
    summary: &mut Summary,
    problems: &mut Vec<Problem>,
) -> Result<(), KeyError> {
    let digests: Vec<Digest> = batch.iter().map(|(_, key)| key.record.digest).collect();
    let mut records = transaction.keys_with_digests(&digests).await?;
    let orgs: Vec<&str> = batch.iter().map(|(_, key)| key.record.org.as_str()).collect();
    let max_lives = transaction.max_key_lives(&orgs).await?;
    let stored_count = records.len();
    let now = clock::unix_now();
    let mut places: HashMap<Digest, usize> = records
        .iter()
        .enumerate()
        .map(|(place, record)| (record.digest, place))
        .collect();
    for (line, key) in batch {
        let Some(existing) = places
            .get(&key.record.digest)
            .and_then(|place| records.get(*place))
        else {
            let ImportedKey {
                mut record,
                has_default_expiry,
                is_digest_only,
                ..
            } = key;
            // A key that has ended already comes in only as history.
            if let Some(life) = max_lives.get(&record.org).filter(|_| record.works(now)) {
                let limited = key_life::limit(&mut record, *life, has_default_expiry);
                problems.extend(limited.err().map(|error| Problem::new(Some(line), error)));
            }
            summary.digests_only += u64::from(is_digest_only);
            summary.imported += 1;
            summary.revoked += u64::from(record.revoked_at.is_some());
            summary.expired += u64::from(record.expires_at.is_some_and(|end| end <= now));
            summary.never_expire += u64::from(record.expires_at.is_none());
            places.insert(record.digest, records.len());
            records.push(record);
            continue;
        };
        if let Some(field) = difference(existing, &key, now) {
            problems.push(Problem::new(
                Some(line),
                format!("the store or an earlier row has this key with another {field}"),
            ));
        }
        summary.unchanged += 1;
        summary.kept_revoked += u64::from(existing.revoked_at.is_some());
    }
    let new = records.split_off(stored_count);
    if !new.is_empty() {
        transaction.import(&new).await?;
        let entry = |key: &KeyRecord| {
            actor.key_entry(Action::KeyImport, key, Note::of_new_key(key.summary(), key), now)
        };
        transaction.audit(new.iter().map(entry).collect()).await?;
    }
    Ok(())
}

/// Names the field in which a row conflicts with the stored key. A row that ends the key sooner is a conflict too,
/// since the import would report success and leave the key working.
fn difference(existing: &KeyRecord, key: &ImportedKey, now: UnixTime) -> Option<&'static str> {
    let row = &key.record;
    let end = |record: &KeyRecord| record.expires_at.unwrap_or(UnixTime::MAX);
    let ends_sooner = key.has_own_expiry && end(row) < end(existing);
    let differences = [
        ("organization", existing.org != row.org),
        ("name", existing.name != row.name),
        ("type", existing.key_type != row.key_type),
        ("set of scopes", existing.scopes != row.scopes),
        (
            "status: use `keys revoke` to end it",
            existing.works(now) && !row.works(now),
        ),
        (
            "expiry, a later one: use `keys rotate`, `keys edit` or `keys revoke` to end it sooner",
            existing.works(now) && ends_sooner,
        ),
    ];
    differences
        .into_iter()
        .find(|(_, differs)| *differs && existing.revoked_at.is_none())
        .map(|(field, _)| field)
}
