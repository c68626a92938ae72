//! The reader of access logs, and what is judged from them.

use aaf_gateway::replay::{Changes, Review, read};

use crate::CONFIG;

/// A config never differs from itself, every request is counted, and no edit widens a key. Returns whether a request
/// was judged.
pub fn replay(bytes: &[u8]) -> bool {
    let (mut changes, mut review) = (Changes::between(&CONFIG, &CONFIG), Review::under(&CONFIG));
    let outcome = read(bytes, |entry| {
        changes.add(entry);
        review.add(entry);
    });
    let Ok(summary) = outcome else { return false };
    let (changes, review) = (changes.finish(), review.finish());
    assert!(changes.callers.is_empty());
    let coverage = changes.coverage;
    assert!(
        coverage.requests - coverage.skipped <= summary.requests && summary.requests <= coverage.requests
    );
    assert_eq!(
        (review.coverage.requests, review.coverage.skipped),
        (coverage.requests, coverage.skipped)
    );
    for agent in review.agents {
        let held = agent.held_scopes.unwrap_or_default();
        assert!(
            agent
                .edits
                .iter()
                .flat_map(|edit| edit.scopes.iter())
                .all(|scope| held.satisfies(scope))
        );
    }
    coverage.requests > coverage.skipped
}
