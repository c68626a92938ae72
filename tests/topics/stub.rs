//! `upstream-stub` behind the gateway, as in the demo.

use std::process::Command;

use aaf_tests::client::Request;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::{Process, Ran, Signal, binary, free_port};
use aaf_tests::project_text;
use aaf_tests::wait::eventually;
use serde_json::json;

/// The process and its URL.
pub fn start(options: &str) -> (Process, String) {
    let mut command = Command::new(binary("upstream-stub"));
    let mut process = Process::start(
        command
            .args(["--listen", "127.0.0.1:0"])
            .args(options.split_whitespace()),
    );
    let url = process.announced("is listening on ");
    (process, url)
}

pub fn direct(url: &str, line: &str) -> Request {
    Request::new(url.strip_prefix("http://").unwrap().parse().unwrap(), line)
}

fn demo() -> (Process, String, TestEnv, Gateway) {
    let (stub, url) = start("");
    let (env, gateway) = TestEnv::serving(&format!(
        r#"upstreams.firewall.servers = ["{url}"]
        jwt = {{ issuer = "{url}/auth/v1", jwks_url = "{url}/auth/v1/.well-known/jwks.json" }}"#
    ));
    (stub, url, env, gateway)
}

fn demo_token(url: &str, query: &str) -> String {
    direct(url, &format!("GET /auth/v1/demo-token?{query}"))
        .send()
        .text()
        .trim()
        .into()
}

#[test]
fn actions_are_kept_for_each_organization() {
    let (_stub, _, env, gateway) = demo();
    let ours = env.agent();
    let theirs = env.create("--org globex --name bot --type agent");
    let action = json!({ "tool": "email", "operation": "send", "params": { "to": "a@example.com" } });
    let made = gateway
        .request("POST /v1/actions")
        .key(&ours)
        .json(action)
        .send()
        .expect(201)
        .json();
    assert!(made["status"].is_string() && made["identity"].to_string().contains(&ours.id));
    let id = made["id"].as_str().unwrap();
    for (key, is_visible) in [(&ours, true), (&theirs, false)] {
        assert_eq!(
            gateway
                .request(&format!("GET /v1/actions/{id}"))
                .key(key)
                .status()
                == 200,
            is_visible
        );
        assert_eq!(
            gateway
                .request("GET /v1/actions")
                .key(key)
                .send()
                .text()
                .contains(id),
            is_visible
        );
    }
    assert_eq!(
        gateway
            .request("POST /v1/actions")
            .key(&ours)
            .json(json!({}))
            .status(),
        400
    );
}

#[test]
fn the_stub_answers_every_other_shipped_route() {
    let (_stub, url, env, gateway) = demo();
    let key = env.admin("acme", "admin:*");
    let token = demo_token(&url, "role=admin&aal=aal2");
    let others = crate::routes::SHIPPED
        .iter()
        .filter(|(line, ..)| !line.contains("/actions") && !line.contains("/mfa"));
    for (line, ..) in others {
        let status = gateway
            .request(line)
            .key(&key)
            .token(&token)
            .json(json!({}))
            .status();
        assert!((200..300).contains(&status), "{line}: {status}");
    }
}

#[test]
fn a_recovery_code_works_once_and_five_tries_are_allowed() {
    let (_stub, url, _env, gateway) = demo();
    let full = demo_token(&url, "sub=ada&aal=aal2");
    let locked_out = demo_token(&url, "sub=ada&aal=aal1");
    let status = || {
        gateway
            .request("GET /v1/mfa/recovery-codes/status")
            .token(&full)
            .send()
            .json()
    };
    let verify = |token: &str, code: &str| {
        gateway
            .request("POST /v1/mfa/recovery-codes/verify")
            .token(token)
            .json(json!({ "code": code }))
            .status()
    };
    let made = gateway
        .request("POST /v1/mfa/recovery-codes/generate")
        .token(&full)
        .send()
        .json();
    let codes: Vec<&str> = made["codes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|code| code.as_str().unwrap())
        .collect();
    assert!(
        codes
            .iter()
            .all(|code| code.split('-').map(str::len).eq([4, 4, 4]))
    );
    assert_eq!(
        (&status()["remaining"], &status()["totp_enrolled"]),
        (&json!(codes.len()), &json!(true))
    );

    assert_ne!(verify(&demo_token(&url, "sub=bob"), codes[0]), 200);
    assert_eq!(verify(&locked_out, codes[0]), 200);
    assert_ne!(verify(&locked_out, codes[0]), 200);
    assert_eq!(
        (&status()["remaining"], &status()["totp_enrolled"]),
        (&json!(codes.len() - 1), &json!(false))
    );
    gateway
        .request("DELETE /v1/mfa/recovery-codes")
        .token(&locked_out)
        .send()
        .expect(200);
    assert_eq!(status()["remaining"], 0);
    (0..3).for_each(|_| assert!(![200, 429].contains(&verify(&locked_out, codes[1]))));
    assert_eq!(verify(&full, codes[1]), 429);
}

#[test]
fn the_lines_that_the_demo_prints_give_the_statuses_that_it_names() {
    let env = TestEnv::new("");
    let ports = ["8080", "9090", "9000"]
        .map(|port| (format!("127.0.0.1:{port}"), format!("127.0.0.1:{}", free_port())));
    let on_free_ports = |path| {
        ports.iter().fold(project_text(path), |text, (usual, free)| {
            text.replace(usual, free)
        })
    };
    env.write("gateway.toml", on_free_ports("gateway.toml"));
    env.write("demo.sh", on_free_ports("deploy/demo.sh"));
    let mut shell = Command::new("bash");
    let mut demo = Process::start(
        shell
            .arg("demo.sh")
            .arg(binary("aaf-gateway").parent().unwrap())
            .current_dir(&env.folder),
    );
    eventually("the demo", || demo.stdout().contains("Ctrl-C"));
    let said = demo.stdout();
    let answers: Vec<(&str, Ran)> = (said
        .split("\n# ")
        .filter(|example| example.starts_with(|c: char| c.is_ascii_digit())))
    .map(|example| {
        (
            &example[..3],
            Ran::of(Command::new("sh").args(["-c", example.lines().nth(1).unwrap()])),
        )
    })
    .collect();
    demo.signal(Signal::TERM);
    assert!(
        demo.wait().success()
            && ports
                .iter()
                .all(|(_, free)| std::net::TcpStream::connect(free).is_err())
    );
    assert_eq!(
        answers.iter().map(|answer| answer.0).collect::<Vec<_>>(),
        ["201", "401", "403", "200", "200", "403", "200", "201", "200"]
    );
    let [allowed, refused] = [3, 4].map(|index| &answers[index].1.stdout);
    assert!(allowed.contains("two lamps") && refused.contains(r#""isError":true"#));
    answers
        .iter()
        .for_each(|(status, ran)| assert!(ran.stdout.starts_with(&format!("HTTP/1.1 {status}")), "{ran:?}"));
}
