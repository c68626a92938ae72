//! The parsers of what operators write and export.

use std::ops::ControlFlow;
use std::path::Path;

use aaf_gateway::auth;
use aaf_gateway::config::{Purpose, Source, interpolate};
use aaf_gateway::import::{self, ImportedKey, Options};
use aaf_gateway::records::Actor;

use crate::CONFIG;

/// Would break out of a TOML string, and names a variable.
const VALUE: &str = "\"\n[evil]\n${OTHER}";

pub fn interpolation(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes).replace('\u{1}', "");
    let with = |value: &str| {
        let variable = |name: &str| name.starts_with('A').then(|| value.to_owned());
        interpolate(&text, &variable, &mut |_| Ok(value.to_owned()))
    };
    // A value stays text: it ends up wherever a harmless one would, and changes nothing else.
    assert_eq!(
        with(VALUE),
        with("\u{1}").map(|result| result.replace('\u{1}', VALUE))
    );
    assert_eq!(
        interpolate(&text.replace("${", "$${"), &|_| None, &mut |_| Err(String::new())).as_deref(),
        Ok(text.as_str())
    );
}

/// Any text gives a config or a report that can be printed.
pub fn config(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    // A config can name files, and a fuzzer has no business opening them.
    if text.contains("_file") || text.contains("file:") {
        return;
    }
    let source = Source::new(Path::new("gateway.toml"), text.into());
    match source.load_in(
        &|name| name.starts_with('A').then(|| VALUE.into()),
        Purpose::Inspect,
        auth::simulate,
    ) {
        Ok(loaded) => {
            assert_eq!(
                loaded.report.to_string().is_empty(),
                loaded.report.warnings().next().is_none()
            )
        }
        Err(report) => assert!(report.to_string().contains("error")),
    }
}

/// A row that is kept is within its type's ceiling, and no message repeats a key. Returns how many were kept.
pub fn import(bytes: &[u8]) -> usize {
    let actor = Actor::Operator {
        login: String::new(),
        known_scopes: &CONFIG.policy.scopes,
        roster: &Default::default(),
    };
    let mut kept = 0;
    let outcome = import::read(
        bytes,
        &actor,
        &Options::default(),
        |_, ImportedKey { record, .. }| {
            assert!(!record.org.is_empty() && !record.name.is_empty());
            assert!(
                record
                    .scopes
                    .iter()
                    .all(|scope| CONFIG.policy.scopes.may_hold(record.key_type, scope))
            );
            kept += 1;
            ControlFlow::Continue(())
        },
    );
    for problem in outcome.as_ref().err().into_iter().flatten() {
        assert!(!problem.cause.contains("aaf_fixture"), "{problem}");
    }
    outcome.map_or(0, |_| kept)
}
