//! What the figures were measured on.

use std::process::Command;

use aaf_tests::process::Ran;

use crate::programs::{HAPROXY, NGINX, versions_of};

/// The time of all cores since boot.
pub struct Ticks {
    all: f64,
    stolen: f64,
}

impl Ticks {
    pub fn read() -> Self {
        let stat = std::fs::read_to_string("/proc/stat").unwrap();
        let kinds: Vec<f64> = stat
            .split_whitespace()
            .skip(1)
            .take(8)
            .map(|n| n.parse().unwrap())
            .collect();
        Self {
            all: kinds.iter().sum(),
            stolen: kinds[7],
        }
    }

    /// The share that a virtual machine's host gave to others. Times mean little unless it is small.
    pub fn stolen_since(&self) -> f64 {
        let now = Self::read();
        (now.stolen - self.stolen) / (now.all - self.all)
    }
}

pub fn describe() {
    let cpus = std::fs::read_to_string("/proc/cpuinfo").unwrap();
    let model = cpus
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    println!("- {}", model.map_or("An unnamed CPU", |(_, name)| name));
    for program in [HAPROXY, NGINX].into_iter().flat_map(versions_of) {
        println!("- {}, at {}", program.name, program.path.display());
    }
    for (program, flag) in [("uname", "-sr"), ("wrk", "-v"), ("h2load", "--version")] {
        let ran = Ran::of(Command::new(program).arg(flag));
        println!(
            "- {}",
            (ran.stdout + &ran.stderr).lines().next().unwrap_or(program)
        );
    }
}
