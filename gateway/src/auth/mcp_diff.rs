//! Who gains and who loses each tool, and each other MCP method, between two policies.

use http::Method;

use super::access_diff::AccessChange;
use super::shifts::{Shifts, Side};
use crate::policy::{Line, McpMessage, Route};

/// `change` names the path of a POST. `target` and `path` are as [`Shifts::of`] takes them.
pub(super) fn changes(
    change: &AccessChange,
    target: &str,
    path: &str,
    sides: [Side<'_>; 2],
) -> Vec<AccessChange> {
    let routes = sides.map(|(_, route)| route);
    let mut messages: Vec<McpMessage> = Vec::new();
    for rules in routes.iter().flatten().filter_map(|route| route.mcp.as_ref()) {
        let new = rules
            .sample_messages()
            .filter(|message| !messages.contains(message));
        messages.extend(Vec::from_iter(new));
    }
    let change_of = |message: &McpMessage| {
        let line = Line {
            method: &Method::POST,
            target,
            message: Some(message),
        };
        let Shifts { gains, loses } = Shifts::of(line, path, sides);
        let [before, after] = routes.map(|route| describe(route, message));
        let is_change = before != after || !gains.is_empty() || !loses.is_empty();
        is_change.then(|| AccessChange {
            mcp_method: message.method().map(String::from),
            tool: message.tool().map(String::from),
            alters_terms: before != after,
            before,
            after,
            gains,
            loses,
            ..change.clone()
        })
    };
    messages.iter().filter_map(change_of).collect()
}

fn describe(route: Option<&Route>, message: &McpMessage) -> String {
    let Some(route) = route else {
        return "refused".into();
    };
    let Some(rules) = &route.mcp else {
        return "not checked".into();
    };
    let Some(needs) = rules.needs_in_words(message) else {
        return "refused".into();
    };
    match message.tool().and_then(|name| rules.tool(name)?.rate_limit) {
        Some(rate) => format!("needs {needs}; limited to {rate}"),
        None => format!("needs {needs}"),
    }
}
