//! No report of a config holds a secret. Each secret here has the word `hidden` in it.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use serde_json::json;

/// A file with a secret at or beside an error, and some of what must still be said.
const FILES: [(&str, &str); 24] = [
    (
        r#"jwt = { issuer = "https://tokens.test", hs256_secret = "hidden", audence = "a" }"#,
        "https://tokens.test",
    ),
    (
        r#"jwt = { org_claim = "path", hs256_secret = 'hidden', issuer = 1 }"#,
        "issuer = 1",
    ),
    ("jwt = {\n  hs256_secret = \"hidden\",\n}", "needs `issuer`"),
    ("jwt.\"hs256_secret\" = [\"hidden\"]", "expected a string"),
    ("jwt.'hs256_secret' = 'hidden'", "short enough"),
    ("jwt = \"hidden\"", "expected a table"),
    ("[jwt]\nsigning = \"hidden\"", "unknown field `signing`"),
    (
        "[jwt]\nhs256_secret = \"${AAF_TEST_UNSET:-hidden}\"",
        "short enough",
    ),
    (
        "[jwt]\nhs256_secret = \"${AAF_TEST_UNSET}hidden${AAF_TEST_UNSET}\"",
        "is not set",
    ),
    ("[jwt]\nissuer = 1 # the old one was hidden", "issuer = 1"),
    (
        "[jwt]\njwks_url = \"http://auth.test/jwks?apikey=hidden\"",
        "http://auth.test/jwks?",
    ),
    (
        "[jwt]\njwks_url = \"user:hidden@auth.test/jwks\"",
        "@auth.test/jwks",
    ),
    ("[roles]\nhs256_secret = \"hidden\"", "expected a list"),
    ("[redis]\nauth = \"hidden\"", "unknown field `auth`"),
    (
        "[redis]\ncluster = [\n  \"redis://:hidden@a:x\",\n  \"hidden\",\n]",
        "not a Redis URL",
    ),
    (
        "[store]\nurl = \"host=db password=hidden\"",
        "starts with sqlite:",
    ),
    (
        "[store]\nurl = \"postgres://db/a?sslmode=no&password=hidden\"",
        "sslmode",
    ),
    (
        "[tls]\ncert_file = \"a\"\nkey_file = '''\n-----BEGIN PRIVATE KEY-----\nhidden\n'''",
        "cannot be read",
    ),
    (
        "[[routes]]\npath = \"https://a.test/?k=hidden\"\nupstream = \"https://u:hidden@a.test\"",
        "unknown upstream",
    ),
    // The rest are not TOML.
    ("[jwt]\nhs256_secret = hidden hidden", "hs256_secret = "),
    ("[jwt]\nhs256_secret \"hidden\"", "not valid TOML"),
    (
        "[jwt]\nhs256_secret = \"hidden\nhidden==\"\nissuer = https://tokens.test",
        "not valid TOML",
    ),
    ("[jwt]\nissuer = \"a\" hs256_secret: “hidden”", "curly quote"),
    (
        "[server]\nlisten = 127.0.0.1:8080\nhidden",
        "listen = 127.0.0.1:8080",
    ),
];

#[test]
fn no_command_prints_a_secret() {
    let env = TestEnv::new("");
    for (text, told) in FILES {
        env.write("bad.toml", text);
        let said = env.run("check --config bad.toml").fails(told);
        assert!(!said.contains("hidden"), "{said}");
        for command in [
            "check --json",
            "explain GET /",
            "diff gateway.toml bad.toml",
            "serve",
        ] {
            let said = env.run(&format!("{command} --config bad.toml")).fails("bad.toml");
            assert!(!said.contains("hidden"), "{command}: {said}");
        }
    }
}

#[test]
fn the_log_of_a_refused_reload_holds_no_secret() {
    let (env, gateway) = TestEnv::serving("");
    let test = r#"tests = [{ request = "GET /any/a?apikey=hidden", status = 200 }]"#;
    let route = r#"routes = [{ path = "a?k=hidden", upstream = "https://a.test/?k=hidden", public = true }]"#;
    for (changes, cause) in [(test, "gets 401, not 200"), (route, "unknown upstream")] {
        env.configure(changes);
        gateway.await_log(cause);
    }
    assert!(
        !gateway.process.stderr().contains("hidden"),
        "{}",
        gateway.process.stderr()
    );
}

#[test]
fn diff_and_explain_show_a_url_without_its_secrets() {
    let env = TestEnv::new("");
    env.write(
        "new.toml",
        env.config_with(r#"jwt.issuer = "https://u:hidden@tokens.test/?apikey=hidden""#),
    );
    let explain = &mut env.command("explain GET /any/a --stdin --config new.toml");
    for said in [
        env.run("diff gateway.toml new.toml").assert_success(),
        Ran::with_input(explain, &env.token(json!({}))).assert_success(),
    ] {
        assert!(
            said.contains("@tokens.test/?") && !said.contains("hidden"),
            "{said}"
        );
    }
}
