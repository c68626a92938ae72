//! The order in which calls of the key API get at the store.

use crate::limits::{Turn, Turns};
use crate::policy::{Fingerprint, Identity, KeyCall};

/// Gives each organization a bounded share of the store's connections, and each caller a share of that. Calls that
/// take access away have a queue of their own, so that they wait behind no listing and no new key.
pub struct Queues {
    reads: Queue,
    changes: Queue,
    revocations: Queue,
}

struct Queue {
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
            changes: queue(1, 1),
            revocations: queue(1, 2),
        }
    }
}

impl Queues {
    /// `None` for a call that needs no store.
    pub(super) async fn wait(&self, call: KeyCall<'_>, caller: &Identity) -> Option<[Turn<'_>; 2]> {
        let queue = match call {
            KeyCall::Me | KeyCall::Options => return None,
            KeyCall::Revoke(_) | KeyCall::RevokeAll | KeyCall::SuspendAgent => &self.revocations,
            KeyCall::Create
            | KeyCall::Rotate(_)
            | KeyCall::Edit(_)
            | KeyCall::ResumeAgent
            | KeyCall::SetControls(_) => &self.changes,
            KeyCall::List
            | KeyCall::Audit
            | KeyCall::Show(_)
            | KeyCall::ListAgents
            | KeyCall::AgentKeys
            | KeyCall::AgentChildren
            | KeyCall::AgentAudit
            | KeyCall::ShowControls(_)
            | KeyCall::Usage(_) => &self.reads,
        };
        let person = || Fingerprint::of("", Some(caller.subject()));
        let own_turn = queue
            .callers
            .wait(caller.agent_fingerprint().unwrap_or_else(person))
            .await;
        Some([own_turn, queue.orgs.wait(caller.org_fingerprint()?).await])
    }
}
