//! Whether a token costs more as a config gains issuers or agent rules, by Callgrind's count.

use aaf_tests::client::Request;
use aaf_tests::issuer::Signer;
use serde_json::json;

use super::instructions::{FEW, MANY, for_each_of};
use crate::options::Bench;
use crate::site::{Setup, Site};

/// For the first gateway.
pub fn run(bench: &Bench) {
    let site = Site::new(bench, 1);
    // RS256 is the cheapest to verify, so it hides the least.
    let signer = Signer::rs256("key");
    site.env
        .write("keys.json", json!({ "keys": [signer.jwk()] }).to_string());
    let count = |issuers: u64, rules: u64, distinct_tokens: u64| {
        let tokens = Vec::from_iter((0..distinct_tokens).map(|number| {
            signer.plain_token(json!({
                "iss": format!("https://issuer-{}.example", number % issuers), "aud": "api", "sub": format!("job-{number}"),
                "repository_id": (number % rules / 10).to_string(), "environment": format!("stage-{}", number % rules % 10),
                "ref": "refs/heads/main",
            }))
        }));
        for_each_of(
            &site,
            &bench.builds[0],
            &setup(issuers, rules),
            |address, number| {
                Request::new(address, "GET /jobs").token(&tokens[(number % distinct_tokens) as usize])
            },
        )
    };
    println!(
        "\n### Instructions for a workload's token\n\n| Token | With one | With many | Ratio |\n|---|--:|--:|--:|"
    );
    for (what, one, many) in [
        ("Reused, with 100 issuers", count(1, 1, FEW), count(100, 1, FEW)),
        (
            "New, with 1,000 agent rules",
            count(1, 1, MANY),
            count(1, 1000, MANY),
        ),
    ] {
        println!("| {what} | {one} | {many} | {:.3} |", many as f64 / one as f64);
    }
}

fn setup(issuers: u64, rules: u64) -> Setup {
    // Ten rules share each repository.
    let rule = |number: u64| {
        let (repository, stage) = (number / 10, number % 10);
        format!(
            "{{ org = 'acme', name = 'bot-{number}', scopes = [], claims = {{ repository_id = '{repository}', environment = 'stage-{stage}', ref = 'refs/heads/*' }} }},\n"
        )
    };
    let agents = String::from_iter((0..rules).map(rule));
    let issuer = |number| {
        format!(
            "[issuers.i{number}]\nissuer = 'https://issuer-{number}.example'\njwks_file = 'keys.json'\naudience = 'api'\nagents = [{agents}]\n"
        )
    };
    let names = json!(Vec::from_iter((0..issuers).map(|number| format!("i{number}"))));
    let route = format!("[[routes]]\npath = '/jobs'\nupstream = 'firewall'\nauth = {names}\n");
    Setup {
        routes: route + &String::from_iter((0..issuers).map(issuer)),
        ..Setup::default()
    }
}
