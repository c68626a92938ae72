//! `[jwt]` and `[assertion]`: the tokens that the gateway takes, and those that it signs.

use crate::config::declare::settings;
use crate::config::oauth_clients::OauthClients;
use crate::config::values::{At, Secret, Size, Timeout};

settings! {
    /// `[jwt]` lets people in with Supabase [access tokens](configuration.md#tokens). A route that takes
    /// `jwt` needs the section. Set `jwks_url`, `hs256_secret` or both.
    pub struct Jwt {
        /// The value that `iss` must equal exactly, a trailing slash included. Required without
        /// `allow_missing_issuer`.
        issuer: Option<At<String>> = none;
        /// Accepts tokens with no `iss`, which some self-hosted projects issue. With no `issuer`, it accepts
        /// any `iss` too, and `check` warns.
        allow_missing_issuer: bool = false;
        /// The value that `aud` must hold.
        audience: At<String> = "authenticated";
        /// The URL of the issuer's ES256, RS256 and EdDSA public keys. Must be HTTPS, unless the host is
        /// loopback.
        jwks_url: Option<At<String>> = none;
        /// Allows a plain HTTP `jwks_url` on any host.
        jwks_allow_http: bool = false;
        /// The PEM certificate authorities that the JWKS server is verified against.
        jwks_ca_file: Option<At<String>> = none, shown "the system's";
        /// How often the JWKS is fetched. An unknown `kid` also causes a fetch.
        jwks_refresh: Timeout = "5m";
        /// The project's legacy JWT secret, used as raw text.
        hs256_secret: Option<At<Secret>> = none;
        /// The claim that holds the organization, as a dotted path. Never use `user_metadata`, which users
        /// can edit.
        org_claim: At<String> = "app_metadata.org_id";
        /// The claim that holds a role or a list of roles, as a dotted path. Never use `user_metadata`.
        role_claim: At<String> = "app_metadata.role";
        /// Accepts anonymous sign-ins.
        allow_anonymous: bool = false;
        /// The [third-party apps](configuration.md#oauth-clients) whose tokens are accepted, each with a
        /// ceiling of scopes: `{ my-app = ["actions:read"] }`.
        oauth_clients: At<OauthClients> = [];
        /// The most memory that verified tokens take. An evicted token is verified again. `0` turns the cache
        /// off.
        cache_memory: Size = "32MB";
    }
}

settings! {
    /// `[assertion]` [signs each caller's identity](services.md#signed-identity), as a JWT in
    /// `X-Auth-Assertion`.
    pub struct Assertion {
        /// PEM private keys, P-256 or Ed25519. The first key signs, and all are published.
        key_files: Vec<At<String>>;
        /// The `iss` claim.
        issuer: String = "aaf-gateway";
        /// How long an assertion lasts. From `2s` to `1h`.
        ttl: At<Timeout> = "60s";
    }
}
