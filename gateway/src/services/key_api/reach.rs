//! `GET /v1/keys/agent/reach`: the routes and MCP tools that an agent's credentials open between them.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::json;

use super::Api;
use super::query::Query;
use crate::clock;
use crate::policy::reach::{Opening, openings};
use crate::policy::{Authenticated, Denial, Destination, McpMessage, Route};
use crate::services::reply::{self, Reply};

/// What is open at one path of one host.
#[derive(Serialize)]
struct OpenPath<'a> {
    host: Option<&'a str>,
    path: String,
    methods: Vec<String>,
    built_in: bool,
    /// `None` unless an MCP server is there.
    mcp: Option<OpenMessages>,
}

#[derive(Default, Serialize)]
struct OpenMessages {
    tools: Vec<String>,
    methods: Vec<String>,
}

impl Api<'_> {
    pub(super) async fn agent_reach(&self) -> Result<Reply, Denial> {
        let agent = Query::of_reading(self.query, self.parameters)?.agent(self.org)?;
        let callers = self.outcome(self.keys.callers_of(&self.actor, &agent).await)?;
        let table = &self.policy.routes;
        let now = clock::unix_now();
        let mut paths = BTreeMap::new();
        let name = agent.agent.as_deref().unwrap_or_default();
        let issuers = self.policy.issuers.values();
        let workloads = Vec::from_iter(issuers.flat_map(|issuer| issuer.sample_workloads(self.org, name)));
        for identity in callers.identities.iter().chain(&workloads) {
            let caller = Authenticated {
                identity,
                revoked: false,
                controls: &callers.controls,
            };
            for route in table.all() {
                for opening in openings(table, route, caller, now) {
                    let open = paths.entry((opening.host, opening.path.clone()));
                    open.or_insert_with(|| OpenPath::at(&opening, route))
                        .add(&opening, route);
                }
                // A large config takes a while, and this thread serves requests too.
                tokio::task::coop::consume_budget().await;
            }
        }
        let routes: Vec<OpenPath<'_>> = paths.into_values().collect();
        Ok(reply::json(
            200,
            &json!({ "routes": routes, "more_keys": callers.has_more }),
        ))
    }
}

impl<'a> OpenPath<'a> {
    fn at(opening: &Opening<'a>, route: &Route) -> Self {
        Self {
            host: opening.host,
            path: opening.path.clone(),
            methods: Vec::new(),
            built_in: !matches!(route.destination, Destination::Upstream(_)),
            mcp: None,
        }
    }

    fn add(&mut self, opening: &Opening<'_>, route: &Route) {
        add_once(&mut self.methods, opening.method.as_str());
        if route.mcp.is_none() {
            return;
        }
        let messages = self.mcp.get_or_insert_default();
        match &opening.message {
            Some(McpMessage::ToolCall(tool)) => add_once(&mut messages.tools, tool),
            Some(McpMessage::Method { name, .. }) => add_once(&mut messages.methods, name),
            Some(McpMessage::Response) | None => {}
        }
    }
}

fn add_once(names: &mut Vec<String>, name: &str) {
    if !names.iter().any(|known| known == name) {
        names.push(name.into());
    }
}
