//! What must hold of each parser, whatever its input. Each function panics when it does not.

mod files;
mod headers;
mod mcp;
mod openapi;
mod paths;
mod replay;
mod values;
mod wire;

use std::path::Path;
use std::sync::LazyLock;

use aaf_gateway::auth;
use aaf_gateway::config::{Config, Purpose, SHIPPED, Source};
pub use files::{config, import, interpolation};
pub use headers::{credentials, forwarded, head};
pub use mcp::{mcp_answer, mcp_message};
pub use openapi::openapi;
pub use paths::path;
pub use replay::replay;
pub use values::{VALUES, values};
pub use wire::{WIRE, wire};

/// The shipped routes between looser ones, which is where a second spelling would pay.
static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let looser = r#"
        [[groups]]
        upstream = "firewall"
        auth = ["jwt"]
        routes = [
            { path = "/jobs/{id}" },
            { path = "/jobs/{id}:cancel" },
            { path = "/jobs/{id}.gz" },
            { path = "/jobs/{id}.tar.gz/log" },
            { path = "/jobs/{id}3a" },
            { path = "/jobs/all:cancel" },
        ]
        [[routes]]
        path = "/{*rest}"
        upstream = "firewall"
        public = true
        [[routes]]
        path = "/v1/{*rest}"
        upstream = "firewall"
        auth = ["api_key"]
        bearer_keys = true
        [[routes]]
        path = "/app/{**rest}"
        upstream = "firewall"
        auth = ["jwt"]
        [[routes]]
        path = "/v1/policies/{**rest}"
        upstream = "firewall"
        auth = ["jwt"]
        [[routes]]
        hosts = ["app.example.com"]
        path = "/{*rest}"
        upstream = "firewall"
        public = true
        [[routes]]
        hosts = ["app.example.com"]
        path = "/x/{**rest}"
        upstream = "firewall"
        auth = ["jwt"]"#;
    let source = Source::new(Path::new("gateway.toml"), format!("{SHIPPED}{looser}"));
    source
        .load_in(&|_| None, Purpose::Inspect, auth::simulate)
        .unwrap_or_else(|_| panic!("the config is valid"))
        .config
});
