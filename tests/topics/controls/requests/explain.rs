//! What `explain` says of the controls.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use serde_json::Value;

#[track_caller]
fn detail<'a>(explanation: &'a Value, name: &str) -> &'a str {
    let mut checks = explanation["checks"].as_array().unwrap().iter();
    checks.find(|check| check["check"] == name).unwrap()["detail"]
        .as_str()
        .unwrap()
}

#[test]
fn a_real_key_and_a_described_one_meet_the_controls_in_the_store() {
    let env = TestEnv::new("limits.org_rate = { requests = 9, per = \"1m\" }");
    let key = env.agent();
    env.run("agents set bot --org acme --allow-from 10.0.0.0/8 --rate-limit 5/1m")
        .assert_success();
    let explain = |from: &str| {
        let command = format!("explain GET /v1/actions --json --from {from}");
        [
            Ran::with_input(&mut env.command(&format!("{command} --stdin")), &key.secret).json(),
            env.run(&format!("{command} --org acme --name bot")).json(),
        ]
    };
    for allowed in explain("10.1.2.3") {
        assert_eq!(
            detail(&allowed, "controls"),
            "not suspended; 10.1.2.3 is in 10.0.0.0/8"
        );
        assert_eq!(
            detail(&allowed, "rate"),
            "unless the agent is over 5 per 1m, or the organization is over 9 per 1m"
        );
    }
    for refused in explain("192.0.2.1") {
        assert_eq!(refused["reason"], "address_not_allowed");
        assert!(detail(&refused, "controls").contains("192.0.2.1 is not in 10.0.0.0/8"));
    }
    env.run("agents suspend bot --org acme").assert_success();
    for refused in explain("10.1.2.3") {
        assert_eq!(refused["message"], super::AGENT_SUSPENDED);
    }
}

#[test]
fn a_person_is_told_of_required_mfa_and_of_its_waiver() {
    let env = TestEnv::new("");
    env.agent();
    env.run("orgs set acme --require-mfa true").assert_success();
    let explain = |line: &str| {
        env.run(&format!("explain {line} --json --org acme --aal aal1"))
            .json()
    };
    assert_eq!(explain("GET /any/thing")["reason"], "mfa_required");
    let waived = explain("POST /v1/mfa/recovery-codes/verify");
    assert!(
        detail(&waived, "controls").contains("the route waives"),
        "{waived}"
    );
}

#[test]
fn a_store_that_cannot_be_read_gets_a_warning() {
    let env = TestEnv::new("store.url = \"sqlite:keys.db\"");
    env.write("keys.db", "this is no database ".repeat(100));
    let ran = env.run("explain GET /v1/actions --json --org acme --name bot");
    assert!(ran.stderr.contains("leaves out what is set"), "{}", ran.stderr);
    assert_eq!(ran.json()["status"], 200);
}

#[test]
fn the_table_says_so_when_no_control_is_set() {
    let env = TestEnv::new("");
    env.agent();
    let command = "explain GET /v1/actions --org acme --name bot";
    let table = env.run(command).stdout;
    assert!(
        table
            .lines()
            .any(|line| line.starts_with("controls") && line.contains("none applies")),
        "{table}"
    );
    assert_eq!(
        env.run(&format!("{command} --json")).json()["checks"][3]["check"],
        "permission"
    );
}
