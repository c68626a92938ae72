//! Names that resemble a credential are taken, and credentials in a name's place are not repeated.

use aaf_tests::env::TestEnv;
use aaf_tests::wait::eventually;
use serde_json::json;

#[test]
fn a_name_with_the_letters_of_a_credential_is_accepted() {
    let (env, gateway) = TestEnv::serving("");
    for subject in ["joeyJones", "honeyJarOfTheNorthernTeam"] {
        let token = env.token(json!({ "sub": subject }));
        env.run(&format!("users revoke {subject}")).assert_success();
        eventually("the token to stop", || gateway.try_token(&token) == 401);
        assert_eq!(
            env.run(&format!("keys audit {subject} --json")).json()[0]["target"],
            subject
        );
    }
    env.create("--org aaf_corp --name aaf_bot --type agent");
}

#[test]
fn a_path_with_the_prefix_of_a_key_is_accepted_and_named_in_errors() {
    let env = TestEnv::new("");
    std::fs::create_dir(env.path("aaf_gateway")).unwrap();
    env.write("aaf_gateway/gateway.toml", env.config_with(""));
    env.run(&format!(
        "check --config {}",
        env.path("aaf_gateway/gateway.toml").display()
    ))
    .assert_success();
    for path in ["/etc/aaf_gateway/gateway.toml", "aaf_prod/gateway.toml"] {
        let ran = env.run(&format!("check {path}"));
        assert!(ran.code == 2 && ran.stderr.contains(path), "{}", ran.stderr);
    }
}

#[test]
fn a_credential_in_the_wrong_place_is_never_repeated() {
    let env = TestEnv::new("");
    let long = [
        env.agent().secret,
        env.token(json!({})),
        "aaf_live_4f9Kq2Lm8Zx7Cv1Bn5Rt3Wy6".into(),
    ];
    let commands = [
        "check",
        "keys revoke",
        "keys show",
        "keys import",
        "keys list --status",
        "users revoke",
    ];
    let storing = ["users revoke --exact", "keys create --org a --type agent --name"];
    let cases = long.iter().flat_map(|secret| {
        commands
            .iter()
            .chain(&storing)
            .map(move |command| (command, &**secret))
    });
    for (command, secret) in cases.chain(commands.iter().map(|command| (command, "aaf_short"))) {
        let ran = env.run(&format!("{command} {secret}"));
        assert!(
            ran.code != 0 && !(ran.stdout + &ran.stderr).contains(secret),
            "{command} {secret}"
        );
    }
}
