//! Names that resemble a credential are taken, and credentials in a name's place are not repeated.

use aaf_tests::env::Site;
use aaf_tests::wait::eventually;
use serde_json::json;

#[test]
fn a_name_with_the_letters_of_a_credential_is_accepted() {
    let (site, gateway) = Site::serving("");
    for subject in ["joeyJones", "honeyJarOfTheNorthernTeam"] {
        let token = site.token(json!({ "sub": subject }));
        site.run(&format!("users revoke {subject}")).ok();
        eventually("the token to stop", || gateway.try_token(&token) == 401);
        assert_eq!(site.run(&format!("keys audit {subject} --json")).json()[0]["target"], subject);
    }
    site.create("--org aaf_corp --name aaf_bot --type agent");
}

#[test]
fn a_path_with_the_prefix_of_a_key_is_accepted_and_named_in_errors() {
    let site = Site::new("");
    std::fs::create_dir(site.path("aaf_gateway")).unwrap();
    site.write("aaf_gateway/gateway.toml", site.config_with(""));
    site.run(&format!("check --config {}", site.path("aaf_gateway/gateway.toml").display())).ok();
    for path in ["/etc/aaf_gateway/gateway.toml", "aaf_prod/gateway.toml"] {
        let ran = site.run(&format!("check {path}"));
        assert!(ran.code == 2 && ran.stderr.contains(path), "{}", ran.stderr);
    }
}

#[test]
fn a_credential_in_the_wrong_place_is_never_repeated() {
    let site = Site::new("");
    let long = [site.agent().secret, site.token(json!({})), "aaf_live_4f9Kq2Lm8Zx7Cv1Bn5Rt3Wy6".into()];
    let commands = ["check", "keys revoke", "keys show", "keys import", "keys list --status", "users revoke"];
    let storing = ["users revoke --exact", "keys create --org a --type agent --name"];
    let cases = long
        .iter()
        .flat_map(|secret| commands.iter().chain(&storing).map(move |command| (command, &**secret)));
    for (command, secret) in cases.chain(commands.iter().map(|command| (command, "aaf_short"))) {
        let ran = site.run(&format!("{command} {secret}"));
        assert!(ran.code != 0 && !(ran.stdout + &ran.stderr).contains(secret), "{command} {secret}");
    }
}
