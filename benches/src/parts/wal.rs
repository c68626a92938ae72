//! How much WAL the record of last uses and of usage makes Postgres write.

use std::process::Command;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;

use super::console::{AGENTS, large_organization};
use crate::callers::key;
use crate::options::{Bench, Build};
use crate::peers;

const MINUTE: Duration = Duration::from_secs(60);
/// Each node sees each key once in this time. A key is written at most once a minute, so a busier one costs no more.
const LAP: Duration = Duration::from_secs(61);
/// How many requests go out at once, each on its own connection.
const BURST: usize = 50;
/// These make the rows. They take in a lap, and the first write of usage five minutes after it.
const FIRST_MINUTES: usize = 7;

struct Run {
    megabytes_by_minute: Vec<f64>,
    /// The part of the load that the slower node served. The figures mean little unless it is near 1.
    served: f64,
}

/// Runs for `--wal-minutes` after the first minutes, with all gateways at once on a Postgres each.
pub fn run(bench: &Bench) {
    let upstream = peers::upstream(&bench.load_cores);
    let url = &upstream.url();
    let results: Vec<Run> = thread::scope(|scope| {
        let start = |build| scope.spawn(move || measure(build, url, FIRST_MINUTES + bench.wal_minutes));
        let runs: Vec<_> = bench.builds.iter().map(start).collect();
        runs.into_iter().map(|run| run.join().unwrap()).collect()
    });
    println!(
        "\n### WAL of {AGENTS} busy keys on two nodes\n\n\
         | Gateway | MB a minute, after the first {FIRST_MINUTES} | In the whole run | Served | Minute by minute |\n\
         |---|--:|--:|--:|---|"
    );
    let mean = |minutes: &[f64]| minutes.iter().sum::<f64>() / minutes.len() as f64;
    for (build, run) in bench.builds.iter().zip(results) {
        let minutes = run.megabytes_by_minute;
        let each: Vec<_> = minutes
            .iter()
            .map(|megabytes| format!("{megabytes:.1}"))
            .collect();
        println!(
            "| {} | {:.2} | {:.2} | {:.0}% | {} |",
            build.name,
            mean(&minutes[FIRST_MINUTES..]),
            mean(&minutes),
            100.0 * run.served,
            each.join(", ")
        );
    }
}

fn measure(build: &Build, upstream: &str, minutes: usize) -> Run {
    let postgres = Postgres::start();
    let env = large_organization(&format!("store.url = \"{}\"", postgres.url()));
    // Every release reads this config.
    let config = format!(
        r#"server = {{ listen = "127.0.0.1:0", admin_listen = "127.0.0.1:0", threads = 1 }}
        store.url = "{}"
        log.access = false
        upstreams.firewall.servers = ["{upstream}"]
        routes = [{{ path = "/v1/actions", upstream = "firewall", auth = ["api_key"] }}]"#,
        postgres.url()
    );
    env.write("gateway.toml", config);
    let nodes = [(); 2].map(|()| {
        let mut command = Command::new(&build.path);
        Gateway::start(command.arg("serve").current_dir(&env.folder), None)
    });
    // What the import left to do is no part of the figure.
    postgres.sql("VACUUM ANALYZE; CHECKPOINT");
    let position = || -> f64 {
        postgres
            .sql("SELECT pg_current_wal_insert_lsn() - '0/0'")
            .parse()
            .unwrap()
    };
    let started = Instant::now();
    let end = started + MINUTE * minutes as u32;
    thread::scope(|scope| {
        let loads = [(&nodes[0], 0), (&nodes[1], AGENTS / 2)]
            .map(|(node, first_key)| scope.spawn(move || use_keys(node, first_key, started, end)));
        let at_minute = |minute| {
            sleep((started + MINUTE * minute).saturating_duration_since(Instant::now()));
            position()
        };
        let positions: Vec<f64> = (0..=minutes as u32).map(at_minute).collect();
        Run {
            megabytes_by_minute: positions
                .windows(2)
                .map(|pair| (pair[1] - pair[0]) / 1e6)
                .collect(),
            served: loads
                .map(|load| load.join().unwrap())
                .into_iter()
                .fold(1.0, f64::min),
        }
    })
}

/// Goes round all keys, once in each [`LAP`]. Returns the part of those requests that was served.
fn use_keys(node: &Gateway, first_key: usize, started: Instant, end: Instant) -> f64 {
    let request = node.request("GET /v1/actions");
    let requests =
        Vec::from_iter((0..AGENTS).map(|number| request.clone().header("X-Agent-Key", &key(number))));
    let mut connections = Vec::from_iter((0..BURST).map(|_| request.connect().unwrap()));
    let mut statuses = Vec::new();
    let mut next_burst = started;
    for burst in requests.chunks(BURST).cycle().skip(first_key / BURST) {
        sleep(next_burst.saturating_duration_since(Instant::now()));
        if Instant::now() >= end {
            break;
        }
        for (connection, request) in connections.iter_mut().zip(burst) {
            assert!(connection.write(&request.bytes()));
        }
        for connection in &mut connections {
            statuses.push(connection.response().unwrap().status);
        }
        next_burst += LAP / (AGENTS / BURST) as u32;
    }
    // On a busy machine, some lookups of cold keys time out.
    assert!(statuses.iter().all(|status| [200, 503].contains(status)));
    let served = statuses.iter().filter(|status| **status == 200).count() as f64;
    served / (AGENTS as f64 * (end - started).div_duration_f64(LAP))
}
