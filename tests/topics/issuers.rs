//! `[issuers]`: further issuers of tokens, and workloads as agents.

mod config;
mod keys;
mod people;
mod provider;
mod recipes;
mod resources;
mod tools;
mod workloads;

use aaf_tests::client::Response;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::Issuer;
use serde_json::{Value, json};

/// A gateway that takes the people of `okta` and the workloads of `github`, beside `[jwt]`.
struct Site {
    env: TestEnv,
    gateway: Gateway,
    okta: Issuer,
    github: Issuer,
}

impl Site {
    fn new() -> Self {
        Self::with("")
    }

    /// `changes` are laid over the usual config.
    fn with(changes: &str) -> Self {
        let (okta, github) = (Issuer::start(None), Issuer::start(None));
        let env = TestEnv::new(&config(&okta, &github, changes));
        Self {
            gateway: env.serve(),
            env,
            okta,
            github,
        }
    }

    fn config(&self, changes: &str) -> String {
        config(&self.okta, &self.github, changes)
    }

    fn reconfigure(&self, changes: &str) {
        self.env.configure(&self.config(changes));
        self.gateway.reload();
    }

    /// A token of the job that is the agent `deploy-bot`, with these changes.
    fn job(&self, changes: Value) -> String {
        let mut claims =
            json!({ "sub": "repo:acme/app:ref:main", "repository_id": "74", "ref": "refs/heads/main" });
        claims
            .as_object_mut()
            .unwrap()
            .extend(changes.as_object().unwrap().clone());
        self.github.token(claims)
    }

    /// To a route that takes every credential.
    fn send(&self, token: &str) -> Response {
        self.gateway.request("GET /all/x").token(token).send()
    }

    /// The reason that the access log gives.
    fn reason(&self, line: &str, token: &str) -> String {
        let response = self.gateway.request(line).token(token).send();
        self.gateway.logged(&response)["reason"].as_str().unwrap().into()
    }

    /// The `X-Auth-*` headers that the upstream gets with a token, without that prefix.
    #[track_caller]
    fn identity(&self, token: &str) -> Value {
        self.send(token).expect(200);
        let seen = self.env.upstream.last();
        let names = [
            "type",
            "issuer",
            "subject",
            "org-id",
            "scopes",
            "agent",
            "key-type",
            "aal",
            "email",
            "session-id",
            "client-id",
        ];
        let header = |name: &str| {
            Some((
                name.to_owned(),
                json!(seen.headers.get(&format!("x-auth-{name}"))?),
            ))
        };
        Value::Object(names.into_iter().filter_map(header).collect())
    }
}

fn config(okta: &Issuer, github: &Issuer, changes: &str) -> String {
    let usual = format!(
        r#"routes = [
            {{ path = "/all/{{*rest}}", upstream = "firewall", auth = ["api_key", "jwt", "okta", "github"], allow_oauth_clients = true }},
            {{ path = "/audit", upstream = "firewall", auth = ["okta", "github"], scopes = ["audit:read"] }},
        ]

        [issuers.okta]
        issuer = "{}"
        audience = "api"
        org = "acme"
        scope_claim = "scp"
        max_scopes = ["actions:read", "audit:read"]
        mfa = {{ claim = "amr", any_of = ["mfa", "hwk"] }}

        [issuers.github]
        issuer = "{}"
        audience = ["other", "api"]

        [[issuers.github.agents]]
        org = "acme"
        name = "deploy-bot"
        scopes = ["actions:write"]
        claims = {{ repository_id = "74", ref = ["refs/heads/main", "refs/tags/v*"] }}
        "#,
        okta.server.url(),
        github.server.url(),
    );
    aaf_tests::env::layered(&usual, changes)
}
