//! The bound on the memory that MCP messages take in one process, while they are read and decided on.
//!
//! One caller can use only a part of it, and large messages leave a part free, so that no caller can keep others'
//! ordinary calls out.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use parking_lot::Mutex;

use crate::config::Limits;
use crate::policy::{Denial, Fingerprint, Identity, Reason};

/// A message up to this size is ordinary.
const ORDINARY_BYTES: u64 = 64 << 10;

/// The bytes that are held.
#[derive(Default)]
pub(in crate::proxy) struct BodyMemory(Mutex<Held>);

#[derive(Default)]
struct Held {
    total: u64,
    /// Only callers who hold any.
    by_caller: HashMap<Fingerprint, u64, foldhash::fast::RandomState>,
}

/// One request's part of the memory. Dropping it gives that back.
pub(super) struct Charge<'a> {
    memory: &'a BodyMemory,
    limits: &'a Limits,
    owner: Fingerprint,
    bytes: u64,
}

impl<'a> Charge<'a> {
    pub fn new(memory: &'a BodyMemory, identity: &Identity, limits: &'a Limits) -> Self {
        Self {
            memory,
            limits,
            owner: identity.owner_fingerprint(),
            bytes: 0,
        }
    }

    /// A second charge of the same request, which starts empty.
    pub fn another(&self) -> Self {
        Self { bytes: 0, ..*self }
    }

    /// Makes the charge at least this large, if there is room.
    pub fn grow_to(&mut self, bytes: usize) -> Result<(), Denial> {
        let bytes = bytes as u64;
        let more = bytes.saturating_sub(self.bytes);
        if more == 0 {
            return Ok(());
        }
        let share = self.limits.mcp_memory_per_caller();
        let kept_free = if bytes > ORDINARY_BYTES { share } else { 0 };
        let mut held = self.memory.0.lock();
        let own = held.by_caller.get(&self.owner).copied().unwrap_or(0);
        if more > share.saturating_sub(own) || held.total + more > self.limits.mcp_memory - kept_free {
            return Err(Reason::McpMemoryFull.into());
        }
        held.total += more;
        held.by_caller.insert(self.owner, own + more);
        self.bytes = bytes;
        Ok(())
    }

    pub fn release(&mut self) {
        let bytes = std::mem::take(&mut self.bytes);
        if bytes == 0 {
            return;
        }
        let mut held = self.memory.0.lock();
        held.total -= bytes;
        if let Entry::Occupied(mut own) = held.by_caller.entry(self.owner) {
            *own.get_mut() -= bytes;
            if *own.get() == 0 {
                own.remove();
            }
        }
    }
}

impl Drop for Charge<'_> {
    fn drop(&mut self) {
        self.release();
    }
}
