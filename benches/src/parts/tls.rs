//! The gateway beside its peers as people really run them: with TLS, an access log and two threads.

use super::assert_refuse;
use crate::callers::{KEYS, key};
use crate::contenders::Contender;
use crate::h2load;
use crate::options::Bench;
use crate::race::{Sample, Table, race};
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

pub fn post(bench: &Bench) -> Table {
    let traffic = Traffic::keys(0..KEYS).with_body(1024);
    compare(bench, "1 KB POST", &Setup::production(), KEYS, |to| {
        traffic.send(bench, to, 0)
    })
}

pub fn large_answer(bench: &Bench) -> Table {
    let lines = (0..KEYS).map(|number| format!("/v1/actions?large X-Agent-Key: {}", key(number)));
    let traffic = Traffic::new(lines, &[200]);
    compare(bench, "a 64 KiB answer", &Setup::production(), KEYS, |to| {
        traffic.send(bench, to, 0)
    })
}

pub fn http2(bench: &Bench) -> Table {
    let options = format!("-c8 -m8 -D{}", bench.seconds);
    compare(bench, "HTTP/2", &Setup::production(), 1, |to| {
        h2load::send(bench, to, &options)
    })
}

/// Full handshakes, 500 a second: h2load resumes no session.
pub fn handshakes(bench: &Bench) {
    let count = 500 * bench.seconds;
    let options = format!("--h1 -n{count} -c{count} -r5 --rate-period=10ms");
    let work = "a new connection for each request";
    compare(bench, work, &Setup::production(), 1, |to| {
        h2load::send(bench, to, &options)
    });
}

/// `keys` is how many are in use.
pub fn compare(
    bench: &Bench,
    work: &str,
    setup: &Setup,
    keys: usize,
    turn: impl Fn(&Contender) -> Sample,
) -> Table {
    let site = Site::new(bench, KEYS);
    let all = site.everyone(setup);
    assert_refuse(&all, "X-Agent-Key", "aaf_forged");
    let in_use = Traffic::keys(0..keys);
    all.iter().for_each(|contender| in_use.warm(contender));
    let title = format!("TLS, the access log and two threads: {work}");
    let table = race(&title, bench.rounds, &all, |index, _| turn(&all[index]));
    all.iter().for_each(Contender::assert_logged_everything);
    table
}
