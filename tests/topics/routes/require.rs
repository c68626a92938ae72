//! `require`: whose resource a path is.

use aaf_tests::env::{Key, TestEnv};
use serde_json::json;

use crate::streams::{assert_cut, open};

const SERVICE: &str = "[upstreams.service]\nservers = [\"http://127.0.0.1:1\"]\n";

fn route(path: &str, more: &str) -> String {
    format!(r#"routes = [{{ path = "{path}", upstream = "firewall", auth = ["api_key", "jwt"]{more} }}]"#)
}

#[test]
fn a_path_opens_only_to_the_organization_that_it_names() {
    let rule = r#", require = { org = "{org}" }, scopes = ["audit:read"], shadow = true"#;
    let (env, gateway) = TestEnv::serving(&route("/orgs/{org}/{**rest}", rule));
    let admin = env.admin("acme", "admin:*");
    for (org, status) in [
        ("acme", 200),
        ("%61cme", 200),
        ("globex", 403),
        ("ACME", 403),
        ("acme;globex", 403),
        ("acme;", 403),
        ("acme%20", 403),
        ("%2561cme", 403),
        ("acm", 403),
        ("acme/../globex", 400),
    ] {
        let path = format!("/orgs/{org}/x");
        let answer = gateway.request(&format!("DELETE {path}")).key(&admin).send();
        assert_eq!(answer.status, status, "{org}");
        let explained = env
            .run(&format!(
                "explain DELETE {path} --scopes admin:* --org acme --json"
            ))
            .json();
        assert_eq!(explained["reason"], gateway.logged(&answer)["reason"], "{org}");
    }
    assert_eq!(env.upstream.count(), 2);

    let refusal = gateway.request("GET /orgs/globex").key(&env.agent()).send();
    assert_eq!(
        refusal.error(403, "FORBIDDEN"),
        "Caller may not access this resource"
    );
    assert_eq!(gateway.logged(&refusal)["reason"], "caller_mismatch");
    let person_of = |org| env.token(json!({ "app_metadata": { "org_id": org } }));
    for (org, path, status) in [
        (json!("a b"), "a%20b", 200),
        (json!("a b"), "a+b", 403),
        (json!("a;b"), "a%3Bb", 200),
        (json!("a;b"), "a;b", 403),
        (json!("équipe"), "%C3%A9quipe", 200),
        (json!(null), "null", 403),
    ] {
        assert_eq!(
            gateway
                .request(&format!("GET /orgs/{path}/x"))
                .token(&person_of(org))
                .status(),
            status,
            "{path}"
        );
    }
}

#[test]
fn a_list_keeps_staff_routes_from_a_customers_admin_and_comes_before_scopes() {
    let rule = r#", require = { org = ["internal", "support"] }, scopes = ["admin:*"]"#;
    let (env, gateway) = TestEnv::serving(&route("/staff", rule));
    let reason = |key: &Key| gateway.logged(&gateway.request("GET /staff").key(key).send())["reason"].clone();
    assert_eq!(reason(&env.admin("support", "admin:*")), "ok");
    assert_eq!(reason(&env.admin("internal", "audit:read")), "scope_missing");
    assert_eq!(reason(&env.admin("acme", "admin:*")), "caller_mismatch");
    assert_eq!(reason(&env.agent()), "caller_mismatch");
}

#[test]
fn a_subject_and_an_agent_can_be_bound_too() {
    let (env, gateway) = TestEnv::serving(
        r#"routes = [
            { path = "/users/{user}.json", upstream = "firewall", auth = ["api_key", "jwt"], require = { subject = "{user}" } },
            { path = "/o/{o}/agents/{name}", upstream = "firewall", auth = ["api_key", "jwt"], require = { org = "{o}", agent = "{name}" } },
        ]
        tests = [
            { request = "GET /users/u1.json", caller = { auth = "jwt", subject = "u1" }, status = 200 },
            { request = "GET /users/u2.json", caller = { auth = "jwt", subject = "u1" }, status = 403 },
            { request = "GET /o/acme/agents/bot", caller = { org = "acme", agent = "bot" }, status = 200 },
            { request = "GET /o/acme/agents/bot", caller = { org = "globex", agent = "bot" }, status = 403 },
        ]"#,
    );
    let token = env.token(json!({}));
    for (path, status) in [
        ("/users/user-1.json", 200),
        ("/users/user-2.json", 403),
        ("/o/acme/agents/user-1", 403),
    ] {
        assert_eq!(
            gateway.request(&format!("GET {path}")).token(&token).status(),
            status,
            "{path}"
        );
    }
    let key = env.agent();
    let mint = gateway.request("POST /v1/auth/child-keys").key(&key);
    let child = Key::from(&mint.json(json!({ "label": "run" })).send().json());
    let namesake = env.create("--org globex --name bot --type agent");
    let status = |path: &str, key: &Key| gateway.request(&format!("GET {path}")).key(key).status();
    assert_eq!(
        [&key, &child, &namesake].map(|key| status("/o/acme/agents/bot", key)),
        [200, 200, 403]
    );
    assert_eq!(status("/o/acme/agents/other", &key), 403);
    assert_eq!(
        [&key, &child].map(|caller| status(&format!("/users/{}.json", key.id), caller)),
        [200, 403]
    );
}

