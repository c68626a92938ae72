//! `make bench`. Each part prints its results as Markdown, and panics if any answer has the wrong status.

mod callers;
mod chart;
mod contenders;
mod machine;
mod parts;
mod race;
mod wrk;

use clap::{Parser, ValueEnum};

use crate::contenders::Bench;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Options {
    /// Default: all
    parts: Vec<Part>,
    /// How often each contender takes its turn
    #[arg(long, default_value_t = 31)]
    rounds: usize,
    /// The length of a turn
    #[arg(long, default_value_t = 1)]
    seconds: u64,
    /// The length of the soak
    #[arg(long, default_value_t = 10)]
    minutes: usize,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Keys,
    Tokens,
    Refusals,
    Scale,
    Flood,
    Decision,
    Memory,
    Soak,
    Import,
    Revocation,
    Faults,
}

fn main() {
    let Options {
        parts,
        rounds,
        seconds,
        minutes,
    } = Options::parse();
    machine::describe();
    let (bench, mut tables) = (|| Bench::new(rounds, seconds), Vec::new());
    for part in if parts.is_empty() {
        Part::value_variants()
    } else {
        &parts
    } {
        let before = machine::Ticks::read();
        match part {
            Part::Keys => tables.extend(parts::throughput::keys(&bench())),
            Part::Tokens => tables.extend(parts::throughput::tokens(&bench())),
            Part::Refusals => tables.push(parts::throughput::refusals(&bench())),
            Part::Scale => parts::scale::run(&bench()),
            Part::Flood => parts::flood::run(&bench()),
            Part::Decision => parts::decision::run(),
            Part::Memory => parts::memory::sizes(&bench()),
            Part::Soak => parts::memory::soak(&bench(), minutes),
            Part::Import => parts::import::run(),
            Part::Revocation => parts::revocation::run(),
            Part::Faults => {
                let verdict = aaf_tests::faults::run(2, 10);
                println!("\n### Fault run\n\n{verdict}");
                assert!(verdict.violations.is_empty(), "{verdict:#?}");
            }
        }
        println!(
            "\nThe host took back {:.0}% of the CPU time.",
            100.0 * before.stolen_since()
        );
    }
    if !tables.is_empty() {
        let path = std::env::current_exe().unwrap().with_file_name("performance.svg");
        std::fs::write(&path, chart::bars(&tables)).unwrap();
        println!("\nThe chart is in {}", path.display());
    }
}
