//! The files in deploy/, each under its own validator.

mod alerts;
mod release;
mod shipped;
mod tracing;

use std::os::unix::net::UnixDatagram;
use std::process::Command;

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::{Ran, Signal, binary, free_port};
use aaf_tests::wait::{PATIENCE, eventually};
use aaf_tests::{project_file, project_text};
use serde_json::{Value, json};

pub fn tool(line: &str) -> Command {
    let mut command = Command::new("sh");
    let path = format!(
        "{}:{}",
        project_file("target/tools/bin").display(),
        std::env::var("PATH").unwrap()
    );
    command
        .args(["-c", line])
        .current_dir(project_file(""))
        .env("PATH", path);
    command
}

/// With every metric that only some events bring into being.
pub fn metrics_page() -> String {
    let route = r#"routes = [{ path = "/trial", upstream = "firewall", auth = ["jwt"], aal = "aal2", shadow = true }]"#;
    let unused = r#"upstreams.unused = { servers = ["https://127.0.0.1:PORT"], cert_file = "cert.pem", key_file = "key.pem" }"#;
    let issuer = r#"issuers.down = { issuer = "http://127.0.0.1:PORT", audience = "api", max_scopes = [] }"#;
    let settings = format!("redis.url = \"redis://127.0.0.1:PORT\"\n{unused}\n{issuer}\n{route}");
    let env = TestEnv::new(&settings.replace("PORT", &free_port().to_string()));
    Authority::create().write_files(env.folder.path());
    let gateway = env.serve();
    gateway.request("GET /trial").token(&env.token(json!({}))).send();
    gateway.request("GET /trial").send();
    gateway.await_metric("requests_total", 2.0);
    eventually("a fetch", || {
        gateway.find_metric("issuer_fetches_total").is_some()
    });
    gateway.admin_page("/metrics").text()
}

#[test]
fn the_validators_accept_the_files() {
    for line in [
        "hadolint deploy/Dockerfile",
        "POSTGRES_PASSWORD=example docker-compose -f deploy/compose.yaml config",
        "kubernetes-validate --strict deploy/kubernetes.yaml",
        "promtool check rules deploy/alerts.yaml",
        "openapi-spec-validator docs/openapi.json",
    ] {
        Ran::of(&mut tool(line)).assert_success();
    }
}

fn verify_unit(log_level: &str) -> Ran {
    let (env, built) = (TestEnv::new(""), binary("aaf-gateway"));
    let unit = project_text("deploy/aaf-gateway.service")
        .replace("/usr/local/bin/aaf-gateway", built.to_str().unwrap());
    env.write("aaf-gateway.service", unit);
    let mut verify = tool("systemd-analyze verify ./aaf-gateway.service");
    Ran::of(
        verify
            .env("SYSTEMD_LOG_LEVEL", log_level)
            .current_dir(&env.folder),
    )
}

#[test]
fn the_systemd_unit_lifts_the_rate_limit_of_the_journal() {
    // At this level systemd prints the unit as it has understood it.
    let understood = verify_unit("debug").assert_success();
    for setting in ["LogRateLimitIntervalSec: 1s\n", "LogRateLimitBurst: 10000000\n"] {
        assert!(understood.contains(setting), "{understood}");
    }
}

#[test]
fn the_systemd_unit_verifies_with_no_complaint() {
    let ran = verify_unit("info");
    assert!(
        ran.code == 0 && !ran.stderr.contains("aaf-gateway.service"),
        "{ran:?}"
    );
}

#[test]
fn systemd_is_told_of_readiness_and_of_the_new_main_process() {
    let env = TestEnv::new("");
    let socket = UnixDatagram::bind(env.path("notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut messages = std::iter::repeat_with(|| {
        let mut message = [0; 100];
        let length = socket.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    });
    let mut gateway = Gateway::start(
        env.command("serve").env("NOTIFY_SOCKET", env.path("notify")),
        None,
    );
    assert_eq!(messages.next().unwrap(), "READY=1");
    gateway.upgrade();
    assert_eq!(
        messages.find(|message| message != "READY=1").unwrap(),
        format!("MAINPID={}", gateway.successor.unwrap())
    );
}

#[test]
fn an_upgrade_cannot_move_to_an_overlapping_address_and_the_old_process_serves_on() {
    let port = free_port();
    let (env, gateway) = TestEnv::serving(&format!("server.listen = \"127.0.0.1:{port}\""));
    // The same loopback address, as IPv6 spells it.
    env.configure(&format!("server.listen = \"[::ffff:127.0.0.1]:{port}\""));
    gateway.process.signal(Signal::USR2);
    gateway.await_log(&format!("holds 127.0.0.1:{port}, so this change needs a restart"));
    assert_eq!(gateway.request("GET /open/a").status(), 200);
}

#[test]
fn the_config_for_compose_is_valid_and_names_its_services() {
    let (env, config) = (
        TestEnv::new(""),
        Ran::of(&mut tool("sed -f deploy/compose.sed gateway.toml")).assert_success(),
    );
    assert!(
        ["@postgres/", "redis://redis:", "http://stub:9000", "0.0.0.0:8080"]
            .iter()
            .all(|part| config.contains(part))
    );
    env.write("gateway.toml", config);
    Ran::of(env.command("check").env("POSTGRES_PASSWORD", "example")).assert_success();
}

#[test]
fn the_dashboard_holds_valid_queries() {
    let (env, dashboard) = (
        TestEnv::new(""),
        project_text("deploy/grafana.json").replace("$__rate_interval", "5m"),
    );
    let dashboard: Value = serde_json::from_str(&dashboard).unwrap();
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let rules: Value = targets
        .enumerate()
        .map(|(n, target)| json!({ "record": format!("r{n}"), "expr": target["expr"] }))
        .collect();
    env.write(
        "rules.json",
        json!({ "groups": [{ "name": "panels", "rules": rules }] }).to_string(),
    );
    Ran::of(tool("promtool check rules rules.json").current_dir(&env.folder)).assert_success();
}

#[test]
fn every_metric_that_the_alerts_and_the_dashboard_name_exists() {
    let page = metrics_page();
    Ran::with_input(&mut tool("promtool check metrics"), &page).assert_success();
    let text = project_text("deploy/alerts.yaml") + &project_text("deploy/grafana.json");
    let names: Vec<&str> = text
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| word.starts_with("aaf_gateway_") && *word != "aaf_gateway_")
        .collect();
    assert!(names.len() > 20);
    for name in names {
        assert!(
            page.lines()
                .any(|line| line.split([' ', '{']).next() == Some(name)),
            "{name}"
        );
    }
}

#[test]
fn the_packaged_crate_has_the_workspaces_release_profile() {
    let profile =
        |file: &str| project_text(file).parse::<toml::Table>().unwrap()["profile"]["release"].clone();
    assert_eq!(profile("gateway/.cargo/config.toml"), profile("Cargo.toml"));
}
