//! A key as requests share it.

use std::sync::atomic::{AtomicBool, AtomicI64};
use std::sync::{Arc, OnceLock};

use http::HeaderValue;
use parking_lot::RwLock;

use crate::clock::{Instant, UnixTime};
use crate::policy::Identity;
use crate::records::change::Revision;
use crate::records::child::ParentLink;
use crate::records::key::Grant;
use crate::records::{Digest, EXPIRES_SOON};

/// A key that exists. It may be revoked or expired.
pub struct CachedKey {
    pub identity: Identity,
    pub revoked: bool,
    /// By the column `suspended` of `store.query`.
    pub(crate) suspended: bool,
    /// Whether it, or its parent, has a successor.
    replaced: bool,
    pub digest: Digest,
    pub(crate) revision: Revision,
    /// When the store was asked, by this node or another.
    pub(crate) read_at: Instant,
    pub(crate) is_rereading: AtomicBool,
    /// In Unix seconds: when its use was last queued for the store.
    pub(crate) use_recorded_at: AtomicI64,
    kin: Kin,
    /// Boxed, since few keys ever need it.
    expiry_notice: OnceLock<Box<HeaderValue>>,
}

enum Kin {
    None,
    /// A child with its own limits only. It is cached so, and no request gets it so.
    Unbounded(Box<UnboundedChild>),
    /// A child within one state of its parent.
    Within(Arc<CachedKey>),
}

/// A cached child's way to its parent.
pub(crate) struct UnboundedChild {
    pub link: ParentLink,
    /// The child within its parent as that was last seen. It is used only while that very entry is the parent's.
    bounded: RwLock<Option<Arc<CachedKey>>>,
}

impl CachedKey {
    pub(crate) fn new(digest: Digest, grant: &Grant, revision: Revision, read_at: Instant) -> Self {
        let kin = match grant.parent.as_deref() {
            Some(link) => Kin::Unbounded(Box::new(UnboundedChild {
                link: link.clone(),
                bounded: RwLock::default(),
            })),
            None => Kin::None,
        };
        Self {
            identity: grant.identity(),
            revoked: grant.revoked,
            suspended: grant.suspended,
            replaced: grant.replaced,
            digest,
            revision,
            read_at,
            is_rereading: AtomicBool::new(false),
            use_recorded_at: AtomicI64::new(0),
            kin,
            expiry_notice: OnceLock::new(),
        }
    }

    /// The time for `X-Agent-Key-Expires`, if the key works and either ends soon or is being replaced.
    pub fn expiry_notice(&self, now: UnixTime) -> Option<&HeaderValue> {
        let end = self.identity.expires_at().filter(|end| now < *end)?;
        let is_due = self.replaced || end <= now + EXPIRES_SOON;
        if self.revoked || !is_due {
            return None;
        }
        if self.expiry_notice.get().is_none() {
            let notice = HeaderValue::try_from(end.to_string()).ok()?;
            return Some(self.expiry_notice.get_or_init(|| Box::new(notice)));
        }
        self.expiry_notice.get().map(Box::as_ref)
    }

    /// The key itself, or a child's parent.
    pub(crate) fn full_key(&self) -> &Self {
        match &self.kin {
            Kin::Within(parent) => parent,
            Kin::None | Kin::Unbounded(_) => self,
        }
    }

    pub(crate) fn as_unbounded_child(&self) -> Option<&UnboundedChild> {
        match &self.kin {
            Kin::Unbounded(child) => Some(child),
            Kin::None | Kin::Within(_) => None,
        }
    }
}

impl UnboundedChild {
    /// `own` is the entry that holds this, and the result has no more than either it or `parent`. `None` if `parent`
    /// is another key than the one that minted it, as when a lost key was imported again.
    pub fn within(&self, own: &CachedKey, parent: Arc<CachedKey>) -> Option<Arc<CachedKey>> {
        if let Some(bounded) = &*self.bounded.read()
            && std::ptr::eq(bounded.full_key(), &*parent)
        {
            return Some(Arc::clone(bounded));
        }
        if parent.identity.subject() != self.link.id || !matches!(parent.kin, Kin::None) {
            return None;
        }
        let bounded = Arc::new(CachedKey {
            identity: own.identity.within(&parent.identity, &self.link.label),
            revoked: own.revoked || parent.revoked,
            suspended: parent.suspended,
            replaced: parent.replaced,
            digest: own.digest,
            revision: own.revision,
            read_at: own.read_at,
            is_rereading: AtomicBool::new(false),
            use_recorded_at: AtomicI64::new(0),
            kin: Kin::Within(parent),
            expiry_notice: OnceLock::new(),
        });
        *self.bounded.write() = Some(Arc::clone(&bounded));
        Some(bounded)
    }
}
