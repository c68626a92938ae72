//! The README and the docs, held to the product.

mod guides;
mod incidents;
mod key_api;
mod mcp;
mod reader;

use std::fs;
use std::path::Path;
use std::process::Command;

use aaf_tests::certs::{Authority, p256_key_pem};
use aaf_tests::env::TestEnv;
use aaf_tests::process::{Ran, binary};
use aaf_tests::{project_file, project_text};
use serde_json::json;

/// The language and the text of each fenced block of a page.
fn blocks(page: &str) -> Vec<(String, String)> {
    let text = project_text(page);
    let fenced = text
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.split_once('\n'));
    fenced
        .map(|(language, text)| (language.into(), text.into()))
        .collect()
}

#[track_caller]
pub fn block(page: &str, holding: &str) -> String {
    let found = blocks(page)
        .into_iter()
        .map(|(_, text)| text)
        .find(|text| text.contains(holding));
    found.unwrap_or_else(|| panic!("{page} has no example with {holding}"))
}

fn pages() -> Vec<String> {
    let names = fs::read_dir(project_file("docs"))
        .unwrap()
        .map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    names
        .filter(|name| name.ends_with(".md"))
        .chain(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(String::from))
        .collect()
}

fn examples(language: &str) -> Vec<String> {
    let all = pages().into_iter().flat_map(|page| blocks(&page));
    let found: Vec<String> = all
        .filter(|block| block.0 == language)
        .map(|block| block.1)
        .collect();
    assert!(found.len() > 3);
    found
}

/// General examples call their upstream `service`. This adds whichever an example leaves out: that upstream, or a
/// route to it.
fn with_service(example: &str) -> String {
    let is_defined = example.contains("[upstreams.service]");
    let is_used = example.contains(r#"upstream = "service""#);
    let addition = match (is_defined, is_used) {
        (false, true) => r#"upstreams.service.servers = ["http://127.0.0.1:3000"]"#,
        (true, false) => r#"routes = [{ path = "/service", upstream = "service", auth = ["api_key"] }]"#,
        _ => "",
    };
    format!("{addition}\n{example}")
}

#[test]
fn every_config_example_passes_check_with_no_warning() {
    let env = TestEnv::new("");
    fs::create_dir(env.path("tls")).unwrap();
    Authority::create().write_files(&env.path("tls"));
    let other = Authority::create().pair_pem("other.example.com");
    env.write("tls/other-cert.pem", &other);
    env.write("tls/other-key.pem", &other);
    env.write("assertion.pem", p256_key_pem());
    for example in examples("toml") {
        env.configure(&with_service(&example));
        let secrets = [
            "BILLING_TOKEN",
            "POSTGRES_PASSWORD",
            "REDIS_PASSWORD",
            "SUPABASE_JWT_SECRET",
        ]
        .map(|name| (name, "x".repeat(40)));
        assert_eq!(
            Ran::of(env.command("check --json").envs(secrets)).json()["warnings"],
            json!([]),
            "{example}"
        );
    }
}

/// Examples marked `console` need a server, a cluster or root, and are not run here.
#[test]
fn every_command_example_runs() {
    let path = format!(
        "{}:{}",
        binary("aaf-gateway").parent().unwrap().display(),
        std::env::var("PATH").unwrap()
    );
    for example in examples("sh") {
        let env = TestEnv::new("");
        let key = env.agent();
        env.write("keys.csv", block("docs/keys.md", "sha256,"));
        env.write("new.toml", env.config_with("roles.approver = []"));
        let mut shell = Command::new("bash");
        shell
            .args(["-exo", "pipefail", "-c", &example.replace("KEY_ID", &key.id)])
            .current_dir(&env.folder);
        Ran::of(
            shell
                .env("PATH", &path)
                .env("KEY", &key.secret)
                .env("HOME", env.folder.path()),
        )
        .assert_success();
    }
}

/// The anchor that each heading of a page gets.
fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap().to_lowercase();
    let prose = text.split("```").step_by(2);
    let headings = prose.flat_map(str::lines).filter(|line| line.starts_with('#'));
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().replace(' ', "-");
        words.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
    };
    headings.map(anchor).collect()
}

#[test]
fn every_link_leads_somewhere() {
    let mut broken = Vec::new();
    for page in pages() {
        let text = project_text(&page);
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|link| !link.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                project_file(&page)
            } else {
                project_file(&page).with_file_name(file)
            };
            let has_anchor = || anchor.is_empty() || anchors(&target).iter().any(|known| known == anchor);
            if !target.exists() || !has_anchor() {
                broken.push(format!("{page}: {link}"));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

/// The text between each pair of backticks.
fn code_spans(page: &str) -> Vec<String> {
    let text = project_text(page);
    let prose = text.split("```").step_by(2);
    prose
        .flat_map(|prose| prose.split('`').skip(1).step_by(2))
        .map(String::from)
        .collect()
}

/// The source of a topic and of its submodules.
fn topic_source(topic: &str) -> String {
    let path = project_file("tests/topics").join(topic);
    let submodules = fs::read_dir(&path)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let own = fs::read_to_string(path.with_extension("rs")).unwrap_or_default();
    submodules.fold(own, |source, submodule| {
        source + &topic_source(submodule.to_str().unwrap())
    })
}

#[test]
fn every_test_that_the_manual_names_exists() {
    for page in ["docs/threat-model.md", "docs/architecture.md"] {
        let spans = code_spans(page);
        let is_test =
            |span: &&String| span.contains("::") && !span.contains(|c: char| c == ' ' || c.is_uppercase());
        let named: Vec<_> = spans.iter().filter(is_test).collect();
        assert!(named.len() > 20);
        for name in named {
            let topic = name.split("::").next().unwrap();
            let start = name.rsplit("::").next().unwrap();
            assert!(
                topic_source(topic).contains(&format!("fn {start}")),
                "{page}: {name}"
            );
        }
    }
}

#[test]
fn every_source_file_that_the_manual_names_exists() {
    for page in pages() {
        for file in code_spans(&page).iter().filter(|span| span.ends_with(".rs")) {
            let places = [project_file(file), project_file("gateway/src").join(file)];
            assert!(places.iter().any(|place| place.exists()), "{page}: {file}");
        }
    }
}

#[test]
fn every_metric_is_in_the_manual() {
    let manual: String = pages().iter().map(|page| project_text(page)).collect();
    let page = crate::deploy::metrics_page();
    let metrics = page
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE aaf_gateway_")?.split(' ').next());
    let words: Vec<&str> = manual.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    let missing: Vec<&str> = metrics.filter(|name| !words.contains(name)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}
