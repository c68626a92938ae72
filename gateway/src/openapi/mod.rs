//! A service's own description of itself: OpenAPI 3.0, 3.1 or Swagger 2.0 in, a list of operations out. The operations
//! can be compared with a config's routes, or drafted as routes. No I/O.

mod compare;
mod crossing;
mod draft;
mod needs;
mod reader;
mod security;
mod servers;
mod service;
mod syntax;
mod template;

use std::fmt;

use http::Method;

pub use self::compare::{Finding, FindingKind, compare};
pub use self::draft::{Draft, draft};
pub use self::reader::read;
pub use self::security::Security;
pub use self::syntax::MAX_BYTES;
use self::template::Template;
use crate::text::printable;

/// The most characters of a document's text that a message or a comment repeats.
const MAX_SHOWN: usize = 300;

/// One method under one path.
pub struct Operation {
    method: Method,
    /// Its `operationId`.
    id: Option<String>,
    /// Its whole path under its first server.
    template: Template,
    /// The same under each further server that has another base path.
    other_templates: Vec<Template>,
    security: Security,
}

impl Operation {
    /// Whether its servers have more than one base path.
    pub fn has_several_paths(&self) -> bool {
        !self.other_templates.is_empty()
    }

    /// The method by which its route is listed, since GET includes HEAD.
    fn route_method(&self) -> &Method {
        if self.method == Method::HEAD {
            &Method::GET
        } else {
            &self.method
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, shown(&self.template.text))
    }
}

/// A document's text as one short line, which is safe in a terminal and in a comment.
fn shown(text: &str) -> String {
    let mut characters = text.chars();
    let start: String = characters.by_ref().take(MAX_SHOWN).collect();
    let cut = characters.next().map_or("", |_| "…");
    format!("{}{cut}", printable(&start))
}
