//! `[issuers]`: further issuers of tokens, and the workloads that they vouch for.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::declare::settings;
use crate::config::values::At;

settings! {
    /// Each `[issuers.NAME]` lets in the tokens of [another issuer](guides/add-an-issuer.md), on the routes that
    /// have its name in `auth`. It needs `max_scopes` for people, `agents` for workloads, or both.
    pub struct Issuer {
        /// The value that `iss` must equal exactly. Must be HTTPS, unless the host is loopback.
        issuer: At<String>;
        /// The URL of its public keys. Must be HTTPS, unless the host is loopback.
        jwks_url: Option<At<String>> = none, shown "found by OpenID discovery";
        /// A file that holds its public keys, so that nothing is fetched.
        jwks_file: Option<At<String>> = none;
        /// The PEM certificate authorities that its server is verified against.
        ca_file: Option<At<String>> = none, shown "the system's";
        /// A file with a bearer token for the fetch, read each time. The token goes only to the host and port of
        /// `jwks_url`, or else of `issuer`.
        token_file: Option<At<String>> = none;
        /// A value that `aud` must hold, or a list of which it must hold one. Required, unless `claims` pins
        /// `client_id`.
        audience: Option<At<OneOrMore>> = none;
        /// Claims that each of its tokens must match, such as `{ tid = "..." }`. Each must be, or hold, the value or one
        /// of a list. A final `*` matches any rest.
        claims: BTreeMap<String, At<OneOrMore>> = {};
        /// The claim that names the caller. `X-Auth-Subject` has the issuer's name and a colon before it.
        subject_claim: At<String> = "sub";
        /// The claim that names the OAuth client.
        client_claim: Option<At<String>> = none, shown "`client_id`, and then `azp`";
        /// No token of this issuer gets more. Without it, only `agents` get in.
        max_scopes: Option<At<Vec<At<String>>>> = none;
        /// The organization of all its people.
        org: Option<At<String>> = none;
        /// The claim that holds a person's organization, for an issuer that is trusted to name any. Not with `org`.
        org_claim: Option<At<String>> = none;
        /// The claim that holds a person's scopes, as a list or separated by spaces.
        scope_claim: Option<At<String>> = none;
        /// The claim that holds a person's `[roles]`. With `scope_claim` too, only scopes that are in both count.
        role_claim: Option<At<String>> = none;
        /// What counts as `aal2`.
        mfa: Option<At<Mfa>> = none;
        /// The workloads that are agents.
        agents: Vec<At<Agent>> = [];
    }
}

settings! {
    /// How an issuer shows that a person passed a second factor.
    pub struct Mfa {
        /// The claim that shows a second factor, such as `amr`. Without `mfa`, nobody is at `aal2`. `mfa_max_age` goes by
        /// `auth_time`.
        claim: At<String>;
        /// The values of which it must be, or hold, one.
        any_of: At<OneOrMore>;
    }
}

settings! {
    /// A token whose claims match is this agent.
    pub struct Agent {
        /// The agent's organization.
        org: At<String>;
        /// The agent's name.
        name: At<String>;
        /// Its scopes, within what an agent key may hold.
        scopes: Vec<At<String>>;
        /// What its token must match, as in the issuer's `claims`. A token that matches two agents gets 401.
        claims: At<BTreeMap<String, At<OneOrMore>>>;
    }
}

/// A value, or a list of values.
#[derive(Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "write a value in quotes, or a list of them; a claim's name that has a dot needs quotes too"
)]
pub enum OneOrMore {
    One(Scalar),
    More(Vec<Scalar>),
}

/// A whole number or a boolean counts as its text.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Scalar {
    Text(String),
    Number(i64),
    Flag(bool),
}

impl OneOrMore {
    pub fn texts(&self) -> Vec<String> {
        let scalars = match self {
            Self::One(scalar) => std::slice::from_ref(scalar),
            Self::More(scalars) => scalars,
        };
        let text = |scalar: &Scalar| match scalar {
            Scalar::Text(text) => text.clone(),
            Scalar::Number(number) => number.to_string(),
            Scalar::Flag(flag) => flag.to_string(),
        };
        scalars.iter().map(text).collect()
    }
}
