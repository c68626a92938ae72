//! How a setting is declared. Its parser, its default, the JSON Schema, the page of settings and the list of changes
//! that need a restart all follow from the declaration.

use schemars::{Schema, SchemaGenerator, json_schema};
use serde::de::{self, DeserializeOwned, IntoDeserializer};
use serde_json::Value;
use toml::Spanned;
use toml::de::{DeValue, ValueDeserializer};

use super::Config;

/// The default of an `Option`.
const NONE: &str = "none";

/// Declares a table of settings, as a struct. After changing one, run `make docs`.
///
/// ```text
/// /// The meaning, in Markdown. Links start from `docs/`. For a section of the file, write `# Its heading`.
/// name: Type = DEFAULT, shown "WORDS", restart(FIELD);
/// ```
///
/// - `Type` is a `Kind`, from `kinds.rs`. The field holds its `Value`, such as a `Duration` for a `Timeout`.
/// - `DEFAULT` is a TOML value, or `none` for an `Option`. A setting without one is required.
/// - `shown` describes a default that the code works out. The words may name a constant, as in `format!`.
/// - `restart` marks a setting that a reload cannot apply, and names the field of [`Config`] that it ends up in.
macro_rules! settings {
    (
        $(#[doc = $about:literal])+
        $(#[derive($($derived:ident),+)])?
        pub struct $table:ident {$(
            $(#[doc = $meaning:literal])+
            $name:ident: $kind:ty
            $(= $default:tt)? $(, shown $shown:literal)? $(, restart($($field:tt)+))?;
        )+}
    ) => {
        $(#[doc = $about])+
        $(#[derive($($derived),+)])?
        pub struct $table {
            $($(#[doc = $meaning])+ pub $name: <$kind as $crate::config::kinds::Kind>::Value,)+
        }

        const _: () = {
            use $crate::config::declare::{Setting, Table, unwrap_lines};
            use $crate::config::kinds::Kind;

            #[derive(serde::Deserialize)]
            #[serde(deny_unknown_fields)]
            struct Written {$(
                $(#[doc = stringify!($default)] #[serde(default)])?
                $name: settings!(@written $kind $(= $default)?),
            )+}

            impl<'de> serde::Deserialize<'de> for $table {
                fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                    let written = Written::deserialize(deserializer)?;
                    Ok(Self {$(
                        $name: written.$name
                            $(.map_or_else(|| $crate::config::declare::read_default(stringify!($default)), Ok)?)?
                            .into_value(),
                    )+})
                }
            }

            impl Kind for $table {
                type Value = Self;

                fn into_value(self) -> Self {
                    self
                }

                fn table() -> Table {
                    let settings = vec![$(Setting {
                        name: stringify!($name).trim_start_matches("r#"),
                        meaning: unwrap_lines(&[$($meaning),+]),
                        default: settings!(@option $(stringify!($default))?),
                        shown: settings!(@option $(std::fmt::format(format_args!($shown)))?),
                        restart: settings!(@option $($crate::config::declare::Restart {
                            field: stringify!($($field)+),
                            differs: |old, new| old.$($field)+ != new.$($field)+,
                        })?),
                        schema: schemars::SchemaGenerator::subschema_for::<$kind>,
                        table: <$kind>::table(),
                    }),+];
                    Table { about: unwrap_lines(&[$($about),+]), settings }
                }
            }

            impl schemars::JsonSchema for $table {
                fn schema_name() -> std::borrow::Cow<'static, str> {
                    stringify!($table).into()
                }

                fn json_schema(generator: &mut schemars::SchemaGenerator) -> schemars::Schema {
                    Self::table().schema(generator)
                }
            }
        };
    };
    (@written $kind:ty) => { $kind };
    (@written $kind:ty = $default:tt) => { Option<$kind> };
    (@option) => { None };
    (@option $value:expr) => { Some($value) };
}
pub(super) use settings;

/// What [`settings!`] declares of a table.
#[derive(Default)]
pub struct Table {
    pub about: String,
    pub settings: Vec<Setting>,
}

/// What [`settings!`] declares of one setting.
pub struct Setting {
    pub name: &'static str,
    pub meaning: String,
    pub default: Option<&'static str>,
    pub shown: Option<String>,
    pub restart: Option<Restart>,
    pub schema: fn(&mut SchemaGenerator) -> Schema,
    /// The settings within this one. It is empty for a plain value.
    pub table: Table,
}

/// How to tell that a setting which a reload cannot apply has changed.
#[derive(Clone, Copy)]
pub struct Restart {
    pub field: &'static str,
    pub differs: fn(&Config, &Config) -> bool,
}

impl Restart {
    /// Whether only adding or removing the section needs a restart, and a reload applies the settings in it.
    pub fn is_for_presence(self) -> bool {
        self.field.ends_with(".is_some()")
    }
}

impl Table {
    pub fn schema(&self, generator: &mut SchemaGenerator) -> Schema {
        let mut properties = serde_json::Map::new();
        let mut required = Vec::new();
        for setting in &self.settings {
            properties.insert(setting.name.into(), setting.property(generator).into());
            required.extend(setting.default.is_none().then_some(setting.name));
        }
        let mut schema = json_schema!({
            "type": "object",
            "description": self.about,
            "properties": properties,
            "additionalProperties": false,
        });
        if !required.is_empty() {
            schema.insert("required".into(), required.into());
        }
        schema
    }

    /// Each setting in or below this table that needs a restart, by its dotted name.
    pub fn restarts(&self, prefix: &str) -> Vec<(String, Restart)> {
        let mut restarts = Vec::new();
        for setting in &self.settings {
            let name = format!("{prefix}{}", setting.name);
            restarts.extend(setting.restart.map(|restart| (name.clone(), restart)));
            restarts.extend(setting.table.restarts(&format!("{name}.")));
        }
        restarts
    }
}

impl Setting {
    pub fn heading(&self) -> Option<&str> {
        self.meaning.strip_prefix("# ")
    }

    /// The default, in Markdown.
    pub fn default_in_words(&self) -> String {
        match (&self.shown, self.default) {
            (Some(words), _) => words.clone(),
            (None, None) => "required".into(),
            (None, Some(NONE | "[]" | "{}")) => "none".into(),
            (None, Some(value)) => format!("`{}`", value.trim_matches('"')),
        }
    }

    fn property(&self, generator: &mut SchemaGenerator) -> Schema {
        let mut schema = (self.schema)(generator);
        let mut description = self.meaning.clone();
        if self.table.settings.is_empty() {
            let default = self
                .default
                .and_then(|text| read_default::<Value, de::value::Error>(text).ok());
            if let Some(default) = default.filter(|value| !value.is_null()) {
                schema.insert("default".into(), default);
            }
            // Editors show the description alone.
            let words = self.default_in_words();
            if words != "required" {
                description += &format!(" Default: {words}.");
            }
        }
        if self.heading().is_none() {
            schema.insert("description".into(), description.into());
        }
        schema
    }
}

/// Reads a declared default as if the file held it. Its span is empty, which no written value's is.
pub fn read_default<T: DeserializeOwned, E: de::Error>(text: &str) -> Result<T, E> {
    if text == NONE {
        return T::deserialize(().into_deserializer());
    }
    let value = DeValue::parse(text).map_err(E::custom)?.into_inner();
    T::deserialize(ValueDeserializer::from(Spanned::new(0..0, value))).map_err(E::custom)
}

/// The lines of a doc comment, with one line for each paragraph and for each item of a list.
pub fn unwrap_lines(lines: &[&str]) -> String {
    let mut text = String::new();
    for line in lines.iter().map(|line| line.trim()) {
        if line.is_empty() {
            text += "\n\n";
        } else if !text.is_empty() && !text.ends_with('\n') {
            text.push(if line.starts_with("- ") { '\n' } else { ' ' });
        }
        text += line;
    }
    text
}
