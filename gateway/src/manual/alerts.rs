//! The runbook of the alerts, from their descriptions. It stays at the top of `docs/`, where released rules link to it.

use std::fs;

use super::{assert_page, project_file};

const SOURCE: &str = "deploy/alerts.yaml";
const INTRODUCTION: &str = "\
What each Prometheus alert in [deploy/alerts.yaml](../deploy/alerts.yaml) means, and what to do. Each alert's
`runbook_url` is the path of its section. To make it a link, put the URL of your copy of the repository before `docs/`.
";
/// What stands before each line of a description.
const INDENTATION: &str = "            ";

fn section(rule: &str) -> String {
    let name = rule.lines().next().unwrap();
    let (_, rest) = rule
        .split_once("description: |\n")
        .unwrap_or_else(|| panic!("{name} has no description"));
    let lines = rest
        .lines()
        .map_while(|line| line.strip_prefix(INDENTATION).or(line.is_empty().then_some("")));
    format!("\n## {name}\n\n{}\n", Vec::from_iter(lines).join("\n").trim_end())
}

#[test]
fn the_page_is_current() {
    let rules = fs::read_to_string(project_file(SOURCE)).unwrap();
    let sections: String = rules.split("- alert: ").skip(1).map(section).collect();
    assert_page(
        "alerts.md",
        "Alerts",
        SOURCE,
        &format!("{INTRODUCTION}{sections}"),
    );
}
