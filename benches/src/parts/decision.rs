//! The decision path alone: target, route, credential, cache and rule, with no socket.

use std::hint::black_box;
use std::net::Ipv4Addr;
use std::time::Instant;

use aaf_gateway::app::App;
use aaf_gateway::auth::{self, Authenticator, Findings, LiveChecks, Request};
use aaf_gateway::clock::Now;
use aaf_gateway::config::{Config, Purpose, Source};
use aaf_gateway::limits::{OpenRequests, RateLimiter};
use aaf_gateway::policy::{Circumstances, ClientAddress, Denial, Permit};
use aaf_gateway::tokens::verifier_for;
use aaf_tests::env::TestEnv;
use http::{HeaderMap, HeaderName, Method};
use tokio::runtime::Runtime;

use crate::callers::{KEYS, key, keys_csv, token};
use crate::race::median;

const CALLS: usize = 200_000;

pub fn run() {
    let env = TestEnv::new("");
    let runtime = Runtime::new().unwrap();
    env.write("keys.csv", keys_csv(KEYS));
    env.run("keys import keys.csv").assert_success();
    let loaded = Source::read(&env.path("gateway.toml"))
        .and_then(|source| source.load(Purpose::Inspect, auth::simulate));
    let config = loaded.unwrap_or_else(|report| panic!("{report}")).config;
    let app = runtime
        .block_on(App::start(&config.store, config.redis.as_ref()))
        .unwrap();
    let verifier = runtime
        .block_on(async { verifier_for(&config, None, None) })
        .unwrap();
    let failed_lookups = config.limits.failed_lookups;
    let authenticator = Authenticator {
        resolver: &app.resolver,
        verifier: verifier.as_deref(),
        failed_lookups,
        scopes: &config.policy.scopes,
    };

    let checks = LiveChecks {
        authenticator,
        rates: &RateLimiter::new(None),
        open_requests: &OpenRequests::default(),
        limits: &config.limits,
    };

    let requests = |name: &'static str, count: usize, value: &dyn Fn(usize) -> String| -> Vec<HeaderMap> {
        (0..count)
            .map(|n| HeaderMap::from_iter([(HeaderName::from_static(name), value(n).parse().unwrap())]))
            .collect()
    };
    let token = |person| format!("Bearer {}", token(&env.issuer.signer, person));
    let plain = "/v1/actions/act_12345";
    let odd = "/v1/actions/Act_1%32345";
    println!(
        "\n### The decision alone\n\n| Caller | ns, one thread | ns, each of two threads |\n|---|--:|--:|"
    );
    for (name, path, requests, is_allowed) in [
        (
            "1,000 warm keys",
            plain,
            requests("x-agent-key", KEYS, &key),
            true,
        ),
        (
            "The same, with a capital and an escape in the path",
            odd,
            requests("x-agent-key", KEYS, &key),
            true,
        ),
        ("One warm key", plain, requests("x-agent-key", 1, &key), true),
        (
            "1,000 warm tokens",
            plain,
            requests("authorization", 1000, &token),
            true,
        ),
        (
            "A key without `aaf_`",
            plain,
            requests("x-agent-key", 1, &|_| "sk_live_0123456789".into()),
            false,
        ),
    ] {
        let time = || {
            let started = Instant::now();
            runtime.block_on(async {
                for headers in requests.iter().cycle().take(CALLS) {
                    assert_eq!(
                        admit(&config, &checks, path, black_box(headers)).await.is_ok(),
                        is_allowed
                    );
                }
            });
            started.elapsed().as_nanos() as f64 / CALLS as f64
        };
        let in_two = || {
            std::thread::scope(|scope| {
                [scope.spawn(time), scope.spawn(time)].map(|thread| thread.join().unwrap())
            })
        };
        let rounds: Vec<(f64, [f64; 2])> = (0..9).map(|_| (time(), in_two())).collect();
        println!(
            "| {name} | {:.0} | {:.0} |",
            median(rounds.iter().map(|round| round.0)),
            median(rounds.iter().flat_map(|round| round.1))
        );
    }
}

async fn admit(
    config: &Config,
    checks: &LiveChecks<'_>,
    path: &str,
    headers: &HeaderMap,
) -> Result<Permit, Denial> {
    let now = Now::read();
    let request = Request {
        method: &Method::GET,
        host: None,
        target: black_box(path.as_bytes()),
        headers,
        circumstances: Circumstances {
            client: ClientAddress::Known(Ipv4Addr::LOCALHOST.into()),
            began: now.unix(),
            now: now.unix(),
            websocket: None,
            is_origin_allowed: true,
        },
        now,
    };
    auth::admit(&config.policy, checks, &request, &mut Findings::default()).await
}
