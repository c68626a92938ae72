//! `make bench`. Each part prints its results as Markdown, and panics if any answer has the wrong status.

mod callers;
mod chart;
mod contenders;
mod h2load;
mod machine;
mod options;
mod parts;
mod peers;
mod programs;
mod race;
mod site;
mod wrk;

use aaf_tests::process::{binary, raise_file_limit};
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, ValueEnum};

use crate::options::{Bench, Build};
use crate::race::Table;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Measures gateway binaries beside HAProxy and nginx, on loopback
#[derive(Parser)]
struct Options {
    /// Default: all
    parts: Vec<Part>,
    #[command(flatten)]
    bench: Bench,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Warm keys, GET
    Get,
    /// Warm keys, 1 KB POST
    Post,
    /// A key without the prefix
    Refusal,
    /// Reused ES256 tokens
    Tokens,
    /// ES256 tokens that are all new, and the memory that they take
    NewTokens,
    /// TLS, the access log and two threads: 1 KB POST
    TlsPost,
    /// The same set-up: HTTP/2
    Http2,
    /// The same set-up: a 64 KiB answer
    Large,
    /// CPU time on two threads, against one
    Threads,
    /// A good caller's p99 in an unthrottled flood of 512 connections
    Flood,
    /// The same with 64 connections, throttled and not
    SmallFloods,
    /// A good caller's p99 in a flood of new tokens
    TokenFlood,
    /// A few busy HTTP/2 connections, with the threads free to use the load's cores too
    BusyHttp2,
    /// Memory at rest
    Idle,
    /// 1,000 connections
    Connections,
    /// A new TLS connection for each request
    Handshakes,
    /// Signed identity
    Signed,
    /// A warm child key beside a warm key, for the first gateway
    Children,
    /// Minting child keys on Postgres, with the gateway beside this program
    Minting,
    /// p99 at a fixed rate
    FixedRate,
    /// Callgrind's count for one warm request
    Instructions,
    /// The same count for a route with `require`, beside one without
    Require,
    /// The same count for a token, with 100 issuers and with 1,000 agent rules
    Issuers,
    /// The time to load 10,000 routes, in groups and written out
    Groups,
    /// MCP calls of 1 KB to 10 MB and lists of up to 5,000 tools, beside plain POSTs
    Mcp,
    /// 10,000 routes, and a million keys
    Scale,
    /// 100,000 agents that have settings, and the memory that they take
    Controls,
    /// The key API in an organization of 10,000 agents, with the gateway beside this program
    Console,
    /// Three rate limits that are counted in Redis, beside none, for the first gateway
    FleetLimits,
    /// The WAL that 10,000 busy keys on two nodes make Postgres write
    Wal,
    /// The decision with no socket, as it is linked into this program
    Decision,
    /// Memory with many keys, many connections and a large answer
    Memory,
    /// Memory before, during and after a burst of TLS connections
    Burst,
    /// Memory over time, for the first gateway
    Soak,
    /// A million keys from CSV, with the gateway beside this program
    Import,
    /// `diff --log` and `review` on logs of up to three million lines, with the gateway beside this program
    Replay,
    /// A revocation's way to three nodes, with the gateway beside this program
    Revocation,
    /// A revocation during another organization's 800 listings, with the gateway beside this program
    KillSwitch,
    /// The CPU time that 5,000 idle event streams take
    IdleStreams,
    /// The long fault run, with the gateway beside this program
    Faults,
}

fn main() {
    let Options { mut parts, mut bench } = Options::parse();
    if parts.is_empty() {
        parts = Part::value_variants().to_vec();
    }
    if bench.builds.is_empty() {
        bench.builds.push(Build {
            name: "aaf-gateway".into(),
            path: binary("aaf-gateway"),
        });
    }
    let mut names = std::collections::HashSet::new();
    if let Some(build) = bench.builds.iter().find(|build| !names.insert(&build.name)) {
        let message = format!("two contenders are named {}", build.name);
        Options::command()
            .error(ErrorKind::ValueValidation, message)
            .exit();
    }
    raise_file_limit();
    machine::describe();
    let mut charted = Vec::new();
    for part in parts {
        let before = machine::Ticks::read();
        run(part, &bench, &mut charted);
        println!("\nCPU steal: {:.0}%.", 100.0 * before.stolen_since());
    }
    if !charted.is_empty() {
        let path = std::env::current_exe().unwrap().with_file_name("performance.svg");
        std::fs::write(&path, chart::bars(&charted)).unwrap();
        println!("\nThe chart is in {}", path.display());
    }
}

fn run(part: Part, bench: &Bench, charted: &mut Vec<Table>) {
    match part {
        Part::Get => charted.push(parts::keys::get(bench)),
        Part::Post => charted.push(parts::keys::post(bench)),
        Part::Refusal => charted.push(parts::keys::refusal(bench)),
        Part::Tokens => charted.push(parts::tokens::reused(bench)),
        Part::NewTokens => charted.push(parts::tokens::all_new(bench)),
        Part::TlsPost => charted.push(parts::tls::post(bench)),
        Part::Http2 => charted.push(parts::tls::http2(bench)),
        Part::Large => charted.push(parts::tls::large_answer(bench)),
        Part::Threads => parts::threads::two_against_one(bench),
        Part::Flood => parts::flood::large(bench),
        Part::SmallFloods => parts::flood::small(bench),
        Part::TokenFlood => parts::flood::of_tokens(bench),
        Part::BusyHttp2 => parts::threads::busy_http2(bench),
        Part::Idle => parts::memory::idle(bench),
        Part::Connections => parts::keys::many_connections(bench),
        Part::Handshakes => parts::tls::handshakes(bench),
        Part::Signed => parts::keys::signed_identity(bench),
        Part::Children => parts::children::warm(bench),
        Part::Minting => parts::children::minting(),
        Part::FixedRate => parts::keys::fixed_rate(bench),
        Part::Instructions => parts::instructions::run(bench),
        Part::Require => parts::instructions::require(bench),
        Part::Issuers => parts::issuers::run(bench),
        Part::Groups => parts::groups::load(bench),
        Part::Mcp => parts::mcp::run(bench),
        Part::Scale => parts::scale::run(bench),
        Part::Controls => parts::scale::controls(bench),
        Part::Console => parts::console::run(bench),
        Part::FleetLimits => parts::fleet_limits::run(bench),
        Part::Wal => parts::wal::run(bench),
        Part::Decision => parts::decision::run(),
        Part::Memory => parts::memory::sizes(bench),
        Part::Burst => parts::memory::burst(bench),
        Part::Soak => parts::soak::run(bench),
        Part::Import => parts::import::run(),
        Part::Replay => parts::replay::run(),
        Part::Revocation => parts::revocation::run(),
        Part::KillSwitch => parts::kill_switch::run(),
        Part::IdleStreams => parts::streams::idle(bench),
        Part::Faults => {
            let verdict = aaf_tests::faults::run(2, 10);
            println!("\n### Fault run\n\n{verdict}");
            assert!(verdict.violations.is_empty(), "{verdict:#?}");
        }
    }
}
