//! The callers whom a route's `require` tells apart, for `diff` to try.

use std::collections::BTreeMap;

use crate::policy::{
    Attribute, CallerSpec, CredentialKind, Expected, Line, Match, Requirement, Route, Target,
};

/// A caller who meets all of one route's requirements.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Owner(BTreeMap<Attribute, Choice>);

/// A value that meets a requirement.
#[derive(Clone)]
struct Choice {
    value: String,
    /// How a report says it.
    words: String,
    is_in_path: bool,
}

impl Owner {
    /// For each route, one who meets its requirements on this path, and one more for each further value of a list.
    pub fn samples(line: Line<'_>, path: &str, routes: [Option<&Route>; 2]) -> Vec<Self> {
        let Ok(target) = Target::parse(path.as_bytes()) else {
            return Vec::new();
        };
        let mut owners: Vec<Self> = Vec::new();
        for route in routes.into_iter().flatten() {
            let rule = route.rule_for(line.message);
            let requirements = rule.as_ref().map_or(&[][..], |rule| &rule.require);
            let choices = |requirement| choices(requirement, Match::new(route, line.method, &target));
            let first = |requirement| choices(requirement).into_iter().next();
            let usual = requirements
                .iter()
                .filter_map(|requirement| Some((requirement.attribute, first(requirement)?)));
            let usual = Self(usual.collect());
            for requirement in requirements {
                for choice in choices(requirement) {
                    let mut owner = usual.clone();
                    owner.0.insert(requirement.attribute, choice);
                    if !owners.contains(&owner) {
                        owners.push(owner);
                    }
                }
            }
        }
        owners
    }

    /// One kind of caller as each of the owners, and as none of them.
    pub fn tell_apart(owners: &[Self], kind: String, caller: CallerSpec) -> Vec<(String, CallerSpec)> {
        let has_credential = caller.auth.is_some() || caller.key_type.is_some() || caller.scopes.is_some();
        if owners.is_empty() || !has_credential {
            return vec![(kind, caller)];
        }
        let mut open: Vec<Self> = Vec::new();
        for owner in owners.iter().map(|owner| owner.open_to(&caller)) {
            if !owner.0.is_empty() && !open.contains(&owner) {
                open.push(owner);
            }
        }
        let as_owner =
            |owner: &Self| Some((format!("{kind} {}", owner.in_words()), owner.as_caller(&caller)?));
        let mut callers: Vec<_> = open.iter().filter_map(as_owner).collect();
        let rest = if callers.is_empty() && caller.issuer.is_some() {
            kind
        } else {
            format!("all other {kind}")
        };
        callers.push((rest, caller));
        callers
    }

    /// Without the listed values that this kind of caller cannot take on, since an issuer's section gives it others.
    fn open_to(&self, kind: &CallerSpec) -> Self {
        let is_given = |attribute: Attribute| match attribute {
            Attribute::Org => kind.issuer.is_some() && kind.org.as_deref() != Some(CallerSpec::EXAMPLE_ORG),
            Attribute::Agent => kind.auth == Some(CredentialKind::Workload),
            Attribute::Subject => false,
        };
        let mut open = self.clone();
        open.0
            .retain(|attribute, choice| choice.is_in_path || !is_given(*attribute));
        open
    }

    /// `None` for a person, if the owner is an agent.
    fn as_caller(&self, kind: &CallerSpec) -> Option<CallerSpec> {
        let mut caller = kind.clone();
        for (
            attribute,
            Choice {
                value, is_in_path, ..
            },
        ) in &self.0
        {
            if *attribute == Attribute::Agent && kind.auth == Some(CredentialKind::Jwt) {
                return None;
            }
            if *is_in_path && kind.issuer.is_some() {
                caller.stand_ins.push((*attribute, value.clone()));
                continue;
            }
            *match attribute {
                Attribute::Org => &mut caller.org,
                Attribute::Subject => &mut caller.subject,
                Attribute::Agent => &mut caller.agent,
            } = Some(value.clone());
        }
        Some(caller)
    }

    fn in_words(&self) -> String {
        let clause = |(attribute, choice): (&Attribute, &Choice)| {
            format!("whose {} is {}", attribute.as_str(), choice.words)
        };
        self.0.iter().map(clause).collect::<Vec<_>>().join(" and ")
    }
}

/// A parameter that was only renamed is the same choice.
impl PartialEq for Choice {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

fn choices(requirement: &Requirement, matched: Match<'_>) -> Vec<Choice> {
    let choice = |value: &str, words: String| Choice {
        value: value.to_owned(),
        words,
        is_in_path: matches!(requirement.expected, Expected::Parameter { .. }),
    };
    match &requirement.expected {
        Expected::OneOf(values) => values.iter().map(|value| choice(value, value.clone())).collect(),
        Expected::Parameter { name, place } => {
            let words = format!("{{{name}}} (segment {})", place + 1);
            Vec::from_iter(matched.parameter_at(*place).map(|value| choice(value, words)))
        }
    }
}
