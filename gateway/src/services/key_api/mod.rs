//! The key API. It is reached through ordinary routes, so the caller has been let in already.

mod input;
mod query;

use std::net::IpAddr;
use std::time::Duration;

use http::request::Parts;
use http::{HeaderValue, Method};
use serde_json::json;

use self::input::{Create, Rotate};
use self::query::{AUDIT_PARAMETERS, KEY_PARAMETERS, Query};
use super::reply::{self, Reply};
use crate::keys::admin::{Actor, KeyAdmin, KeyError, Restriction};
use crate::policy::{CredentialKind, Denial, Identity, KeyType, Reason, Scopes};

pub const MAX_BODY: u64 = 64 << 10;
const STORE_TIMEOUT: Duration = Duration::from_secs(10);

/// One call of the key API, confined to its caller's organization.
struct Api<'a> {
    keys: &'a KeyAdmin,
    actor: Actor<'a>,
    caller: &'a Identity,
    org: &'a str,
}

pub async fn answer(
    keys: &KeyAdmin,
    known_scopes: &Scopes,
    caller: &Identity,
    address: IpAddr,
    route_scopes: &[String],
    request: &Parts,
    body: &[u8],
) -> Result<Reply, Denial> {
    let org = caller.org().ok_or_else(|| Denial::from(Reason::OrgMissing))?;
    let actor_name = format!(
        "{}:{}",
        if caller.kind() == CredentialKind::Jwt {
            "user"
        } else {
            "key"
        },
        caller.subject()
    );
    let api = Api {
        keys,
        actor: Actor {
            name: actor_name,
            restriction: Some(Restriction {
                org,
                caller,
                address,
                route_scopes,
            }),
            known_scopes,
        },
        caller,
        org,
    };
    tokio::time::timeout(STORE_TIMEOUT, api.dispatch(request, body))
        .await
        .unwrap_or_else(|_| Err(store_unavailable()))
}

impl Api<'_> {
    async fn dispatch(&self, request: &Parts, body: &[u8]) -> Result<Reply, Denial> {
        let path = request
            .uri
            .path()
            .strip_prefix("/v1/keys")
            .ok_or(Reason::NoRoute)?;
        let segments: Vec<&str> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        let method = if request.method == Method::HEAD {
            "GET"
        } else {
            request.method.as_str()
        };
        let query = |known| Query::parse(request.uri.query().unwrap_or_default(), known);
        let allow = |methods: &str| Err(Denial::method_not_allowed(methods.into()));
        match (method, segments.as_slice()) {
            ("GET", []) => self.list(&query(KEY_PARAMETERS)?).await,
            ("POST", []) => self.create(input::parse(body)?).await,
            (_, []) => allow("GET, HEAD, POST"),
            ("GET", ["audit"]) => self.audit(&query(AUDIT_PARAMETERS)?).await,
            ("GET", ["options"]) => Ok(self.options()),
            (_, ["audit" | "options"]) => allow("GET, HEAD"),
            ("GET", [id]) => Ok(reply::json(
                200,
                &self.outcome(self.keys.show(&self.actor, id).await)?,
            )),
            ("DELETE", [id]) => Ok(reply::json(
                200,
                &self.outcome(self.keys.revoke(&self.actor, id).await)?,
            )),
            (_, [_]) => allow("GET, HEAD, DELETE"),
            ("POST", [id, "rotate"]) => self.rotate(id, input::parse(body)?).await,
            (_, [_, "rotate"]) => allow("POST"),
            _ => Err(Reason::NoRoute.into()),
        }
    }

    async fn create(&self, request: Create) -> Result<Reply, Denial> {
        let request = request.into_new_key(self.org)?;
        let issued = self.outcome(self.keys.create(&self.actor, request).await)?;
        let mut created = reply::json(201, &issued);
        let location = HeaderValue::try_from(format!("/v1/keys/{}", issued.view.id));
        created
            .headers_mut()
            .extend(location.map(|location| (http::header::LOCATION, location)));
        Ok(created)
    }

    async fn rotate(&self, id: &str, request: Rotate) -> Result<Reply, Denial> {
        let (overlap, expiry) = request.into_terms()?;
        let (issued, _) = self.outcome(self.keys.rotate(&self.actor, id, overlap, expiry).await)?;
        Ok(reply::json(200, &issued))
    }

    async fn list(&self, query: &Query) -> Result<Reply, Denial> {
        let limit = query.limit()?;
        let mut keys = self.outcome(self.keys.list(&self.actor, query.key_filter()?, limit + 1).await)?;
        let next = cut_page(&mut keys, limit).map(|last| last.id.clone());
        Ok(reply::json(200, &json!({ "keys": keys, "next_cursor": next })))
    }

    async fn audit(&self, query: &Query) -> Result<Reply, Denial> {
        let limit = query.limit()?;
        let mut entries = self.outcome(
            self.keys
                .audit(&self.actor, query.audit_filter()?, limit + 1)
                .await,
        )?;
        let next = cut_page(&mut entries, limit).map(|last| last.id.to_string());
        Ok(reply::json(
            200,
            &json!({ "entries": entries, "next_cursor": next }),
        ))
    }

    /// What this caller may put in a key, for a form to offer.
    fn options(&self) -> Reply {
        let types = KeyType::ALL.map(|key_type| {
            let grantable = |scope: &&str| key_type.may_hold(scope) && self.caller.scopes().satisfies(scope);
            let scopes: Scopes = self.actor.known_scopes.iter().filter(grantable).collect();
            json!({ "type": key_type, "scopes": scopes, "default_scopes": key_type.default_scopes() })
        });
        reply::json(200, &json!({ "org": self.org, "types": types }))
    }

    /// Gives a failure the answer that the caller gets. The store's own words go to the log only.
    fn outcome<T>(&self, outcome: Result<T, KeyError>) -> Result<T, Denial> {
        let error = match outcome {
            Ok(value) => return Ok(value),
            Err(error) => error,
        };
        Err(match error {
            KeyError::Invalid(cause) => input::invalid(&cause),
            KeyError::NotFound | KeyError::Unknown(_) | KeyError::NoMatch(_) => {
                Denial::from(Reason::KeyNotFound)
            }
            KeyError::CallerRevoked => Denial::from(Reason::KeyRevoked),
            KeyError::Lacks(scope) => Denial::lacks_scope(self.caller.kind(), &scope),
            KeyError::Conflict(_)
            | KeyError::Forbidden(_)
            | KeyError::LocksOut(_)
            | KeyError::NotUpgraded
            | KeyError::ReadOnly => Denial::new(Reason::KeyConflict, input::sentence(&error.to_string())),
            KeyError::Store(cause) => {
                log::error!(cause:% = cause; "the key API could not use the store");
                store_unavailable()
            }
        })
    }
}

/// `items` holds one more than `limit` if another page follows. Returns the item that it follows from.
fn cut_page<T>(items: &mut Vec<T>, limit: usize) -> Option<&T> {
    let has_more = items.len() > limit;
    items.truncate(limit);
    items.last().filter(|_| has_more)
}

fn store_unavailable() -> Denial {
    Denial::new(
        Reason::StoreUnavailable,
        "The key store cannot be reached; try again shortly",
    )
}
