//! The page of reasons, from their table.

use super::{assert_page, table};
use crate::config::declare::unwrap_lines;
use crate::policy::{ErrorKind, Reason};

const INTRODUCTION: &str = r#"When the gateway refuses a request, or gets no answer from the service, it answers with exactly two fields:

```json
{"error":"UNAUTHORIZED","message":"Invalid or missing API key"}
```

Look up the answer's `X-Request-Id` in [the access log](reference/telemetry.md#the-access-log) to find its `reason`.
The sections below are the steps of a request, in order, and the first that fails decides the answer.

- A 401 never tells the client why, so that nobody can probe for keys. A credential that cannot be checked gets 503,
  never 401. A 429 or a 503 has `Retry-After`.
- A message may be more exact than the one shown here.
- The refusal of an MCP tool or method is [sent with status 200](reference/mcp.md#tools).
- A response that is cut off keeps its status in the log, and `reason` says why it was cut.

Two codes are no refusal:

| Reason | Meaning |
|---|---|
| `ok` | The request was let in, whatever the service answered. This includes an event stream that its client opened with GET and then closed, as MCP clients and `EventSource` do |
| `connection_closed` | The client left before any other response had ended |

"#;

fn row(reason: Reason) -> [String; 4] {
    let kind = reason.kind();
    [
        format!("`{reason}`"),
        format!("{} `{}`", kind.status().as_u16(), kind.name()),
        reason.text().to_owned(),
        unwrap_lines(reason.help()),
    ]
}

#[test]
fn the_page_is_current() {
    let mut text = INTRODUCTION.to_owned();
    for step in Reason::ALL.chunk_by(|one, next| one.step() == next.step()) {
        text += &format!("## {:?}\n\n", step[0].step());
        text += &table(
            ["Reason", "Answer", "Message", "Cause and fix"],
            step.iter().copied().map(row),
        );
    }
    assert_page(
        "reference/reasons.md",
        "Reasons",
        "gateway/src/policy/reason.rs",
        &text,
    );
}

/// The client of a 401 learns nothing, so whoever reads the log needs both.
#[test]
fn every_reason_has_a_cause_and_every_401_a_fix_too() {
    for reason in Reason::ALL {
        let sentences = unwrap_lines(reason.help()).split_terminator(". ").count();
        let needed = if matches!(reason.kind(), ErrorKind::Unauthorized(_)) {
            2
        } else {
            1
        };
        assert!(
            sentences >= needed,
            "give {reason} a doc comment with its cause, and then its fix"
        );
    }
}
