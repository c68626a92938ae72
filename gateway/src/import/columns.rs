//! From a file's header to what each of its columns is for.

use std::rc::Rc;

use super::row::{FIELD_COUNT, Row, clean};
use super::row_status::{RowStatus, StatusColumn};
use super::unknown::{UnknownColumn, is_waived};
use super::words::{plain, unnamed};
use crate::text::printable;

/// The names of each field, without case or punctuation. The first is its own, and wins over the others.
const FIELDS: [&[&str]; FIELD_COUNT] = [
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
    fields: [Option<usize>; FIELD_COUNT],
    /// The header of the `expires_at` field, as the file spells it.
    expiry_name: Rc<str>,
    statuses: Vec<(usize, StatusColumn)>,
    unknown: Vec<(usize, Rc<UnknownColumn>)>,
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
        let fields = place_fields(&names)?;
        let [.., expires_at, _created_at] = fields;
        let shown = |written: &str| Rc::from(printable(clean(written)));
        let mut columns = Self {
            fields,
            expiry_name: shown(expires_at.and_then(|at| header.get(at)).unwrap_or(&"")),
            statuses: Vec::new(),
            unknown: Vec::new(),
        };
        for (at, (name, written)) in names.iter().zip(header).enumerate() {
            if let Some(kind) = RowStatus::named(name) {
                let name = shown(written);
                columns.statuses.push((at, StatusColumn { name, kind }));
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

    /// Whether a column of this name holds a key or its digest.
    pub fn holds_the_key(name: &str) -> bool {
        let [key, sha256, ..] = FIELDS;
        let name = plain(name);
        key.contains(&name.as_str()) || sha256.contains(&name.as_str())
    }

    /// A row with too few fields was cut off, and its missing expiry must not be read as "never".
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
            expiry_name: Rc::clone(&self.expiry_name),
            statuses: self
                .statuses
                .iter()
                .map(|(at, status)| (status.clone(), field(*at)))
                .collect(),
            unknown: self
                .unknown
                .iter()
                .map(|(at, column)| (Rc::clone(column), field(*at)))
                .collect(),
        }
    }
}

fn place_fields(names: &[String]) -> Result<[Option<usize>; FIELD_COUNT], String> {
    let mut places = [None; FIELD_COUNT];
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
