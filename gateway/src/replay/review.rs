//! The rights that nobody used: the sums of `review`.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use foldhash::HashMap;
use http::Method;
use jiff::Timestamp;
use serde::Serialize;

use super::Entry;
use super::callers::{Caller, Callers, Who};
use super::coverage::{Coverage, Skip};
use super::judge::Judge;
use super::needs::Needs;
use super::request::Request;
use crate::config::Config;
use crate::policy::{McpMessage, Reason, Route, Scopes};

/// Takes a log's requests one by one.
pub struct Review<'c> {
    routes: &'c [Route],
    judge: Judge<'c>,
    callers: Callers<'c>,
    coverage: Coverage,
    unlike_log: u64,
    agents: HashMap<Rc<Who>, Agent<'c>>,
    /// The indexes of the routes that have each name.
    by_name: HashMap<&'c str, Vec<usize>>,
    /// By a route's index: `None` until it is called, and then the rules of the tools that were.
    called: Vec<Option<BTreeSet<&'c str>>>,
}

#[derive(Default)]
struct Agent<'c> {
    requests: u64,
    skipped: u64,
    needs: Needs<'c>,
    /// Whether a request was decided by rules that the config lacks, and so may have needed anything.
    has_unknown_needs: bool,
    makes_keys: bool,
    /// By their ids. Child keys are left out: they get their scopes from these.
    keys: BTreeMap<String, Key>,
    of_children: Scopes,
    /// What the config gives it as a workload, by the issuer's name.
    of_issuers: BTreeMap<&'c str, Scopes>,
}

/// A key as its latest line shows it.
struct Key {
    seen: Option<Timestamp>,
    scopes: Scopes,
    has_ended: bool,
}

#[derive(Serialize)]
pub struct ReviewReport {
    #[serde(flatten)]
    pub coverage: Coverage,
    /// The requests that the config decides or routes otherwise than the gateway that logged them did.
    pub unlike_log: u64,
    pub agents: Vec<AgentReview>,
    pub unused_routes: Vec<UnusedRoute>,
    pub unused_tools: Vec<UnusedTool>,
}

#[derive(Serialize)]
pub struct AgentReview {
    pub org: String,
    pub name: String,
    /// With those that were skipped.
    pub requests: u64,
    pub skipped: u64,
    /// `None` if no line says.
    pub held_scopes: Option<Scopes>,
    /// `None` if the log cannot show them.
    pub needed_scopes: Option<Scopes>,
    pub unused_scopes: Scopes,
    /// Whether it made keys or child keys. Then it has no `edits`, since no line says which scopes it gave them.
    pub makes_keys: bool,
    /// The issuers whose sections give it scopes as a workload.
    pub issuers: Vec<String>,
    pub edits: Vec<KeyEdit>,
}

/// The scopes that are enough for a key which has more.
#[derive(Clone, Serialize)]
pub struct KeyEdit {
    pub key_id: String,
    pub scopes: Scopes,
    /// What the key held at the log's end.
    #[serde(skip)]
    logged: Scopes,
}

impl KeyEdit {
    /// The edit for a key that has come to hold `present`. It adds no scope, and keeps those given since the log's end.
    pub fn for_present(self, present: &Scopes) -> Option<Self> {
        let needed = self.scopes.capped_at(present);
        let given_since = present.iter().filter(|scope| !self.logged.satisfies(scope));
        let scopes: Scopes = needed.iter().chain(given_since).collect();
        let takes_any = present.iter().any(|scope| !scopes.satisfies(scope));
        (takes_any && !scopes.is_empty()).then_some(Self { scopes, ..self })
    }
}

#[derive(Serialize)]
pub struct UnusedRoute {
    pub methods: String,
    pub route: String,
}

#[derive(Serialize)]
pub struct UnusedTool {
    pub route: String,
    /// A tool's name, or a pattern of names.
    pub tool: String,
}

impl<'c> Review<'c> {
    pub fn under(config: &'c Config) -> Self {
        let routes = config.policy.routes.all();
        let mut by_name: HashMap<&str, Vec<usize>> = HashMap::default();
        for (index, route) in routes.iter().enumerate() {
            by_name.entry(&route.name).or_default().push(index);
        }
        Self {
            routes,
            judge: Judge::new(config, config),
            callers: Callers::new(config, config),
            coverage: Coverage::default(),
            unlike_log: 0,
            agents: workloads(config),
            by_name,
            called: vec![None; routes.len()],
        }
    }

