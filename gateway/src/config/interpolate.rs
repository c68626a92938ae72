//! `${VAR}`, `${VAR:-default}` and `${file:PATH}` inside strings. `$${` is a literal `${`.

/// Gives the value of an environment variable.
pub type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// Gives the text of the file at a path, or says why it cannot.
pub type ReadFile<'a> = &'a mut dyn FnMut(&str) -> Result<String, String>;

/// Runs on a string that TOML has already parsed, and never looks at a value again, so a variable or a file
/// can add neither TOML nor another variable. The error never holds any of the string but a name.
pub fn interpolate(
    text: &str,
    environment: Environment<'_>,
    read_file: ReadFile<'_>,
) -> Result<String, String> {
    let mut result = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("${") {
        result.push_str(before);
        rest = after;
        if before.ends_with('$') {
            result.push('{');
            continue;
        }
        let (inside, after) = after
            .split_once('}')
            .ok_or("`${` has no closing `}`; write `$${` for the text itself")?;
        rest = after;
        if let Some(path) = file_path(inside) {
            if path.is_empty() || path.contains("${") || path.contains(":-") {
                return Err("write a file as `${file:PATH}`, with no variable and no default".into());
            }
            result.push_str(&read_file(path)?);
            continue;
        }
        let (name, default) = inside
            .split_once(":-")
            .map_or((inside, None), |(name, default)| (name, Some(default)));
        if !is_variable_name(name) {
            return Err(
                "write a variable as `${NAME}` or `${NAME:-default}`, and a file as `${file:PATH}`".into(),
            );
        }
        if default.is_some_and(|default| default.contains("${")) {
            return Err(format!("the default of {name} cannot hold another variable"));
        }
        match (environment(name), default) {
            (Some(value), Some(default)) if value.is_empty() => result.push_str(default),
            (Some(value), _) => result.push_str(&value),
            (None, Some(default)) => result.push_str(default),
            (None, None) => {
                return Err(format!(
                    "the environment variable {name} is not set, and has no default"
                ));
            }
        }
    }
    result.push_str(rest);
    Ok(result)
}

/// The path in what stands between `${` and `}`. `${file:-text}` is the variable `file` with a default.
pub(super) fn file_path(inside: &str) -> Option<&str> {
    inside.strip_prefix("file:").filter(|path| !path.starts_with('-'))
}

fn is_variable_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}
