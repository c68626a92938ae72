//! The page of the API, from its OpenAPI document.

use std::fs;

use serde_json::Value;

use super::{assert_page, project_file, table};

const SOURCE: &str = "docs/openapi.json";
const INTRODUCTION: &str = "\
The key API and the calls that a key makes for itself. [openapi.json](openapi.json) also has every field of the
answers. For examples, see [Manage keys over HTTP](guides/manage-keys-over-http.md) and
[Write an agent](guides/write-an-agent.md).";
const METHODS: [&str; 5] = ["get", "post", "put", "patch", "delete"];

struct Document(Value);

impl Document {
    fn text(&self) -> String {
        let mut text = format!("{INTRODUCTION}\n\n{}\n\n", words(&self.0["info"]["description"]));
        for (path, item) in self.0["paths"].as_object().unwrap() {
            for method in METHODS.into_iter().filter(|method| item[method].is_object()) {
                text += &format!("## {} {path}\n\n", method.to_uppercase());
                text += &self.operation(&item[method]);
            }
        }
        text
    }

    fn operation(&self, operation: &Value) -> String {
        let about = format!(
            "{}. {}",
            words(&operation["summary"]),
            words(&operation["description"])
        );
        let inputs = self
            .parameters(operation)
            .into_iter()
            .chain(self.fields(operation));
        format!(
            "{}\n\n{}",
            about.trim_end(),
            table(["Input", "In", "Default", "Meaning"], inputs)
        )
    }

    fn parameters(&self, operation: &Value) -> Vec<[String; 4]> {
        let row = |parameter| {
            let parameter = self.resolve(parameter);
            [
                format!("`{}`", words(&parameter["name"])),
                words(&parameter["in"]).to_owned(),
                default(&parameter["schema"], parameter["required"] == true),
                self.meaning(parameter, &parameter["schema"]),
            ]
        };
        list(&operation["parameters"]).iter().map(row).collect()
    }

    fn fields(&self, operation: &Value) -> Vec<[String; 4]> {
        let body = self.resolve(&operation["requestBody"]["content"]["application/json"]["schema"]);
        let row = |(name, field): (&String, &Value)| {
            let is_required = list(&body["required"]).iter().any(|required| required == name);
            [
                format!("`{name}`"),
                "body".into(),
                default(field, is_required),
                self.meaning(field, field),
            ]
        };
        body["properties"]
            .as_object()
            .into_iter()
            .flatten()
            .map(row)
            .collect()
    }

    /// An input's own description or else that of its type, and the values that it may take.
    fn meaning(&self, input: &Value, schema: &Value) -> String {
        let kind = self.resolve(list(&schema["anyOf"]).first().unwrap_or(schema));
        let description = input["description"]
            .as_str()
            .unwrap_or(words(&kind["description"]));
        let choices = Vec::from_iter(
            list(&kind["enum"])
                .iter()
                .map(|choice| format!("`{}`", words(choice))),
        );
        if choices.is_empty() {
            return description.to_owned();
        }
        format!("{description} One of {}", choices.join(", "))
            .trim_start()
            .to_owned()
    }

    fn resolve<'a>(&'a self, value: &'a Value) -> &'a Value {
        let target = |path: &str| self.0.pointer(path.trim_start_matches('#')).unwrap();
        value["$ref"].as_str().map_or(value, target)
    }
}

fn default(schema: &Value, is_required: bool) -> String {
    match &schema["default"] {
        _ if is_required => "required".into(),
        Value::Null => String::new(),
        value => format!("`{}`", value.to_string().trim_matches('"')),
    }
}

fn words(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

#[test]
fn the_page_is_current() {
    let document = serde_json::from_slice(&fs::read(project_file(SOURCE)).unwrap()).unwrap();
    assert_page("reference/api.md", "The API", SOURCE, &Document(document).text());
}
