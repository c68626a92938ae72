//! The object that an API puts around its list of keys, such as `{"data": [...], "has_more": false}`.

use serde_json::Value;

use super::columns::Columns;
use super::object::{Object, as_text};
use super::unknown::{UnknownColumn, is_waived, shown};
use super::words::{NO, is_one_of, names_an_end, names_working_keys, plain, says_ended, says_nothing};

/// A member of this name is the list, whatever it holds.
pub(super) const USUAL_NAME: &str = "keys";

/// The members by which APIs say that more follows, without case or punctuation.
const NEXT_PAGE: [&str; 14] = [
    "hasmore",
    "more",
    "hasnext",
    "hasnextpage",
    "truncated",
    "istruncated",
    "next",
    "nextpage",
    "nextcursor",
    "nexttoken",
    "nextpagetoken",
    "nextpageurl",
    "nexturl",
    "odatanextlink",
];

/// Whether the member `name` may be the list of keys, after the members `so_far`.
pub(super) fn may_hold_keys(name: &str, so_far: &Object, waived: &[String]) -> bool {
    !so_far.has_a_key() && !Columns::knows(name) && !is_waived(name, waived)
}

/// Checks an outermost object that is no plain row. `lists` names its lists of keys, and `rest` has its other members.
pub(super) fn check(rest: &Object, lists: &[String], waived: &[String]) -> Result<(), String> {
    if let Some(ended) = lists.iter().find(|name| names_an_end(name) || says_ended(name)) {
        let name = shown(ended);
        return Err(format!(
            "the name of the list `{name}` says that its keys have ended. To leave them out, pass \
             --ignore-column '{name}'. If they still work, rename it to `{USUAL_NAME}`"
        ));
    }
    match lists {
        [] => check_without_list(rest, waived)?,
        [list] if list != USUAL_NAME && rest.has_a_key() => {
            let name = shown(list);
            return Err(format!(
                "this key has a list of further keys in `{name}`. To leave them out, pass --ignore-column '{name}'"
            ));
        }
        [list] if !names_working_keys(list) => {
            return Err(format!(
                "cannot tell from the name of the list `{}` whether its keys still work. If they do, rename it \
                 to `{USUAL_NAME}`",
                shown(list)
            ));
        }
        [_] => {}
        [first, second, ..] => {
            return Err(format!(
                "both `{}` and `{}` are lists of keys: leave one out with --ignore-column",
                shown(first),
                shown(second)
            ));
        }
    }
    check_for_ends(rest, waived)
}

/// Accepts an empty page of results. For anything else, the error says what the likeliest row lacks.
fn check_without_list(object: &Object, waived: &[String]) -> Result<(), String> {
    let lack = |names: Vec<&str>| Columns::new(&names, waived).err();
    let members = object.names.iter().zip(&object.values);
    let arrays: Vec<&Vec<Value>> = members
        .filter(|(name, _)| !is_waived(name, waived))
        .filter_map(|(_, value)| value.as_array())
        .collect();
    let first_item = arrays.iter().find_map(|items| items.first()?.as_object());
    let cause = if object.names.iter().any(|name| Columns::knows(name)) {
        lack(object.names.iter().map(String::as_str).collect())
    } else if !arrays.is_empty() && arrays.iter().all(|items| items.is_empty()) {
        return Ok(());
    } else {
        first_item.and_then(|item| lack(item.keys().map(String::as_str).collect()))
    };
    Err(cause.unwrap_or_else(|| {
        "there is no field `key` or `sha256`, and no list of keys directly in this object".to_owned()
    }))
}

/// Beside the list stand counts and cursors, which do no harm, but perhaps also the ids of revoked keys, or a
/// status that holds for the whole list.
fn check_for_ends(rest: &Object, waived: &[String]) -> Result<(), String> {
    for (name, value) in rest.names.iter().zip(&rest.values) {
        let column = UnknownColumn::new(name, waived);
        if let Some(doubt) = column.doubt_beside_keys(value, false, waived) {
            return Err(doubt.cause());
        }
    }
    Ok(())
}

/// Whether the members beside the list say that it goes on in another page.
pub(super) fn has_next_page(rest: &Object) -> bool {
    rest.names.iter().zip(&rest.values).any(points_to_next_page)
}

fn points_to_next_page((name, value): (&String, &Value)) -> bool {
    if NEXT_PAGE.contains(&plain(name).as_str()) {
        let text = as_text(value);
        return !says_nothing(&text) && !is_one_of(&text, &NO);
    }
    value
        .as_object()
        .is_some_and(|members| members.iter().any(points_to_next_page))
}
