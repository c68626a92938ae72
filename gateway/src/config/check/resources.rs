//! A route's `resource`, and the routes that publish its metadata.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;
use std::sync::Arc;

use http::Method;
use url::Url;

use super::Checker;
use super::routes::Placed;
use crate::config::file;
use crate::policy::{Access, Destination, McpRules, Pattern, Resource, Rule, Scopes};

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";

/// The metadata to publish, by host and path, each with the place of its first route.
type Published = BTreeMap<(Option<String>, String), (Resource, Range<usize>)>;

impl Checker<'_> {
    pub(super) fn resource(
        &mut self,
        route: &file::Route,
        file: &file::File,
        (rule, mcp): (Option<&Rule>, Option<&McpRules>),
    ) -> Option<Arc<Resource>> {
        let written = route.resource.as_ref()?;
        let Some(rule) = rule else {
            self.report.error(
                written.span(),
                "a public route asks for no token, so it cannot have `resource`",
            );
            return None;
        };
        let url = self.secure_url(written)?;
        let metadata_url = self.report.check(written.span(), metadata_url(written, &url))?;
        let names = route.auth.iter().flat_map(|names| names.iter());
        let authorization_servers: Vec<String> =
            names.filter_map(|name| signs_people_in(name, file)).collect();
        if authorization_servers.is_empty() {
            self.report.warn(
                written.span(),
                "no issuer of this route signs people in, so its metadata leads a client nowhere",
                "put `jwt`, or an issuer that has `max_scopes`, in `auth`",
            );
        }
        Some(Arc::new(Resource {
            url: written.to_string(),
            authorization_servers,
            scopes: scopes_named_by(rule, mcp),
            metadata_url,
        }))
    }

    /// A public route for each resource, on each host of its routes.
    pub(super) fn metadata_routes(&mut self, routes: &[Placed]) -> Vec<Placed> {
        let mut published = Published::new();
        for Placed { route, span, .. } in routes {
            let Some(resource) = &route.resource else { continue };
            let every_other_host = route.hosts.is_empty().then_some(None);
            for host in route.hosts.iter().cloned().map(Some).chain(every_other_host) {
                self.publish(&mut published, host, resource, span);
            }
        }
        let route = |((host, path), (resource, span)): ((Option<String>, String), _)| {
            let hosts = Vec::from_iter(host);
            let mut placed = Placed::built_in(
                &hosts,
                &path,
                &[Method::GET],
                Access::Public,
                Destination::ResourceMetadata,
                span,
            )?;
            placed.route.resource = Some(Arc::new(resource));
            Some(placed)
        };
        published.into_iter().filter_map(route).collect()
    }

    fn publish(
        &mut self,
        published: &mut Published,
        host: Option<String>,
        resource: &Resource,
        span: &Range<usize>,
    ) {
        let Ok(url) = Url::parse(&resource.metadata_url) else {
            return;
        };
        match published.entry((host, url.path().to_owned())) {
            Entry::Vacant(free) => drop(free.insert((resource.clone(), span.clone()))),
            Entry::Occupied(mut taken) if taken.get().0.url == resource.url => {
                taken.get_mut().0.extend(resource)
            }
            Entry::Occupied(taken) => {
                let line = self.report.line_of(taken.get().1.start);
                let help = format!(
                    "the other is on line {line}; give the routes the same `resource`, or different `hosts`"
                );
                self.report.error_with_help(
                    span.clone(),
                    "two resources would have their metadata at one path",
                    help,
                );
            }
        }
    }
}

fn metadata_url(written: &str, url: &Url) -> Result<String, &'static str> {
    if url.query().is_some() || url.fragment().is_some() {
        return Err("a resource has no query and no fragment");
    }
    // Clients compare it as text, and it goes into a header between quotes.
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !br#""\{}*"#.contains(&byte);
    if !written.bytes().all(is_plain) {
        return Err("a resource is one URL as clients call it, with no space, quote or parameter");
    }
    let own_path = if url.path() == "/" { "" } else { url.path() };
    let path = format!("{WELL_KNOWN}{own_path}");
    Pattern::parse(&path).map_err(|_| "no route could have this resource's path")?;
    Ok(url.origin().ascii_serialization() + &path)
}

/// The `iss` that an entry of `auth` stands for, unless it is for keys or has only agents.
fn signs_people_in(name: &str, file: &file::File) -> Option<String> {
    let issuer = match file.issuers.get(name) {
        Some(section) => section.max_scopes.as_ref().map(|_| &section.issuer),
        None => file.jwt.as_ref().filter(|_| name == Rule::JWT)?.issuer.as_ref(),
    };
    issuer.map(|issuer| issuer.to_string())
}

/// A refused tool is no 403, so a client learns of its scopes only here.
fn scopes_named_by(rule: &Rule, mcp: Option<&McpRules>) -> Scopes {
    let of_tools = mcp
        .iter()
        .flat_map(|mcp| mcp.tools.values())
        .flat_map(|tool| &tool.scopes);
    let of_topics = mcp
        .iter()
        .flat_map(|mcp| [&mcp.resources, &mcp.prompts])
        .flatten()
        .flatten();
    let all = rule
        .scopes
        .iter()
        .chain(&rule.any_scopes)
        .chain(of_tools)
        .chain(of_topics);
    all.map(String::as_str).collect()
}
