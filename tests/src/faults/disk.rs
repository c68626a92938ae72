//! A full disk that needs no root: a limit of zero on the size of the files that a process writes.

use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::sleep;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::traffic::{CREATE_KEY, Traffic};
use crate::gateway::Gateway;
use crate::process::{Ran, in_shell};

/// Writes fail and reads do not, so this is no outage: every caller must still get the right answer.
pub(super) fn fill(traffic: &Traffic, nodes: &[Gateway], length: Duration) {
    let usual = getrlimit(Resource::Fsize);
    let set_limit = |limit: Rlimit| {
        for node in nodes {
            prlimit(Pid::from_raw(node.process.id() as i32), Resource::Fsize, limit).unwrap();
        }
    };
    // Only the soft limit, which its owner may raise again.
    set_limit(Rlimit {
        current: Some(0),
        ..usual
    });
    traffic.is_disk_full.store(true, SeqCst);
    let created = Ran::of(&mut traffic.command(CREATE_KEY));
    traffic.require(created.code == 1, "`keys create` did not report a full disk");
    sleep(length);
    traffic.is_disk_full.store(false, SeqCst);
    set_limit(usual);
}

/// The same command, in a process whose writes past the limit fail and do not kill it.
pub fn with_limit_survived(command: &Command) -> Command {
    in_shell("trap '' XFSZ", command)
}

pub(super) fn with_no_room(command: &Command) -> Command {
    in_shell("trap '' XFSZ; ulimit -S -f 0", command)
}
