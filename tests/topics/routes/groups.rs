//! `[[groups]]`, and routes that leave `methods` out.

use aaf_tests::env::TestEnv;

const START: &str = r#"scopes = ["a", "b"]
[jwt]
issuer = "https://issuer.example"
jwks_url = "https://issuer.example/jwks"
[upstreams.one]
servers = ["http://127.0.0.1:1"]
[upstreams.two]
servers = ["http://127.0.0.1:2"]
"#;

#[test]
fn a_group_is_shorthand_for_its_routes() {
    let grouped = r#"
        [[groups]]
        prefix = "/o/{o}/"
        upstream = "one"
        auth = ["api_key", "jwt"]
        scopes = ["a"]
        forward_credentials = true
        require = { org = "{o}" }
        routes = [
            { path = "/", methods = ["GET"] },
            { path = "/u/{u}", scopes = ["b", "a"], auth = ["jwt"], upstream = "two", forward_credentials = false, require = { subject = "{u}" } },
        ]
        [[groups]]
        upstream = "two"
        public = true
        [[groups.routes]]
        path = "/page"
        [[groups.routes]]
        path = "/own"
        auth = ["jwt"]"#;
    let plain = r#"routes = [
        { path = "/o/{o}", methods = ["GET"], upstream = "one", auth = ["api_key", "jwt"], scopes = ["a"], forward_credentials = true, require = { org = "{o}" } },
        { path = "/o/{o}/u/{u}", upstream = "two", auth = ["jwt"], scopes = ["a", "b"], require = { org = "{o}", subject = "{u}" } },
        { path = "/page", upstream = "two", public = true },
        { path = "/own", upstream = "two", auth = ["jwt"] },
    ]
    "#;
    let env = TestEnv::new("");
    let routes = |config: String| {
        env.write("gateway.toml", config);
        env.run("routes --json").json()
    };
    assert_eq!(
        routes(format!("{START}{grouped}")),
        routes(format!("{plain}{START}"))
    );
}

#[test]
fn a_route_cannot_loosen_its_groups_require_or_scopes() {
    let (env, gateway) = TestEnv::serving(
        r#"[[groups]]
        upstream = "firewall"
        auth = ["api_key"]
        scopes = ["audit:read"]
        require = { org = ["acme", "globex"] }
        routes = [{ path = "/x", scopes = [], require = { org = ["acme", "initech"] } }]"#,
    );
    let status = |org: &str, scopes: &str| gateway.request("GET /x").key(&env.admin(org, scopes)).status();
    assert_eq!(
        ["acme", "globex", "initech"].map(|org| status(org, "audit:read")),
        [200, 403, 403]
    );
    assert_eq!(status("acme", "policies:read"), 403);
}

#[test]
fn an_error_points_at_the_line_where_the_value_was_written() {
    let env = TestEnv::new("");
    let two = "routes = [{ path = \"/a\" }, { path = \"/b\" }]";
    let many = format!(
        "routes = [{}]",
        String::from_iter((0..150).map(|n| format!("{{ path = \"/r{n}\" }},")))
    );
    for (fields, routes, cause) in [
        (
            "upstream = \"three\" # here\nauth = [\"jwt\"]",
            two,
            "unknown upstream `three`",
        ),
        ("USUAL\nscopes = [\"c\"] # here", two, "unknown scope `c`"),
        (
            "USUAL\nscopes = \"a\" # here",
            "routes = [{ path = \"/a\", scopes = [\"b\"] }]",
            "a list in brackets",
        ),
        ("USUAL\nshadw = true # here", &many, "unknown field `shadw`"),
        ("USUAL\nmax_body = \"large\" # here", two, "write a size"),
        (
            "USUAL\nmethods = [\"GET\"] # here",
            two,
            "a group has no `methods`",
        ),
        ("USUAL\ngroups = [] # here", two, "groups do not nest"),
        ("USUAL\nprefix = \"v1\" # here", two, "starts with a slash"),
        (
            "USUAL\nprefix = \"/{*rest}\" # here",
            two,
            "a prefix cannot end in",
        ),
        (
            "USUAL\nrequire = { org = \"{o}\" } # here",
            two,
            "has no parameter",
        ),
        (
            "USUAL\nprefix = \"/v1\"",
            "routes = [\n{ path = \"a\" }, # here\n]",
            "starts with a slash",
        ),
        (
            "USUAL",
            "routes = [\n{ path = \"/a\", public = true }, # here\n]",
            "cannot hold a public route",
        ),
        (
            "USUAL",
            "routes = [\n{ path = \"/a\" },\n{ path = \"/a\" }, # here\n]",
            "two routes claim",
        ),
        (
            "auth = [\"jwt\"]",
            "routes = [\n{ path = \"/a\" }, # here\n]",
            "missing field `upstream`",
        ),
    ] {
        let fields = fields.replace("USUAL", "upstream = \"one\"\nauth = [\"jwt\"]");
        env.assert_error_at_mark(&format!("{START}[[groups]]\n{fields}\n{routes}\n"), cause);
    }
    env.assert_error_at_mark(
        &format!("{START}[key_api]\n[[groups]] # here\nroutes = []\n"),
        "this group has no routes",
    );
}

#[test]
fn a_broken_group_does_not_hold_up_a_revocation() {
    let env = TestEnv::new("");
    let key = env.agent();
    env.configure("[[groups]]\nprefix = 7\nupstream = \"${UNSET_VARIABLE}\"\n[key_api]\nauth = 7");
    env.revoke(&key);
}

#[test]
fn a_route_with_no_methods_takes_those_that_the_others_leave() {
    let (env, gateway) = TestEnv::serving(
        r#"routes = [
            { path = "/x/{id}", upstream = "firewall", auth = ["api_key"] },
            { path = "/x/{other}", methods = ["GET", "DELETE"], upstream = "firewall", auth = ["api_key"], scopes = ["admin:*"] },
        ]"#,
    );
    let key = env.agent();
    for (method, status) in [
        ("GET", 403),
        ("HEAD", 403),
        ("DELETE", 403),
        ("POST", 200),
        ("PURGE", 200),
        ("delete", 405),
    ] {
        assert_eq!(
            gateway.request(&format!("{method} /x/7")).key(&key).status(),
            status,
            "{method}"
        );
    }
    let listed = env.run("routes").assert_success();
    assert!(
        listed
            .lines()
            .any(|line| line.starts_with("OTHER") && line.contains("/x/{id}")),
        "{listed}"
    );
}
