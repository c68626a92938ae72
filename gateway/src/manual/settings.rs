//! The page of settings and `docs/gateway.schema.json`, from the declared settings.

use serde_json::Value;

use super::{assert_current, assert_page, cell};
use crate::config::declare::{Setting, Table};
use crate::config::file::{File, schema};
use crate::config::kinds::Kind;

const INTRODUCTION: &str = "\
Every setting of `gateway.toml`. [The config file](reference/config-file.md) explains the types, and what a reload
and a restart are. A setting marked \"required\" is needed only if its section is present.

## Scopes and roles

`scopes` and `agent_scopes` belong to no section, so they must stand above the file's first `[section]`.
";
const COLUMNS: &str = "| Setting | Type | Default | Applied by | Meaning |\n|---|---|---|---|---|\n";

/// The page's tables. The schema says what each setting's type is.
struct Page(Value);

impl Page {
    fn text(&self) -> String {
        let root = File::table();
        let loose = root.settings.iter().filter(|setting| setting.heading().is_none());
        let mut text = format!("\n{COLUMNS}");
        text.extend(loose.map(|setting| self.rows("", setting, &self.0, false)));
        for section in &root.settings {
            let Some(heading) = section.heading() else {
                continue;
            };
            let Table { about, .. } = &section.table;
            text += &format!("\n## {heading}\n\n{about}\n\n{COLUMNS}");
            text += &self.rows("", section, &self.0, false);
        }
        text
    }

    /// The row of a setting, or the rows of the settings within it. `parent` is the schema of its table.
    fn rows(&self, prefix: &str, setting: &Setting, parent: &Value, parent_needs_restart: bool) -> String {
        let name = format!("{prefix}{}", setting.name);
        let schema = self.resolve(&parent["properties"][setting.name]);
        let needs_restart =
            parent_needs_restart || setting.restart.is_some_and(|restart| !restart.is_for_presence());
        if setting.table.settings.is_empty() {
            let (kind, default) = (self.kind(schema), setting.default_in_words());
            let applied_by = if needs_restart { "restart" } else { "reload" };
            let meaning = cell(&setting.meaning);
            return format!("| `{name}` | {kind} | {default} | {applied_by} | {meaning} |\n");
        }
        let (prefix, table) = match (&schema["items"], &schema["additionalProperties"]) {
            (item @ Value::Object(_), _) => (format!("{name}."), self.resolve(item)),
            (_, entry @ Value::Object(_)) => (format!("{name}.NAME."), self.resolve(entry)),
            _ => (format!("{name}."), schema),
        };
        let inner = setting.table.settings.iter();
        inner
            .map(|inner| self.rows(&prefix, inner, table, needs_restart))
            .collect()
    }

    /// Looks through a reference, which may be optional.
    fn resolve<'a>(&'a self, schema: &'a Value) -> &'a Value {
        let places = [schema, &schema["anyOf"][0], &schema["allOf"][0]];
        let reference = places.into_iter().find_map(|place| place["$ref"].as_str());
        reference.map_or(schema, |path| {
            self.0.pointer(path.trim_start_matches('#')).unwrap()
        })
    }

    fn kind(&self, schema: &Value) -> String {
        let named = [
            ("Period", "duration"),
            ("Timeout", "duration"),
            ("Size", "size"),
            ("Secret", "secret"),
            ("RateLimit", "rate"),
            ("OauthClients", "list or table"),
            ("Binding", "string or list"),
            ("OneOrMore", "string or list"),
        ];
        let is_named = |name: &str| std::ptr::eq(schema, &self.0["definitions"][name]);
        if let Some((_, kind)) = named.into_iter().find(|(name, _)| is_named(name)) {
            return kind.into();
        }
        if let Some(choices) = choices(schema) {
            return choices;
        }
        match schema["type"].as_str().or(schema["type"][0].as_str()).unwrap() {
            "array" => {
                choices(self.resolve(&schema["items"])).map_or("list".into(), |all| format!("list of {all}"))
            }
            "object" => "table".into(),
            other => other.into(),
        }
    }
}

fn choices(schema: &Value) -> Option<String> {
    let values = schema["enum"].as_array()?.iter().filter_map(Value::as_str);
    Some(Vec::from_iter(values.map(|value| format!("`{value}`"))).join(", "))
}

#[test]
fn the_page_is_current() {
    let text = INTRODUCTION.to_owned() + &Page(schema()).text();
    assert_page(
        "reference/settings.md",
        "Settings",
        "gateway/src/config/file",
        &text,
    );
}

#[test]
fn the_schema_file_is_current() {
    assert_current("gateway.schema.json", &format!("{:#}\n", schema()));
}
