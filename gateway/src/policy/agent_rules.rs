//! `[[issuers.NAME.agents]]`: which agent a workload's token stands for.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::Scopes;
use super::claims::{ClaimName, Claims, Pins};

/// A token whose claims match is this agent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AgentRule {
    pub org: String,
    pub name: String,
    pub scopes: Scopes,
    pub claims: Pins,
}

/// One issuer's rules. Each is filed under its rarest pin, so that a token is compared with only a few.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AgentRules {
    rules: Vec<AgentRule>,
    index: BTreeMap<ClaimName, ByValue>,
}

/// The places of the rules that are filed under one claim.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct ByValue {
    /// By a pinned value, without its final `*`.
    places: HashMap<String, Vec<usize>>,
    /// The lengths of those that had a `*`.
    prefix_lengths: BTreeSet<usize>,
}

impl AgentRules {
    pub fn new(rules: Vec<AgentRule>) -> Self {
        let mut sharers: HashMap<(&str, &str), usize> = HashMap::new();
        for (name, pin) in rules.iter().flat_map(|rule| &rule.claims.0) {
            for value in &pin.0 {
                *sharers.entry((&name.0, value)).or_default() += 1;
            }
        }
        let mut index: BTreeMap<ClaimName, ByValue> = BTreeMap::new();
        for (place, rule) in rules.iter().enumerate() {
            let rarest = rule.claims.0.iter().min_by_key(|(name, pin)| {
                let counts = pin.0.iter().map(|value| sharers.get(&(&name.0, value)));
                counts.max().flatten().copied()
            });
            let Some((name, pin)) = rarest else { continue };
            let by_value = index.entry(name.clone()).or_default();
            pin.0.iter().for_each(|value| by_value.add(value, place));
        }
        Self { rules, index }
    }

    pub fn all(&self) -> &[AgentRule] {
        &self.rules
    }

    /// The rules that these claims match, each with its number in the file, from 1.
    pub fn matching(&self, claims: &Claims) -> Vec<(usize, &AgentRule)> {
        let mut candidates = BTreeSet::new();
        for (name, by_value) in &self.index {
            for text in name.texts(claims) {
                candidates.extend(by_value.candidates(&text));
            }
        }
        candidates
            .into_iter()
            .filter_map(|place| Some((place + 1, self.rules.get(place)?)))
            .filter(|(_, rule)| rule.claims.misses(claims).next().is_none())
            .collect()
    }
}

impl AgentRule {
    /// Whether it makes no difference which of the two takes a token.
    pub fn grants_the_same(&self, other: &Self) -> bool {
        self.is_of_same_agent(other) && self.scopes == other.scopes
    }

    pub fn is_of_same_agent(&self, other: &Self) -> bool {
        self.org == other.org && self.name == other.name
    }
}

impl ByValue {
    fn add(&mut self, value: &str, place: usize) {
        let prefix = value.strip_suffix('*');
        self.prefix_lengths.extend(prefix.map(str::len));
        let key = prefix.unwrap_or(value).to_owned();
        self.places.entry(key).or_default().push(place);
    }

    /// Each rule whose pin may match `text`.
    fn candidates<'a>(&'a self, text: &'a str) -> impl Iterator<Item = usize> + 'a {
        let prefixes = self
            .prefix_lengths
            .iter()
            .filter_map(|length| text.get(..*length));
        let keys = prefixes.chain([text]);
        keys.filter_map(|key| self.places.get(key)).flatten().copied()
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};
    use serde_json::json;

    use super::*;
    use crate::policy::Pin;

    const NAMES: [&str; 3] = ["one", "two", "three"];

    fn word(random: &mut StdRng) -> String {
        let letters = ["a", "b", "é"];
        (0..random.random_range(1..4))
            .map(|_| letters[random.random_range(0..3)])
            .collect()
    }

    fn rule(random: &mut StdRng) -> AgentRule {
        let mut claims = Pins::default();
        for _ in 0..random.random_range(1..3) {
            let name = ClaimName(NAMES[random.random_range(0..3)].into());
            let values =
                (0..random.random_range(1..3)).map(|_| word(random) + ["", "*"][random.random_range(0..2)]);
            claims.0.insert(name, Pin(values.collect()));
        }
        AgentRule {
            org: "acme".into(),
            name: "bot".into(),
            scopes: Scopes::default(),
            claims,
        }
    }

    #[test]
    fn the_index_finds_what_trying_every_rule_finds() {
        let random = &mut StdRng::seed_from_u64(25);
        let rules = AgentRules::new((0..40).map(|_| rule(random)).collect());
        let mut matches = 0;
        for _ in 0..300 {
            let claims =
                json!({ "one": word(random), "two": [word(random), word(random)], "three": word(random) });
            let claims = claims.as_object().unwrap();
            let numbered = (1..).zip(rules.all());
            let expected: Vec<_> = numbered
                .filter(|(_, rule)| rule.claims.misses(claims).count() == 0)
                .collect();
            assert_eq!(rules.matching(claims), expected);
            matches += expected.len();
        }
        assert!(matches > 300, "{matches}");
    }
}
