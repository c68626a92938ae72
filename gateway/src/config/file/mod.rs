//! Every setting of `gateway.toml`, declared once. [`settings!`] says how to read a declaration.

mod edge;
mod identity;
mod routes;
mod stores;
mod telemetry;
mod upstreams;

use std::collections::BTreeMap;

pub use self::{edge::*, identity::*, routes::*, stores::*, telemetry::*, upstreams::*};
use super::declare::settings;
use super::values::At;

settings! {
    /// The configuration of aaf-gateway.
    pub struct File {
        /// Your own [scopes](configuration.md#scopes), beyond the built-in ones. A name has letters, digits
        /// and `:._-/`.
        scopes: Vec<At<String>> = [];
        /// The entries of `scopes` that [agent keys may hold](configuration.md#more-scopes-for-agents).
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
        /// The scopes that each role gives a person, such as `viewer = ["audit:read"]`.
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
        /// # Tests
        tests: Vec<At<Test>> = [];
    }
}

/// The JSON Schema of `gateway.toml`, in the draft that TOML editors know best.
pub fn schema() -> serde_json::Value {
    let mut schema = schemars::generate::SchemaSettings::draft07()
        .into_generator()
        .into_root_schema_for::<File>();
    schema.insert("title".into(), "gateway.toml".into());
    schema.to_value()
}
