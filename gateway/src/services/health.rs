//! `/readyz`.

use serde::Serialize;
use serde_json::json;

use super::reply::{self, Reply};

/// What readiness is judged by.
pub struct Health {
    /// The node has been told to stop. An upgrade does not count, since the port serves on.
    pub is_leaving: bool,
    /// Whether at least one kind of credential can still be checked.
    pub can_serve: bool,
    pub store: Part,
    pub redis: Part,
    pub jwks: Part,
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
    /// An outage hits all nodes at once. So a node that can still serve stays ready, and says what is down.
    pub fn readiness(&self) -> Reply {
        let (code, status) = match self {
            Self { is_leaving: true, .. } => (503, "draining"),
            Self { can_serve: false, .. } => (503, "unavailable"),
            _ if [self.store, self.redis, self.jwks].contains(&Part::Down) => (200, "degraded"),
            _ => (200, "ready"),
        };
        reply::json(
            code,
            &json!({ "status": status, "store": self.store, "redis": self.redis, "jwks": self.jwks }),
        )
    }
}
