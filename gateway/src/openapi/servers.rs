//! What a document's servers put before each path. Their hosts take no part.

use serde_json::Value;

/// Of one server, by the values of its variables.
const MAX_URLS: usize = 1024;
const MAX_BASE_PATHS: usize = 64;

pub(super) fn swagger_base_path(written: Option<&Value>) -> Result<String, String> {
    match written {
        None | Some(Value::Null) => Ok(String::new()),
        Some(Value::String(path)) => Ok(as_base(path)),
        Some(_) => Err("`basePath` must be text".into()),
    }
}

/// The distinct base paths of a list of servers, in its order. `spend` is told the length of each text that is read, and
/// may refuse it.
pub(super) fn base_paths(
    list: &Value,
    mut spend: impl FnMut(usize) -> Result<(), String>,
) -> Result<Vec<String>, String> {
    let mut bases = Vec::new();
    for server in list.as_array().ok_or("`servers` must be a list")? {
        for url in urls_of(server, &mut spend)? {
            let base = as_base(path_of(&url));
            if !bases.contains(&base) {
                bases.push(base);
            }
            if bases.len() > MAX_BASE_PATHS {
                return Err(format!("`servers` has more than {MAX_BASE_PATHS} base paths"));
            }
        }
    }
    Ok(bases)
}

/// A URL for each choice of its variables' values. The first has the defaults.
fn urls_of(
    server: &Value,
    spend: &mut impl FnMut(usize) -> Result<(), String>,
) -> Result<Vec<String>, String> {
    let mut rest = server
        .get("url")
        .and_then(Value::as_str)
        .ok_or("each of `servers` needs a `url`")?;
    let mut urls = vec![String::new()];
    while let Some((before, after)) = rest.split_once('{')
        && let Some((name, after)) = after.split_once('}')
    {
        let values = values_of(server, name);
        if urls.len() * values.len() > MAX_URLS {
            return Err(format!(
                "the variables of one of `servers` give more than {MAX_URLS} URLs"
            ));
        }
        let mut longer = Vec::new();
        for url in &urls {
            for value in &values {
                spend(url.len() + before.len() + value.len() + 1)?;
                longer.push(format!("{url}{before}{value}"));
            }
        }
        (urls, rest) = (longer, after);
    }
    spend(urls.len() * rest.len())?;
    Ok(urls.into_iter().map(|url| url + rest).collect())
}

/// A variable's default, and then the rest of its `enum`. One that has neither stays a placeholder.
fn values_of(server: &Value, name: &str) -> Vec<String> {
    let field = |field: &str| server.get("variables")?.get(name)?.get(field);
    let default = field("default");
    let listed = field("enum")
        .and_then(Value::as_array)
        .into_iter()
        .flatten()
        .take(MAX_URLS + 1);
    let all = default
        .into_iter()
        .chain(listed.filter(|value| Some(*value) != default));
    let mut values: Vec<String> = all
        .filter_map(|value| match value {
            Value::String(text) => Some(text.clone()),
            Value::Number(number) => Some(number.to_string()),
            _ => None,
        })
        .collect();
    if values.is_empty() {
        values.push(format!("{{{name}}}"));
    }
    values
}

fn path_of(url: &str) -> &str {
    let url = url.trim().split(['?', '#']).next().unwrap_or_default();
    let (first, rest) = url.split_once('/').unwrap_or((url, ""));
    match rest.strip_prefix('/') {
        Some(authority) if first.is_empty() || first.ends_with(':') => {
            authority.split_once('/').unwrap_or_default().1
        }
        // A host without its scheme, as people often write it, or the `.` of a relative URL.
        _ if first.contains(['.', ':', '{']) => rest,
        _ => url,
    }
}

/// Empty, or with a slash at its start and none at its end.
fn as_base(path: &str) -> String {
    match path.trim().trim_matches('/') {
        "" => String::new(),
        inner => format!("/{inner}"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_base_path_is_found_in_each_form_of_url() {
        for (url, base) in [
            ("https://user:secret@api.example.com:8443/api/v2/?a=/b", "/api/v2"),
            ("https://api.example.com", ""),
            ("//api.example.com/v1", "/v1"),
            ("api.example.com/v1", "/v1"),
            ("localhost:8080", ""),
            ("/", ""),
            ("/v1.2/", "/v1.2"),
            ("./v1", "/v1"),
            ("v1", "/v1"),
            ("{scheme}://{host}/v{major}/{tenant}", "/v2/{tenant}"),
            ("{root}/v1", "/api/v1"),
            ("{{baseUrl}}/v1", "/v1"),
        ] {
            let variables =
                json!({ "major": { "default": 2 }, "root": { "default": "https://example.com/api" } });
            let list = json!([{ "url": url, "variables": variables }]);
            assert_eq!(base_paths(&list, |_| Ok(())).unwrap(), [base], "{url}");
        }
    }
}
