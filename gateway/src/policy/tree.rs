//! Patterns, arranged to find the most specific one for a path.
//!
//! They are compared segment by segment from the left. A literal beats `{id}:suffix`, where the longest suffix wins.
//! That beats `{id}`, which beats `{*rest}`, which beats `{**rest}`.
//! The tree is our own because `matchit` cannot hold `{id}` and `{*rest}` side by side.

use foldhash::HashMap;

use super::Segment;
use super::path::bare;

/// The patterns that share their first segments. Each ends in a number, which is the tree's owner's to choose.
#[derive(Default)]
pub(super) struct Node {
    literals: HashMap<Box<str>, Node>,
    /// The longest suffix comes first.
    suffixed: Vec<(Box<str>, Node)>,
    one: Option<Box<Node>>,
    rest: Option<usize>,
    rest_or_none: Option<usize>,
    end: Option<usize>,
}

impl Node {
    /// Where a pattern's number is kept. `spell` gives the form in which its text is matched.
    pub fn slot(&mut self, shape: &[Segment], spell: fn(&str) -> String) -> &mut Option<usize> {
        let Some((first, tail)) = shape.split_first() else {
            return &mut self.end;
        };
        let next = match first {
            Segment::Rest => return &mut self.rest,
            Segment::RestOrNone => return &mut self.rest_or_none,
            Segment::One => self.one.get_or_insert_default(),
            Segment::Literal(text) => self.literals.entry(spell(text).into()).or_default(),
            Segment::Suffixed(suffix) => self.after_suffix(spell(suffix).into()),
        };
        next.slot(tail, spell)
    }

    /// Recursion is as deep as the longest pattern, and visits each node at most once.
    pub fn find<'a>(&self, mut path: impl Iterator<Item = &'a str> + Clone) -> Option<usize> {
        let Some(segment) = path.next() else {
            return self.end.or(self.rest_or_none);
        };
        let by_literal = self
            .literals
            .get(segment)
            .and_then(|node| node.find(path.clone()));
        let by_suffix = || {
            let mut fitting = self
                .suffixed
                .iter()
                .filter(|(suffix, _)| segment.len() > suffix.len() && segment.ends_with(&**suffix));
            fitting.find_map(|(_, node)| node.find(path.clone()))
        };
        by_literal
            .or_else(by_suffix)
            .or_else(|| self.one.as_ref()?.find(path))
            .or(self.rest)
            .or(self.rest_or_none)
    }

    /// Whether a segment that servers cut in different places, such as `7;x:cancel`, holds a suffix that is looked
    /// for at its place. Some of those servers would then see the suffix at the segment's end, and some would not.
    pub fn meets_suffix_in_cut_segment<'a>(&self, mut path: impl Iterator<Item = &'a str> + Clone) -> bool {
        let Some(segment) = path.next() else {
            return false;
        };
        let held = || {
            self.suffixed
                .iter()
                .filter(|(suffix, _)| segment.contains(&**suffix))
        };
        if segment.contains([';', '?', '#']) && held().next().is_some() {
            return true;
        }
        let by_text = self
            .literals
            .get(bare(segment))
            .into_iter()
            .chain(held().map(|(_, node)| node));
        by_text
            .chain(self.one.as_deref())
            .any(|node| node.meets_suffix_in_cut_segment(path.clone()))
    }

    #[expect(
        clippy::indexing_slicing,
        reason = "the index is of an entry that was just found or added"
    )]
    fn after_suffix(&mut self, suffix: Box<str>) -> &mut Self {
        let order =
            |(known, _): &(Box<str>, Self)| suffix.len().cmp(&known.len()).then_with(|| known.cmp(&suffix));
        let index = self.suffixed.binary_search_by(order).unwrap_or_else(|index| {
            self.suffixed.insert(index, (suffix, Self::default()));
            index
        });
        &mut self.suffixed[index].1
    }
}
