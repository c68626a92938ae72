//! Optimistic concurrency: a change that goes ahead only if nobody else has changed what its caller saw.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::error::{KeyError, Result};
use crate::text::quoted;

/// Some fields of a key, an agent or an organization, as the key API showed them. An empty one always holds.
#[derive(Debug, Default, Deserialize)]
pub struct Precondition(Map<String, Value>);

impl Precondition {
    /// Fails unless `current` still has each field's value. Read `current` in the transaction of the change.
    pub(super) fn check(&self, current: &impl Serialize) -> Result<()> {
        let current = serde_json::to_value(current).unwrap_or_default();
        for (field, expected) in &self.0 {
            let Some(value) = current.get(field) else {
                return Err(KeyError::Invalid(format!(
                    "`expected` has the unknown field {}",
                    quoted(field)
                )));
            };
            if value != expected {
                return Err(KeyError::Conflict(format!(
                    "`{field}` has changed since it was read, so nothing was saved"
                )));
            }
        }
        Ok(())
    }
}
