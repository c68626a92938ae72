//! From one row's text to a key's record. No message here repeats a key.

use std::rc::Rc;

use super::Options;
use super::row_status::{RowStatus, Says};
use super::unknown::{Doubt, UnknownColumn, is_waived};
use super::words::{plain, unnamed};
use crate::clock::UnixTime;
use crate::keys::admin::actor::{Actor, NewKey};
use crate::keys::secret::hint;
use crate::keys::{Digest, Expiry, KeyRecord};
use crate::policy::{Scopes, is_well_formed_key};
use crate::text::quoted;

/// The names of each field, without case or punctuation. The first is its own, and wins over the others.
const FIELDS: [&[&str]; 8] = [
    &["key", "apikey"],
    &["sha256", "keyhash"],
    &["org", "orgid", "organization", "organizationid"],
    &["name"],
    &["type", "keytype"],
    &["scopes", "scope", "permissions"],
    &[
        "expiresat",
        "expires",
        "expiry",
        "expireson",
        "expirydate",
        "expiration",
        "expirationdate",
        "validuntil",
    ],
    &["createdat"],
];

/// What each column of a file is for, by its place in a row.
pub(super) struct Columns {
    /// Where each of `FIELDS` stands.
    fields: [Option<usize>; FIELDS.len()],
    statuses: Vec<(usize, RowStatus)>,
    unknown: Vec<(usize, Rc<UnknownColumn>)>,
}

/// The text of one row, sorted by what it is for.
pub(super) struct Row {
    /// Each of `FIELDS`. `None` when the file has no such column.
    fields: [Option<String>; FIELDS.len()],
    statuses: Vec<(RowStatus, Option<String>)>,
    unknown: Vec<(Rc<UnknownColumn>, Option<String>)>,
}

/// A key as its row describes it.
pub struct ImportedKey {
    pub record: KeyRecord,
    /// Whether the expiry is the row's own, and not one for rows that have none.
    pub(super) has_own_expiry: bool,
    /// Whether the row has only a digest, so that the key's form could not be checked.
    pub(super) is_digest_only: bool,
}

impl Columns {
    /// `waived` holds the values of `--ignore-column`.
    pub fn new(header: &[&str], waived: &[String]) -> Result<Self, String> {
        let readable = |name: &&str| {
            if is_waived(name, waived) {
                String::new()
            } else {
                plain(name)
            }
        };
        let names: Vec<String> = header.iter().map(readable).collect();
        let mut columns = Self {
            fields: place_fields(&names)?,
            statuses: Vec::new(),
            unknown: Vec::new(),
        };
        for (at, (name, written)) in names.iter().zip(header).enumerate() {
            if let Some(status) = RowStatus::named(name) {
                columns.statuses.push((at, status));
            } else if !columns.fields.contains(&Some(at)) {
                let written = if clean(written).is_empty() {
                    &unnamed(at)
                } else {
                    clean(written)
                };
                columns
                    .unknown
                    .push((at, Rc::new(UnknownColumn::new(written, waived))));
            }
        }
        Ok(columns)
    }

    pub fn knows(name: &str) -> bool {
        let name = plain(name);
        FIELDS.iter().any(|spellings| spellings.contains(&name.as_str()))
    }

    /// A shorter row was cut off, and its missing expiry must not pass for "never".
    pub fn needed_width(&self) -> usize {
        let statuses = self.statuses.iter().map(|(at, _)| at);
        self.fields
            .iter()
            .flatten()
            .chain(statuses)
            .max()
            .map_or(0, |last| last + 1)
    }

    pub fn row(&self, field: impl Fn(usize) -> Option<String>) -> Row {
        Row {
            fields: self.fields.map(|place| place.and_then(&field)),
            statuses: self
                .statuses
                .iter()
                .map(|(at, status)| (*status, field(*at)))
                .collect(),
            unknown: self
                .unknown
                .iter()
                .map(|(at, column)| (Rc::clone(column), field(*at)))
                .collect(),
        }
    }
}

