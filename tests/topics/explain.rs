//! `explain`, `routes` and `diff`.

mod built_in;
mod diff_coverage;
mod read_only;
mod targets;

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use aaf_tests::certs::Authority;
use aaf_tests::client::Request;
use aaf_tests::env::TestEnv;
use aaf_tests::process::{Ran, binary};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::routes::SHIPPED;

#[test]
fn explain_and_the_proxy_agree_on_generated_requests() {
    let env = TestEnv::new("");
    // `explain` has no traffic to count, and need not run the config's tests 400 times.
    env.write(
        "gateway.toml",
        env.config_with("tests = \"unset\"")
            .replace("requests = 5", "requests = 5000"),
    );
    let gateway = env.serve();
    let callers = [
        ("", String::new()),
        ("--type agent", env.agent().secret),
        (
            "--type webhook",
            env.create("--org acme --name a --type webhook").secret,
        ),
        (
            "--scopes policies:read,audit:read",
            env.admin("acme", "policies:read,audit:read").secret,
        ),
        ("--role approver", env.person("approver", "aal1")),
        ("--role admin --aal aal2", env.person("admin", "aal2")),
        ("--auth jwt", env.token(json!({}))),
        ("--stdin", "aaf_unknown".into()),
        ("--stdin", env.token(json!({ "exp": 1 }))),
    ];
    let mut random = StdRng::seed_from_u64(6);
    let mut statuses = BTreeSet::new();
    for _ in 0..400 {
        let (mut method, path) = SHIPPED.choose(&mut random).unwrap().0.split_once(' ').unwrap();
        let mut path = path.to_owned();
        match random.random_range(0..8) {
            0 => {
                method = ["GET", "POST", "PUT", "DELETE", "OPTIONS"]
                    .choose(&mut random)
                    .unwrap()
            }
            1 => path.insert_str(
                random.random_range(1..path.len()),
                ["/", "..", ";a", "%2f", "X", "%", "\"", "é", "#"]
                    .choose(&mut random)
                    .unwrap(),
            ),
            2 => path += ["/", "/x", "?a=b", "/..", ";v=1"].choose(&mut random).unwrap(),
            3 => path = path.replace('o', ["%6f", "O", "%256f"].choose(&mut random).unwrap()),
            _ => {}
        }
        let (described, credential) = callers.choose(&mut random).unwrap();
        let is_real = *described == "--stdin" || (!credential.is_empty() && random.random_bool(0.4));
        let command = format!(
            "explain {method} {path} --json {}",
            if is_real { "--stdin" } else { described }
        );
        let explained = Ran::with_input(&mut env.command(&command), credential).json();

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
            let seen = env.upstream.last().headers.0;
            let seen: Value = seen
                .into_iter()
                .filter(|(name, _)| name.starts_with("x-auth-"))
                .collect();
            let told = explained["headers"]
                .as_object()
                .unwrap()
                .iter()
                .map(|(name, value)| (name.to_lowercase(), value.clone()));
            assert_eq!(
                told.filter(|(name, _)| name.starts_with("x-auth-"))
                    .collect::<Value>(),
                seen,
                "{command}"
            );
        }
    }
    assert_eq!(Vec::from_iter(statuses), [200, 400, 401, 403, 404, 405]);
}

#[test]
fn explain_shows_each_check_and_never_the_credential() {
    let env = TestEnv::new("");
    let told = env
        .run("explain POST /v1/policies --scopes actions:write")
        .assert_success();
    assert!(
        [
            "/v1/policies",
            "403",
            "API key lacks required scope: policies:write"
        ]
        .iter()
        .all(|part| told.contains(part)),
        "{told}"
    );
    let key = env.agent();
    let told = Ran::with_input(
        &mut env.command("explain post /v1/actions --stdin"),
        &format!("{}\n", key.secret),
    )
    .assert_success();
    assert!(told.contains(&key.id) && !told.contains(&key.secret), "{told}");
}

#[test]
fn routes_says_who_may_do_what() {
    let table = TestEnv::new("").run("routes").assert_success();
    let line = table
        .lines()
        .find(|line| line.contains("/v1/approvals/{id}/deny"))
        .unwrap();
    assert!(
        ["POST", "approvals:write", "approver"]
            .iter()
            .all(|part| line.contains(part)),
        "{line}"
    );
}

#[test]
fn diff_says_who_gains_and_who_loses() {
    let env = TestEnv::new("");
    let diff = |changes: &str| {
        env.write("new.toml", env.config_with(changes));
        env.run("diff gateway.toml new.toml").assert_success()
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
    let env = TestEnv::new("");
    env.write(
        "new.toml",
        env.config_with(
            r#"store.url = "sqlite:other.db"
        routes = [{ path = "/admin/users", upstream = "firewall", public = true }]"#,
        ),
    );
    let diff = env.run("diff gateway.toml new.toml");
    assert!(
        diff.stderr.contains("no key opens the admin pages") && diff.stdout.contains("key store changes"),
        "{diff:?}"
    );
    assert_eq!(
        env.run("explain GET /admin/users --json --config new.toml")
            .json()["status"],
        200
    );
}

#[test]
fn diff_finds_no_change_in_a_copy_wherever_it_comes_from() {
    let env = TestEnv::new(r#"jwt.jwks_ca_file = "ca.pem""#);
    env.write("ca.pem", Authority::create().pem());
    fs::create_dir(env.path("copies")).unwrap();
    fs::copy(env.path("gateway.toml"), env.path("copies/gateway.toml")).unwrap();
    let absolute = format!(
        "jwt.jwks_ca_file = 'ca.pem'\nstore.url = 'sqlite:{}'",
        env.path("data/keys.db").display()
    );
    env.write("absolute.toml", env.config_with(&absolute));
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
        shell
            .args(["-c", &format!("\"$0\" diff --json {files}")])
            .arg(binary("aaf-gateway"));
        let said = Ran::of(shell.current_dir(&env.folder).env_remove("AAF_GATEWAY_CONFIG")).json();
        assert_eq!(said, json!({ "changes": [], "notes": [] }), "{files}");
    }
}

/// `diff` opens no store, so these addresses are never called.
#[test]
fn diff_tells_another_store_from_another_password() {
    let env = TestEnv::new("store.url = 'postgres://app:one@db.test/keys'");
    for (url, is_another) in [
        ("postgres://app:two@db.test/keys", false),
        ("postgres://app:one@db.test/keys?sslmode=disable", false),
        ("postgres://app:one@db.test/other", true),
        ("postgres://app:one@other.test/keys", true),
    ] {
        env.write("new.toml", env.config_with(&format!("store.url = '{url}'")));
        let said = env.run("diff gateway.toml new.toml").assert_success();
        assert_eq!(
            said.contains("The key store changes"),
            is_another,
            "{url}: {said}"
        );
        assert!(said.contains("Needs a restart: store.url"), "{url}: {said}");
    }
}

#[test]
fn explaining_a_real_credential_makes_no_store() {
    let env = TestEnv::new("");
    for (credential, reason) in [
        ("aaf_unknown".to_owned(), "key_unknown"),
        (env.token(json!({})), "ok"),
    ] {
        let ran = Ran::with_input(&mut env.command("explain GET /any/a --stdin --json"), &credential);
        assert!(ran.stderr.contains("does not exist"), "{ran:?}");
        assert_eq!(ran.json()["reason"], reason);
    }
    assert!(!env.path("data").exists());
}
