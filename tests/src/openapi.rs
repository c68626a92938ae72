//! Holds each answer of the key API and of `builtin:self` to `docs/openapi.json`. The client calls it for every
//! exchange, so no test has to.
//!
//! It knows only the keywords that the document's answers use, and fails on any other. It is stricter than the
//! document in one way: an answer may have no field that the document leaves out.

use std::sync::LazyLock;

use serde_json::Value;

use crate::client::Response;
use crate::project_text;

static DOCUMENT: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(&project_text("docs/openapi.json")).unwrap());

/// `head` starts with the request line.
#[track_caller]
pub(crate) fn assert_documented(head: &str, response: &Response) {
    let mut words = head.split(' ');
    let (method, target) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let path = target.split('?').next().unwrap_or_default();
    if !path.starts_with("/v1/keys") && !path.starts_with("/v1/auth/") {
        return;
    }
    let Some(operation) = operation(method, path) else {
        return;
    };
    let status = response.status;
    let body = response.json();
    // These never reached the API: a test's config may have no route for the operation.
    if matches!(status, 405 | 431) || body["message"] == "No route matches this path" {
        return;
    }
    let Some(answer) = operation["responses"].get(status.to_string()) else {
        panic!("docs/openapi.json does not list {status} for {method} {path}: {body}");
    };
    let schema = &referent(answer).unwrap_or(answer)["content"]["application/json"]["schema"];
    assert!(
        schema.is_object(),
        "docs/openapi.json gives no body for {status} of {method} {path}"
    );
    if let Err(fault) = validate(schema, &body) {
        panic!("the {status} of {method} {path} departs from docs/openapi.json: {fault}");
    }
}

/// A path that is spelt out comes before one with `{id}`.
fn operation(method: &str, path: &str) -> Option<&'static Value> {
    let fits = |template: &str| {
        let (wanted, given) = (template.split('/'), path.split('/'));
        wanted.clone().count() == given.clone().count()
            && wanted
                .zip(given)
                .all(|(wanted, given)| wanted == given || (wanted == "{id}" && !given.is_empty()))
    };
    let paths = DOCUMENT["paths"].as_object().unwrap();
    let by_template = || {
        paths
            .iter()
            .find_map(|(template, item)| fits(template).then_some(item))
    };
    paths.get(path).or_else(by_template)?.get(method.to_lowercase())
}

fn referent(holder: &Value) -> Option<&'static Value> {
    let pointer = holder["$ref"].as_str()?.trim_start_matches('#');
    Some(DOCUMENT.pointer(pointer).unwrap())
}

fn validate(schema: &Value, value: &Value) -> Result<(), String> {
    if let Some(choices) = schema["oneOf"].as_array() {
        let faults: Vec<String> = choices
            .iter()
            .filter_map(|choice| validate(choice, value).err())
            .collect();
        let fits_one = faults.len() + 1 == choices.len();
        return fits_one
            .then_some(())
            .ok_or(format!("not just one choice fits: {faults:?}"));
    }
    // A schema may add to the one that it refers to.
    let layers: Vec<&Value> = std::iter::successors(Some(schema), |layer| referent(layer)).collect();
    if let [_, only] = layers[..]
        && only.get("oneOf").is_some()
    {
        return validate(only, value);
    }
    for (keyword, rule) in layers.iter().flat_map(|layer| layer.as_object().unwrap()) {
        if !meets(keyword, rule, value) {
            return Err(format!("{value} does not meet {keyword}: {rule}"));
        }
    }
    for item in value.as_array().into_iter().flatten() {
        let schema = layers.iter().find_map(|layer| layer.get("items"));
        validate(schema.ok_or("the items are not described")?, item)?;
    }
    for (name, field) in value.as_object().into_iter().flatten() {
        let schema = layers.iter().find_map(|layer| layer["properties"].get(name));
        let outcome = schema.map_or(Err("it is not described".into()), |schema| {
            validate(schema, field)
        });
        outcome.map_err(|fault| format!("{name}: {fault}"))?;
    }
    Ok(())
}

fn meets(keyword: &str, rule: &Value, value: &Value) -> bool {
    let listed = rule.as_array().map_or(std::slice::from_ref(rule), Vec::as_slice);
    match (keyword, rule.as_str()) {
        ("type", _) => listed.iter().any(|kind| kind == type_of(value)),
        ("enum" | "const", _) => listed.contains(value),
        ("required", _) => {
            !value.is_object()
                || listed
                    .iter()
                    .all(|name| value.get(name.as_str().unwrap()).is_some())
        }
        ("format", Some("date-time")) => value
            .as_str()
            .is_none_or(|text| text.replace(|c: char| c.is_ascii_digit(), "0") == "0000-00-00T00:00:00Z"),
        ("pattern", Some("^aaf_")) => value.as_str().is_none_or(|text| text.starts_with("aaf_")),
        // `validate` sees to these.
        ("$ref" | "items" | "properties" | "additionalProperties" | "unevaluatedProperties", _) => true,
        ("description", _) => true,
        _ => panic!("teach tests/src/openapi.rs about {keyword}: {rule}"),
    }
}

fn type_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}
