//! `[jwt]` and `[assertion]`: the tokens that the gateway takes, and those that it signs.

use crate::config::declare::settings;
use crate::config::oauth_clients::OauthClients;
use crate::config::values::{At, Secret, Size, Timeout};

settings! {
    /// `[jwt]` lets people in with Supabase [access tokens](reference/tokens.md). A route that takes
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
        /// The URL of the issuer's public keys. Must be HTTPS, unless the host is loopback. A
        /// reload keeps the last good keys, unless this changes.
        jwks_url: Option<At<String>> = none;
        /// Allows a plain HTTP `jwks_url` on any host.
        jwks_allow_http: bool = false;
        /// The PEM certificate authorities that the JWKS server is verified against.
        jwks_ca_file: Option<At<String>> = none, shown "the system's";
        /// How often the JWKS is fetched. An unknown `kid` also causes a fetch.
        jwks_refresh: Timeout = "5m";
        /// The project's legacy JWT secret, used as raw text. `check` and the log warn if it has a line break, or
        /// spaces or quotes around it.
        hs256_secret: Option<At<Secret>> = none;
        /// The claim that holds the organization, as a dotted path. Never use `user_metadata`, which users
        /// can edit.
        org_claim: At<String> = "app_metadata.org_id";
        /// The claim that holds a role or a list of roles, as a dotted path. Never use `user_metadata`.
        role_claim: At<String> = "app_metadata.role";
        /// Accepts anonymous sign-ins.
        allow_anonymous: bool = false;
        /// The [third-party apps](reference/tokens.md#oauth-clients) whose tokens are accepted, each with a
        /// ceiling of scopes: `{ my-app = ["actions:read"] }`. In such a table, `"*"` is every app that is
        /// not listed.
        oauth_clients: At<OauthClients> = [];
        /// The most memory that verified tokens take. An evicted token is verified again. `0` turns the cache
        /// off.
        cache_memory: Size = "32MB";
    }
}

settings! {
    /// `[assertion]` [signs each caller's identity](reference/services.md#signed-identity), as a JWT in
    /// `X-Auth-Assertion`.
    pub struct Assertion {
        /// PEM private keys, P-256 or Ed25519. The first key signs, and all are published. To rotate, add the new key
        /// to the end on every node. Once the services have fetched the JWKS again, move it to the front. One `ttl`
        /// later, remove the old key.
        key_files: Vec<At<String>>;
        /// The `iss` claim.
        issuer: String = "aaf-gateway";
        /// How long an assertion lasts, from `2s` to `1h`. It is reused for half of that, so it is not bound to a
        /// request. It expires no later than the caller's credential, which for a token includes the 30 s allowed for
        /// clock skew.
        ttl: At<Timeout> = "60s";
    }
}
