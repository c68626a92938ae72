//! From one row's text to a key's record. No message here repeats a key.

use std::ops::ControlFlow;
use std::rc::Rc;

use super::options::Options;
use super::row_status::{Says, StatusColumn};
use super::unknown::{Doubt, UnknownColumn};
use super::zero_date::{self, Unexplained, ZeroDate};
use crate::admin::NewKey;
use crate::clock::UnixTime;
use crate::policy::{KEY_PREFIX, Scopes, is_well_formed_key};
use crate::records::secret::hint;
use crate::records::{Actor, Digest, Expiry, KeyRecord};
use crate::text::quoted;

pub(super) const FIELD_COUNT: usize = 8;

/// Takes each row with its line, and says whether to go on.
pub(super) type Sink<'a> = &'a mut dyn FnMut(u64, Result<Row, String>) -> ControlFlow<()>;

/// The text of one row, sorted by what it is for.
pub(super) struct Row {
    /// Each field, in the order of `columns::FIELDS`. `None` when the file has no such column.
    pub fields: [Option<String>; FIELD_COUNT],
    /// The header of the `expires_at` field, as the file spells it.
    pub expiry_name: Rc<str>,
    pub statuses: Vec<(StatusColumn, Option<String>)>,
    pub unknown: Vec<(Rc<UnknownColumn>, Option<String>)>,
}

/// A key as its row describes it.
pub struct ImportedKey {
    pub record: KeyRecord,
    /// Whether the expiry is the row's own, and not one for rows that have none.
    pub(super) has_own_expiry: bool,
    /// Whether neither the file nor the operator asked for an expiry.
    pub(super) has_default_expiry: bool,
    /// Whether the row has only a digest, so that the key's form could not be checked.
    pub(super) is_digest_only: bool,
}

impl Row {
    pub fn unknown_columns(&self) -> impl Iterator<Item = &str> {
        self.unknown.iter().map(|(column, _)| column.name())
    }

    /// The values in unknown columns that may mean an end.
    pub fn doubts(&self, waived: &[String]) -> impl Iterator<Item = Doubt> {
        self.unknown
            .iter()
            .filter_map(|(column, text)| column.doubt(value(text)?, waived))
    }

    /// Puts what the operator says a zero date means in its place, and returns those that are left.
    pub fn replace_zero_dates(&mut self, given: &[ZeroDate]) -> Vec<Unexplained> {
        let [.., expires_at, _created_at] = &mut self.fields;
        let statuses = self
            .statuses
            .iter_mut()
            .filter(|(column, field)| value(field).is_some_and(|text| column.kind.may_be_a_time(text)))
            .map(|(column, field)| (&column.name, field));
        let mut unexplained = Vec::new();
        for (column, field) in std::iter::once((&self.expiry_name, expires_at)).chain(statuses) {
            let Some(text) = value(field).filter(|text| zero_date::is_zero(text)) else {
                continue;
            };
            match zero_date::replacement(column, text, given) {
                Ok(meant) => *field = Some(meant.to_owned()),
                Err(zero) => unexplained.push(zero),
            }
        }
        unexplained
    }

    /// Checks the row, and makes its key's record.
    pub fn key(&self, actor: &Actor<'_>, options: &Options, now: UnixTime) -> Result<ImportedKey, String> {
        let [key, sha256, org, name, key_type, scopes, expires_at, created_at] = &self.fields;
        let key = value(key);
        let digest = digest(key, value(sha256))?;
        let org = value(org).unwrap_or_default();
        let name = name.as_deref().map_or("", clean);
        check_labels(org, name, key)?;
        let expiry = expiry(expires_at, options)?;
        let scopes = value(scopes).map(scope_list).transpose()?;
        let request = NewKey {
            org: org.into(),
            name: name.into(),
            key_type: value(key_type).unwrap_or_default().parse()?,
            scopes,
            expiry,
        };
        let mut record = actor
            .validate(request, digest, key.and_then(hint), now)
            .map_err(|error| error.to_string())?;
        if let Some(time) = creation_time(created_at, options) {
            record.created_at = time.min(now);
        }
        let mut imported = ImportedKey {
            record,
            has_own_expiry: value(expires_at).is_some(),
            has_default_expiry: expiry == Expiry::Default,
            is_digest_only: key.is_none(),
        };
        for (column, text) in &self.statuses {
            let Some(text) = value(text) else { continue };
            let says = column
                .kind
                .read(text, options.date_order, now)
                .map_err(|cause| format!("`{}`: {cause}", column.name))?;
            imported.apply(says, now);
        }
        Ok(imported)
    }
}

