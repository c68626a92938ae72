//! Brings in keys that exist already: all of a file or none of it, in constant memory.

mod delimited;
mod formats;
mod json;
mod row;
mod standing;
mod text;

use std::collections::HashMap;
use std::fmt;
use std::io::Read;
use std::ops::ControlFlow;

use serde::Serialize;
use tokio::sync::mpsc;

use self::text::Text;
use super::store::Transaction;
use super::{DateOrder, Digest, Expiry, KeyRecord};
use super::{KeyError, Keys, Manager};
use crate::clock;

const BATCH: usize = 500;
/// Reading stops at this many.
const MAX_PROBLEMS: usize = 20;

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub dry_run: bool,
    pub date_order: Option<DateOrder>,
    /// For rows that have no expiry of their own.
    pub missing_expiry: Option<Expiry>,
}

#[derive(Debug, Default, PartialEq, Serialize)]
pub struct Summary {
    pub dry_run: bool,
    pub imported: u64,
    /// Rows whose key the store, or an earlier row, has already.
    pub unchanged: u64,
    /// Of the unchanged: revoked in the store, and left so.
    pub kept_revoked: u64,
    /// Of the imported, as are the next two.
    pub revoked: u64,
    pub expired: u64,
    pub never_expire: u64,
    pub read_as_windows_1252: bool,
}

#[derive(Debug, PartialEq)]
pub struct Problem {
    pub line: Option<u64>,
    pub cause: String,
}

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("nothing was imported{}", .0.iter().map(|problem| format!("\n  {problem}")).collect::<String>())]
    Refused(Vec<Problem>),
    #[error(transparent)]
    Keys(#[from] KeyError),
}

type Batch = Vec<(u64, KeyRecord)>;

/// Parses and checks a file, and hands each good row to `keep`. Returns whether it met Windows-1252.
pub fn read(
    input: impl Read,
    manager: &Manager<'_>,
    options: &Options,
    mut keep: impl FnMut(u64, KeyRecord) -> ControlFlow<()>,
) -> Result<bool, Vec<Problem>> {
    let mut text = Text::new(input).map_err(|error| vec![Problem::new(None, error)])?;
    let (now, mut problems) = (clock::unix_seconds(), Vec::new());
    let ending = formats::read_rows(&mut text, &mut |line, row| {
        match row.and_then(|row| row.record(manager, options, now)) {
            Ok(record) if problems.is_empty() => return keep(line, record),
            Ok(_) => {}
            Err(cause) => problems.push(Problem::new(Some(line), cause)),
        }
        if problems.len() < MAX_PROBLEMS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    problems.extend(ending.err());
    if problems.is_empty() { Ok(text.used_windows_1252) } else { Err(problems) }
}

impl Keys {
    /// A dry run does the same work, so it finds the same problems, and then does not commit.
    pub async fn import(
        &self,
        manager: &Manager<'_>,
        input: impl Read + Send + 'static,
        options: Options,
    ) -> Result<Summary, ImportError> {
        let mut transaction = self.own_store()?.begin_import().await.map_err(KeyError::from)?;
        let (sender, mut batches) = mpsc::channel::<Batch>(4);
        let (actor, known_scopes) = (manager.actor.clone(), manager.known_scopes.clone());
        let reader = tokio::task::spawn_blocking(move || {
            let mut batch = Batch::new();
            let outcome = read(
                input,
                &Manager { actor, bounds: None, known_scopes: &known_scopes },
                &options,
                |line, record| {
                    batch.push((line, record));
                    let is_abandoned =
                        batch.len() == BATCH && sender.blocking_send(std::mem::take(&mut batch)).is_err();
                    if is_abandoned { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                },
            );
            if !batch.is_empty() {
                let _ = sender.blocking_send(batch);
            }
            outcome
        });

        let mut summary = Summary { dry_run: options.dry_run, ..Summary::default() };
        let mut problems = Vec::new();
        while problems.len() < MAX_PROBLEMS
            && let Some(batch) = batches.recv().await
        {
            add(&mut transaction, manager, batch, &mut summary, &mut problems).await?;
        }
        drop(batches);
        match reader.await.unwrap_or_else(|error| Err(vec![Problem::new(None, error)])) {
            Ok(used_windows_1252) => summary.read_as_windows_1252 = used_windows_1252,
            Err(found) => problems.extend(found),
        }
        if !problems.is_empty() {
            problems.truncate(MAX_PROBLEMS);
            return Err(ImportError::Refused(problems));
        }
        if !options.dry_run {
            self.commit(transaction).await?;
        }
        Ok(summary)
    }
}

/// A key that the store has is never changed, so a repeat cannot revive it or put off its end.
async fn add(
    transaction: &mut Transaction,
    manager: &Manager<'_>,
    batch: Batch,
    summary: &mut Summary,
    problems: &mut Vec<Problem>,
) -> Result<(), KeyError> {
    let digests: Vec<Digest> = batch.iter().map(|(_, record)| record.digest).collect();
    let mut records = transaction.keys_with_digests(&digests).await?;
    let (stored_count, now) = (records.len(), clock::unix_seconds());
    let mut places: HashMap<Digest, usize> =
        records.iter().enumerate().map(|(place, record)| (record.digest, place)).collect();
    for (line, record) in batch {
        let Some(existing) = places.get(&record.digest).and_then(|place| records.get(*place)) else {
            summary.imported += 1;
            summary.revoked += u64::from(record.revoked_at.is_some());
            summary.expired += u64::from(record.expires_at.is_some_and(|end| end <= now));
            summary.never_expire += u64::from(record.expires_at.is_none());
            places.insert(record.digest, records.len());
            records.push(record);
            continue;
        };
        if let Some(field) = difference(existing, &record) {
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
        transaction
            .audit(new.iter().map(|key| manager.entry("key.import", key, key.summary(), now)).collect())
            .await?;
    }
    Ok(())
}

fn difference(existing: &KeyRecord, row: &KeyRecord) -> Option<&'static str> {
    let differences = [
        ("organization", existing.org != row.org),
        ("name", existing.name != row.name),
        ("type", existing.key_type != row.key_type),
        ("set of scopes", existing.scopes != row.scopes),
        ("status: use `keys revoke` to end it", row.revoked_at.is_some()),
    ];
    differences
        .into_iter()
        .find(|(_, differs)| *differs && existing.revoked_at.is_none())
        .map(|(field, _)| field)
}

impl Problem {
    fn new(line: Option<u64>, cause: impl fmt::Display) -> Self {
        Self { line, cause: cause.to_string() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.line.iter().try_for_each(|line| write!(f, "line {line}: "))?;
        f.write_str(&self.cause)
    }
}
