//! Finds the operations in a document. Schemas, callbacks and webhooks are not looked at.

use std::collections::BTreeMap;

use http::Method;
use percent_encoding::percent_decode_str;
use serde_json::Value;

use super::template::Template;
use super::{Operation, Security, servers, shown, syntax};

const METHODS: [Method; 8] = [
    Method::GET,
    Method::HEAD,
    Method::POST,
    Method::PUT,
    Method::PATCH,
    Method::DELETE,
    Method::OPTIONS,
    Method::TRACE,
];
const MAX_OPERATIONS: usize = 10_000;
/// Counting an operation once for each base path of its servers.
const MAX_TEMPLATES: usize = 50_000;
const MAX_REFERENCES_IN_A_ROW: usize = 32;
/// In bytes. Many operations can inherit or refer to one long text, so the document's own size does not bound this.
const MAX_EXPANDED: usize = 16 << 20;

/// An object's fields, with those that its `$ref` leads to.
type Fields<'a> = BTreeMap<&'a str, &'a Value>;

/// The operations of a document, in the order of their paths. The error says why it cannot be used.
pub fn read(bytes: &[u8]) -> Result<Vec<Operation>, String> {
    let root = syntax::parse(bytes)?;
    let mut reader = Reader {
        root: &root,
        is_swagger: is_swagger(&root)?,
        expanded: 0,
        templates: 0,
        root_base_paths: None,
        operations: Vec::new(),
    };
    let paths = reader.fields(root.get("paths").unwrap_or(&Value::Null));
    for (path, item) in paths.map_err(|cause| format!("`paths`: {cause}"))? {
        if !path.starts_with("x-") {
            let outcome = reader.add_path(path, item);
            outcome.map_err(|cause| format!("the path {}: {cause}", shown(path)))?;
        }
    }
    if reader.operations.is_empty() {
        return Err("it has no operations under `paths`".into());
    }
    Ok(reader.operations)
}

/// Fails for a version that is not known, which may have operations in other places.
fn is_swagger(root: &Value) -> Result<bool, String> {
    let Some((field, version)) = ["openapi", "swagger"]
        .into_iter()
        .find_map(|field| Some((field, root.get(field)?)))
    else {
        return Err("it is not an OpenAPI document: it has no `openapi` or `swagger` at its top".into());
    };
    // YAML reads an unquoted 2.0 as a number.
    let version = version.as_str().map_or_else(|| version.to_string(), String::from);
    let mut numbers = version.trim().split('.');
    match (field, numbers.next(), numbers.next().unwrap_or("0")) {
        ("openapi", Some("3"), "0" | "1") => Ok(false),
        ("swagger", Some("2"), "0") => Ok(true),
        _ => Err(format!(
            "it is {field} {}, and only OpenAPI 3.0, 3.1 and Swagger 2.0 are read",
            shown(&version)
        )),
    }
}

struct Reader<'a> {
    root: &'a Value,
    is_swagger: bool,
    /// How much has been read or made so far, counting each repeat.
    expanded: usize,
    templates: usize,
    /// Those of the servers at the top, once an operation has inherited them.
    root_base_paths: Option<Vec<String>>,
    operations: Vec<Operation>,
}

impl<'a> Reader<'a> {
    fn add_path(&mut self, path: &str, item: &'a Value) -> Result<(), String> {
        if !path.starts_with('/') {
            return Err("it must start with a slash".into());
        }
        let item = self.fields(item)?;
        for method in METHODS {
            let name = method.as_str().to_ascii_lowercase();
            if item
                .keys()
                .any(|key| *key != name && key.eq_ignore_ascii_case(&name))
            {
                return Err(format!("write the method as `{name}`"));
            }
            if let Some(operation) = item.get(name.as_str()) {
                let outcome = self.add_operation(method, path, &item, operation);
                outcome.map_err(|cause| format!("`{name}`: {cause}"))?;
            }
        }
        Ok(())
    }

