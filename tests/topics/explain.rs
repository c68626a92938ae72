//! `explain`, `routes` and `diff`.

mod targets;

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use aaf_tests::certs::Authority;
use aaf_tests::client::Request;
use aaf_tests::env::Site;
use aaf_tests::process::{Ran, binary};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::routes::SHIPPED;

#[test]
fn explain_and_the_proxy_agree_on_generated_requests() {
    let site = Site::new("");
    // `explain` has no traffic to count.
    site.write("gateway.toml", site.config_with("").replace("requests = 5", "requests = 5000"));
    let gateway = site.serve();
    let callers = [
        ("", String::new()),
        ("--type agent", site.agent().secret),
        ("--type webhook", site.create("--org acme --name a --type webhook").secret),
        ("--scopes policies:read,audit:read", site.admin("acme", "policies:read,audit:read").secret),
        ("--role approver", site.person("approver", "aal1")),
        ("--role admin --aal aal2", site.person("admin", "aal2")),
        ("--auth jwt", site.token(json!({}))),
        ("--stdin", "aaf_unknown".into()),
        ("--stdin", site.token(json!({ "exp": 1 }))),
    ];
    let (mut random, mut statuses) = (StdRng::seed_from_u64(6), BTreeSet::new());
    for _ in 0..400 {
        let (mut method, path) = SHIPPED.choose(&mut random).unwrap().0.split_once(' ').unwrap();
        let mut path = path.to_owned();
        match random.random_range(0..8) {
            0 => method = ["GET", "POST", "PUT", "DELETE", "OPTIONS"].choose(&mut random).unwrap(),
            1 => path.insert_str(
                random.random_range(1..path.len()),
                ["/", "..", ";a", "%2f", "X", "%", "\"", "é", "#"].choose(&mut random).unwrap(),
            ),
            2 => path += ["/", "/x", "?a=b", "/..", ";v=1"].choose(&mut random).unwrap(),
            3 => path = path.replace('o', ["%6f", "O", "%256f"].choose(&mut random).unwrap()),
            _ => {}
        }
        let (described, credential) = callers.choose(&mut random).unwrap();
        let is_real = *described == "--stdin" || (!credential.is_empty() && random.random_bool(0.4));
        let command =
            format!("explain {method} {path} --json {}", if is_real { "--stdin" } else { described });
        let explained = Ran::with_input(&mut site.command(&command), credential).json();

        let request: Request = gateway.request(&format!("{method} {path}"));
        let response = match credential.starts_with("aaf_") {
            _ if credential.is_empty() => request.send(),
            true => request.header("X-Agent-Key", credential).send(),
            false => request.token(credential).send(),
        };
        assert_eq!(explained["status"], response.status, "{command}");
        statuses.insert(response.status);
        if response.status != 200 {
            assert_eq!(
                json!({ "error": explained["error"], "message": explained["message"] }),
                response.json(),
                "{command}"
            );
        } else if is_real {
            let seen = site.upstream.last().headers.0;
            let seen: Value = seen.into_iter().filter(|(name, _)| name.starts_with("x-auth-")).collect();
            let told = explained["headers"]
                .as_object()
                .unwrap()
                .iter()
                .map(|(name, value)| (name.to_lowercase(), value.clone()));
            assert_eq!(
                told.filter(|(name, _)| name.starts_with("x-auth-")).collect::<Value>(),
                seen,
                "{command}"
            );
        }
    }
    assert_eq!(Vec::from_iter(statuses), [200, 400, 401, 403, 404, 405]);
}

#[test]
fn explain_shows_each_check_and_never_the_credential() {
    let site = Site::new("");
    let told = site.run("explain POST /v1/policies --scopes actions:write").ok();
    assert!(
        ["/v1/policies", "403", "API key lacks required scope: policies:write"]
            .iter()
            .all(|part| told.contains(part)),
        "{told}"
    );
    let key = site.agent();
    let told =
        Ran::with_input(&mut site.command("explain post /v1/actions --stdin"), &format!("{}\n", key.secret))
            .ok();
    assert!(told.contains(&key.id) && !told.contains(&key.secret), "{told}");
}

