//! A million keys from CSV.

use std::time::Instant;

use aaf_tests::env::TestEnv;
use aaf_tests::postgres::Postgres;
use aaf_tests::process::{Process, status_number};
use aaf_tests::wait::ms;

use crate::callers::keys_csv;

pub fn run() {
    let postgres = Postgres::start();
    let file = keys_csv(1_000_000);
    println!("\n### Importing a million keys\n\n| Store | Seconds | Peak MB |\n|---|--:|--:|");
    for (name, changes) in [
        ("SQLite", String::new()),
        ("Postgres", format!("store.url = \"{}\"", postgres.url())),
    ] {
        let env = TestEnv::new(&changes);
        env.write("keys.csv", &file);
        let started = Instant::now();
        let mut peak_kib = 0;
        let mut import = Process::start(&mut env.command("keys import keys.csv --json"));
        while !import.has_ended() && started.elapsed().as_secs() < 600 {
            peak_kib = status_number(import.id(), "VmHWM").unwrap_or(peak_kib);
            std::thread::sleep(ms(20));
        }
        assert!(import.wait().success() && import.stdout().contains("1000000"));
        println!(
            "| {name} | {:.0} | {:.0} |",
            started.elapsed().as_secs_f64(),
            peak_kib as f64 * 1024.0 / 1e6
        );
    }
}
