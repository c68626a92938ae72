//! One module for each question that the benchmarks answer.

pub mod children;
pub mod console;
pub mod decision;
pub mod fleet_limits;
pub mod flood;
pub mod groups;
pub mod import;
pub mod instructions;
pub mod issuers;
pub mod keys;
pub mod kill_switch;
pub mod mcp;
pub mod memory;
pub mod replay;
pub mod revocation;
pub mod scale;
pub mod soak;
pub mod streams;
pub mod threads;
pub mod tls;
pub mod tokens;
pub mod wal;

use aaf_tests::client::Request;

use crate::contenders::Contender;
use crate::options::Bench;
use crate::race::{Table, race};
use crate::wrk::Traffic;

/// A race in which every turn has the same traffic, on warm caches.
fn steady(bench: &Bench, title: &str, contenders: &[Contender], traffic: &Traffic) -> Table {
    contenders.iter().for_each(|contender| traffic.warm(contender));
    race(title, bench.rounds, contenders, |index, _| {
        traffic.send(bench, &contenders[index], 0)
    })
}

/// A peer that let everything in would be fast for the wrong reason. It must keep the connection, too.
fn assert_refuse(contenders: &[Contender], header: &str, value: &str) {
    for contender in contenders {
        let request = Request::new(contender.address, "GET /v1/actions").header(header, value);
        let mut connection = contender.connect();
        for _ in 0..2 {
            assert_eq!(
                connection.exchange(&request).unwrap().status,
                401,
                "{}",
                contender.name
            );
        }
    }
}