fn place_fields(names: &[String]) -> Result<[Option<usize>; FIELDS.len()], String> {
    let mut places = [None; FIELDS.len()];
    for (place, spellings) in places.iter_mut().zip(FIELDS) {
        let own = spellings.first().copied().unwrap_or_default();
        let has_own = names.iter().any(|name| name == own);
        let fits = |name: &str| {
            if has_own {
                name == own
            } else {
                spellings.contains(&name)
            }
        };
        let mut found = names.iter().enumerate().filter(|(_, name)| fits(name));
        *place = found.next().map(|(index, _)| index);
        if found.next().is_some() {
            return Err(format!("two columns could both be `{own}`: remove or rename one"));
        }
    }
    let [key, sha256, org, name, key_type, ..] = places;
    let needed = [
        ("`key` or `sha256`", key.or(sha256)),
        ("`org`", org),
        ("`name`", name),
        ("`type`", key_type),
    ];
    match needed.into_iter().find(|(_, place)| place.is_none()) {
        Some((missing, _)) => Err(format!("there is no field {missing}")),
        None => Ok(places),
    }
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

    pub fn key(&self, actor: &Actor<'_>, options: &Options, now: UnixTime) -> Result<ImportedKey, String> {
        let [key, sha256, org, name, key_type, scopes, expires_at, created_at] = &self.fields;
        let key = value(key);
        let name = name.as_deref().map_or("", clean);
        let digest = digest(key, value(sha256))?;
        let org = value(org).unwrap_or_default();
        if key.is_some_and(|key| key.len() > 8 && (name.contains(key) || org.contains(key))) {
            return Err(
                "the name or organization holds the key itself, and would be stored as plain text".into(),
            );
        }
        if [org, name].iter().any(|text| text.starts_with("{\"")) {
            return Err("the name and the organization must be text, not objects".into());
        }
        // As in the database that it came from, a NULL expiry is none. A file with no expiries says nothing.
        let expiry = match (value(expires_at), options.missing_expiry) {
            (Some(text), _) => Expiry::parse(text, options.date_order)
                .map_err(|cause| format!("expires_at {}: {cause}", quoted(text)))?,
            (None, Some(chosen)) => chosen,
            (None, None) if expires_at.is_some() => Expiry::Never,
            (None, None) => Expiry::default(),
        };
        if value(scopes).is_some_and(|list| list.contains("\":")) {
            return Err("scopes must be a list, not an object".into());
        }
        let key_type = value(key_type).unwrap_or_default().parse()?;
        let scopes = value(scopes).map(Scopes::parse);
        let request = NewKey {
            org: org.into(),
            name: name.into(),
            key_type,
            scopes,
            expiry,
        };
        let mut record = actor
            .validate(request, digest, key.and_then(hint), now)
            .map_err(|error| error.to_string())?;

        let mut has_own_expiry = value(expires_at).is_some();
        for (status, text) in &self.statuses {
            let Some(text) = value(text) else { continue };
            match status.read(text, options.date_order, now)? {
                Says::InForce => {}
                Says::Revoked => record.revoked_at = Some(now),
                Says::ExpiresAt(time) => {
                    let other = record.expires_at.filter(|_| has_own_expiry);
                    record.expires_at = Some(other.map_or(time, |other| other.min(time)));
                    has_own_expiry = true;
                }
            }
        }
        // It only says when the key is due for rotation, so one that cannot be read is no reason to stop.
        if let Some(Ok(Expiry::At(time))) =
            value(created_at).map(|text| Expiry::parse(text, options.date_order))
        {
            record.created_at = time.min(now);
        }
        Ok(ImportedKey {
            record,
            has_own_expiry,
            is_digest_only: key.is_none(),
        })
    }
}

/// Also takes off the quotes that a CSV reader leaves on when a space stands before them.
fn clean(text: &str) -> &str {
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
