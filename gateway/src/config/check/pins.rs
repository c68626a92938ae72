//! The claims that an issuer's section pins, and whether they keep strangers out.

use std::collections::BTreeMap;

use super::Checker;
use crate::config::file::{self, OneOrMore};
use crate::config::values::At;
use crate::policy::{ClaimName, Pin, Pins};

type Written = BTreeMap<String, At<OneOrMore>>;

/// Issuers that give anybody a token, without `https://` and a final slash.
const OPEN_ISSUERS: [&str; 14] = [
    "accounts.google.com",
    "agent.buildkite.com",
    "app.terraform.io",
    "appleid.apple.com",
    "cognito-identity.amazonaws.com",
    "github.com",
    "github.com/login/oauth",
    "gitlab.com",
    // The tenant of personal Microsoft accounts.
    "login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad/v2.0",
    "oidc.vercel.com",
    "slack.com",
    "token.actions.githubusercontent.com",
    "www.facebook.com",
    "www.linkedin.com/oauth",
];

/// Claims that anybody's token of an open issuer can have with the same value.
const SAME_FOR_ANYBODY: [&str; 17] = [
    "aud",
    "base_ref",
    "deployment_tier",
    "email_verified",
    "environment",
    "environment_protected",
    "event_name",
    "head_ref",
    "iss",
    "pipeline_source",
    "ref",
    "ref_path",
    "ref_protected",
    "ref_type",
    "repository_visibility",
    "runner_environment",
    "workflow",
];

/// Claims that hold a name which is free again once its owner renames or deletes it.
const NAMES: [&str; 12] = [
    "actor",
    "email",
    "job_workflow_ref",
    "namespace",
    "namespace_path",
    "name",
    "preferred_username",
    "project_path",
    "repository",
    "repository_owner",
    "user_login",
    "workflow_ref",
];

/// How a `sub` starts that is made of such names: at GitHub, GitLab and Kubernetes.
const SUBJECTS_OF_NAMES: [&str; 3] = ["repo:", "project_path:", "system:serviceaccount:"];

/// Claims that hold an id which is never given out again, beside those that end in `_id`.
const IDS: [&str; 5] = ["appid", "azp", "cid", "oid", "uid"];

impl Checker<'_> {
    pub(super) fn pins(&mut self, written: &Written) -> Pins {
        let checked = |(name, values): (&String, &At<OneOrMore>)| {
            let pin = self.pin(values);
            (self.claim_name(&values.with(name.clone())), pin)
        };
        Pins(written.iter().map(checked).collect())
    }

    pub(super) fn pin(&mut self, written: &At<OneOrMore>) -> Pin {
        let texts = written.texts();
        if texts.iter().any(|value| value == "*") {
            self.report.error(
                written.span(),
                "a bare `*` matches every token, and so pins nothing",
            );
        }
        let values = self.values(written);
        if values
            .iter()
            .any(|value| value.trim_end_matches('*').contains('*'))
        {
            self.report.warn(
                written.span(),
                "only a final `*` matches any rest, and this one matches only a star",
                "list the values, or pin another claim",
            );
        }
        Pin(values)
    }

    pub(super) fn values(&mut self, written: &At<OneOrMore>) -> Vec<String> {
        let texts = written.texts();
        if texts.is_empty() {
            self.report.error(written.span(), "list at least one value");
        }
        texts
            .into_iter()
            .map(|text| self.exact_text(&written.with(text)))
            .collect()
    }

    pub(super) fn claim_name(&mut self, name: &At<String>) -> ClaimName {
        if name.trim_start_matches('/').split(['.', '/']).next() == Some("user_metadata") {
            let help = "use a claim that only the issuer sets";
            self.report
                .warn(name.span(), "users can edit their own user_metadata", help);
        }
        ClaimName(self.exact_text(name))
    }

    /// For an issuer that admits people.
    pub(super) fn check_who_can_get_a_token(&mut self, section: &file::Issuer) {
        let mut pinned = section.claims.keys();
        if is_open(&section.issuer) && pinned.all(|name| SAME_FOR_ANYBODY.contains(&name.as_str())) {
            self.missing(
                section.issuer.span(),
                "anyone can get a token from this issuer: pin a claim that shows whose it is in `claims`, \
                 or remove `max_scopes` and list `agents`",
            );
        }
    }

    pub(super) fn check_who_can_match(&mut self, agent: &file::Agent, section: &file::Issuer) {
        let pinned = || agent.claims.iter().chain(&section.claims);
        if agent.claims.is_empty() {
            self.missing(
                agent.claims.span(),
                "an agent needs `claims`, or every token of its issuer would be this agent",
            );
        } else if is_open(&section.issuer)
            && pinned().all(|(name, _)| SAME_FOR_ANYBODY.contains(&name.as_str()))
        {
            self.missing(
                agent.claims.span(),
                "anyone can get a token with these claims from this issuer: pin whose it is too, such as `repository_id`",
            );
        } else if pinned().any(is_a_name) && !pinned().any(is_an_id) {
            self.report.warn(
                agent.claims.span(),
                "this rule pins only a name, which someone else could register later",
                "pin an id too, such as `repository_id`, `project_id` or `/kubernetes.io/serviceaccount/uid`",
            );
        }
    }
}

fn is_open(issuer: &str) -> bool {
    let bare = issuer.trim().to_ascii_lowercase();
    OPEN_ISSUERS.contains(&bare.trim_start_matches("https://").trim_end_matches('/'))
}

/// The last part of a dotted path or a pointer.
fn last_part(name: &str) -> &str {
    name.rsplit(['.', '/']).next().unwrap_or(name)
}

fn is_a_name((name, values): (&String, &At<OneOrMore>)) -> bool {
    // GitHub writes `repo:OWNER@ID/REPO@ID:` for newer repositories.
    let is_of_names = |subject: &String| {
        SUBJECTS_OF_NAMES.iter().any(|start| subject.starts_with(start)) && !subject.contains('@')
    };
    NAMES.contains(&last_part(name)) || (name == "sub" && values.texts().iter().any(is_of_names))
}

fn is_an_id(pin @ (name, values): (&String, &At<OneOrMore>)) -> bool {
    let last = last_part(name);
    let holds_id = last.ends_with("_id") || IDS.contains(&last) || (name == "sub" && !is_a_name(pin));
    // `74*` matches 741 too. An id within a `sub` is ended by what follows it.
    holds_id && (name == "sub" || !values.texts().iter().any(|value| value.ends_with('*')))
}
