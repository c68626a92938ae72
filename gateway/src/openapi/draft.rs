//! A config for the operations of a document, for a person to finish.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use http::Method;

use super::needs::Needs;
use super::template::outline;
use super::{Operation, shown};
use crate::config::MINIMAL;
use crate::policy::{BUILT_IN_SCOPES, Pattern, Segment};

/// What starts each comment that asks for a decision.
const MARK: &str = "# CHOOSE:";

/// The text of a `gateway.toml`, and what is in it.
pub struct Draft {
    pub text: String,
    pub routes: usize,
    pub public_routes: usize,
    /// Operations that no route can take.
    pub left_out: usize,
    pub choices: usize,
}

/// The route of one or more operations.
struct Route<'a> {
    /// The first of them.
    operation: &'a Operation,
    method: &'a Method,
    pattern: &'a Pattern,
    needs: Needs,
    choices: Vec<String>,
}

/// Each route keeps its operation's whole path, so that clients change only their host.
pub fn draft(operations: &[Operation]) -> Draft {
    let (routes, left_out) = routes_for(operations);
    let mut text = preamble(operations, &routes);
    for (operation, cause) in &left_out {
        text += &format!("\n{MARK} {operation} has no route: {cause}.\n");
    }
    let depth = shared_depth(&routes) + 1;
    let mut groups: BTreeMap<(String, bool), Vec<&Route<'_>>> = BTreeMap::new();
    for route in &routes {
        let prefix = literals(route.pattern).take(depth).flat_map(|text| ["/", text]);
        groups
            .entry((prefix.collect(), route.needs.is_public))
            .or_default()
            .push(route);
    }
    for ((prefix, is_public), routes) in &groups {
        text += &group(prefix, *is_public, routes);
    }
    Draft {
        routes: routes.len(),
        public_routes: routes.iter().filter(|route| route.needs.is_public).count(),
        left_out: left_out.len(),
        choices: text
            .lines()
            .filter(|line| line.trim_start().starts_with(MARK))
            .count(),
        text,
    }
}

/// Also returns the operations that get no route, each with the cause.
fn routes_for(operations: &[Operation]) -> (Vec<Route<'_>>, Vec<(&Operation, &'static str)>) {
    let mut routes: BTreeMap<(String, &str), Route<'_>> = BTreeMap::new();
    let mut left_out = Vec::new();
    let mut spellings = BTreeMap::new();
    let mut sharers = Vec::new();
    for operation in operations {
        let Some(pattern) = &operation.template.pattern else {
            left_out.push((operation, "the gateway refuses such a path"));
            continue;
        };
        let folded = outline(&pattern.segments).to_ascii_lowercase();
        let first_spelling: &Pattern = spellings.entry(folded.clone()).or_insert(pattern);
        let key = (folded, operation.route_method().as_str());
        if !first_spelling.same_shape(pattern) {
            left_out.push((operation, "another path differs from it only in letter case"));
        } else if let Entry::Vacant(slot) = routes.entry(key.clone()) {
            slot.insert(Route::new(operation, pattern));
            continue;
        }
        sharers.push((key, operation));
    }
    for (key, operation) in sharers {
        if let Some(route) = routes.get_mut(&key) {
            // A route for GET takes HEAD too.
            if operation.method == Method::GET {
                route.method = &operation.method;
            }
            route.also_serve(operation);
        }
    }
    let mut routes: Vec<Route<'_>> = routes.into_values().collect();
    if operations.iter().any(|operation| !operation.template.is_exact()) {
        routes
            .iter_mut()
            .for_each(|route| route.guard_blurred(operations));
    }
    (routes, left_out)
}

impl<'a> Route<'a> {
    fn new(operation: &'a Operation, pattern: &'a Pattern) -> Self {
        let (mut needs, mut choices) = Needs::of(&operation.security);
        if !operation.template.is_exact() {
            needs.is_public = false;
            choices.push(format!(
                "no pattern matches just {}. This one takes other requests too, so it is never public",
                shown(&operation.template.text)
            ));
        }
        Self {
            operation,
            method: &operation.method,
            pattern,
            needs,
            choices,
        }
    }

    fn also_serve(&mut self, other: &Operation) {
        let (needs, _) = Needs::of(&other.security);
        if needs != self.needs {
            self.needs.add(&needs);
            self.choices.push(format!(
                "a request for {other} ({}) may get this route too, so it asks for what both need",
                other.security
            ));
        }
    }

