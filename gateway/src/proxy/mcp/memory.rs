//! The bound on the memory that MCP messages take in one process, while they are read and decided on.
//!
//! Large messages can use only a part of it, and one caller's only a smaller part, so that nobody can keep others'
//! ordinary calls out.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

use crate::config::Limits;
use crate::policy::{Denial, Fingerprint, Identity, Reason};

/// A message up to this size is ordinary.
const ORDINARY_BYTES: u64 = 64 << 10;

/// The bytes that are held.
#[derive(Default)]
pub(in crate::proxy) struct BodyMemory {
    total: AtomicU64,
    /// Those of large messages, for each caller who has one.
    large: Mutex<HashMap<Fingerprint, u64>>,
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
        if bytes <= self.bytes {
            return Ok(());
        }
        if bytes <= ORDINARY_BYTES {
            return self.take(bytes, self.limits.mcp_memory);
        }
        let share = self.limits.mcp_memory_per_caller();
        let mut large = self.memory.large.lock();
        let held = large.get(&self.owner).copied().unwrap_or(0) - self.large_bytes() + bytes;
        if held > share {
            return Err(Reason::McpMemoryFull.into());
        }
        self.take(bytes, self.limits.mcp_memory - share)?;
        large.insert(self.owner, held);
        Ok(())
    }

    pub fn release(&mut self) {
        if self.large_bytes() > 0 {
            let mut large = self.memory.large.lock();
            let held = large.remove(&self.owner).unwrap_or(0) - self.large_bytes();
            large.extend((held > 0).then_some((self.owner, held)));
        }
        if self.bytes > 0 {
            self.memory.total.fetch_sub(self.bytes, Ordering::Relaxed);
            self.bytes = 0;
        }
    }

    /// Grows to `bytes`, unless the total would then be over `most`.
    fn take(&mut self, bytes: u64, most: u64) -> Result<(), Denial> {
        let add = |total: u64| Some(total + bytes - self.bytes).filter(|total| *total <= most);
        let total = &self.memory.total;
        total
            .try_update(Ordering::Relaxed, Ordering::Relaxed, add)
            .map_err(|_| Reason::McpMemoryFull)?;
        self.bytes = bytes;
        Ok(())
    }

    fn large_bytes(&self) -> u64 {
        if self.bytes > ORDINARY_BYTES {
            self.bytes
        } else {
            0
        }
    }
}

impl Drop for Charge<'_> {
    fn drop(&mut self) {
        self.release();
    }
}