#[test]
fn a_stream_ends_when_a_reload_binds_its_path() {
    let (env, gateway) = TestEnv::serving(&route("/o/{o}/events", ""));
    let stream = open(gateway.request("GET /o/globex/events?100").key(&env.agent()));
    env.configure(&route("/o/{o}/events", r#", require = { org = "{o}" }"#));
    gateway.reload();
    assert_cut(stream);
}

#[test]
fn diff_reports_a_binding_that_is_added_dropped_or_moved() {
    let bound = |path: &str| route(path, r#", require = { org = "{o}" }"#);
    let listed = |orgs: &str| route("/x/{o}/{id}", &format!(", require = {{ org = {orgs} }}"));
    let open = route("/x/{o}/{id}", "");
    let owner = |segment: u8| format!("agent keys whose org is {{o}} (segment {segment})");
    let others = || "all other agent keys".to_owned();
    for (old, new, gains, loses) in [
        (open.clone(), bound("/x/{o}/{id}"), vec![], vec![others()]),
        (bound("/x/{o}/{id}"), open, vec![others()], vec![]),
        (
            bound("/x/{o}/{id}"),
            bound("/x/{id}/{o}"),
            vec![owner(3)],
            vec![owner(2)],
        ),
        (
            listed(r#"["a", "b"]"#),
            listed(r#"["a", "c"]"#),
            vec!["agent keys whose org is c".into()],
            vec!["agent keys whose org is b".into()],
        ),
        (
            bound("/x/{o}/{id}"),
            bound("/x/{n}/{id}").replace("{o}", "{n}"),
            vec![],
            vec![],
        ),
    ] {
        let env = TestEnv::new(&old);
        env.write("new.toml", env.config_with(&new));
        let change = env.run("diff gateway.toml new.toml --json").json()["changes"][0].take();
        let agents = |field: &str| {
            let names = change[field]
                .as_array()
                .unwrap()
                .iter()
                .map(|name| name.as_str().unwrap().to_owned());
            Vec::from_iter(names.filter(|name| name.contains("agent keys")))
        };
        assert_eq!((agents("gains"), agents("loses")), (gains, loses), "{new}");
    }
}

#[test]
fn diff_sees_that_a_suffix_changes_whose_a_path_is() {
    let bound = |path: &str| {
        format!(
            "[[routes]]\npath = '{path}'\nupstream = 'firewall'\nauth = ['api_key']\nrequire = {{ org = '{{o}}' }}\n"
        )
    };
    let env = TestEnv::new(&bound("/x/{o}"));
    env.write(
        "new.toml",
        env.config_with(&(bound("/x/{o}") + &bound("/x/{o}.json"))),
    );
    let change = env.run("diff gateway.toml new.toml --json").json()["changes"][0].take();
    assert_eq!(change["path"], "/x/*.json");
    assert_ne!(change["gains"], serde_json::json!([]));
}

#[test]
fn check_names_the_line_of_a_require_that_cannot_work() {
    let env = TestEnv::new("");
    for (path, access, require, cause) in [
        (
            "/o/{org}",
            "auth = [\"api_key\"]",
            r#"{ org = "{tenant}" }"#,
            "has no parameter `{tenant}`",
        ),
        (
            "/o/{*rest}",
            "auth = [\"api_key\"]",
            r#"{ org = "{rest}" }"#,
            "needs one segment",
        ),
        ("/{o}/{o}", "auth = [\"api_key\"]", r#"{ org = "{o}" }"#, "twice"),
        (
            "/o/{org}",
            "public = true",
            r#"{ org = "{org}" }"#,
            "a public route has no caller",
        ),
        (
            "/a/{name}",
            "auth = [\"api_key\"]",
            r#"{ agent = "{name}" }"#,
            "`agent` needs `org`",
        ),
        (
            "/staff",
            "auth = [\"api_key\"]",
            r#"{ org = "internal" }"#,
            "values in a list",
        ),
        (
            "/o/{org}",
            "auth = [\"api_key\"]",
            r#"{ org = ["{org}"] }"#,
            "without the brackets",
        ),
        (
            "/staff",
            "auth = [\"api_key\"]",
            "{ org = [] }",
            "at least one value",
        ),
        (
            "/staff",
            "auth = [\"api_key\"]",
            "{ org = 7 }",
            "write a parameter of the path",
        ),
        (
            "/staff",
            "auth = [\"api_key\"]",
            r#"{ orgs = ["a"] }"#,
            "unknown field `orgs`",
        ),
    ] {
        let config = format!(
            "{SERVICE}[[routes]]\npath = \"{path}\"\nupstream = \"service\"\n{access}\nrequire = {require} # here\n"
        );
        env.assert_error_at_mark(&config, cause);
    }
}

#[test]
fn check_warns_of_a_tenants_parameter_that_nothing_binds() {
    let env = TestEnv::new("");
    let guarded = "auth = [\"api_key\"]";
    for (name, rest, count) in [
        ("org", guarded, 1),
        ("org_id", guarded, 1),
        ("tenant", guarded, 1),
        ("organizationId", guarded, 1),
        ("organ", guarded, 0),
        ("org", "public = true", 0),
        ("org", "auth = [\"api_key\"]\nrequire = {}", 0),
        ("org", "auth = [\"api_key\"]\nrequire = { org = [\"staff\"] }", 0),
    ] {
        let config =
            format!("{SERVICE}[[routes]]\npath = \"/x/{{{name}}}\"\nupstream = \"service\"\n{rest}\n");
        assert_eq!(env.problems_in(&config, "warnings").len(), count, "{config}");
    }
}
