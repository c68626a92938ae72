//! Every link in the manual, and every link into it.

use std::fs;
use std::path::Path;

use aaf_tests::{project_file, project_text};

use super::{files, pages};

/// Where else a page may be named: in comments, messages, the console, configs and deploy files.
const SOURCES: &str =
    ".ci .github Makefile benches deploy docs fuzz/src gateway gateway.toml tests upstream-stub";
/// The alerts of version 0.2.0, without `AafGateway`. Rules that users have loaded link to a section for each.
const RELEASED_ALERTS: &str = "\
    Down StoreDown StoreLostHistory ChangeFeedLags RedisDown RedisEntriesRejected JwksStale JwksMissing \
    UpstreamDown RequestsFail ConnectionsRefused ReloadRefused RestartNeeded LogLinesDropped KeysExpire \
    UnauthorizedSurge CertificateExpiresSoon CertificateExpires VersionsDiffer MemoryHigh CpuHigh Slow";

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

/// `link` starts from the folder of the file `from`.
fn leads_somewhere(from: &str, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let from = project_file(from);
    let target = if file.is_empty() {
        from
    } else {
        from.with_file_name(file)
    };
    target.exists() && (anchor.is_empty() || anchors(&target).iter().any(|known| known == anchor))
}

/// Each path of a file under `docs/` in a text, with its anchor.
fn mentions(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && !"/._#-".contains(c));
    let paths = words.map(|word| word.trim_matches(['.', '/']).trim_start_matches("root/"));
    paths.filter(|path| path.starts_with("docs/") && path.contains('.'))
}

#[test]
fn every_link_leads_somewhere() {
    let mut broken = Vec::new();
    let with_markdown = ["docs/gateway.schema.json", "docs/openapi.json"].map(String::from);
    for page in pages().into_iter().chain(with_markdown) {
        let text = project_text(&page);
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        let dead = links.filter(|link| !link.contains("://") && !leads_somewhere(&page, link));
        broken.extend(dead.map(|link| format!("{page}: {link}")));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_page_that_another_file_names_exists() {
    let (mut checked, mut broken) = (0, Vec::new());
    // A release's fixtures never change.
    let sources = SOURCES.split(' ').flat_map(files);
    for file in sources.filter(|file| !file.starts_with("tests/fixtures/release-")) {
        let bytes = fs::read(project_file(&file)).unwrap();
        for path in mentions(&String::from_utf8_lossy(&bytes)) {
            checked += 1;
            if !leads_somewhere("README.md", path) {
                broken.push(format!("{file}: {path}"));
            }
        }
    }
    assert!(checked > 50 && broken.is_empty(), "{broken:#?}");
}

#[test]
fn the_links_in_released_files_still_lead_somewhere() {
    for alert in RELEASED_ALERTS.to_lowercase().split(' ') {
        assert!(
            leads_somewhere("docs/alerts.md", &format!("#aafgateway{alert}")),
            "{alert}"
        );
    }
    assert!(project_text("docs/operations.md").contains("deployment.md#kubernetes"));
}

#[test]
fn every_page_is_reached_from_the_first() {
    let indexes = project_text("docs/README.md") + &project_text("docs/guides/handle-an-incident.md");
    for page in pages().iter().filter(|page| page.matches('/').count() > 1) {
        let (_, name) = page.rsplit_once('/').unwrap();
        assert!(
            indexes.contains(&format!("{name})")),
            "link to {page} from docs/README.md"
        );
    }
}
