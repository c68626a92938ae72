//! The gateway beside its peers, on keys, tokens and refusals.

use aaf_tests::client::Request;

use crate::contenders::{Contender, KEYS, Track};
use crate::race::{Table, race};
use crate::wrk::{Traffic, key_line, token_line};

/// More than one core can verify in a second.
const NEW_TOKENS_A_SECOND: usize = 25_000;

fn steady(track: &Track, title: &'static str, contenders: &[&Contender], traffic: &Traffic) -> Table {
    contenders.iter().for_each(|contender| traffic.warm(contender));
    race(title, track.rounds, contenders, |index, _| traffic.send(contenders[index], track.seconds, 0))
}

/// A peer that let everything in would be fast for the wrong reason.
fn assert_checks(contenders: &[&Contender], header: &str, forged: &str) {
    for contender in contenders {
        assert_eq!(
            Request::new(contender.address, "GET /v1/actions").header(header, forged).status(),
            401,
            "{}",
            contender.name
        );
    }
}

pub fn keys(track: &Track) -> [Table; 2] {
    let site = track.site(KEYS);
    let all = [
        &track.gateway("aaf-gateway", &site, ""),
        &track.gateway("aaf-gateway, log on", &site, "log.access = true"),
        &track.haproxy(&site),
        &track.nginx_with_lua(),
        &track.nginx_with_plain_keys(),
        &track.bare_pingora(),
    ];
    assert_checks(&all[..5], "X-Agent-Key", "aaf_forged");
    [
        steady(track, "Warm keys, GET", &all, &Traffic::keys(0..KEYS)),
        steady(track, "Warm keys, 1 KB POST", &all, &Traffic::keys(0..KEYS).with_body(1024)),
    ]
}

pub fn tokens(track: &Track) -> [Table; 2] {
    let site = track.site(1);
    let both = [&track.gateway("aaf-gateway", &site, ""), &track.haproxy(&site)];
    let forged = aaf_tests::issuer::Signer::es256("first").token(serde_json::json!({}));
    assert_checks(&both, "Authorization", &format!("Bearer {forged}"));
    let tokens =
        |count| Traffic::new((0..count).map(|person| token_line(&site.issuer.signer, person)), &[200]);
    let reused = steady(track, "ES256 tokens, 1,000 people reusing theirs", &both, &tokens(1000));
    // Signatures are randomized, so each batch is new.
    let new = race("ES256 tokens, every one new", track.rounds, &both, |index, _| {
        let traffic = tokens(NEW_TOKENS_A_SECOND * track.seconds as usize);
        let sample = traffic.send(both[index], track.seconds, 0);
        assert!(sample.requests < traffic.lines, "a token was used twice");
        sample
    });
    [reused, new]
}

pub fn refusals(track: &Track) -> Table {
    let site = track.site(KEYS);
    let all =
        [&track.gateway("aaf-gateway", &site, ""), &track.haproxy(&site), &track.nginx_with_plain_keys()];
    steady(
        track,
        "Refusing a key without aaf_",
        &all,
        &Traffic::new([key_line("sk_live_0123456789")], &[401]),
    )
}
