//! The order in which calls of the key API reach the store.

use crate::limits::{Turn, Turns};
use crate::policy::{Fingerprint, Identity};

/// The queues of the key API. Reads share a few connections and can be slow, so a call must never hold a turn in
/// `changes` or `revocations` while it waits for one: that would hold up the calls that take access away.
pub struct Queues {
    pub(super) reads: Queue,
    /// For the read that comes before or after a change, such as the search for lookalike names.
    pub(super) checks: Queue,
    pub(super) changes: Queue,
    /// For revocations and suspensions, so that they do not wait behind other changes.
    pub(super) revocations: Queue,
}

/// Gives each organization a bounded share of the store's connections, and each caller a share of that.
pub(super) struct Queue {
    callers: Turns,
    orgs: Turns,
}

impl Default for Queues {
    fn default() -> Self {
        let queue = |for_a_caller, for_an_org| Queue {
            callers: Turns::new(for_a_caller),
            orgs: Turns::new(for_an_org),
        };
        Self {
            reads: queue(2, 2),
            checks: queue(1, 1),
            changes: queue(1, 1),
            revocations: queue(1, 2),
        }
    }
}

impl Queue {
    /// Runs `work` in the caller's turn.
    pub async fn run<T>(&self, caller: &Identity, work: impl Future<Output = T>) -> T {
        let _turns = self.wait(caller).await;
        work.await
    }

    async fn wait(&self, caller: &Identity) -> Option<[Turn<'_>; 2]> {
        let person = || Fingerprint::of("", Some(caller.subject()));
        let own_turn = self
            .callers
            .wait(caller.agent_fingerprint().unwrap_or_else(person))
            .await;
        Some([own_turn, self.orgs.wait(caller.org_fingerprint()?).await])
    }
}
