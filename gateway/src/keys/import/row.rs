//! From one row's text to a key's record. No message here repeats a key.

use super::Options;
use super::standing::Standing;
use crate::keys::manager::{Manager, NewKey};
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

/// Where in a row each of `FIELDS` stands, and each column that can say that a key has ended.
pub(super) struct Columns([Option<usize>; FIELDS.len()], Vec<(usize, Standing)>);

/// The text of each of `FIELDS`. `None` when the file has no such column.
pub(super) struct Row([Option<String>; FIELDS.len()], Vec<(Standing, Option<String>)>);

impl Columns {
    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Result<Self, String> {
        let names: Vec<String> = names.map(plain).collect();
        let mut places = [None; FIELDS.len()];
        for (place, spellings) in places.iter_mut().zip(FIELDS) {
            let own = spellings.first().copied().unwrap_or_default();
            let has_own = names.iter().any(|name| name == own);
            let fits = |name: &str| if has_own { name == own } else { spellings.contains(&name) };
            let mut found = names.iter().enumerate().filter(|(_, name)| fits(name));
            *place = found.next().map(|(index, _)| index);
            if found.next().is_some() {
                return Err(format!("two columns could both be `{own}`: remove or rename one"));
            }
        }
        let [key, sha256, org, name, key_type, ..] = places;
        let needed =
            [("`key` or `sha256`", key.or(sha256)), ("`org`", org), ("`name`", name), ("`type`", key_type)];
        match needed.into_iter().find(|(_, place)| place.is_none()) {
            Some((missing, _)) => Err(format!("there is no field {missing}")),
            None => Ok(Self(
                places,
                names
                    .iter()
                    .enumerate()
                    .filter_map(|(at, name)| Some((at, Standing::named(name)?)))
                    .collect(),
            )),
        }
    }

    pub fn knows(name: &str) -> bool {
        let name = plain(name);
        FIELDS.iter().any(|spellings| spellings.contains(&name.as_str()))
    }

    /// A shorter row was cut off, and its missing expiry must not pass for "never".
    pub fn needed_width(&self) -> usize {
        self.0.iter().flatten().chain(self.1.iter().map(|(at, _)| at)).max().map_or(0, |last| last + 1)
    }

    pub fn row(&self, field: impl Fn(usize) -> Option<String>) -> Row {
        Row(
            self.0.map(|place| place.and_then(&field)),
            self.1.iter().map(|(at, standing)| (*standing, field(*at))).collect(),
        )
    }
}

impl Row {
    pub fn record(self, manager: &Manager<'_>, options: &Options, now: i64) -> Result<KeyRecord, String> {
        let [key, sha256, org, name, key_type, scopes, expires_at, created_at] = &self.0;
        let (key, name) = (value(key), name.as_deref().map_or("", clean));
        let digest = digest(key, value(sha256))?;
        let org = value(org).unwrap_or_default();
        if key.is_some_and(|key| key.len() > 8 && (name.contains(key) || org.contains(key))) {
            return Err(
                "the name or organization holds the key itself, and would be stored as plain text".into()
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
        let request = NewKey { org: org.into(), name: name.into(), key_type, scopes, expiry };
        let mut record =
            manager.admit(request, digest, key.and_then(hint), now).map_err(|error| error.to_string())?;

        for (standing, text) in &self.1 {
            if value(text).map_or(Ok(false), |text| standing.has_ended(text))? {
                record.revoked_at = Some(now);
            }
        }
        // It only says when the key is due for rotation, so one that cannot be read is no reason to stop.
        if let Some(Ok(Expiry::At(time))) =
            value(created_at).map(|text| Expiry::parse(text, options.date_order))
        {
            record.created_at = time.min(now);
        }
        Ok(record)
    }
}

fn plain(name: &str) -> String {
    name.chars().filter(char::is_ascii_alphanumeric).map(|c| c.to_ascii_lowercase()).collect()
}

/// Also takes off the quotes that a CSV reader leaves on when a space stands before them.
fn clean(text: &str) -> &str {
    let trimmed = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{FEFF}' | '\u{200B}'));
    let unquoted = trimmed.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    unquoted.filter(|_| text.starts_with(' ')).unwrap_or(trimmed)
}

/// `None` for the ways that exports write NULL.
fn value(field: &Option<String>) -> Option<&str> {
    field.as_deref().map(clean).filter(|text| !matches!(*text, "" | "\\N" | "NULL" | "null"))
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
