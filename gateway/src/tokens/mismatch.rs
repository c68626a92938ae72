//! Says which claim kept a token out.

use std::fmt;
use std::sync::Arc;

use super::fault::{shown, shown_if_set};
use super::verified::as_text;
use crate::policy::{ClaimName, Claims, Issuer, Pin};

/// Claims that miss their issuer's own pins, or else those of each agent rule. The rules are compared only when it
/// is displayed, so that a refusal does not cost more as they grow.
pub struct Mismatch {
    pub(super) issuer: Arc<Issuer>,
    pub(super) claims: Claims,
}

impl Mismatch {
    fn describe(&self, (name, pin): (&ClaimName, &Pin)) -> String {
        let value = name.find(&self.claims).map(as_text);
        format!(
            "its {} is {}, and must be {}",
            shown(&name.0),
            shown_if_set(value.as_deref()),
            shown(&pin.to_string())
        )
    }
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(miss) = self.issuer.claims.misses(&self.claims).next() {
            return f.write_str(&self.describe(miss));
        }
        let numbered = (1..).zip(self.issuer.agents.all());
        let nearest = numbered.min_by_key(|(_, rule)| {
            let misses = rule.claims.misses(&self.claims).count();
            (std::cmp::Reverse(rule.claims.0.len() - misses), misses)
        });
        f.write_str("no agent rule takes it")?;
        let Some((number, rule)) = nearest else {
            return Ok(());
        };
        let misses: Vec<String> = rule
            .claims
            .misses(&self.claims)
            .map(|miss| self.describe(miss))
            .collect();
        write!(
            f,
            "; the nearest is rule {number}, {}: {}",
            shown(&rule.name),
            misses.join("; ")
        )
    }
}

/// Leaves out the claims that are not pinned, which may be personal.
impl fmt::Debug for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