    /// `None` stands for a damaged line.
    pub fn add(&mut self, entry: Option<&Entry<'_>>) {
        self.coverage.count(entry);
        let Some(entry) = entry else { return };
        let caller = match self.callers.of(entry) {
            Ok(caller) => caller,
            Err(cause) => return self.coverage.skip(cause, entry.route.as_deref()),
        };
        let mut is_unlike_log = false;
        let judged = Request::of(entry).and_then(|request| {
            let [verdict, _] = self.judge.judge(&request, caller.as_deref())?;
            let route = verdict.route.map(|(_, route)| route.name.as_str());
            is_unlike_log = !verdict.agrees_with_log(&request) || !request.may_have_matched(route);
            Ok(verdict)
        });
        is_unlike_log |= matches!(judged, Err(Skip::UnlikeLog));
        self.unlike_log += u64::from(is_unlike_log);
        let (indexes, is_let_in) = match &judged {
            Ok(verdict) => (
                Vec::from_iter(verdict.route.map(|(index, _)| index)),
                verdict.outcome.is_ok(),
            ),
            Err(cause) => {
                self.coverage.skip(*cause, entry.route.as_deref());
                (self.named_in(entry), false)
            }
        };
        let message = entry.message();
        let routes = indexes.iter().filter_map(|index| self.routes.get(*index));
        for (index, route) in indexes.iter().zip(routes.clone()) {
            let tool = message.as_ref().and_then(|message| route.tool(message.tool()?));
            if let Some(tools) = self.called.get_mut(*index) {
                tools
                    .get_or_insert_default()
                    .extend(tool.map(|tool| tool.name.as_str()));
            }
        }

        let Some(caller) = caller.filter(|caller| caller.who.agent.is_some()) else {
            return;
        };
        let agent = self.agents.entry(Rc::clone(&caller.who)).or_default();
        let skip = judged.err();
        agent.requests += 1;
        agent.has_unknown_needs |= is_unlike_log;
        agent.skipped += u64::from(skip.is_some());
        let held = caller
            .spec
            .scopes
            .as_ref()
            .filter(|_| skip != Some(Skip::RightsCut));
        if let Some(held) = held {
            agent.note_key(entry, &caller, held);
        }
        let [standing, _] = &caller.standings;
        let is_known_workload = caller.spec.issuer.is_some() && standing.doubt.is_none();
        let held = held.or(is_known_workload.then(|| standing.identity.scopes()));
        if is_let_in || entry.was_let_in() {
            agent.has_unknown_needs |= skip.is_some() && indexes.is_empty();
            routes.for_each(|route| agent.note_request(entry, route, message.as_ref(), held));
        }
    }

    pub fn finish(self) -> ReviewReport {
        let mut agents = Vec::from_iter(self.agents);
        agents.sort_by(|(a, _), (b, _)| a.cmp(b));
        let (mut unused_routes, mut unused_tools) = (Vec::new(), Vec::new());
        for (route, called) in self.routes.iter().zip(&self.called) {
            if called.is_none() {
                unused_routes.push(UnusedRoute {
                    methods: route.methods.to_string(),
                    route: route.name.clone(),
                });
            }
            let tools = route.mcp.iter().flat_map(|rules| rules.tools.keys());
            let is_unused =
                |tool: &&String| called.as_ref().is_none_or(|tools| !tools.contains(tool.as_str()));
            unused_tools.extend(tools.filter(is_unused).map(|tool| UnusedTool {
                route: route.name.clone(),
                tool: tool.clone(),
            }));
        }
        unused_routes.sort_by(|a, b| a.route.cmp(&b.route));
        ReviewReport {
            coverage: self.coverage,
            unlike_log: self.unlike_log,
            agents: agents
                .into_iter()
                .map(|(who, agent)| agent.review(&who))
                .collect(),
            unused_routes,
            unused_tools,
        }
    }

    /// The routes that a skipped request may have been for. Its scopes must not be taken for unused.
    fn named_in(&self, entry: &Entry<'_>) -> Vec<usize> {
        let method: Option<Method> = entry.method.as_deref().and_then(|method| method.parse().ok());
        let takes_method = |index: &usize| {
            let found = self.routes.get(*index).zip(method.as_ref());
            found.is_none_or(|(route, method)| route.methods.contains(method))
        };
        let named = entry.route.as_deref().and_then(|name| self.by_name.get(name));
        named
            .into_iter()
            .flatten()
            .copied()
            .filter(takes_method)
            .collect()
    }
}

