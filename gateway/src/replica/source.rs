//! What lookups and polls read from the store. Unit tests put a store in memory behind it.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;

use crate::clock::UnixTime;
use crate::records::change::{LogTail, Reading, Revision};
use crate::records::{Digest, Owner};
use crate::store::{ControlsPage, Store, StoreError};

/// The reading side of a [`Store`], whose methods of the same names say what each does.
#[async_trait]
pub(crate) trait KeySource: Send + Sync {
    async fn read_key(&self, digest: &Digest) -> Result<Reading, StoreError>;
    async fn log_from(&self, first: Revision) -> Result<LogTail, StoreError>;
    async fn revoked_users(&self) -> Result<HashMap<String, UnixTime>, StoreError>;
    async fn controls_page(&self, after: Option<&Owner>) -> Result<ControlsPage, StoreError>;
    fn dedicated(&self) -> Result<Arc<dyn KeySource>, StoreError>;
}

#[async_trait]
impl KeySource for Store {
    async fn read_key(&self, digest: &Digest) -> Result<Reading, StoreError> {
        Store::read_key(self, digest).await
    }

    async fn log_from(&self, first: Revision) -> Result<LogTail, StoreError> {
        Store::log_from(self, first).await
    }

    async fn revoked_users(&self) -> Result<HashMap<String, UnixTime>, StoreError> {
        Store::revoked_users(self).await
    }

    async fn controls_page(&self, after: Option<&Owner>) -> Result<ControlsPage, StoreError> {
        Store::controls_page(self, after).await
    }

    fn dedicated(&self) -> Result<Arc<dyn KeySource>, StoreError> {
        Ok(Arc::new(Store::dedicated(self)?))
    }
}
