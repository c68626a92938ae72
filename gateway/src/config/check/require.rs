//! A route's `require`, with its group's.

use super::Checker;
use crate::config::file::{self, Binding};
use crate::config::values::At;
use crate::policy::{Access, Attribute, Expected, Pattern, Requirement, Segment};

/// A parameter with one of these names, alone or before one of the endings, most likely names a tenant.
const TENANT_WORDS: [&str; 4] = ["org", "organization", "organisation", "tenant"];
const ENDINGS: [&str; 5] = ["", "id", "uuid", "slug", "name"];

impl Checker<'_> {
    pub(super) fn add_requirements(
        &mut self,
        access: &mut Access,
        route: &file::Route,
        group: Option<&file::Group>,
        pattern: &Pattern,
    ) {
        let of_group = group.and_then(|group| group.require.as_ref());
        let written: Vec<&At<file::Require>> = of_group.into_iter().chain(&route.require).collect();
        let Access::Guarded(rule) = access else {
            for require in written {
                self.report.error(
                    require.span(),
                    "a public route has no caller, so it cannot have `require`",
                );
            }
            return;
        };
        if written.is_empty() {
            return self.warn_of_unbound_tenant(route, pattern);
        }
        rule.require = self.requirements(written, false, pattern);
    }

    /// `has_org` says that the caller's organization is bound elsewhere.
    pub(super) fn requirements(
        &mut self,
        written: Vec<&At<file::Require>>,
        has_org: bool,
        pattern: &Pattern,
    ) -> Vec<Requirement> {
        let has_org = has_org || written.iter().any(|require| require.org.is_some());
        let mut requirements = Vec::new();
        for require in written {
            if let Some(agent) = require.agent.as_ref().filter(|_| !has_org) {
                self.missing(
                    agent.span(),
                    "`agent` needs `org` too, since any tenant can choose an agent's name",
                );
            }
            let bindings = [
                (Attribute::Org, &require.org),
                (Attribute::Subject, &require.subject),
                (Attribute::Agent, &require.agent),
            ];
            for (attribute, binding) in bindings {
                let expected = binding
                    .as_ref()
                    .and_then(|binding| self.report.check(binding.span(), expected(binding, pattern)));
                requirements.extend(expected.map(|expected| Requirement { attribute, expected }));
            }
        }
        requirements
    }

    fn warn_of_unbound_tenant(&mut self, route: &file::Route, pattern: &Pattern) {
        if let Some((name, _)) = pattern.parameters().find(|(name, _)| names_a_tenant(name)) {
            self.report.warn(
                route.path.span(),
                format!("any organization's caller may put another's name in `{{{name}}}`"),
                format!("add require = {{ org = \"{{{name}}}\" }}, or require = {{}} if that is meant"),
            );
        }
    }
}

fn expected(binding: &Binding, pattern: &Pattern) -> Result<Expected, String> {
    let in_braces = |text: &'_ str| {
        Some(
            text.strip_prefix('{')?
                .strip_suffix('}')?
                .trim_start_matches('*')
                .to_owned(),
        )
    };
    match binding {
        Binding::OneOf(values) if values.is_empty() || values.iter().any(String::is_empty) => {
            Err("list at least one value, and no empty one".into())
        }
        Binding::OneOf(values) if values.iter().any(|value| in_braces(value).is_some()) => Err(
            "a list holds literal values: write a parameter without the brackets, as in \"{org_id}\"".into(),
        ),
        Binding::OneOf(values) => Ok(Expected::OneOf(values.clone())),
        Binding::Parameter(text) => {
            let help =
                "write a parameter in braces, as in \"{org_id}\", or values in a list, as in [\"acme\"]";
            parameter(in_braces(text).ok_or(help)?, pattern)
        }
    }
}

fn parameter(name: String, pattern: &Pattern) -> Result<Expected, String> {
    let named = pattern.parameters().filter(|(known, _)| *known == name);
    match *named.map(|(_, place)| place).collect::<Vec<_>>() {
        [] => Err(format!("the path {pattern} has no parameter `{{{name}}}`")),
        [place] if pattern.segments.get(place).is_some_and(Segment::is_tail) => Err(format!(
            "`{name}` takes the rest of the path {pattern}, and `require` needs one segment"
        )),
        [place] => Ok(Expected::Parameter { name, place }),
        _ => Err(format!("the path {pattern} has `{{{name}}}` twice: rename one")),
    }
}

fn names_a_tenant(name: &str) -> bool {
    let plain = name.to_ascii_lowercase().replace(['_', '-'], "");
    let mut endings = TENANT_WORDS.iter().filter_map(|word| plain.strip_prefix(word));
    endings.any(|ending| ENDINGS.contains(&ending))
}
