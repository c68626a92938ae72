//! The gateway beside HAProxy on ES256 tokens, which nginx cannot check.

use aaf_tests::issuer::Signer;
use serde_json::json;

use super::{assert_refuse, steady};
use crate::callers::token_line;
use crate::contenders::Contender;
use crate::options::Bench;
use crate::race::{Table, race};
use crate::site::{Setup, Site};
use crate::wrk::Traffic;

/// A little more than one core can verify. A proxy that is faster ends its turn early, and its rate reads too low.
const NEW_TOKENS_A_SECOND: usize = 12_000;

pub fn reused(bench: &Bench) -> Table {
    let site = Site::new(bench, 1);
    steady(
        bench,
        "ES256 tokens, 1,000 people reusing theirs",
        &verifiers(&site),
        &tokens(&site, 1000),
    )
}

pub fn all_new(bench: &Bench) -> Table {
    let site = Site::new(bench, 1);
    let all = verifiers(&site);
    let batches = new_tokens(bench, &site);
    race(
        "ES256 tokens, every one new",
        bench.rounds,
        &all,
        |index, round| batches[round].send(bench, &all[index], 0),
    )
}

/// A batch for each round. Signatures are randomized, so no two batches share a token.
pub fn new_tokens(bench: &Bench, site: &Site) -> Vec<Traffic> {
    let batch = |_| tokens(site, NEW_TOKENS_A_SECOND * bench.seconds).once();
    (0..bench.rounds).map(batch).collect()
}

pub fn tokens(site: &Site, people: usize) -> Traffic {
    Traffic::new(
        (0..people).map(|person| token_line(&site.env.issuer.signer, person)),
        &[200],
    )
}

fn verifiers(site: &Site) -> Vec<Contender> {
    let mut all = site.gateways(&Setup::default());
    all.extend(site.haproxies(&Setup::default()));
    for token in [
        Signer::es256("first").token(json!({})),
        site.env.token(json!({ "exp": 1 })),
        site.env.token(json!({ "aud": "another" })),
    ] {
        assert_refuse(&all, "Authorization", &format!("Bearer {token}"));
    }
    all
}
