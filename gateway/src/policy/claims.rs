//! Finds a claim in a token, and compares it with the values that a config pins it to.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use serde_json::{Map, Value};

/// The payload of a token.
pub type Claims = Map<String, Value>;

/// A claim's name, as the config writes it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClaimName(pub String);

/// What a claim must be, or hold: one of these values. A final `*` in one matches any rest.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pin(pub Vec<String>);

/// Claims that must all match their pins.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pins(pub BTreeMap<ClaimName, Pin>);

impl ClaimName {
    /// A name that starts with `/` is a JSON pointer. Any other is tried whole, and then as a dotted path.
    pub fn find<'a>(&self, claims: &'a Claims) -> Option<&'a Value> {
        let Some(pointer) = self.0.strip_prefix('/') else {
            return at_dotted_path(claims, &self.0);
        };
        let (first, rest) = pointer.split_at(pointer.find('/').unwrap_or(pointer.len()));
        let first = first.replace("~1", "/").replace("~0", "~");
        claims.get(&first)?.pointer(rest)
    }

    /// The claim's value, or each value of its list. A whole number or a boolean counts as its text.
    pub fn texts<'a>(&self, claims: &'a Claims) -> impl Iterator<Item = Cow<'a, str>> + use<'a> {
        items(self.find(claims)).iter().filter_map(|value| match value {
            Value::Bool(flag) => Some(flag.to_string().into()),
            other => name_in(other),
        })
    }
}

impl Pin {
    pub fn matches(&self, name: &ClaimName, claims: &Claims) -> bool {
        name.texts(claims).any(|text| {
            self.0.iter().any(|wanted| match wanted.strip_suffix('*') {
                Some(prefix) => text.starts_with(prefix),
                None => *wanted == text,
            })
        })
    }
}

impl Pins {
    /// The claims that do not match.
    pub fn misses<'a>(&'a self, claims: &'a Claims) -> impl Iterator<Item = (&'a ClaimName, &'a Pin)> {
        self.0.iter().filter(|(name, pin)| !pin.matches(name, claims))
    }
}

/// A top-level claim with dots in its own name, such as a URL, comes first.
pub fn at_dotted_path<'a>(claims: &'a Claims, path: &str) -> Option<&'a Value> {
    claims.get(path).or_else(|| {
        let mut names = path.split('.');
        let first = claims.get(names.next()?)?;
        names.try_fold(first, |value, name| value.get(name))
    })
}

/// A claim that is one value or a list.
pub fn items(claim: Option<&Value>) -> &[Value] {
    match claim {
        Some(Value::Array(items)) => items,
        Some(single) => std::slice::from_ref(single),
        None => &[],
    }
}

/// A claim that is a string or a list of them.
pub fn strings(claim: Option<&Value>) -> impl Iterator<Item = &str> {
    items(claim).iter().filter_map(Value::as_str)
}

/// A claim that names something: text that is not empty, or a whole number.
pub fn name_in(claim: &Value) -> Option<Cow<'_, str>> {
    match claim {
        Value::String(text) if !text.is_empty() => Some(text.into()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string().into()),
        _ => None,
    }
}

impl fmt::Display for ClaimName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join(" or "))
    }
}

impl fmt::Display for Pins {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pins: Vec<String> = self
            .0
            .iter()
            .map(|(name, pin)| format!("{name} = {pin}"))
            .collect();
        write!(f, "({})", pins.join(", "))
    }
}