    /// Adds the needs of the operations whose requests it may get because a pattern was widened.
    fn guard_blurred(&mut self, operations: &[Operation]) {
        let own = self.operation;
        for other in operations {
            let is_same_shape = || other.template.segments() == own.template.segments();
            if other.route_method() == own.route_method()
                && other.template.blurs_with(&own.template)
                && !is_same_shape()
            {
                self.also_serve(other);
            }
        }
    }

    fn line(&self, prefix: &str) -> String {
        let path = self
            .pattern
            .as_str()
            .strip_prefix(prefix)
            .filter(|path| !path.is_empty());
        let mut fields = format!(
            "methods = [\"{}\"], path = {}",
            self.method,
            string(path.unwrap_or("/"))
        );
        for (name, scopes) in [
            ("scopes", &self.needs.scopes),
            ("any_scopes", &self.needs.any_scopes),
        ] {
            if !scopes.is_empty() {
                let scopes: Vec<String> = scopes.iter().map(|scope| string(scope)).collect();
                fields += &format!(", {name} = [{}]", scopes.join(", "));
            }
        }
        let id = self.operation.id.as_ref().map(|id| format!("  # {id}"));
        format!("  {{ {fields} }},{}\n", id.unwrap_or_default())
    }
}

/// The scopes, and the sections of the minimal config.
fn preamble(operations: &[Operation], routes: &[Route<'_>]) -> String {
    let mut text = format!(
        "# Drafted from an OpenAPI document. Decide each CHOOSE comment before you serve it.\n\
         {MARK} routes take API keys in place of the document's own credentials. For people, add [jwt] and \"jwt\".\n\
         {MARK} the document does not say whose resource a path is. Add `require` where a parameter names the owner.\n\
         {MARK} set the service's address, in [upstreams.service].\n"
    );
    if let Some(operation) = operations
        .iter()
        .find(|operation| !operation.other_templates.is_empty())
    {
        text += &format!(
            "{MARK} the document's servers have several base paths. Routes use the first, as in {operation}.\n"
        );
    }
    let scopes: BTreeSet<&String> = routes
        .iter()
        .flat_map(|route| route.needs.scopes.iter().chain(&route.needs.any_scopes))
        .filter(|scope| !BUILT_IN_SCOPES.contains(&scope.as_str()))
        .collect();
    if !scopes.is_empty() {
        let lines: String = scopes
            .iter()
            .map(|scope| format!("  {},\n", string(scope)))
            .collect();
        text += &format!(
            "\nscopes = [\n{lines}]\n{MARK} list those that agent keys may hold. Only admin keys may hold the others.\nagent_scopes = []\n"
        );
    }
    let sections = MINIMAL.lines().skip(1).take_while(|line| *line != "[[tests]]");
    text.extend(sections.flat_map(|line| [line, "\n"]));
    text.trim_end().to_owned() + "\n"
}

/// A choice that all of its routes have is written once, above the group.
fn group(prefix: &str, is_public: bool, routes: &[&Route<'_>]) -> String {
    let mut shared = routes.first().map_or(Vec::new(), |first| first.choices.clone());
    shared.retain(|choice| routes.iter().all(|route| route.choices.contains(choice)));
    let mut text = String::from("\n");
    text.extend(shared.iter().map(|choice| format!("{MARK} {choice}.\n")));
    text += "[[groups]]\n";
    if !prefix.is_empty() {
        text += &format!("prefix = {}\n", string(prefix));
    }
    let access = if is_public {
        "public = true"
    } else {
        "auth = [\"api_key\"]"
    };
    text += &format!("upstream = \"service\"\n{access}\nroutes = [\n");
    for route in routes {
        let own = route.choices.iter().filter(|choice| !shared.contains(choice));
        text.extend(own.map(|choice| format!("  {MARK} {choice}.\n")));
        text += &route.line(prefix);
    }
    text + "]\n"
}

/// How many literal segments all routes start with.
fn shared_depth(routes: &[Route<'_>]) -> usize {
    let depths = routes.array_windows().map(|[one, next]| {
        let pairs = literals(one.pattern).zip(literals(next.pattern));
        pairs.take_while(|(ours, theirs)| ours == theirs).count()
    });
    depths.min().unwrap_or(0)
}

/// The segments before the first placeholder.
fn literals(pattern: &Pattern) -> impl Iterator<Item = &str> {
    pattern.segments.iter().map_while(|segment| match segment {
        Segment::Literal(text) => Some(text.as_str()),
        _ => None,
    })
}

/// A TOML string in which the config finds no variable.
fn string(text: &str) -> String {
    toml::Value::from(text.replace("${", "$${")).to_string()
}
