//! A config for the operations of a document, for a person to finish.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use http::Method;

use super::crossing::{covers, crossings, literals, meet};
use super::needs::Needs;
use super::template::outline;
use super::{Operation, shown};
use crate::config::MINIMAL;
use crate::policy::{BUILT_IN_SCOPES, Pattern};

/// What starts each comment that asks for a decision.
const MARK: &str = "# CHOOSE:";
/// The most routes that are added for paths that operations share.
const MAX_CROSSINGS: usize = 1000;

/// The text of a `gateway.toml`, and what is in it.
pub struct Draft {
    pub text: String,
    pub routes: usize,
    pub public_routes: usize,
    pub choices: usize,
}

/// The route of one or more operations.
#[derive(Clone)]
struct Route<'a> {
    /// The first of them.
    operation: &'a Operation,
    method: &'a Method,
    pattern: Pattern,
    needs: Needs,
    choices: Vec<String>,
}

/// Each route keeps its operation's whole path, so that clients change only their host. Fails if an operation can have
/// no route.
pub fn draft(operations: &[Operation]) -> Result<Draft, String> {
    let mut routes = routes_for(operations)?;
    routes.extend(routes_for_crossings(&routes)?);
    let mut text = preamble(operations, &routes);
    let depth = shared_depth(&routes) + 1;
    let mut groups: BTreeMap<(String, bool), Vec<&Route<'_>>> = BTreeMap::new();
    for route in &routes {
        let prefix = literals(&route.pattern.segments)
            .take(depth)
            .flat_map(|text| ["/", text]);
        groups
            .entry((prefix.collect(), route.needs.is_public))
            .or_default()
            .push(route);
    }
    for ((prefix, is_public), routes) in &groups {
        text += &group(prefix, *is_public, routes);
    }
    Ok(Draft {
        routes: routes.len(),
        public_routes: routes.iter().filter(|route| route.needs.is_public).count(),
        choices: text
            .lines()
            .filter(|line| line.trim_start().starts_with(MARK))
            .count(),
        text,
    })
}

fn routes_for(operations: &[Operation]) -> Result<Vec<Route<'_>>, String> {
    let mut routes: BTreeMap<(String, &str), Route<'_>> = BTreeMap::new();
    let mut spellings = BTreeMap::new();
    let mut sharers = Vec::new();
    for operation in operations {
        let Some(pattern) = &operation.template.pattern else {
            return Err(format!(
                "{operation} can have no route: the gateway refuses such a path"
            ));
        };
        let folded = outline(&pattern.segments).to_ascii_lowercase();
        let (first, spelling) = *spellings.entry(folded.clone()).or_insert((operation, pattern));
        if !spelling.same_shape(pattern) {
            return Err(format!(
                "{operation} can have no route: its path differs from that of {first} only in letter case"
            ));
        }
        match routes.entry((folded, operation.route_method().as_str())) {
            Entry::Vacant(slot) => {
                slot.insert(Route::new(operation, pattern));
            }
            Entry::Occupied(slot) => sharers.push((slot.key().clone(), operation)),
        }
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
    Ok(routes)
}

/// Routes for the paths that two routes with different needs share, so that neither opens a part of the other.
fn routes_for_crossings<'a>(routes: &[Route<'a>]) -> Result<Vec<Route<'a>>, String> {
    let folded = |route: &Route<'_>| outline(&route.pattern.segments).to_ascii_lowercase();
    let mut taken: BTreeSet<String> = routes.iter().map(folded).collect();
    let mut added = Vec::new();
    for (one, other, shared) in crossings(routes, |route| Some(&route.pattern.segments)) {
        let is_same_method = one.operation.route_method() == other.operation.route_method();
        if !is_same_method || one.needs == other.needs || !taken.insert(shared.to_ascii_lowercase()) {
            continue;
        }
        let choice = format!(
            "{} ({}) and {} ({}) both match this path, and OpenAPI does not say whose it is. \
             The route asks for what all that match need",
            one.operation, one.operation.security, other.operation, other.operation.security
        );
        added.extend(routes_at(
            &Pattern::parse(&shared.replace('*', "{id}"))?,
            routes,
            &choice,
        ));
        if added.len() > MAX_CROSSINGS {
            return Err(format!(
                "more than {MAX_CROSSINGS} paths belong to several operations that differ in their security"
            ));
        }
    }
    Ok(added)
}

/// A new pattern takes requests of every method from the wider ones, so each of their methods needs a route there.
fn routes_at<'a>(pattern: &Pattern, routes: &[Route<'a>], choice: &str) -> Vec<Route<'a>> {
    let ours = &pattern.segments;
    let mut by_method = BTreeMap::new();
    for wider in routes
        .iter()
        .filter(|route| covers(&route.pattern.segments, ours))
    {
        let method = wider.operation.route_method().as_str();
        let route = by_method.entry(method).or_insert_with(|| Route {
            pattern: pattern.clone(),
            choices: vec![choice.into()],
            ..wider.clone()
        });
        if *wider.method == Method::GET {
            route.method = wider.method;
        }
    }
    for other in routes {
        let theirs = &other.pattern.segments;
        if meet(ours, theirs)
            && !covers(ours, theirs)
            && let Some(route) = by_method.get_mut(other.operation.route_method().as_str())
        {
            route.add_needs(&other.needs, &other.choices);
        }
    }
    by_method.into_values().collect()
}

impl<'a> Route<'a> {
    fn new(operation: &'a Operation, pattern: &Pattern) -> Self {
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
            pattern: pattern.clone(),
            needs,
            choices,
        }
    }

    fn also_serve(&mut self, other: &Operation) {
        let (needs, choices) = Needs::of(&other.security);
        if needs != self.needs {
            self.choices.push(format!(
                "a request for {other} ({}) may get this route too, so it asks for what both need",
                other.security
            ));
        }
        self.add_needs(&needs, &choices);
    }

    /// A route that stays public keeps what was said of each operation, such as that a credential is optional.
    fn add_needs(&mut self, needs: &Needs, choices: &[String]) {
        self.needs.add(needs);
        for choice in choices {
            if self.needs.is_public && !self.choices.contains(choice) {
                self.choices.push(choice.clone());
            }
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
    if let Some(operation) = operations.iter().find(|operation| operation.has_several_paths()) {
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
        let pairs = literals(&one.pattern.segments).zip(literals(&next.pattern.segments));
        pairs.take_while(|(ours, theirs)| ours == theirs).count()
    });
    depths.min().unwrap_or(0)
}

/// A TOML string in which the config finds no variable.
fn string(text: &str) -> String {
    toml::Value::from(text.replace("${", "$${")).to_string()
}
