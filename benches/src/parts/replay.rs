//! How fast `diff --log` and `review` read a log, and whether their memory grows with its lines.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Command;
use std::time::Instant;

use aaf_tests::env::TestEnv;
use aaf_tests::process::{Process, status_number};
use aaf_tests::wait::ms;
use serde_json::Value;

/// It takes one of the sample's five requests away from every agent.
const CHANGE: &str = "routes = [{ path = '/any/orders/{id}', upstream = 'firewall', auth = ['api_key'], scopes = ['audit:read'] }]";

pub fn run() {
    let env = TestEnv::new("");
    env.write("new.toml", env.config_with(CHANGE));
    let sample = real_lines(&env);
    println!(
        "\n### Replaying an access log\n\n| Command | Lines | Callers | Lines a second | Peak MB |\n|---|--:|--:|--:|--:|"
    );
    for (lines, callers) in [(300_000, 1000), (3_000_000, 1000), (3_000_000, 30_000)] {
        write_log(&env, &sample, lines, callers);
        measure(
            &env,
            "diff gateway.toml new.toml --log access.log",
            lines,
            callers,
        );
        measure(&env, "review --log access.log", lines, callers);
    }
    write_log(&env, &sample, 1_000_000, 1000);
    assert!(
        Command::new("gzip")
            .arg(env.path("access.log"))
            .status()
            .unwrap()
            .success()
    );
    measure(
        &env,
        "diff gateway.toml new.toml --log access.log.gz",
        1_000_000,
        1000,
    );
}

/// What a gateway logs of an agent and a person, with `CALLER` in their names and `ID` in the paths.
fn real_lines(env: &TestEnv) -> Vec<String> {
    let gateway = env.serve();
    let key = env.create("--org acme --name bot-CALLER --type agent");
    let token = env.token(serde_json::json!({ "sub": "user-CALLER", "app_metadata": { "role": "member" } }));
    let of_agent = [
        "POST /v1/actions",
        "GET /v1/actions/ID",
        "GET /any/orders/ID",
        "GET /v1/audit",
    ];
    let requests = of_agent.map(|line| gateway.request(line).key(&key));
    for request in requests
        .into_iter()
        .chain([gateway.request("GET /v1/approvals/ID").token(&token)])
    {
        gateway.logged(&request.send());
    }
    let log = gateway.process.stdout().replace(&key.id, "key_CALLER");
    log.lines().map(String::from).collect()
}

/// Half of the callers are agents, and half people.
fn write_log(env: &TestEnv, sample: &[String], lines: usize, callers: usize) {
    let mut file = BufWriter::new(File::create(env.path("access.log")).unwrap());
    for (number, line) in sample.iter().cycle().take(lines).enumerate() {
        let caller = (number / sample.len() % (callers / 2)).to_string();
        writeln!(
            file,
            "{}",
            line.replace("CALLER", &caller)
                .replace("/ID", &format!("/{number}"))
        )
        .unwrap();
    }
    file.flush().unwrap();
}

fn measure(env: &TestEnv, arguments: &str, lines: usize, callers: usize) {
    let started = Instant::now();
    let mut peak_kib = 0;
    let mut command = Process::start(&mut env.command(&format!("{arguments} --json")));
    while !command.has_ended() && started.elapsed().as_secs() < 600 {
        peak_kib = status_number(command.id(), "VmHWM").unwrap_or(peak_kib);
        std::thread::sleep(ms(5));
    }
    let per_second = lines as f64 / started.elapsed().as_secs_f64();
    command.wait();
    let printed: Value = serde_json::from_str(&command.stdout()).unwrap();
    let report = printed.get("replay").unwrap_or(&printed);
    assert_eq!([&report["requests"], &report["skipped"]], [lines, 0]);
    assert!(
        report
            .get("newly_refused")
            .is_none_or(|refused| *refused == lines / 5)
    );
    let megabytes = peak_kib as f64 * 1024.0 / 1e6;
    println!("| `{arguments}` | {lines} | {callers} | {per_second:.0} | {megabytes:.0} |");
}
