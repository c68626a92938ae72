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
    /// In Unix seconds: its latest use that this node has queued for the store, or found there.
    pub(crate) use_recorded_at: AtomicI64,
    kind: Kind,
    /// Boxed, since few keys ever need it.
    expiry_notice: OnceLock<Box<HeaderValue>>,
}

enum Kind {
    Full,
    /// A child key as it is cached, with only its own limits. No request gets it in this form.
    UnboundedChild(Box<UnboundedChild>),
    /// A child key as requests get it: cut down to the rights of this entry of its parent.
    BoundedChild(Arc<CachedKey>),
}

/// What a cached child key knows of its parent.
pub(crate) struct UnboundedChild {
    pub link: ParentLink,
    /// The last result of [`UnboundedChild::within`]. It is reused until the parent's cache entry is replaced.
    bounded: RwLock<Option<Arc<CachedKey>>>,
}

impl CachedKey {
    pub(crate) fn new(digest: Digest, grant: &Grant, revision: Revision, read_at: Instant) -> Self {
        let kind = match grant.parent.as_deref() {
            Some(link) => Kind::UnboundedChild(Box::new(UnboundedChild {
                link: link.clone(),
                bounded: RwLock::default(),
            })),
            None => Kind::Full,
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
            kind,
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
    pub(crate) fn full_key(self: &Arc<Self>) -> &Arc<Self> {
        match &self.kind {
            Kind::BoundedChild(parent) => parent,
            Kind::Full | Kind::UnboundedChild(_) => self,
        }
    }

    pub(crate) fn as_unbounded_child(&self) -> Option<&UnboundedChild> {
        match &self.kind {
            Kind::UnboundedChild(child) => Some(child),
            Kind::Full | Kind::BoundedChild(_) => None,
        }
    }
}

impl UnboundedChild {
    /// Cuts the child's entry, `own`, down to the rights of `parent`. `None` if `parent` is not the key that minted
    /// it, as when a lost key was imported again.
    pub fn within(&self, own: &CachedKey, parent: Arc<CachedKey>) -> Option<Arc<CachedKey>> {
        if let Some(bounded) = &*self.bounded.read()
            && Arc::ptr_eq(bounded.full_key(), &parent)
        {
            return Some(Arc::clone(bounded));
        }
        if parent.identity.subject() != self.link.id || !matches!(parent.kind, Kind::Full) {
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
            kind: Kind::BoundedChild(parent),
            expiry_notice: OnceLock::new(),
        });
        *self.bounded.write() = Some(Arc::clone(&bounded));
        Some(bounded)
    }
}
