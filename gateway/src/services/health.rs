//! Readiness: `/readyz` on the admin listener, and `builtin:health` on the public one.

use std::collections::BTreeMap;

use http::header::RETRY_AFTER;
use serde::Serialize;
use serde_json::json;

use super::reply::{self, Reply};
use crate::policy::ErrorKind;

/// Whether a node should be sent requests, and the state of what it depends on.
pub struct Health {
    /// The node has been told to stop. An upgrade does not count, since the port serves on.
    pub is_leaving: bool,
    /// Whether at least one kind of credential can still be checked.
    pub can_serve: bool,
    pub store: Part,
    pub redis: Part,
    pub jwks: Part,
    /// Each entry of `[issuers]`.
    pub issuers: BTreeMap<String, Part>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Part {
    Up,
    Down,
    NotConfigured,
}

impl Part {
    pub fn of(is_up: Option<bool>) -> Self {
        is_up.map_or(
            Self::NotConfigured,
            |is_up| if is_up { Self::Up } else { Self::Down },
        )
    }
}

impl Health {
    /// The same verdict as [`Self::readiness`] for anyone to see, so it does not say why.
    pub fn public_readiness(&self) -> Reply {
        if self.can_serve && !self.is_leaving {
            return reply::json(200, &json!({ "status": "ready" }));
        }
        let body = json!({ "error": ErrorKind::Unavailable.name(), "message": "This node is not ready" });
        let mut reply = reply::json(503, &body);
        reply.headers_mut().insert(RETRY_AFTER, 1.into());
        reply
    }

    /// An outage hits all nodes at once. So a node that can still serve stays ready, and says what is down.
    pub fn readiness(&self) -> Reply {
        let mut parts = [&self.store, &self.redis, &self.jwks]
            .into_iter()
            .chain(self.issuers.values());
        let (code, status) = match self {
            Self { is_leaving: true, .. } => (503, "draining"),
            Self { can_serve: false, .. } => (503, "unavailable"),
            _ if parts.any(|part| *part == Part::Down) => (200, "degraded"),
            _ => (200, "ready"),
        };
        let mut body =
            json!({ "status": status, "store": self.store, "redis": self.redis, "jwks": self.jwks });
        if let Some(members) = body.as_object_mut().filter(|_| !self.issuers.is_empty()) {
            members.insert("issuers".into(), json!(self.issuers));
        }
        reply::json(code, &body)
    }
}
