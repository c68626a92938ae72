//! Where two patterns meet, for `diff` and for the check of rewrites.

use super::Segment;

/// The most general paths that both patterns match, one for each length up to `longest`. A `*` stands for any text,
/// which no literal can be.
pub fn common_paths(a: &[Segment], b: &[Segment], longest: usize) -> impl Iterator<Item = String> {
    (0..=longest).filter_map(|length| common_path(a, b, length))
}

fn common_path(a: &[Segment], b: &[Segment], length: usize) -> Option<String> {
    let fits = |shape: &[Segment]| match shape.last() {
        Some(Segment::RestOrNone) => length + 1 >= shape.len(),
        Some(Segment::Rest) => length >= shape.len(),
        _ => length == shape.len(),
    };
    if !fits(a) || !fits(b) {
        return None;
    }
    let parts = (0..length).map(|index| {
        let [ours, theirs] = [a, b].map(|shape| shape.get(index).unwrap_or(&Segment::One));
        common_text(ours, theirs)
    });
    Some(format!("/{}", parts.collect::<Option<Vec<_>>>()?.join("/")))
}

/// The most general segment that both match.
fn common_text(a: &Segment, b: &Segment) -> Option<String> {
    let matches = |segment: &Segment, text: &str| match segment {
        Segment::Literal(literal) => text == literal,
        other => text
            .strip_suffix(other.suffix())
            .is_some_and(|before| !before.is_empty()),
    };
    [sample(a), sample(b)]
        .into_iter()
        .find(|text| matches(a, text) && matches(b, text))
}

fn sample(segment: &Segment) -> String {
    match segment {
        Segment::Literal(text) => text.clone(),
        other => format!("*{}", other.suffix()),
    }
}