/// The agents that the config itself names. They are reviewed even if they never called.
fn workloads(config: &Config) -> HashMap<Rc<Who>, Agent<'_>> {
    let mut agents: HashMap<Rc<Who>, Agent<'_>> = HashMap::default();
    for issuer in config.policy.issuers.values() {
        for rule in issuer.agents.all() {
            let who = Who {
                org: Some(rule.org.clone()),
                agent: Some(rule.name.clone()),
                ..Who::default()
            };
            let held = agents
                .entry(Rc::new(who))
                .or_default()
                .of_issuers
                .entry(&issuer.name)
                .or_default();
            *held = held.iter().chain(rule.scopes.iter()).collect();
        }
    }
    agents
}

impl<'c> Agent<'c> {
    fn note_key(&mut self, entry: &Entry<'_>, caller: &Caller, held: &Scopes) {
        if entry.parent.is_some() {
            if !held.iter().all(|scope| self.of_children.contains(scope)) {
                self.of_children = self.of_children.iter().chain(held.iter()).collect();
            }
            return;
        }
        let id = caller.spec.subject.as_deref().unwrap_or_default();
        let key = Key {
            seen: entry.time,
            scopes: held.clone(),
            has_ended: matches!(entry.refusal(), Some(Reason::KeyRevoked | Reason::KeyExpired)),
        };
        match self.keys.get_mut(id) {
            Some(known) if known.seen <= key.seen => *known = key,
            Some(_) => {}
            None => drop(self.keys.insert(id.into(), key)),
        }
    }

    fn note_request(
        &mut self,
        entry: &Entry<'_>,
        route: &'c Route,
        message: Option<&McpMessage>,
        held: Option<&Scopes>,
    ) {
        let is_post = entry.method.as_deref() == Some(Method::POST.as_str());
        self.makes_keys |= route.makes_keys() && is_post;
        self.needs.add_route(route, held);
        if let Some(rules) = route.mcp.as_ref().filter(|_| is_post) {
            self.needs.add_message(rules, message, held);
        }
    }

    /// Each key keeps what any key of the agent needed, since a successor takes over its predecessor's work.
    fn review(self, who: &Who) -> AgentReview {
        let working = || self.keys.iter().filter(|(_, key)| !key.has_ended);
        let mut sources = Vec::from_iter(
            working()
                .map(|(_, key)| &key.scopes)
                .chain(self.of_issuers.values()),
        );
        // Where no line has their parent, children show some of what it holds.
        if self.keys.is_empty() && !self.of_children.is_empty() {
            sources.push(&self.of_children);
        }
        let is_held_known = !sources.is_empty() || !self.keys.is_empty();
        let held: Option<Scopes> =
            is_held_known.then(|| sources.into_iter().flat_map(Scopes::iter).collect());
        let needed = (!self.has_unknown_needs).then(|| {
            // A child can be given only what its parent holds.
            let enough = self.needs.enough();
            Scopes::from_iter(enough.iter().chain(self.of_children.iter()))
        });
        let is_unused = |scope: &&str| needed.as_ref().is_some_and(|needed| !needed.contains(scope));
        let edit = |(id, key): (&String, &Key)| {
            let scopes: Scopes = needed
                .as_ref()?
                .iter()
                .filter(|scope| key.scopes.satisfies(scope))
                .collect();
            // A key cannot be left with no scope.
            let is_edit = key.scopes.iter().any(|scope| is_unused(&scope)) && !scopes.is_empty();
            is_edit.then(|| KeyEdit {
                key_id: id.clone(),
                logged: key.scopes.clone(),
                scopes,
            })
        };
        AgentReview {
            org: who.org.clone().unwrap_or_default(),
            name: who.agent.clone().unwrap_or_default(),
            requests: self.requests,
            skipped: self.skipped,
            unused_scopes: held.iter().flat_map(Scopes::iter).filter(is_unused).collect(),
            makes_keys: self.makes_keys,
            issuers: self.of_issuers.keys().map(|name| (*name).into()).collect(),
            edits: working().filter(|_| !self.makes_keys).filter_map(edit).collect(),
            held_scopes: held,
            needed_scopes: needed,
        }
    }
}
