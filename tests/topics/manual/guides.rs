//! The guides and the README, followed as they are written.
//!
//! A new guide needs no test of its own, unless it starts from more than an empty folder. Then list it in `STAGED`.

use std::fs;
use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::postgres::Postgres;
use aaf_tests::process::{Process, binary};
use aaf_tests::project_text;
use aaf_tests::redis::Redis;

use super::reader::{Reader, dedent};
use super::{block, pages, topic_source};

/// The guides that another test sets the stage for.
const STAGED: &[&str] = &[
    "a-database-failover",
    "a-leaked-admin-key",
    "a-leaked-key",
    "a-runaway-agent",
    "add-an-issuer",
    "an-unexplained-401",
    "handle-an-incident",
    "manage-keys-over-http",
    "review-a-change",
    "run-a-fleet",
    "upgrade-the-gateway",
    "write-an-agent",
];

fn guide(name: &str) -> String {
    format!("docs/guides/{name}.md")
}

fn empty_folder() -> TestEnv {
    let env = TestEnv::new("");
    fs::remove_file(env.path("gateway.toml")).unwrap();
    env
}

#[test]
fn each_guide_works_from_an_empty_folder() {
    let is_staged = |page: &String| STAGED.iter().any(|name| guide(name) == *page);
    let guides = pages()
        .into_iter()
        .filter(|page| page.starts_with("docs/guides/"));
    let plain = Vec::from_iter(guides.filter(|page| !is_staged(page)));
    assert!(plain.len() >= 4);
    for page in plain {
        eprintln!("following {page}");
        Reader::of_page(&empty_folder(), &page).finish();
    }
}

#[test]
fn each_staged_guide_has_a_test() {
    let tests = topic_source("");
    for page in STAGED.iter().map(|name| guide(name)) {
        assert!(tests.contains(&format!("\"{page}\"")), "no test reads {page}");
    }
}

#[test]
fn a_change_to_the_first_guides_config_is_reviewed() {
    let env = empty_folder();
    let config = block(&guide("put-a-service-behind-the-gateway"), "[upstreams.service]");
    let config = dedent(&config)
        .replace("127.0.0.1:8080", "127.0.0.1:0")
        .replace("127.0.0.1:9090", "127.0.0.1:0")
        .replace("http://127.0.0.1:9000", &env.upstream.url());
    env.write("gateway.toml", config);
    let key = env.create("--org acme --name report-bot --type agent --scopes orders:read,orders:write");
    let gateway = env.serve();
    for path in ["/orders/7", "/orders/export", "/orders/export"] {
        gateway.logged(
            &gateway
                .request(&format!("GET {path}"))
                .key(&key)
                .send()
                .expect(200),
        );
    }
    env.write("access.log", gateway.process.stdout());
    Reader::of_page(&env, "docs/guides/review-a-change.md").finish();

    // The page's script does not pass a log of which nothing can be judged.
    let refused = gateway.logged(&gateway.request("GET /orders/7").send().expect(401));
    env.write("access.log", refused.to_string());
    let script = std::fs::read_to_string(env.path("review.sh")).unwrap();
    let program = aaf_tests::process::binary("aaf-gateway");
    let script = script.replace("aaf-gateway", &format!("'{}'", program.display()));
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &script, "sh", "gateway.toml", "gateway.toml"]);
    let ran = aaf_tests::process::Ran::of(shell.current_dir(&env.folder));
    assert_eq!((ran.code, ran.stdout.lines().last()), (1, Some("false")));
}

#[test]
fn two_nodes_become_a_fleet() {
    let (postgres, redis, env) = (Postgres::start(), Redis::start(""), empty_folder());
    let ports = [(5432, postgres.port), (6379, redis.port)];
    let reader = Reader::with_ports(&env, "docs/guides/run-a-fleet.md", &ports);
    reader.set("ADMIN_URL", &postgres.url());
    reader.finish();
}

#[test]
fn a_node_and_then_a_store_of_the_first_release_are_upgraded() {
    let env = TestEnv::new("");
    fs::create_dir(env.path("data")).unwrap();
    let first_schema = project_text("tests/fixtures/store-v1.sql").replace('@', "");
    env.sqlite("data/keys.db").execute_batch(&first_schema).unwrap();
    let key = env.agent();
    let mut gateway = env.serve();
    let ports = [(9090, gateway.admin.port())];
    let mut reader = Reader::with_ports(&env, "docs/guides/upgrade-the-gateway.md", &ports);
    reader.set("PID", &gateway.process.id().to_string());

    reader.run("check");
    reader.run("USR2");
    gateway.await_successor();
    assert!(reader.run("build_info").contains(env!("CARGO_PKG_VERSION")));
    env.run("agents list").fails("store upgrade");
    reader.run("store upgrade");
    reader.assert_finished();

    env.run("agents list").assert_success();
    assert_eq!(gateway.try_key(&key), 200);
}

#[test]
fn the_readme_shows_what_the_demo_does() {
    let routes = block("README.md", "mcp.tools");
    assert!(project_text("deploy/demo.sh").contains(&routes));
    let mut stub = Process::start(Command::new(binary("upstream-stub")).args(["--listen", "127.0.0.1:0"]));
    let server = stub.announced("is listening on ");
    let (env, gateway) = TestEnv::serving(&format!("upstreams.firewall.servers = ['{server}']\n{routes}"));
    let reader = Reader::with_ports(&env, "README.md", &[(8080, gateway.address.port())]);
    reader.set(
        "KEY",
        &env.create("--org demo --name demo-agent --type agent").secret,
    );
    reader.finish();
}
