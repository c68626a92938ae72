//! The gateway beside its peers, on keys, tokens and refusals.

use aaf_tests::client::{Connection, Request};
use aaf_tests::issuer::Signer;
use serde_json::json;

use crate::callers::{KEYS, key, key_line, token_line};
use crate::contenders::{Bench, Contender};
use crate::race::{Table, race};
use crate::wrk::Traffic;

/// More than one core can verify in a second.
const NEW_TOKENS_A_SECOND: usize = 25_000;

fn steady(bench: &Bench, title: &'static str, contenders: &[&Contender], traffic: &Traffic) -> Table {
    contenders.iter().for_each(|contender| traffic.warm(contender));
    race(title, bench.rounds, contenders, |index, _| {
        traffic.send(contenders[index], bench.seconds, 0)
    })
}

/// A peer that let everything in would be fast for the wrong reason. It must keep the connection, too.
fn assert_refuse(contenders: &[&Contender], header: &str, value: &str) {
    for contender in contenders {
        let request = Request::new(contender.address, "GET /v1/actions").header(header, value);
        let mut connection = Connection::open(contender.address);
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

pub fn keys(bench: &Bench) -> [Table; 2] {
    let env = bench.env(KEYS);
    let all = [
        &bench.gateway("aaf-gateway", &env, ""),
        &bench.haproxy(&env),
        &bench.nginx_with_lua(),
        &bench.nginx_with_plain_keys(),
        &bench.bare_pingora(),
        &bench.gateway("aaf-gateway, public route", &env, ""),
    ];
    assert_refuse(&all[..4], "X-Agent-Key", "aaf_forged");
    let tables = [("Warm keys, GET", 0), ("Warm keys, 1 KB POST", 1024)].map(|(title, body)| {
        let checked = Traffic::keys(0..KEYS).with_body(body);
        let public = Traffic::new([format!("/open/things X-Agent-Key: {}", key(0))], &[200]).with_body(body);
        all.iter().for_each(|contender| checked.warm(contender));
        race(title, bench.rounds, &all, |index, _| {
            if index == all.len() - 1 { &public } else { &checked }.send(all[index], bench.seconds, 0)
        })
    });
    let logging = bench.gateway("Log on", &env, "log.access = true");
    steady(
        bench,
        "The access log",
        &[&logging, &bench.gateway("Log off", &env, "")],
        &Traffic::keys(0..KEYS),
    );
    assert_eq!(logging.metric("log_lines_dropped_total"), 0.0);
    tables
}

pub fn tokens(bench: &Bench) -> [Table; 2] {
    let env = bench.env(1);
    let both = [&bench.gateway("aaf-gateway", &env, ""), &bench.haproxy(&env)];
    for (signer, claims) in [
        (&Signer::es256("first"), json!({})),
        (&env.issuer.signer, json!({ "exp": 1 })),
        (&env.issuer.signer, json!({ "aud": "another" })),
    ] {
        assert_refuse(
            &both,
            "Authorization",
            &format!("Bearer {}", signer.token(claims)),
        );
    }
    let tokens = |count| {
        Traffic::new(
            (0..count).map(|person| token_line(&env.issuer.signer, person)),
            &[200],
        )
    };
    let reused = steady(
        bench,
        "ES256 tokens, 1,000 people reusing theirs",
        &both,
        &tokens(1000),
    );
    // Signatures are randomized, so each batch is new.
    let new = race("ES256 tokens, every one new", bench.rounds, &both, |index, _| {
        let traffic = tokens(NEW_TOKENS_A_SECOND * bench.seconds as usize);
        let sample = traffic.send(both[index], bench.seconds, 0);
        assert!(sample.requests < traffic.lines, "a token was used twice");
        sample
    });
    [reused, new]
}

pub fn refusals(bench: &Bench) -> Table {
    let env = bench.env(KEYS);
    let all = [
        &bench.gateway("aaf-gateway", &env, ""),
        &bench.haproxy(&env),
        &bench.nginx_with_plain_keys(),
    ];
    assert_refuse(&all, "X-Agent-Key", "sk_live_0123456789");
    steady(
        bench,
        "Refusing a key without aaf_",
        &all,
        &Traffic::new([key_line("sk_live_0123456789")], &[401]),
    )
}
