//! The claims that an issuer's section pins, and whether they keep strangers out.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Checker;
use super::ownership::{Proof, is_open};
use crate::config::file::{self, OneOrMore};
use crate::config::values::At;
use crate::policy::{ClaimName, Pin, Pins};

type Written = BTreeMap<String, At<OneOrMore>>;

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
        self.check_ownership(section, section.claims.iter(), section.issuer.span());
    }

    pub(super) fn check_who_can_match(&mut self, agent: &file::Agent, section: &file::Issuer) {
        if agent.claims.is_empty() {
            let message = "an agent needs `claims`, or every token of its issuer would be this agent";
            return self.missing(agent.claims.span(), message);
        }
        self.check_ownership(
            section,
            agent.claims.iter().chain(&section.claims),
            agent.claims.span(),
        );
    }

    /// All of the pins must match, so the strongest decides.
    fn check_ownership<'a>(
        &mut self,
        section: &file::Issuer,
        pins: impl Iterator<Item = (&'a String, &'a At<OneOrMore>)>,
        span: Range<usize>,
    ) {
        let strongest = pins.map(|(name, values)| Proof::of(name, &values.texts())).max();
        let help = "pin an id of its owner, such as `repository_id`, `project_id`, `hd` or `/kubernetes.io/serviceaccount/uid`";
        match strongest.unwrap_or(Proof::Nothing) {
            Proof::Nothing if is_open(&section.issuer) && !self.is_partial => {
                let message =
                    "anyone can get a token from this issuer, and no pinned claim keeps a stranger's out";
                self.report.error_with_help(span, message, help);
            }
            Proof::Unknown if is_open(&section.issuer) => {
                let message = "anyone can get a token from this issuer, and no pinned claim is known to show whose it is";
                self.report.warn(span, message, help);
            }
            Proof::Name => {
                let message = "this rule pins only a name, which someone else could register later";
                self.report.warn(span, message, help);
            }
            _ => {}
        }
    }
}
