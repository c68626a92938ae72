//! A route's `mcp`, and the secret that seals its sessions.

use std::sync::Arc;

use super::Checker;
use crate::config::values::At;
use crate::config::{Secret, file};
use crate::policy::{Aal, Attribute, Destination, KnownScopes, McpRules, Pattern, Rule, ToolRule};

impl Checker<'_> {
    /// `rule` is the route's own, and `None` if that is public.
    pub(super) fn mcp(
        &mut self,
        route: &file::Route,
        (rule, pattern): (Option<&Rule>, &Pattern),
        destination: &Destination,
        known: &KnownScopes,
    ) -> Option<Arc<McpRules>> {
        let mcp = route.mcp.as_ref()?;
        if let Some(flag) = route.websocket.if_true() {
            let message = "a route with `mcp` takes no WebSockets, whose messages nothing would check";
            self.report.error(flag.span(), message);
        }
        if !matches!(destination, Destination::Upstream(_)) {
            let message = "the gateway's own services are no MCP servers";
            self.report.error(mcp.span(), message);
        }
        let Some(rule) = rule else {
            let message = "a public route has no caller, so it cannot have `mcp`";
            self.report.error(mcp.span(), message);
            return None;
        };
        let tools = mcp
            .tools
            .iter()
            .map(|(name, tool)| (name.clone(), self.tool(name, tool, (rule, pattern), known)))
            .collect();
        let [resources, prompts] =
            [&mcp.resources, &mcp.prompts].map(|scopes| Some(self.known_scopes(scopes.as_ref()?, known)));
        Some(Arc::new(McpRules {
            tools,
            resources,
            prompts,
            methods: mcp.methods.iter().map(|name| self.further_method(name)).collect(),
        }))
    }

    /// What sessions are sealed with, beside the store's own secret. An external table has none of its own.
    pub(super) fn session_secret(&mut self, file: &file::File) -> Option<Secret> {
        if let Some(secret) = &file.store.secret {
            return Some(self.secret(secret, "the store's secret"));
        }
        let query = file.store.query.as_ref()?;
        let of_redis = file.redis.as_ref().and_then(|redis| redis.secret.as_deref());
        if of_redis.is_none() && file.all_routes().any(|route| route.mcp.is_some()) {
            self.missing(
                query.span(),
                "a route with `mcp` needs `store.secret` with `store.query`, since the store cannot keep a secret to seal sessions with",
            );
        }
        of_redis.cloned()
    }

    pub(super) fn warn_of_bodies_past_mcp_memory(&mut self, file: &file::File) {
        let limits = &file.limits;
        let share = limits.mcp_memory_per_caller();
        let is_past = |route: &&At<file::Route>| route.max_body.unwrap_or(limits.max_body) > share;
        for mcp in file
            .all_routes()
            .filter(is_past)
            .filter_map(|route| route.mcp.as_ref())
        {
            self.report.warn(
                mcp.span(),
                format!("a message of over {share} bytes gets 503 here, though `max_body` allows it"),
                "lower `max_body`, or raise `limits.mcp_memory` to four times as much",
            );
        }
    }

    fn tool(
        &mut self,
        name: &str,
        tool: &At<file::Tool>,
        (rule, pattern): (&Rule, &Pattern),
        known: &KnownScopes,
    ) -> ToolRule {
        let fixed_part = name.strip_suffix('*').unwrap_or(name);
        if name.is_empty() || fixed_part.contains(|c: char| c == '*' || c.is_control()) {
            let message = "write a tool's name, or the start of names and then one `*`";
            self.report.error(tool.span(), message);
        }
        if let Some(aal) = tool
            .aal
            .as_ref()
            .filter(|aal| ***aal == Aal::Aal2 && rule.takes_keys)
        {
            self.report.warn(
                aal.span(),
                "`aal` applies to tokens only, so an API key walks around it for this tool",
                "give the tool a scope that no key holds, or use auth = [\"jwt\"]",
            );
        }
        let has_org = rule.require.iter().any(|own| own.attribute == Attribute::Org);
        ToolRule {
            name: name.into(),
            scopes: self.known_scopes(&tool.scopes, known),
            aal: tool.aal.as_deref().copied().unwrap_or_default(),
            require: self.requirements(Vec::from_iter(&tool.require), has_org, pattern),
            rate_limit: tool.rate_limit,
        }
    }

    fn further_method(&mut self, name: &At<String>) -> String {
        if McpRules::has_own_rule(name) {
            let help = "`tools`, `resources` and `prompts` open those, and the handshake always passes";
            self.report
                .error_with_help(name.span(), "this method has a rule of its own", help);
        } else if name.is_empty() || name.contains('*') {
            self.report.error(name.span(), "write each method's whole name");
        }
        name.to_string()
    }
}
