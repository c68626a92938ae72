//! Callgrind's count of instructions for one warm request, which the host's noise hardly moves. It leaves out the
//! kernel's.

use std::net::SocketAddr;
use std::process::Command;

use aaf_tests::client::Request;
use aaf_tests::env::Key;
use aaf_tests::process::Signal;

use crate::callers::key;
use crate::contenders::Running;
use crate::options::{Bench, Build};
use crate::site::{Setup, Site};

/// The difference between two runs leaves out the start, the first lookup and the end.
pub const FEW: u64 = 100;
pub const MANY: u64 = 2100;

/// The organization of the first key.
const ORG: &str = "org-0";
/// Two routes that differ only in their `require`.
const TENANT_ROUTES: &str = r#"
[[groups]]
upstream = "firewall"
auth = ["api_key"]
routes = [
  { path = "/loose/{org}/projects", require = {} },
  { path = "/bound/{org}/projects", require = { org = "{org}" } },
]
"#;

pub fn run(bench: &Bench) {
    let site = Site::new(bench, 1);
    println!(
        "\n### Instructions for a warm key's GET, on one connection\n\n\
         | Gateway | Instructions | With the access log | The log's part |\n|---|--:|--:|--:|"
    );
    for build in &bench.builds {
        let [silent, logged] = [false, true].map(|log| {
            let setup = Setup {
                log,
                ..Setup::default()
            };
            for_a_request(&site, build, &setup, "/v1/actions")
        });
        println!(
            "| {} | {silent} | {logged} | {} |",
            build.name,
            logged.saturating_sub(silent)
        );
    }
}

/// For the first gateway.
pub fn require(bench: &Bench) {
    let site = Site::new(bench, 1);
    let setup = Setup {
        routes: TENANT_ROUTES.into(),
        ..Setup::default()
    };
    let [loose, bound] = ["loose", "bound"].map(|kind| {
        for_a_request(
            &site,
            &bench.builds[0],
            &setup,
            &format!("/{kind}/{ORG}/projects"),
        )
    });
    println!("\n### Instructions for `require`\n\n| Without | With | Ratio |\n|--:|--:|--:|");
    println!("| {loose} | {bound} | {:.3} |", bound as f64 / loose as f64);
}

fn for_a_request(site: &Site, build: &Build, setup: &Setup, path: &str) -> u64 {
    let key = Key::given(&key(0));
    for_each_of(site, build, setup, |address, _| {
        Request::new(address, &format!("GET {path}")).key(&key)
    })
}

/// `request` makes each by its number, which is below [`MANY`]. The first [`FEW`] are not counted.
pub fn for_each_of(
    site: &Site,
    build: &Build,
    setup: &Setup,
    request: impl Fn(SocketAddr, u64) -> Request,
) -> u64 {
    let count = |requests| count(site, build, setup, &request, requests);
    (count(MANY) - count(FEW)) / (MANY - FEW)
}

fn count(
    site: &Site,
    build: &Build,
    setup: &Setup,
    request: impl Fn(SocketAddr, u64) -> Request,
    requests: u64,
) -> u64 {
    let mut callgrind = Command::new("valgrind");
    callgrind
        .args(["--tool=callgrind", "--callgrind-out-file=/dev/null"])
        .arg(&build.path);
    // Callgrind counts each byte of a `rep movsb` or `rep stosb` as an instruction, so glibc is kept from using them.
    callgrind.env(
        "GLIBC_TUNABLES",
        "glibc.cpu.x86_rep_movsb_threshold=1000000000:glibc.cpu.x86_rep_stosb_threshold=1000000000",
    );
    let mut contender = site.serve(callgrind, build, setup, None);
    let mut connection = contender.connect();
    for number in 0..requests {
        connection
            .exchange(&request(contender.address, number))
            .unwrap()
            .expect(200);
    }
    drop(connection);

    let Running::Gateway(gateway) = &mut contender.running else {
        unreachable!("it was started as a gateway")
    };
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
    let said = gateway.process.stderr();
    let (_, rest) = said
        .split_once("Collected : ")
        .expect("callgrind prints its total");
    rest.lines().next().unwrap().trim().parse().unwrap()
}
