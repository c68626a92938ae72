//! How long the console waits for the key API in a large organization.

use std::time::{Instant, SystemTime, UNIX_EPOCH};

use aaf_tests::env::TestEnv;
use aaf_tests::postgres::Postgres;
use aaf_tests::wait::eventually;

use crate::callers::key;
use crate::options::Bench;
use crate::race::median;

pub const AGENTS: usize = 10_000;
/// The worst case: every agent made requests in every hour that the store keeps.
const HOURS: u32 = 30 * 24;
/// All but the last seven hours get a total.
const TOTALS: u32 = HOURS - 7;
/// The slowest call of each page.
const CALLS: [(&str, &str); 7] = [
    (
        "The first 50 agents, working ones first",
        "/agents?sort=status&limit=50",
    ),
    ("The 50 busiest agents", "/agents?sort=requests&limit=50"),
    ("A search by name", "/agents?sort=status&limit=50&search=9999"),
    (
        "A search by scope",
        "/agents?sort=status&limit=50&scope=actions:write",
    ),
    ("An agent's chart", "/agent/usage?name=agent-9999"),
    ("The organization's chart, by hour", "/org/usage?hours=24"),
    ("The organization's chart, by day", "/org/usage"),
];

pub fn run(bench: &Bench) {
    let sqlite = large_organization("");
    let statements = usage("agent_usage", "keys");
    sqlite.sqlite("data/keys.db").execute_batch(&statements).unwrap();
    let on_sqlite = waits(bench, &sqlite, || {
        let store = sqlite.sqlite("data/keys.db");
        store
            .query_row(&count_totals("agent_usage"), [], |row| row.get(0))
            .unwrap()
    });

    let postgres = Postgres::start();
    let env = large_organization(&format!("store.url = \"{}\"", postgres.url()));
    postgres.sql(&usage("aaf_gateway.agent_usage", "aaf_gateway.keys"));
    postgres.sql("VACUUM ANALYZE");
    let on_postgres = waits(bench, &env, || {
        postgres
            .sql(&count_totals("aaf_gateway.agent_usage"))
            .parse()
            .unwrap()
    });

    println!("\n### The console, with {AGENTS} agents\n\n| Call | SQLite ms | Postgres ms |\n|---|--:|--:|");
    for (index, (title, _)) in CALLS.iter().enumerate() {
        println!(
            "| {title} | {:.0} | {:.0} |",
            on_sqlite[index], on_postgres[index]
        );
    }
}

pub fn large_organization(settings: &str) -> TestEnv {
    let env = TestEnv::new(settings);
    let rows: String = (0..AGENTS)
        .map(|number| format!("{},acme,agent-{number},agent\n", key(number)))
        .collect();
    env.write("keys.csv", format!("key,org,name,type\n{rows}"));
    env.run("keys import keys.csv").assert_success();
    env
}

/// The statement that fills the table of usage, an hour at a time as nodes do.
fn usage(usage_table: &str, key_table: &str) -> String {
    let this_hour = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() / 3600 * 3600;
    format!(
        "WITH RECURSIVE hours (age) AS (SELECT {HOURS} - 1 UNION ALL SELECT age - 1 FROM hours WHERE age > 0) \
         INSERT INTO {usage_table} SELECT org, name, {this_hour} - 3600 * age, 100, 1 FROM hours CROSS JOIN {key_table}"
    )
}

fn count_totals(usage_table: &str) -> String {
    format!("SELECT count(*) FROM {usage_table} WHERE org = ''")
}

/// The median milliseconds of each of [`CALLS`], once the node has written the totals that a fleet would have.
fn waits(bench: &Bench, env: &TestEnv, totals: impl Fn() -> u32) -> [f64; CALLS.len()] {
    let admin = env.admin("acme", "admin:*");
    let gateway = env.serve();
    while let written @ ..TOTALS = totals() {
        eventually("more totals", || totals() >= (written + 24).min(TOTALS));
    }
    CALLS.map(|(_, path)| {
        median((0..bench.rounds).map(|_| {
            let asked = Instant::now();
            gateway
                .request(&format!("GET /v1/keys{path}"))
                .key(&admin)
                .send()
                .expect(200);
            asked.elapsed().as_secs_f64() * 1000.0
        }))
    })
}
