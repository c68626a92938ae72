//! How the rows of one flush are split into statements.

use rand::seq::SliceRandom;

/// How many statements share a flush, unless that would make them too small or too large.
const STATEMENTS: usize = 16;
const FEWEST_ROWS: usize = 16;
const MOST_ROWS: usize = 500;
/// A flush of this many rows fills every statement.
pub(super) const FULL_FLUSH: usize = STATEMENTS * MOST_ROWS;

/// Deals rows out at random, so that no statement changes many rows of one page.
///
/// Postgres logs a few bytes for a row whose new version fits in its page, and otherwise the whole row and an entry
/// for each index. A page has room for only a few new versions, and wins it back between statements.
pub(super) fn scatter<T>(mut rows: Vec<T>) -> impl Iterator<Item = Vec<T>> {
    rows.shuffle(&mut rand::rng());
    let size = rows.len().div_ceil(STATEMENTS).clamp(FEWEST_ROWS, MOST_ROWS);
    std::iter::from_fn(move || {
        let batch = rows.split_off(rows.len().saturating_sub(size));
        (!batch.is_empty()).then_some(batch)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_in_one_statement_of_a_bounded_size() {
        for (rows, statements) in [(0, 0), (1, 1), (16, 1), (17, 2), (1600, 16), (10_001, 21)] {
            let batches: Vec<_> = scatter((0..rows).collect()).collect();
            assert_eq!(batches.len(), statements);
            assert!(batches.iter().all(|batch| batch.len() <= MOST_ROWS));
            let mut all = batches.concat();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..rows));
        }
    }
}
