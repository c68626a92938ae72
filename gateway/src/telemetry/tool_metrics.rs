//! The series that are labelled with a tool. The label is a rule's name, so a client cannot make up a series, and it
//! exists for as long as the config has that rule.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::RwLock;

use super::metrics::METRICS;
use super::route_metrics::Outcome;
use crate::policy::Route;

/// The label of calls whose tool no rule names.
const NO_RULE: &str = "none";

/// The labels in use, by route. As with a route's series, one is touched only under this lock.
static PUBLISHED: RwLock<BTreeMap<String, BTreeSet<String>>> = RwLock::new(BTreeMap::new());

/// Starts the counters of these routes' tools, and removes those of every other.
pub fn publish(routes: &[Route]) {
    let mut labels: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for (route, rules) in routes
        .iter()
        .filter_map(|route| Some((route, route.mcp.as_ref()?)))
    {
        let tools = rules.tools.keys().cloned().chain([NO_RULE.into()]);
        labels.entry(route.name.clone()).or_default().extend(tools);
    }
    let mut published = PUBLISHED.write();
    for [route, tool, outcome] in series(&published) {
        if !labels.get(route).is_some_and(|tools| tools.contains(tool)) {
            let _ = METRICS.tool_calls.remove_label_values(&[route, tool, outcome]);
        }
    }
    for values in series(&labels) {
        METRICS.tool_calls.with_label_values(&values);
    }
    *published = labels;
}

pub fn count_call(route: &Route, tool: &str, outcome: Outcome) {
    let label = route.tool(tool).map_or(NO_RULE, |rule| &rule.name);
    let published = PUBLISHED.read();
    if published
        .get(&route.name)
        .is_some_and(|tools| tools.contains(label))
    {
        let values = [&route.name, label, outcome.as_str()];
        METRICS.tool_calls.with_label_values(&values).inc();
    }
}

fn series(labels: &BTreeMap<String, BTreeSet<String>>) -> impl Iterator<Item = [&str; 3]> {
    labels.iter().flat_map(|(route, tools)| {
        let of_tool = move |tool| Outcome::ALL.map(|outcome| [route.as_str(), tool, outcome.as_str()]);
        tools.iter().map(String::as_str).flat_map(of_tool)
    })
}
