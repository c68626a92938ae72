//! `[[groups]]`. A group's fields are copied into its routes before the file is read, each with the place where it
//! was written. So any field of a route works in a group, and an error points at the right line.

use serde_json::{Value, json};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::report::Report;
use crate::policy::{Pattern, Segment};

/// The fields that stay in a group.
const OWN_FIELDS: [&str; 3] = ["prefix", "require", "routes"];
/// The fields that only a route can have.
const ROUTES_FIELDS: [&str; 2] = ["path", "methods"];

/// Whatever has the wrong type is left for the reading of the file to report.
pub(super) fn expand(root: &mut DeValue<'_>, report: &mut Report) {
    if let DeValue::Table(root) = root {
        tables_in(root, "groups").for_each(|group| expand_group(group, report));
    }
}

/// Gives the schema's group the fields of a route, and lets its routes go without those that it may give them.
pub(super) fn describe_in(schema: &mut Value) {
    let mut route = schema.pointer("/definitions/Route").cloned().unwrap_or_default();
    let fields = route
        .get("properties")
        .and_then(Value::as_object)
        .cloned()
        .unwrap_or_default();
    if let Some(required) = route.get_mut("required") {
        *required = json!(["path"]);
    }
    if let Some(items) = schema.pointer_mut("/definitions/Group/properties/routes/items") {
        *items = route;
    }
    if let Some(Value::Object(own)) = schema.pointer_mut("/definitions/Group/properties") {
        own.extend(
            fields
                .into_iter()
                .filter(|(name, _)| !ROUTES_FIELDS.contains(&name.as_str())),
        );
    }
}

fn expand_group(group: &mut DeTable<'_>, report: &mut Report) {
    let mut shared = DeTable::new();
    for (name, value) in std::mem::take(group) {
        if ROUTES_FIELDS.contains(&name.get_ref().as_ref()) {
            let help = "write it in each of the group's `routes`; `prefix` gives their paths a common start";
            report.error_with_help(name.span(), format!("a group has no `{}`", name.get_ref()), help);
        } else if name.get_ref() == "groups" {
            report.error(name.span(), "groups do not nest");
        } else if OWN_FIELDS.contains(&name.get_ref().as_ref()) {
            group.insert(name, value);
        } else {
            shared.insert(name, value);
        }
    }
    let prefix = group
        .get("prefix")
        .and_then(|prefix| checked_prefix(prefix, report));
    for route in tables_in(group, "routes") {
        inherit(route, &shared, report);
        if let Some(prefix) = &prefix
            && let Some(DeValue::String(path)) = route.get_mut("path").map(Spanned::get_mut)
            && path.starts_with('/')
        {
            let own = if path == "/" && !prefix.is_empty() {
                ""
            } else {
                path.as_ref()
            };
            *path = format!("{prefix}{own}").into();
        }
    }
}

fn inherit<'i>(route: &mut DeTable<'i>, shared: &DeTable<'i>, report: &mut Report) {
    if let Some(public) = route
        .get("public")
        .filter(|public| public.get_ref().as_bool() == Some(true))
        && shared.contains_key("auth")
    {
        let help = "move the route out of the group";
        report.error_with_help(
            public.span(),
            "a group that has `auth` cannot hold a public route",
            help,
        );
        route.remove("public");
    }
    // A route that asks for a credential is not made public by its group.
    let is_guarded = route.contains_key("auth");
    for (name, value) in shared
        .iter()
        .filter(|(name, _)| !(is_guarded && name.get_ref() == "public"))
    {
        match (
            route.get_mut(name.get_ref().as_ref()).map(Spanned::get_mut),
            value.get_ref(),
        ) {
            (None, _) => drop(route.insert(name.clone(), value.clone())),
            (Some(DeValue::Array(own)), DeValue::Array(common)) if name.get_ref() == "scopes" => {
                let is_new = |scope: &&Spanned<DeValue<'_>>| {
                    let text = scope.get_ref().as_str();
                    text.is_none() || common.iter().all(|other| other.get_ref().as_str() != text)
                };
                *own = common.iter().chain(own.iter().filter(is_new)).cloned().collect();
            }
            (Some(_), _) if name.get_ref() == "scopes" && !value.get_ref().is_array() => {
                report.error(value.span(), "expected a list in brackets here");
            }
            (Some(_), _) => {}
        }
    }
}

/// The prefix without its final slash. `None` if it cannot stand before a path.
fn checked_prefix(written: &Spanned<DeValue<'_>>, report: &mut Report) -> Option<String> {
    let text = written.get_ref().as_str()?;
    let pattern = report.check(written.span(), Pattern::parse(text))?;
    if pattern.segments.last().is_some_and(Segment::is_tail) {
        report.error(
            written.span(),
            "a prefix cannot end in `{*rest}`: put that in the routes' paths",
        );
        return None;
    }
    Some(text.trim_end_matches('/').to_owned())
}

/// The tables in the list that is called `name`.
fn tables_in<'a, 'i>(table: &'a mut DeTable<'i>, name: &str) -> impl Iterator<Item = &'a mut DeTable<'i>> {
    let items = match table.get_mut(name).map(Spanned::get_mut) {
        Some(DeValue::Array(items)) => Some(items.iter_mut()),
        _ => None,
    };
    items
        .into_iter()
        .flatten()
        .filter_map(|item| match item.get_mut() {
            DeValue::Table(table) => Some(table),
            _ => None,
        })
}