    fn add_operation(
        &mut self,
        method: Method,
        path: &str,
        item: &Fields<'a>,
        operation: &'a Value,
    ) -> Result<(), String> {
        if self.operations.len() == MAX_OPERATIONS {
            return Err(format!("the document has more than {MAX_OPERATIONS} operations"));
        }
        let operation = self.fields(operation)?;
        let mut templates = Vec::new();
        for base in self.base_paths(item, &operation)? {
            self.spend(base.len() + path.len())?;
            templates.push(Template::new(format!("{base}{path}")));
        }
        self.templates += templates.len();
        if self.templates > MAX_TEMPLATES {
            return Err(format!(
                "under all its servers, the document has more than {MAX_TEMPLATES} operations"
            ));
        }
        // An empty list at the top is what some generators write when they know of no security.
        let inherited = self.root.get("security").filter(|list| !is_empty(list));
        let security = match operation.get("security").copied().or(inherited) {
            Some(list) => {
                self.spend(size_of(list))?;
                Security::read(list)?
            }
            None => Security::Unstated,
        };
        let mut templates = templates.into_iter();
        self.operations.push(Operation {
            method,
            id: operation.get("operationId").and_then(|id| id.as_str()).map(shown),
            template: templates.next().unwrap_or_else(|| Template::new(path.into())),
            other_templates: templates.collect(),
            security,
        });
        Ok(())
    }

    /// The nearest list of servers replaces those further out.
    fn base_paths(&mut self, item: &Fields<'a>, operation: &Fields<'a>) -> Result<Vec<String>, String> {
        if self.is_swagger {
            return servers::swagger_base_path(self.root.get("basePath")).map(|base| vec![base]);
        }
        let own = [operation.get("servers"), item.get("servers")];
        if let Some(list) = own.into_iter().flatten().find(|list| !is_empty(list)) {
            return servers::base_paths(list, |bytes| self.spend(bytes));
        }
        if self.root_base_paths.is_none()
            && let Some(list) = self.root.get("servers").filter(|list| !is_empty(list))
        {
            self.root_base_paths = Some(servers::base_paths(list, |bytes| self.spend(bytes))?);
        }
        Ok(self.root_base_paths.clone().unwrap_or_default())
    }

    fn fields(&mut self, mut object: &'a Value) -> Result<Fields<'a>, String> {
        let mut fields = Fields::new();
        for _ in 0..=MAX_REFERENCES_IN_A_ROW {
            let own = match object {
                Value::Null => return Ok(fields),
                Value::Object(own) => own,
                _ => return Err("it must be an object".into()),
            };
            for (name, value) in own.iter().filter(|(name, _)| *name != "$ref") {
                self.spend(name.len())?;
                let is_prose = matches!(name.as_str(), "summary" | "description") || name.starts_with("x-");
                if fields.insert(name, value).is_some() && !is_prose {
                    return Err(format!(
                        "`{}` is given both beside a $ref and behind it, or the $refs form a cycle",
                        shown(name)
                    ));
                }
            }
            match own.get("$ref") {
                Some(reference) => object = self.referent(reference)?,
                None => return Ok(fields),
            }
        }
        Err(format!(
            "its $refs form a cycle, or more than {MAX_REFERENCES_IN_A_ROW} follow one another"
        ))
    }

    fn referent(&mut self, reference: &Value) -> Result<&'a Value, String> {
        let reference = reference.as_str().ok_or("its $ref must be text")?;
        self.spend(reference.len())?;
        // A URL may hold a secret, so it is not repeated.
        let pointer = reference
            .strip_prefix('#')
            .ok_or("its $ref leads to another file, and only those that start with # are followed: bundle the document first")?;
        let found = self
            .root
            .pointer(&percent_decode_str(pointer).decode_utf8_lossy());
        found.ok_or_else(|| format!("its $ref {} leads nowhere", shown(reference)))
    }

    fn spend(&mut self, bytes: usize) -> Result<(), String> {
        self.expanded += bytes + 1;
        if self.expanded > MAX_EXPANDED {
            return Err(format!(
                "with what they inherit and refer to, the document's operations are over the limit of {} MiB",
                MAX_EXPANDED >> 20
            ));
        }
        Ok(())
    }
}

fn is_empty(list: &Value) -> bool {
    list.is_null() || list.as_array().is_some_and(Vec::is_empty)
}

/// Its length as JSON.
fn size_of(value: &Value) -> usize {
    value.to_string().len()
}
