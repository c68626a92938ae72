//! `${file:PATH}`.

use std::fs;
use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::issuer::Signer;
use aaf_tests::process::Ran;
use aaf_tests::wait::eventually;
use serde_json::json;

const CONFIG: &str = r#"jwt.hs256_secret = "${file:secret}""#;
const FIRST: &str = "first-é-${NOT_A_VARIABLE}-\"-0123456789abcdef";
const SECOND: &str = "second-0123456789abcdef0123456789abcdef";

fn token(secret: &str) -> String {
    Signer::hs256("any", secret.as_bytes()).token(json!({}))
}

#[test]
fn a_secret_is_read_beside_the_config_and_followed_and_kept_when_its_file_breaks() {
    let env = TestEnv::new(CONFIG);
    env.write("secret", format!("{FIRST}\n"));
    let mut check = env.command("check --config");
    Ran::of(check.arg(env.path("gateway.toml")).current_dir("/")).assert_success();
    let gateway = env.serve();
    assert_eq!(gateway.try_token(&token(FIRST)), 200);

    env.write("secret", SECOND);
    eventually("the new secret", || gateway.try_token(&token(SECOND)) == 200);
    assert_eq!(gateway.try_token(&token(FIRST)), 401);

    env.write("secret", "");
    gateway.await_log("the file `secret` is empty");
    fs::remove_file(env.path("secret")).unwrap();
    gateway.await_log("the file `secret` cannot be read");
    assert_eq!(gateway.try_token(&token(SECOND)), 200);

    env.write("secret", FIRST);
    eventually("the first secret", || gateway.try_token(&token(FIRST)) == 200);
    assert!(!gateway.process.stderr().contains("0123456789abcdef"));
}

#[test]
fn a_file_as_windows_saves_it_gives_the_same_secret() {
    let env = TestEnv::new(CONFIG);
    let marked = format!("\u{FEFF}{FIRST}\r\n");
    for bytes in [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        env.write("secret", bytes);
        assert_eq!(env.serve().try_token(&token(FIRST)), 200);
    }
}

#[test]
fn a_file_that_cannot_be_a_value_is_named_with_the_cause() {
    let env = TestEnv::new(CONFIG);
    env.run("check").fails("the file `secret` cannot be read");
    Ran::of(Command::new("mkfifo").arg(env.path("secret"))).assert_success();
    env.run("check").fails("not a regular file");
    for (bytes, cause) in [
        (b"\r\n".to_vec(), "is empty"),
        (b"caf\xE9".to_vec(), "is not UTF-8 text"),
        (b"a\0b\0".to_vec(), "is not UTF-8 text"),
        (vec![b'x'; 65_537], "over the limit of 64 KiB"),
    ] {
        env.write("secret", bytes);
        env.run("check").fails(cause);
    }
    env.write("secret", format!("{SECOND}\n\n"));
    assert!(env.run("check").stderr.contains("counts as part of the value"));
    env.configure(r#"jwt.audience = "${file:secret:-other}""#);
    env.run("check").fails("no default");
}

#[test]
fn a_variable_named_file_keeps_its_default() {
    let (env, gateway) = TestEnv::serving(r#"jwt.audience = "${file:-authenticated}""#);
    assert_eq!(gateway.try_token(&env.token(json!({}))), 200);
}

#[test]
fn a_key_command_needs_only_the_files_of_its_own_sections() {
    let env = TestEnv::new(CONFIG);
    env.revoke(&env.agent());
    env.configure(r#"store.url = "${file:store}""#);
    env.run("keys list").fails("the file `store` cannot be read");
    env.write("store", "sqlite:data/keys.db\n");
    assert_eq!(env.run("keys list --json").json()[0]["name"], "bot");
}

#[test]
fn check_and_diff_show_no_text_of_a_file() {
    let env = TestEnv::new("");
    env.write("word", "Hidden-Word\n");
    let everywhere = r#"
        jwt = { issuer = "${file:word}", audience = "${file:word}", org_claim = "${file:word}", jwks_url = "https://${file:word}/k" }
        upstreams.firewall.servers = ["http://${file:word}"]
        scopes = ["${file:word}"]
        roles.approver = ["${file:word}"]
        routes = [{ path = "/${file:word}", upstream = "firewall", auth = ["jwt"], scopes = ["${file:word}"], shadow = true }]
        tests = [{ name = "${file:word}", request = "GET /${file:word}", caller = { auth = "jwt" }, status = 404 }]"#;
    env.write("new.toml", env.config_with(everywhere));
    for (command, says) in [
        ("check --config new.toml", "SHADOW MODE"),
        ("check --json --config new.toml", "failed"),
        ("diff gateway.toml new.toml", "The issuer of tokens: changes"),
        ("diff --json new.toml gateway.toml", "(from a file)"),
    ] {
        let ran = env.run(command);
        let output = ran.stdout + &ran.stderr;
        assert!(output.contains(says), "{output}");
        assert!(!output.to_lowercase().contains("hidden-word"), "{output}");
    }
}
