//! An organization's longest key life, which counts from a key's creation.

use std::time::Duration;

use super::error::{KeyError, Result};
use crate::policy::period;
use crate::records::{Expiry, KeyRecord};
use crate::store::Transaction;

/// Applies the organization's longest key life to `key`. `asked` is the expiry that was requested for it.
pub(crate) async fn enforce(transaction: &mut Transaction, key: &mut KeyRecord, asked: Expiry) -> Result<()> {
    let lives = transaction.max_key_lives(&[&key.org]).await?;
    match lives.get(&key.org) {
        Some(life) => limit(key, *life, asked == Expiry::Default),
        None => Ok(()),
    }
}

/// Shortens a default expiry that is too late, and refuses any other.
pub(crate) fn limit(key: &mut KeyRecord, life: Duration, is_default: bool) -> Result<()> {
    let latest = key.created_at + life;
    if key.expires_at.is_some_and(|end| end <= latest) {
        return Ok(());
    }
    if !is_default {
        return Err(KeyError::Invalid(format!(
            "the organization's longest key life is {} from a key's creation, so the latest expiry that this key may have is {latest}",
            period::in_one_unit(life)
        )));
    }
    key.expires_at = Some(latest);
    Ok(())
}
