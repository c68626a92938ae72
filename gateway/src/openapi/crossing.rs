//! Patterns that share some paths while neither takes all of the other's, as `/p/{id}` and `/{t}/secret` do. OpenAPI
//! does not say whose those paths are. An operation's pattern has no tail, and none is expected here.

use super::template::outline;
use crate::policy::Segment;

/// Each two items whose patterns cross, with the [`outline`] of the paths that they share.
pub(super) fn crossings<'a, T>(
    items: &'a [T],
    pattern: impl Fn(&'a T) -> Option<&'a [Segment]>,
) -> impl Iterator<Item = (&'a T, &'a T, String)> {
    let entry = |item| pattern(item).map(|segments| (Vec::from_iter(literals(segments)), segments, item));
    let mut sorted: Vec<_> = items.iter().filter_map(entry).collect();
    // Patterns meet only if the leading literals of one start those of the other, so sorting spares most pairs.
    sorted.sort_by(|one, other| other.0.cmp(&one.0));
    let with_later_ones = move || {
        let (start, ours, item) = sorted.pop()?;
        let near = sorted
            .iter()
            .rev()
            .take_while(|other| other.0.starts_with(&start));
        let crossed = near.filter_map(|(_, theirs, other)| Some((item, *other, shared(ours, theirs)?)));
        Some(crossed.collect::<Vec<_>>())
    };
    std::iter::from_fn(with_later_ones).flatten()
}

/// Whether some path matches both.
pub(super) fn meet(a: &[Segment], b: &[Segment]) -> bool {
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| takes(a, b) || takes(b, a))
}

/// Whether each path of `narrow` matches `wide`.
pub(super) fn covers(wide: &[Segment], narrow: &[Segment]) -> bool {
    wide.len() == narrow.len() && wide.iter().zip(narrow).all(|(wide, narrow)| takes(wide, narrow))
}

/// The segments before the first placeholder.
pub(super) fn literals(segments: &[Segment]) -> impl Iterator<Item = &str> {
    segments.iter().map_while(|segment| match segment {
        Segment::Literal(text) => Some(text.as_str()),
        _ => None,
    })
}

fn shared(a: &[Segment], b: &[Segment]) -> Option<String> {
    if !meet(a, b) || covers(a, b) || covers(b, a) {
        return None;
    }
    let narrower = a.iter().zip(b).map(|(a, b)| if takes(a, b) { b } else { a });
    Some(outline(&narrower.cloned().collect::<Vec<_>>()))
}

fn takes(wide: &Segment, narrow: &Segment) -> bool {
    match (wide, narrow) {
        (Segment::Literal(_), _) => wide == narrow,
        (_, Segment::Literal(text)) => text.len() > wide.suffix().len() && text.ends_with(wide.suffix()),
        _ => narrow.suffix().ends_with(wide.suffix()),
    }
}
