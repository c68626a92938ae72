//! The gateway beside its peers on API keys, with one thread, plain HTTP and no log.

use aaf_tests::certs::p256_key_pem;

use super::{assert_refuse, steady};
use crate::callers::{FOREIGN_KEY, KEYS, key_line};
use crate::h2load;
use crate::options::Bench;
use crate::race::{Table, race};
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

pub fn get(bench: &Bench) -> Table {
    compare(bench, "Warm keys, GET", &Traffic::keys(0..KEYS))
}

pub fn post(bench: &Bench) -> Table {
    compare(
        bench,
        "Warm keys, 1 KB POST",
        &Traffic::keys(0..KEYS).with_body(1024),
    )
}

pub fn refusal(bench: &Bench) -> Table {
    compare(
        bench,
        "Refusing a key without aaf_",
        &Traffic::new([key_line(FOREIGN_KEY)], &[401]),
    )
}

pub fn many_connections(bench: &Bench) {
    compare(
        bench,
        "Warm keys, GET, 1,000 connections",
        &Traffic::keys(0..KEYS).over(1000),
    );
}

pub fn signed_identity(bench: &Bench) {
    let site = Site::new(bench, KEYS);
    site.env.write("assertion.pem", p256_key_pem());
    let signing = site.gateways(&Setup::with_settings(
        r#"assertion.key_files = ["assertion.pem"]"#,
    ));
    let mut all = Vec::from_iter(signing.into_iter().map(|gateway| gateway.labelled("signing")));
    all.extend(site.haproxies(&Setup::default()));
    steady(
        bench,
        "Signed identity, beside a HAProxy that signs nothing",
        &all,
        &Traffic::keys(0..KEYS),
    );
}

pub fn fixed_rate(bench: &Bench) {
    // h2load's timer fires at most 100 times a second for each connection.
    let connections = bench.rate.div_ceil(100);
    let each = bench.rate as f64 / connections as f64;
    let options = format!("--h1 -c{connections} --rps={each} -D{}", bench.seconds);
    let site = Site::new(bench, KEYS);
    let all = site.everyone(&Setup::default());
    all.iter()
        .for_each(|contender| Traffic::keys(0..1).warm(contender));
    let title = format!("A warm key at {} requests a second", bench.rate);
    race(&title, bench.rounds, &all, |index, _| {
        h2load::send(bench, &all[index], &options)
    });
}

fn compare(bench: &Bench, title: &str, traffic: &Traffic) -> Table {
    let site = Site::new(bench, KEYS);
    let all = site.everyone(&Setup::default());
    assert_refuse(&all, "X-Agent-Key", "aaf_forged");
    steady(bench, title, &all, traffic)
}
