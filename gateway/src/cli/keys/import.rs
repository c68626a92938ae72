//! `keys import`.

use std::path::PathBuf;

use clap::Args;

use super::{Outcome, Session, output};
use crate::cli::input;
use crate::import::{Encoding, Options, Summary, ZeroDate};
use crate::records::{DateOrder, Expiry};

#[derive(Args)]
pub(in crate::cli) struct Import {
    /// Has the fields key or sha256, org, name, type, and optionally scopes and expires_at; - for standard input
    file: PathBuf,
    /// Do all the checks, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// How to read dates such as 01/02/2027, which are otherwise refused
    #[arg(long, value_enum)]
    date_order: Option<DateOrder>,
    /// The expiry of rows that have none [default: never if the file has that column, and 90d if not]
    #[arg(long)]
    expires: Option<Expiry>,
    /// The file's code page, such as windows-1251, gbk or cp932 [default: UTF-8, UTF-16 or Windows-1252]
    ///
    /// Windows-1252 is detected only with Western European names. Name the code page for Czech and Turkish files too,
    /// because some of their letters pass for Western ones. A byte-order mark overrides this option.
    #[arg(long)]
    encoding: Option<Encoding>,
    /// Leave this column unread, even if its values look like a key's end. May be repeated
    ///
    /// Names may be separated by commas. A member of a page, or a nested name such as `metadata.reviewed_at`, works
    /// too.
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    ignore_column: Vec<String>,
    /// What a date such as 0001-01-01 or 1970-01-01 means in this column: COLUMN=none or COLUMN=ended. May be repeated
    ///
    /// Many programs write "none" as a zero date, and others end a key by setting one. So without this option the
    /// import stops at a date in 1970 or before, at `0000-00-00`, at a short form such as `01/01/01` or `00:00:00`, and
    /// at an `expires_at` of 0 or -1. A `revoked_at` of 0 needs no option: the key is live.
    #[arg(long, value_name = "COLUMN=MEANING", value_delimiter = ',')]
    zero_date: Vec<ZeroDate>,
}

impl Import {
    pub(super) async fn run(self, session: &Session) -> Outcome {
        let (file, progress) = input::open(&self.file)?;
        let options = Options {
            dry_run: self.dry_run,
            date_order: self.date_order,
            missing_expiry: self.expires,
            encoding: self.encoding,
            ignored_columns: self.ignore_column,
            zero_dates: self.zero_date,
        };
        let outcome = session.keys.import(&session.actor(), file, options).await;
        progress.finish_and_clear();
        let summary = outcome?;
        caution(&summary);
        if session.json {
            output::json(&summary)
        } else {
            print(&summary)
        }
    }
}

fn print(summary: &Summary) -> Outcome {
    let Summary {
        dry_run,
        imported,
        unchanged,
        kept_revoked,
        revoked,
        expired,
        never_expire,
        ..
    } = *summary;
    let verb = if dry_run {
        "Dry run, nothing changed. Would import"
    } else {
        "Imported"
    };
    output::line(format_args!(
        "{verb} {imported} {}; {unchanged} known already.",
        if imported == 1 { "key" } else { "keys" }
    ))?;
    let details = [
        ("Revoked in the store, and left so", kept_revoked),
        ("New and marked as revoked", revoked),
        ("New and expired", expired),
        ("New with no expiry", never_expire),
    ];
    for (what, count) in details.into_iter().filter(|(_, count)| *count > 0) {
        output::line(format_args!("  {what}: {count}"))?;
    }
    if !summary.file.ignored_columns.is_empty() {
        output::line(format_args!(
            "  Ignored columns: {}",
            summary.file.ignored_columns.join(", ")
        ))?;
    }
    Ok(())
}

/// Says what the import had to take on trust.
fn caution(summary: &Summary) {
    for warning in &summary.warnings {
        output::remark(format_args!("warning: {warning}"));
    }
    if summary.file.read_as_windows_1252 {
        output::remark(
            "warning: the file is not UTF-8, and was read as Windows-1252. Check the names that have accents. \
             For another code page, pass --encoding.",
        );
    }
    if summary.digests_only > 0 {
        output::remark(format_args!(
            "warning: a digest cannot be checked, and {} of the new keys came as one. It works only if it is \
             the plain SHA-256 of a whole key that starts with aaf_. Try one with `explain --stdin`. \
             The holder of any other key gets 401, and needs a new one from `keys create`, with the same \
             organization and name.",
            summary.digests_only
        ));
    }
}
