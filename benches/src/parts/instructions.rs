//! Callgrind's count of instructions for one warm request, which the host's noise hardly moves. It leaves out the
//! kernel's.

use std::process::Command;

use aaf_tests::client::Request;
use aaf_tests::env::Key;
use aaf_tests::process::Signal;

use crate::callers::key;
use crate::contenders::Running;
use crate::options::{Bench, Build};
use crate::site::{Setup, Site};

/// The difference between two runs leaves out the start, the first lookup and the end.
const FEW: u64 = 100;
const MANY: u64 = 2100;

pub fn run(bench: &Bench) {
    let site = Site::new(bench, 1);
    println!(
        "\n### Instructions for a warm key's GET, on one connection\n\n| Gateway | Instructions |\n|---|--:|"
    );
    for build in &bench.builds {
        let more = count(&site, build, MANY) - count(&site, build, FEW);
        println!("| {} | {} |", build.name, more / (MANY - FEW));
    }
}

fn count(site: &Site, build: &Build, requests: u64) -> u64 {
    let mut callgrind = Command::new("valgrind");
    callgrind
        .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
        .arg(&build.path);
    // Callgrind counts each byte of a `rep movsb` or `rep stosb` as an instruction, so glibc is kept from using them.
    callgrind.env(
        "GLIBC_TUNABLES",
        "glibc.cpu.x86_rep_movsb_threshold=1000000000:glibc.cpu.x86_rep_stosb_threshold=1000000000",
    );
    let mut contender = site.serve(callgrind, build, &Setup::default(), None);
    let request = Request::new(contender.address, "GET /v1/actions").key(&Key::given(&key(0)));
    let mut connection = contender.connect();
    for _ in 0..requests {
        connection.exchange(&request).unwrap().expect(200);
    }
    drop(connection);

    let Running::Gateway(gateway) = &mut contender.running else {
        unreachable!("it was started as a gateway")
    };
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
    let said = gateway.process.stderr();
    let (_, rest) = said
        .split_once("Collected : ")
        .expect("callgrind prints its total");
    rest.lines().next().unwrap().trim().parse().unwrap()
}
