//! What `check` says of `[issuers]`.

use aaf_tests::env::TestEnv;

const START: &str = r#"upstreams.api.servers = ["http://127.0.0.1:1"]
routes = [{ path = "/x", upstream = "api", auth = ["api_key"] }]
"#;

const GITHUB: &str =
    "[issuers.github]\nissuer = 'https://token.actions.githubusercontent.com'\naudience = 'api'";
const PEOPLE: &str = "audience = 'api'\nmax_scopes = []";

fn agent(claims: &str) -> String {
    format!(
        "{GITHUB}\n[[issuers.github.agents]]\norg = 'acme'\nname = 'bot'\nscopes = []\nclaims = {claims} # here"
    )
}

#[test]
fn each_mistake_is_an_error_at_its_line() {
    let env = TestEnv::new("");
    let named = |name: &str| format!("[issuers.{name}] # here\nissuer = 'https://a.example'\n{PEOPLE}");
    let at = |issuer: &str| format!("[issuers.a]\nissuer = '{issuer}' # here\n{PEOPLE}");
    let with = |line: &str| format!("[issuers.a]\nissuer = 'https://a.example'\n{PEOPLE}\n{line} # here");
    let first = format!("[issuers.A]\nissuer = 'https://first.example'\n{PEOPLE}\n");
    let jwt = "[jwt]\nissuer = 'https://first.example'\njwks_url = 'https://first.example/jwks'\n";
    for (config, cause) in [
        (named("jwt"), "cannot be named"),
        (named("api_key"), "cannot be named"),
        (named("'a:b'"), "letters, digits"),
        (first.clone() + &named("a"), "only in letter case"),
        (
            first.replace(".A", ".Z") + &at("https://first.example"),
            "[issuers.Z] has the same issuer",
        ),
        (
            jwt.to_owned() + &at("https://first.example"),
            "[jwt] has the same issuer",
        ),
        (at("http://a.example"), "https://"),
        (at("login.example"), "https://"),
        (at("https://accounts.google.com"), "anyone can get a token"),
        (at("https://gitlab.com/"), "anyone can get a token"),
        (
            at("https://accounts.google.com") + "\nclaims.email_verified = true",
            "anyone can get a token",
        ),
        (with("jwks_url = 'http://keys.example'"), "https://"),
        (with("org = 'acme'\norg_claim = 'org'"), "not both"),
        (with("claims.tid = '*'"), "pins nothing"),
        (with("claims.tid = ['a', '*']"), "pins nothing"),
        (with("claims.tid = []"), "at least one"),
        (with("claims.tid = ''"), "cannot be empty"),
        (with("claims.realm.roles = 'x'"), "needs quotes"),
        (with("mfa = { claim = 'amr', any_of = ['*'] }"), "pins nothing"),
        (
            named("a").replace("audience = 'api'", "claims.azp = 'x'"),
            "needs `audience`",
        ),
        (named("a").replace("max_scopes = []", ""), "needs `max_scopes`"),
        (agent("{}"), "needs `claims`"),
        (agent("{ sub = 'repo:*' }"), "anyone can get a token"),
        (
            agent("{ sub = ['repo:acme/app:*', 'r*'] }"),
            "anyone can get a token",
        ),
        (agent("{ sub = 'repo:acme@12*' }"), "anyone can get a token"),
        (agent("{ repository_id = '74*' }"), "anyone can get a token"),
        (agent("{ repository = 'acme*' }"), "anyone can get a token"),
        (agent("{ '/ref' = 'refs/heads/main' }"), "anyone can get a token"),
        (
            at("https://gitlab.com") + "\nclaims.sub = 'project_path:*'",
            "anyone can get a token",
        ),
        (
            agent("{ ref = 'refs/heads/main', environment = 'production' }"),
            "anyone can get a token",
        ),
        (
            agent("{ repository_id = 7 }")
                .replace(" # here", "")
                .replace("scopes = []", "scopes = ['admin:*'] # here"),
            "no agent may hold",
        ),
        (
            agent("{ repository_id = 7 }")
                .replace(" # here", "")
                .replace("'bot'", "'bot ' # here"),
            "pass for another",
        ),
        (
            "[[groups]]\nupstream = 'api'\nauth = ['okta'] # here\nroutes = [{ path = '/y' }]".into(),
            "unknown value `okta`",
        ),
        ("[key_api]\nauth = ['okta'] # here".into(), "unknown value `okta`"),
    ] {
        env.assert_error_at_mark(&format!("{START}{config}\n"), cause);
    }
    let cognito = named("a").replace("audience = 'api'", "claims.client_id = 'x'");
    let company = at("https://accounts.google.com") + "\nclaims.hd = 'acme.example'";
    for config in [cognito, company] {
        assert_eq!(env.problems_in(&format!("{START}{config}\n"), "errors"), []);
    }
}

