//! A running proxy, and what the kernel says that it uses.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::net::SocketAddr;
use std::process::Command;
use std::sync::Arc;

use aaf_tests::certs::Authority;
use aaf_tests::client::Connection;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::status_number;

use crate::peers::Peer;

/// A proxy that is being measured. It stops when it is dropped.
pub struct Contender {
    pub name: String,
    pub address: SocketAddr,
    /// Who signed its certificate, if it speaks TLS.
    pub authority: Option<Arc<Authority>>,
    pub id: u32,
    /// Its child processes.
    pub workers: Vec<u32>,
    pub running: Running,
}

pub enum Running {
    Gateway(Gateway),
    Peer { _peer: Peer },
}

/// The nanoseconds that each of a contender's threads has run, by the thread's id.
pub struct CpuTimes(HashMap<OsString, u64>);

pub fn pinned(cores: &str, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", cores]).arg(program);
    command
}

impl Contender {
    /// Adds to its name what sets it apart in a table.
    pub fn labelled(mut self, label: &str) -> Self {
        self.name = format!("{}, {label}", self.name);
        self
    }

    pub fn url(&self) -> String {
        let scheme = if self.authority.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.address)
    }

    pub fn connect(&self) -> Connection {
        let connection = Connection::open(self.address);
        match &self.authority {
            Some(authority) => connection.with_tls(authority.client()),
            None => connection,
        }
    }

    pub fn is_peer(&self) -> bool {
        matches!(self.running, Running::Peer { .. })
    }

    pub fn as_gateway(&self) -> &Gateway {
        let Running::Gateway(gateway) = &self.running else {
            panic!("{} is no gateway", self.name)
        };
        gateway
    }

    /// A gateway that dropped lines would be fast for the wrong reason.
    pub fn assert_logged_everything(&self) {
        if let Running::Gateway(gateway) = &self.running {
            assert_eq!(gateway.metric("log_lines_dropped_total"), 0.0, "{}", self.name);
        }
    }

    pub fn cpu_times(&self) -> CpuTimes {
        let threads = self
            .processes()
            .flat_map(|id| fs::read_dir(format!("/proc/{id}/task")).unwrap());
        let times = threads.flatten().filter_map(|thread| {
            let schedstat = fs::read_to_string(thread.path().join("schedstat")).ok()?;
            Some((thread.file_name(), schedstat.split(' ').next()?.parse().ok()?))
        });
        CpuTimes(times.collect())
    }

    /// User and system time. It goes thread by thread, so that an idle thread that ends takes nothing off.
    pub fn cpu_micros_since(&self, before: &CpuTimes) -> f64 {
        let now = self.cpu_times().0;
        let spent = now
            .iter()
            .map(|(thread, time)| time - before.0.get(thread).unwrap_or(&0));
        let nanos: u64 = spent.sum();
        assert!(
            nanos > 0,
            "the kernel's schedstat shows no time for {}",
            self.name
        );
        nanos as f64 / 1000.0
    }

    /// Pages that its workers share count once for each.
    pub fn resident_mb(&self) -> f64 {
        self.status_mb("VmRSS")
    }

    /// Resident memory without the program's own file, whose pages the kernel reads in and drops as it likes.
    pub fn allocated_mb(&self) -> f64 {
        self.status_mb("RssAnon")
    }

    fn status_mb(&self, field: &str) -> f64 {
        let kib: u64 = self.processes().map(|id| status_number(id, field).unwrap()).sum();
        kib as f64 * 1024.0 / 1e6
    }

    fn processes(&self) -> impl Iterator<Item = u32> {
        self.workers.iter().copied().chain([self.id])
    }
}
