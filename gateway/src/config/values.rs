//! The kinds of value that `gateway.toml` has beyond TOML's own.

use std::borrow::Cow;
use std::num::NonZeroU32;
use std::ops::{Deref, Range};
use std::str::FromStr;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Deserializer, de};

use crate::policy::period::{self, sum_of_units};

/// How the error for a [`SizeWithin`] starts.
pub(super) const OUT_OF_RANGE: &str = "this size must be from";

const SIZE_UNITS: [(&str, u64); 7] = [
    ("b", 1),
    ("kb", 1000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
];

/// A value that remembers where in the file it stands.
#[derive(Clone, Debug, Deserialize)]
#[serde(transparent)]
pub struct At<T> {
    spanned: toml::Spanned<T>,
}

/// A length of time, such as `500ms`, `10s` or `1h30m`. It may be zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period(pub Duration);

/// A [`Period`] that is not zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timeout(pub Duration);

/// A number of bytes, such as `32KiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub u64);

/// A [`Size`] from `LEAST` to `MOST` bytes.
pub struct SizeWithin<const LEAST: usize, const MOST: usize>(pub usize);

/// At most `requests` in any stretch of length `per`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RateLimit {
    pub requests: NonZeroU32,
    pub per: Timeout,
}

/// Text that `Debug` hides and `Display` does not exist for.
#[derive(Clone, Debug)]
pub struct Secret(SecretString);

impl<T> At<T> {
    pub fn span(&self) -> Range<usize> {
        self.spanned.span()
    }

    /// This value, unless it is the setting's default for want of one in the file.
    pub fn written(&self) -> Option<&Self> {
        (!self.span().is_empty()).then_some(self)
    }

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> At<U> {
        At {
            spanned: toml::Spanned::new(self.span(), convert(self.spanned.into_inner())),
        }
    }

    /// A value that was found inside this one.
    pub fn with<U>(&self, value: U) -> At<U> {
        At {
            spanned: toml::Spanned::new(self.span(), value),
        }
    }
}

impl<T> Deref for At<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.spanned.get_ref()
    }
}

impl At<bool> {
    pub fn if_true(&self) -> Option<&Self> {
        self.then_some(self)
    }
}

impl Secret {
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.expose() == other.expose()
    }
}

impl FromStr for Period {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        period::parse(text).map(Self)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Anything but a string fails to parse as the empty one, and so gets the message that shows how.
        String::deserialize(deserializer)
            .unwrap_or_default()
            .parse()
            .map_err(de::Error::custom)
    }
}

impl<'de> Deserialize<'de> for Timeout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Period(duration) = Period::deserialize(deserializer)?;
        if duration.is_zero() {
            Err(de::Error::custom("this time must be more than zero"))
        } else {
            Ok(Self(duration))
        }
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = match toml::Value::deserialize(deserializer)? {
            toml::Value::Integer(bytes) => u64::try_from(bytes).ok(),
            toml::Value::String(text) => text.parse().ok().or_else(|| sum_of_units(&text, &SIZE_UNITS)),
            _ => None,
        };
        let help =
            "write a size as a whole number and a unit (B, KiB, MiB, GiB, kB, MB or GB), such as \"10MiB\"";
        bytes.map(Self).ok_or_else(|| de::Error::custom(help))
    }
}

impl<'de, const LEAST: usize, const MOST: usize> Deserialize<'de> for SizeWithin<LEAST, MOST> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match usize::try_from(Size::deserialize(deserializer)?.0) {
            Ok(bytes) if (LEAST..=MOST).contains(&bytes) => Ok(Self(bytes)),
            _ => Err(de::Error::custom(format!(
                "{OUT_OF_RANGE} {LEAST} to {MOST} bytes"
            ))),
        }
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The library's own message would repeat the value.
        let text = String::deserialize(deserializer)
            .map_err(|_| de::Error::custom("expected a string in quotes"))?;
        Ok(text.as_str().into())
    }
}

impl<T: JsonSchema> JsonSchema for At<T> {
    fn inline_schema() -> bool {
        T::inline_schema()
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn schema_id() -> Cow<'static, str> {
        T::schema_id()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        T::json_schema(generator)
    }
}

impl<const LEAST: usize, const MOST: usize> JsonSchema for SizeWithin<LEAST, MOST> {
    fn schema_name() -> Cow<'static, str> {
        Size::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        Size::json_schema(generator)
    }
}

macro_rules! schema_of {
    ($type:ident, $schema:tt) => {
        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}

schema_of!(Period, { "type": "string", "examples": ["0s", "5m"] });
schema_of!(Timeout, { "type": "string", "examples": ["500ms", "10s", "1h30m"] });
schema_of!(Size, { "type": ["string", "integer"], "examples": ["32KiB", "10MiB"] });
schema_of!(Secret, { "type": "string" });