impl ImportedKey {
    /// Takes in what a status column says. Of the row's own expiries, the earliest holds.
    fn apply(&mut self, says: Says, now: UnixTime) {
        match says {
            Says::InForce => {}
            Says::Revoked => self.record.revoked_at = Some(now),
            Says::ExpiresAt(time) => {
                let earliest = match self.record.expires_at {
                    Some(own) if self.has_own_expiry => own.min(time),
                    _ => time,
                };
                self.record.expires_at = Some(earliest);
                self.has_own_expiry = true;
                self.has_default_expiry = false;
            }
        }
    }
}

fn check_labels(org: &str, name: &str, key: Option<&str>) -> Result<(), &'static str> {
    if key.is_some_and(|key| key.len() > 8 && (name.contains(key) || org.contains(key))) {
        return Err("the name or organization holds the key itself, and would be stored as plain text");
    }
    if [org, name].iter().any(|text| text.starts_with("{\"")) {
        return Err("the name and the organization must be text, not objects");
    }
    Ok(())
}

/// Reads a row's expiry. NULL means that the key never expires, as it did in the source database. A file with no such
/// column leaves the expiry open.
fn expiry(field: &Option<String>, options: &Options) -> Result<Expiry, String> {
    match (value(field), options.missing_expiry) {
        (Some(text), _) => Expiry::parse(text, options.date_order)
            .map_err(|cause| format!("expires_at {}: {cause}", quoted(text))),
        (None, Some(chosen)) => Ok(chosen),
        (None, None) if field.is_some() => Ok(Expiry::Never),
        (None, None) => Ok(Expiry::default()),
    }
}

fn scope_list(text: &str) -> Result<Scopes, &'static str> {
    if text.contains("\":") {
        return Err("scopes must be a list, not an object");
    }
    Ok(Scopes::parse(text))
}

/// Reads the creation time. It only decides when the key is due for rotation, so an unreadable one does not stop the
/// import.
fn creation_time(field: &Option<String>, options: &Options) -> Option<UnixTime> {
    let text = value(field).filter(|text| !zero_date::is_zero(text))?;
    match Expiry::parse(text, options.date_order) {
        Ok(Expiry::At(time)) => Some(time),
        _ => None,
    }
}

/// Also takes off the quotes that a CSV reader leaves on when a space stands before them.
pub(super) fn clean(text: &str) -> &str {
    let trimmed = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}'));
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| text.starts_with(' ')).unwrap_or(trimmed)
}

/// `None` for the ways that exports write NULL.
fn value(field: &Option<String>) -> Option<&str> {
    field
        .as_deref()
        .map(clean)
        .filter(|text| !matches!(*text, "" | "\\N" | "NULL" | "null"))
}

fn digest(key: Option<&str>, sha256: Option<&str>) -> Result<Digest, &'static str> {
    if key.is_some_and(|key| !key.starts_with(KEY_PREFIX)) {
        return Err(
            "a key must start with aaf_. Put aaf_ before it, both here and where its holder sends it, or give \
             the holder a new key with `keys create`",
        );
    }
    if key.is_some_and(|key| !is_well_formed_key(key.as_bytes())) {
        return Err("a key starts with aaf_ and has at most 256 printable ASCII characters");
    }
    if key.is_some_and(|key| key.contains("...") || key.contains("***")) {
        return Err("the key is masked: export the whole key, or its sha256");
    }
    let given = sha256.map(|text| {
        let hex = ["\\\\x", "\\x", "0x", "sha256:"]
            .iter()
            .find_map(|prefix| text.strip_prefix(prefix))
            .unwrap_or(text);
        Digest::from_hex(hex).ok_or("sha256 must be 64 hex digits")
    });
    match (key.map(|key| Digest::of(key.as_bytes())), given.transpose()?) {
        (Some(computed), Some(given)) if computed != given => {
            Err("sha256 is not the digest of the key beside it")
        }
        (computed, given) => computed.or(given).ok_or("the row has neither a key nor a sha256"),
    }
}
