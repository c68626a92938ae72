//! `[[tests]]`: the config's own account of who gets in.

use http::Method;

use super::Checker;
use crate::config::values::At;
use crate::config::{Limits, Purpose, file};
use crate::policy::{Authenticated, CallerSpec, Line, McpMessage, Policy, Reason, Simulation};
use crate::text::suggest;

struct Case {
    method: Method,
    /// A URL, if the test names a host.
    target: String,
    message: Option<McpMessage>,
    caller: CallerSpec,
}

impl Checker<'_> {
    pub(super) fn run_tests(&mut self, file: &file::File, policy: &Policy, limits: &Limits) {
        // Against a policy with errors, tests would fail for reasons that are already reported.
        let can_run = self.report.errors().next().is_none();
        for test in &file.tests {
            let Some(mut case) = self.case(test, policy).filter(|_| can_run) else {
                continue;
            };
            let simulation = self.run_case(&case, policy, limits);
            if let Some(tool) = &test.tool
                && simulation.route.is_some_and(|route| route.mcp.is_none())
            {
                let message = "this request's route has no `mcp`, so it lets its callers call any tool";
                self.report
                    .warn(tool.span(), message, "give the route `mcp.tools`");
            }
            if simulation.status() == *test.status {
                continue;
            }
            // A test that leaves out a person's organization may mean any organization, and still loads.
            if simulation
                .outcome
                .as_ref()
                .is_err_and(|denial| denial.reason == Reason::OrgMissing)
            {
                case.caller.org = Some(CallerSpec::EXAMPLE_ORG.into());
                if self.run_case(&case, policy, limits).status() == *test.status {
                    self.report.warn(
                        test.status.span(),
                        "the key API answers 403 to a person with no organization, as this caller is",
                        "add org = \"...\" to the caller",
                    );
                    continue;
                }
            }
            self.report_failure(test, simulation);
        }
    }

    fn run_case<'a>(&self, case: &Case, policy: &'a Policy, limits: &Limits) -> Simulation<'a> {
        let identity = case.caller.identity(policy).unwrap_or_default();
        let caller = identity.as_ref().map(Authenticated::unrestricted);
        let line = Line {
            method: &case.method,
            target: &case.target,
            message: case.message.as_ref(),
        };
        (self.simulate)(policy, limits, line, caller)
    }

    fn report_failure(&mut self, test: &file::Test, simulation: Simulation<'_>) {
        let name = test
            .name
            .as_ref()
            .map(|name| format!(" \"{name}\""))
            .unwrap_or_default();
        let with_tool = |tool: &At<String>| format!(" with the tool {}", self.report.written_at(tool.span()));
        let tool = test.tool.as_ref().map(with_tool).unwrap_or_default();
        let message = format!(
            "test{name} failed: {}{tool} gets {}, not {}",
            self.report.written_at(test.request.span()),
            simulation.status(),
            *test.status
        );
        let help = match (simulation.outcome, simulation.route) {
            (Ok(_), Some(route)) => format!("it is let in by {}: {}", route.name, route.access),
            (outcome, _) => outcome
                .err()
                .map(|denial| denial.message.into_owned())
                .unwrap_or_default(),
        };
        if self.purpose == Purpose::Serve {
            self.report.error_with_help(test.status.span(), message, help);
        } else {
            self.report.warn_of_failed_test(test.status.span(), message, help);
        }
    }

    fn case(&mut self, test: &file::Test, policy: &Policy) -> Option<Case> {
        let parts = test
            .request
            .trim()
            .split_once(' ')
            .ok_or("write a method and a path, such as \"GET /v1/actions\"");
        let (method, target) = self.report.check(test.request.span(), parts)?;
        let method = self.method(&test.request.with(method.to_owned()))?;
        if let Some(tool) = test.tool.as_ref().filter(|_| method != Method::POST) {
            self.report.error(tool.span(), "a tool is called with POST");
            return None;
        }
        let caller = match &test.caller {
            Some(written) => {
                let caller = self.caller_spec(written, policy);
                let identity = self.report.check(written.span(), caller.identity(policy))?;
                if identity.is_none() && caller.issuer.is_some() {
                    self.warn_of_unknown_agent(written);
                } else if identity.is_none() && (caller.org.is_some() || caller.subject.is_some()) {
                    self.report.error(
                        written.span(),
                        "say what this caller is: give it a `type`, a `role` or `auth`",
                    );
                }
                caller
            }
            None => CallerSpec::default(),
        };
        let target = target.trim_start();
        let target = match &test.host {
            Some(host) if !target.starts_with('/') => {
                self.report
                    .error(host.span(), "with `host`, the request is a method and a path");
                return None;
            }
            Some(host) => format!("http://{}{target}", self.host(host)?),
            None => target.to_owned(),
        };
        Some(Case {
            method,
            target,
            message: test.tool.as_deref().cloned().map(McpMessage::ToolCall),
            caller,
        })
    }

    fn warn_of_unknown_agent(&mut self, caller: &At<file::Caller>) {
        if caller.agent.is_some() {
            let help = "check its `org` and `agent` against the issuer's `agents`";
            self.report.warn(
                caller.span(),
                "the issuer has no such agent, so this caller's token is refused",
                help,
            );
        }
    }

    fn caller_spec(&mut self, caller: &At<file::Caller>, policy: &Policy) -> CallerSpec {
        let roles = || caller.role.iter().chain(&caller.roles);
        for role in roles().filter(|role| !policy.roles.0.contains_key(role.as_str())) {
            let help = suggest(role, policy.roles.0.keys().map(String::as_str));
            let message = format!("unknown role `{}`", self.report.written_at(role.span()));
            self.report.error_with_help(role.span(), message, help);
        }
        CallerSpec {
            auth: caller.auth,
            issuer: caller.issuer.as_deref().cloned(),
            stand_ins: Vec::new(),
            key_type: caller.r#type,
            scopes: caller
                .scopes
                .as_ref()
                .map(|scopes| self.known_scopes(scopes, &policy.scopes).into()),
            roles: roles().map(|role| role.to_string()).collect(),
            aal: caller.aal,
            mfa_age: caller.mfa_age,
            subject: caller.subject.clone(),
            agent: caller.agent.clone(),
            org: caller.org.clone(),
            client_id: caller.client_id.clone(),
        }
    }
}
