//! `users revoke`.

use clap::Subcommand;
use serde_json::json;

use super::keys::Session;
use super::output::{self, CommandError};
use super::{Context, Outcome};
use crate::config::Roster;
use crate::policy::Issuer;
use crate::text::{closest, holds_credential, is_unprintable, may_hold_credential, printable, suggest};

/// The lengths of a UUID's groups of hex digits.
const UUID_GROUPS: [usize; 5] = [8, 4, 4, 4, 12];

#[derive(Subcommand)]
pub(super) enum Command {
    /// Refuse all of a person's tokens issued until now. Signing in again gives one that works
    ///
    /// This covers tokens whose `iat` is the current second or earlier, and those with no `iat`. The Supabase session
    /// lives on, so sign the person out or ban them there first. If Supabase's clock is ahead of this machine's, the
    /// newest tokens are missed: run the command again.
    ///
    /// The gateway has no list of people, so it checks only that the subject looks right. A UUID may be in either
    /// letter case, with or without hyphens or braces, and both your spelling and Supabase's are revoked. An email
    /// address, a phone number, a key's id, part of a UUID, or text with spaces or quotes is refused.
    Revoke {
        /// The `sub` of the person's tokens. In Supabase that is the user's UUID. For an entry of [issuers], put its name
        /// first: okta:00u1
        subject: String,
        /// Take the subject as it is written, even if it looks like an email address or another mistake
        #[arg(long)]
        exact: bool,
        /// Why, for the audit trail
        #[arg(long, value_name = "TEXT")]
        reason: Option<String>,
    },
}

impl Command {
    pub async fn run(self, context: &Context) -> Outcome {
        let Self::Revoke {
            subject,
            exact,
            reason,
        } = self;
        let session = Session::open(context).await?;
        let typed = subject.trim();
        let subject = if exact {
            typed.to_owned()
        } else {
            intended_subject(typed, &session.roster)?
        };
        // Another issuer than Supabase may write its UUIDs just as they were typed.
        let mut spellings = vec![subject.as_str(), typed];
        spellings.dedup();

        let until = session
            .keys
            .revoke_user(&session.actor(), &spellings, reason.as_deref())
            .await?
            .to_string();
        session.warn_if_unannounced();
        if context.json {
            return output::json(&json!({ "subject": subject, "revoked_at": until }));
        }
        output::line(format_args!(
            "Revoked the tokens of {} issued until {until}.",
            printable(&subject)
        ))
    }
}

/// The gateway has no list of people, so only its form can show that a subject would match no token.
fn intended_subject(typed: &str, roster: &Roster) -> Result<String, CommandError> {
    if holds_credential(typed) {
        return Err(CommandError::Failed(
            "that looks like a credential: give the token's `sub`".into(),
        ));
    }
    let names = || roster.issuers.iter().map(String::as_str);
    let split = Issuer::split_subject(typed);
    if let Some((name, rest)) = split.filter(|(name, _)| roster.issuers.contains(*name)) {
        return subject_of_issuer(name, rest);
    }
    let is_misspelt = split.is_some_and(|(name, _)| closest(name, names()).is_some());
    if is_misspelt || (!roster.has_jwt && !roster.issuers.is_empty()) {
        let advice = suggest(split.map_or("", |(name, _)| name), names());
        return Err(CommandError::Failed(format!(
            "nothing was revoked: the subject must start with its issuer's name and a colon; {advice}"
        )));
    }
    if !roster.issuers.is_empty() {
        output::remark(
            "warning: this ends only tokens of [jwt]. For another issuer's, put its name and a colon first",
        );
    }
    if let Some(uuid) = canonical_uuid(typed) {
        return Ok(uuid);
    }
    match mistake(typed) {
        None => Ok(typed.to_owned()),
        Some(mistake) => Err(CommandError::Failed(format!(
            "nothing was revoked: the subject {mistake}. Give the `sub` of the person's tokens, which in \
             Supabase is the user's UUID. If this is their `sub`, pass --exact"
        ))),
    }
}

/// An issuer's subjects may have any form, an email address's too.
fn subject_of_issuer(name: &str, rest: &str) -> Result<String, CommandError> {
    let is_repeated = Issuer::split_subject(rest).is_some_and(|(again, _)| again == name);
    if rest.is_empty() || is_repeated || rest.trim() != rest || rest.contains(['"', '“', '”', '<', '>']) {
        return Err(CommandError::Failed(format!(
            "nothing was revoked: write the subject straight after one `{name}:`, with no space or quote. If it has one, pass --exact"
        )));
    }
    Ok(format!(
        "{name}:{}",
        canonical_uuid(rest).as_deref().unwrap_or(rest)
    ))
}

/// A UUID as Supabase writes it, from any case, with or without hyphens, braces, quotes or `urn:uuid:`.
fn canonical_uuid(typed: &str) -> Option<String> {
    let lower = typed.to_ascii_lowercase();
    let bare = lower.trim_matches(|c: char| !c.is_alphanumeric());
    let digits = bare
        .strip_prefix("urn:uuid:")
        .unwrap_or(bare)
        .replace(['-', '‐', '‑', '–'], "");
    if digits.len() != 32 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return None;
    }
    let mut rest = digits.chars();
    Some(
        UUID_GROUPS
            .map(|length| rest.by_ref().take(length).collect::<String>())
            .join("-"),
    )
}

fn mistake(typed: &str) -> Option<&'static str> {
    let is_hex = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_stray =
        |c: char| c.is_whitespace() || is_unprintable(c) || "\"'`“”‘’…<>{}[],;=$\u{200B}\u{FEFF}".contains(c);
    let starts_as_uuid = typed.split_once('-').is_some_and(|(first, rest)| {
        first.len().abs_diff(8) <= 1 && is_hex(first) && rest.get(..4).is_some_and(is_hex)
    });
    let groups: Vec<&str> = typed.split('-').collect();
    let has_middle_of_uuid = groups
        .array_windows()
        .any(|pair: &[&str; 2]| pair.iter().all(|group| group.len() == 4 && is_hex(group)));
    let is_near_32_digits = is_hex(typed) && (28..=36).contains(&typed.len());
    if typed.contains('@') || typed.contains("%40") {
        Some("looks like an email address")
    } else if typed
        .strip_prefix('+')
        .is_some_and(|number| number.starts_with(|c: char| c.is_ascii_digit()))
    {
        Some("looks like a phone number")
    } else if may_hold_credential(typed) || typed.strip_prefix("key_").is_some_and(is_hex) {
        Some("looks like a key or a key's id, which `keys revoke` ends")
    } else if typed.contains(is_stray) {
        Some("has a space, a quote or another stray character in it")
    } else if starts_as_uuid {
        Some("starts as a UUID, but is not a whole one")
    } else if has_middle_of_uuid || is_near_32_digits {
        Some("holds a UUID or a part of one, but is not just a UUID")
    } else if matches!(typed, "-" | "*" | "null" | "NULL" | "None" | "undefined") {
        Some("looks like a placeholder")
    } else {
        None
    }
}