#[test]
fn a_rule_that_pins_only_a_name_gets_a_warning() {
    let env = TestEnv::new("");
    for (claims, warns) in [
        ("{ repository = 'acme/app', ref = 'refs/heads/main' }", true),
        ("{ repository_owner = 'acme' }", true),
        ("{ repository = 'acme/app', run_id = '1' }", true),
        ("{ sub = 'repo:acme/app:environment:a@b' }", true),
        ("{ sub = 'repo:acme/app:*' }", true),
        ("{ project_path = 'acme/app' }", true),
        ("{ sub = 'system:serviceaccount:shop:worker' }", true),
        ("{ '/kubernetes.io/namespace' = 'shop' }", true),
        ("{ repository = 'acme/app', repository_id = '7*' }", true),
        ("{ repository = 'acme/app', repository_owner_id = '7' }", false),
        ("{ sub = 'repo:acme@7/app@74:*' }", false),
        ("{ repository_id = '74', ref = 'refs/heads/main' }", false),
        (
            "{ '/kubernetes.io/namespace' = 'shop', '/kubernetes.io/serviceaccount/uid' = 'e1' }",
            false,
        ),
    ] {
        let warnings = env.problems_in(&format!("{START}{}\n", agent(claims)), "warnings");
        let messages: Vec<&str> = warnings.iter().map(|(_, message)| message.as_str()).collect();
        let expected = warns.then_some("this rule pins only a name, which someone else could register later");
        assert_eq!(messages, expected.as_slice(), "{claims}");
    }
}

#[test]
fn a_rewrite_cannot_open_a_path_to_another_issuer() {
    let config = String::from(
        r#"upstreams.api.servers = ["http://127.0.0.1:1"]
        issuers.a = { issuer = "https://a.example", audience = "api", max_scopes = [] }
        issuers.b = { issuer = "https://b.example", audience = "api", max_scopes = [] }
        routes = [
            { path = "/admin/{*rest}", upstream = "api", auth = ["a"] },
            { path = "/v2/{*rest}", strip_prefix = "/v2", upstream = "api", auth = ["b"] },
        ]"#,
    );
    let env = TestEnv::new("");
    assert!(env.problems_in(&config, "errors")[0].1.contains("/admin/"));
    assert_eq!(
        env.problems_in(&config.replace(r#"["b"]"#, r#"["a"]"#), "errors"),
        []
    );
}

#[test]
fn what_may_not_do_what_was_meant_gets_a_warning() {
    let env = TestEnv::new("");
    let twin =
        "[[issuers.github.agents]]\norg = 'acme'\nname = 'twin'\nscopes = []\nclaims.repository_id = 7";
    for (config, said) in [
        (agent("{ azp = 'app' }"), "no pinned claim is known"),
        (
            format!("{}\n{twin}", agent("{ repository_id = 7 }")),
            "same claims",
        ),
        (
            format!(
                "store = {{ url = 'postgres://a@127.0.0.1/keys', query = 'SELECT $1' }}\n{}",
                agent("{ repository_id = 7 }")
            ),
            "no workload can be suspended",
        ),
        (
            format!("[issuers.a]\nissuer = 'https://a.example/.well-known/openid-configuration'\n{PEOPLE}"),
            "URL of a document",
        ),
    ] {
        let warnings = env.problems_in(&format!("{START}{config}\n"), "warnings");
        assert!(
            warnings.iter().any(|(_, message)| message.contains(said)),
            "{said}: {warnings:?}"
        );
    }
}
