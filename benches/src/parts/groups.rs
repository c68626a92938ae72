//! How long `check` takes for many routes, in groups and written out.

use std::process::Command;
use std::time::Instant;

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;

use crate::options::Bench;
use crate::race::median;

const GROUPS: usize = 1000;
const IN_EACH: usize = 10;
const UPSTREAM: &str = "[upstreams.service]\nservers = ['http://127.0.0.1:1']\n";
const SHARED: &str =
    "upstream = 'service'\nauth = ['api_key']\nscopes = ['actions:read']\nrequire = { org = '{org}' }\n";

/// For the first gateway.
pub fn load(bench: &Bench) {
    let env = TestEnv::new("");
    let plain =
        |group| (0..IN_EACH).map(move |n| format!("[[routes]]\npath = '/s{group}/{{org}}/r{n}'\n{SHARED}"));
    let grouped = |group| {
        let routes = String::from_iter((0..IN_EACH).map(|n| format!("{{ path = '/r{n}' }},\n")));
        format!("[[groups]]\nprefix = '/s{group}/{{org}}'\n{SHARED}routes = [\n{routes}]\n")
    };
    env.write(
        "plain.toml",
        String::from_iter((0..GROUPS).flat_map(plain)) + UPSTREAM,
    );
    env.write(
        "grouped.toml",
        String::from_iter((0..GROUPS).map(grouped)) + UPSTREAM,
    );
    let milliseconds = |file: &str| {
        let started = Instant::now();
        let said = Ran::of(
            Command::new(&bench.builds[0].path)
                .args(["check", "--config"])
                .arg(env.path(file)),
        );
        assert!(
            said.assert_success()
                .contains(&format!("{} routes", GROUPS * IN_EACH))
        );
        started.elapsed().as_secs_f64() * 1000.0
    };
    let rounds = Vec::from_iter((0..bench.rounds).map(|_| ["plain.toml", "grouped.toml"].map(milliseconds)));
    let [plain, grouped] = [0, 1].map(|index| median(rounds.iter().map(|round| round[index])));
    println!(
        "\n### Loading 10,000 routes\n\n| Written out, ms | In groups, ms |\n|--:|--:|\n| {plain:.0} | {grouped:.0} |"
    );
}