#[test]
fn routes_says_who_may_do_what() {
    let table = Site::new("").run("routes").ok();
    let line = table.lines().find(|line| line.contains("/v1/approvals/{id}/deny")).unwrap();
    assert!(["POST", "approvals:write", "approver"].iter().all(|part| line.contains(part)), "{line}");
}

#[test]
fn diff_says_who_gains_and_who_loses() {
    let site = Site::new("");
    let diff = |changes: &str| {
        site.write("new.toml", site.config_with(changes));
        site.run("diff gateway.toml new.toml").ok()
    };
    assert!(diff("").contains("nobody gains or loses"));
    for (changes, words) in [
        (
            r#"roles.approver = ["approvals:read", "approvals:write", "actions:read", "audit:read"]"#,
            ["gain", "approver", "/v1/audit"],
        ),
        (
            r#"roles.approver = ["approvals:read", "actions:read"]"#,
            ["lose", "approver", "/v1/approvals/*/deny"],
        ),
        (
            r#"routes = [{ path = "/admin/stats", upstream = "firewall", public = true }]"#,
            ["gain", "nyone", "/admin/stats"],
        ),
        (
            r#"routes = [{ path = "/open/mine", upstream = "firewall", auth = ["jwt"] }]"#,
            ["lose", "nyone", "/open/mine"],
        ),
    ] {
        let said = diff(changes).to_lowercase();
        assert!(words.iter().all(|word| said.contains(word)), "{changes}:\n{said}");
    }
}

#[test]
fn diff_and_explain_work_on_a_config_that_fails_its_tests() {
    let site = Site::new("");
    site.write(
        "new.toml",
        site.config_with(
            r#"store.url = "sqlite:other.db"
        routes = [{ path = "/admin/users", upstream = "firewall", public = true }]"#,
        ),
    );
    let diff = site.run("diff gateway.toml new.toml");
    assert!(
        diff.stderr.contains("no key opens the admin pages") && diff.stdout.contains("key store changes"),
        "{diff:?}"
    );
    assert_eq!(site.run("explain GET /admin/users --json --config new.toml").json()["status"], 200);
}

#[test]
fn diff_finds_no_change_in_a_copy_wherever_it_comes_from() {
    let site = Site::new(r#"jwt.jwks_ca_file = "ca.pem""#);
    site.write("ca.pem", Authority::create().pem());
    fs::create_dir(site.path("copies")).unwrap();
    fs::copy(site.path("gateway.toml"), site.path("copies/gateway.toml")).unwrap();
    let absolute =
        format!("jwt.jwks_ca_file = 'ca.pem'\nstore.url = 'sqlite:{}'", site.path("data/keys.db").display());
    site.write("absolute.toml", site.config_with(&absolute));
    for files in [
        "<(cat gateway.toml) gateway.toml",
        "gateway.toml <(cat gateway.toml)",
        "<(cat gateway.toml) <(cat gateway.toml)",
        "/dev/stdin gateway.toml < gateway.toml",
        "./gateway.toml \"$PWD/gateway.toml\"",
        "copies/gateway.toml gateway.toml",
        "gateway.toml copies/gateway.toml",
        "<(cat gateway.toml) absolute.toml",
    ] {
        let mut shell = Command::new("bash");
        shell.args(["-c", &format!("\"$0\" diff --json {files}")]).arg(binary("aaf-gateway"));
        let said = Ran::of(shell.current_dir(&site.folder).env_remove("AAF_GATEWAY_CONFIG")).json();
        assert_eq!(said, json!({ "changes": [], "notes": [] }), "{files}");
    }
}

/// `diff` opens no store, so these addresses are never called.
#[test]
fn diff_tells_another_store_from_another_password() {
    let site = Site::new("store.url = 'postgres://app:one@db.test/keys'");
    for (url, is_another) in [
        ("postgres://app:two@db.test/keys", false),
        ("postgres://app:one@db.test/keys?sslmode=disable", false),
        ("postgres://app:one@db.test/other", true),
        ("postgres://app:one@other.test/keys", true),
    ] {
        site.write("new.toml", site.config_with(&format!("store.url = '{url}'")));
        let said = site.run("diff gateway.toml new.toml").ok();
        assert_eq!(said.contains("The key store changes"), is_another, "{url}: {said}");
        assert!(said.contains("Needs a restart: store.url"), "{url}: {said}");
    }
}
