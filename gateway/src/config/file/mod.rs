//! Every setting of `gateway.toml`, declared once. [`settings!`] says how to read a declaration.

mod edge;
mod identity;
mod issuers;
mod mcp;
mod routes;
mod stores;
mod telemetry;
mod upstreams;

use std::collections::BTreeMap;

pub use self::{edge::*, identity::*, issuers::*, mcp::*, routes::*, stores::*, telemetry::*, upstreams::*};
use super::declare::settings;
use super::values::At;

settings! {
    /// The configuration of aaf-gateway.
    pub struct File {
        /// Your own [scopes](reference/routes.md#scopes), beyond the built-in ones. A name has letters, digits
        /// and `:._-/`.
        scopes: Vec<At<String>> = [];
        /// The entries of `scopes` that agent keys may hold. Listing a scope does not grant it: name it when you make
        /// the key. A built-in scope cannot be listed. If a reload takes a scope off the list, agent keys lose it from
        /// their next request.
        agent_scopes: Vec<At<String>> = [];
        /// # Server
        server: Server = {};
        /// # TLS
        tls: Option<Tls> = none, restart(certificates.is_some());
        /// # Store
        store: Store = {};
        /// # Redis
        redis: Option<At<Redis>> = none, restart(redis);
        /// # JWT
        jwt: Option<At<Jwt>> = none;
        /// # Issuers
        issuers: BTreeMap<String, At<Issuer>> = {};
        /// The scopes that each role gives a person, such as `viewer = ["audit:read"]`. A person with no role is signed
        /// in, and has no scopes.
        roles: BTreeMap<String, Vec<At<String>>> = {};
        /// # Limits
        limits: Limits = {};
        /// # Log
        log: Log = {};
        /// # Tracing
        tracing: Option<Tracing> = none;
        /// # CORS
        cors: Option<Cors> = none;
        /// # Assertion
        assertion: Option<At<Assertion>> = none;
        /// # Upstreams
        upstreams: BTreeMap<String, At<Upstream>> = {};
        /// # Routes
        routes: Vec<At<Route>> = [];
        /// # Groups
        groups: Vec<At<Group>> = [];
        /// # Key API
        key_api: Option<At<BuiltInApi>> = none;
        /// # Self-service
        self_service: Option<At<BuiltInApi>> = none;
        /// # Console
        console: Option<At<Console>> = none;
        /// # Tests
        tests: Vec<At<Test>> = [];
    }
}

impl File {
    /// Each route that the file writes out, with the group that it stands in.
    pub fn routes_and_groups(&self) -> impl Iterator<Item = (&At<Route>, Option<&Group>)> {
        let grouped = self
            .groups
            .iter()
            .flat_map(|group| group.routes.0.iter().map(|route| (route, Some(&**group))));
        self.routes.iter().map(|route| (route, None)).chain(grouped)
    }

    pub fn all_routes(&self) -> impl Iterator<Item = &At<Route>> {
        self.routes_and_groups().map(|(route, _)| route)
    }
}

/// The JSON Schema of `gateway.toml`, in the draft that TOML editors know best.
pub fn schema() -> serde_json::Value {
    let mut schema = schemars::generate::SchemaSettings::draft07()
        .into_generator()
        .into_root_schema_for::<File>();
    schema.insert("title".into(), "gateway.toml".into());
    let mut schema = schema.to_value();
    super::groups::describe_in(&mut schema);
    schema
}
