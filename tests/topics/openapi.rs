//! `check --openapi`, and what it shares with `init --openapi`.

mod documents;
mod drafts;

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use aaf_tests::project_text;
use serde_json::{Value, json};

fn projects() -> String {
    project_text("tests/fixtures/projects.openapi.yaml")
}

/// A document with these paths, which are secured unless they say otherwise.
fn document(paths: Value) -> String {
    json!({ "openapi": "3.0.3", "security": [{ "key": [] }], "paths": paths }).to_string()
}

/// Routes for all of [`projects`], which clients reach under `/pm`.
const CONFIG: &str = r#"
scopes = ["projects:read", "projects:write", "projects:export"]
store.url = "sqlite:keys.db"
upstreams.pm = { servers = ["http://127.0.0.1:3000"], base_path = "/api/v2" }
upstreams.other = { servers = ["http://127.0.0.1:3001"] }
[[routes]]
path = "/pm/health"
strip_prefix = "/pm"
upstream = "pm"
public = true
[[groups]]
prefix = "/pm/projects"
strip_prefix = "/pm"
upstream = "pm"
auth = ["api_key"]
routes = [
  { methods = ["GET"], path = "/", scopes = ["projects:read"] },
  { methods = ["POST"], path = "/", scopes = ["projects:write"] },
  { methods = ["GET"], path = "/export", scopes = ["projects:export"] },
  { methods = ["GET"], path = "/{name}", scopes = ["projects:read"] },
  { path = "/{name}", scopes = ["projects:write"] },
  { methods = ["POST"], path = "/{name}:archive", scopes = ["projects:write"] },
]
"#;

/// Each finding's kind, and its operation or else its route. Asserts that the exit status goes by the errors.
#[track_caller]
fn findings(config: &str, document: &str) -> Vec<String> {
    let env = TestEnv::new("");
    env.write("gateway.toml", config);
    let ran = Ran::with_input(
        &mut env.command("check --json --openapi - --upstream pm"),
        document,
    );
    let result: Value = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"));
    let [errors, warnings] = ["errors", "warnings"].map(|list| {
        result["openapi"][list]
            .as_array()
            .unwrap_or_else(|| panic!("{result}"))
    });
    assert_eq!(
        (ran.code, &result["ok"]),
        (i32::from(!errors.is_empty()), &json!(errors.is_empty()))
    );
    let line = |level: &str, finding: &Value| {
        let subject = finding["operation"]
            .as_str()
            .or(finding["route"].as_str())
            .unwrap();
        format!("{level} {}: {subject}", finding["kind"].as_str().unwrap())
    };
    let errors = errors.iter().map(|finding| line("error", finding));
    errors
        .chain(warnings.iter().map(|finding| line("warning", finding)))
        .collect()
}

fn without(route: &str) -> String {
    let lines = CONFIG.lines().filter(|line| !line.contains(route));
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn routes_are_compared_after_base_path_and_strip_prefix() {
    assert_eq!(findings(CONFIG, &projects()), [""; 0]);
    let elsewhere = findings(&CONFIG.replace("/api/v2", "/api/v1"), &projects());
    assert_eq!(
        elsewhere
            .iter()
            .filter(|line| line.starts_with("error no_route"))
            .count(),
        7
    );
    assert_eq!(
        elsewhere
            .iter()
            .filter(|line| line.starts_with("warning no_operation"))
            .count(),
        7
    );
}

#[test]
fn an_operation_that_falls_under_the_pattern_of_another_fails() {
    assert_eq!(
        findings(&without("/export"), &projects()),
        [
            "error under_other_operation: GET /api/v2/projects/export",
            "warning scopes_differ: GET /api/v2/projects/export"
        ]
    );
    assert_eq!(
        findings(&without(":archive"), &projects()),
        ["error under_other_operation: POST /api/v2/projects/{project.id}:archive"]
    );
}

#[test]
fn an_operation_needs_a_route_for_its_method_to_its_own_upstream() {
    let lost = ["error no_route: POST /api/v2/projects"];
    assert_eq!(findings(&without(r#"["POST"], path = "/","#), &projects()), lost);
    let misled = CONFIG.replace(
        r#"["POST"], path = "/","#,
        r#"["POST"], path = "/", upstream = "other","#,
    );
    assert_eq!(findings(&misled, &projects()), lost);
}

#[test]
fn a_secured_operation_that_is_public_by_any_way_fails() {
    let with_public = |fields: &str| {
        let route = format!("[[routes]]\nupstream = \"pm\"\npublic = true\nmethods = [\"GET\"]\n{fields}");
        findings(&format!("{CONFIG}{route}"), &projects())
    };
    assert_eq!(
        with_public("hosts = [\"*.example.com\"]\npath = \"/pm/projects\"\nstrip_prefix = \"/pm\""),
        ["error public_here: GET /api/v2/projects"]
    );
    for part in ["demo", "{name}.json"] {
        assert_eq!(
            with_public(&format!("path = \"/pm/projects/{part}\"\nstrip_prefix = \"/pm\""))[0],
            "error public_here: GET /api/v2/projects/{id}"
        );
    }
    assert_eq!(
        with_public("path = \"/pm/about\"\nstrip_prefix = \"/pm\""),
        ["warning no_operation: GET,HEAD /pm/about"]
    );
}

#[test]
fn scopes_that_differ_are_listed_and_do_not_fail() {
    for changed in [
        "scopes = [\"projects:read\"]",
        "scopes = [\"projects:export\"], shadow = true",
    ] {
        let config = CONFIG.replace("scopes = [\"projects:export\"]", changed);
        assert_eq!(
            findings(&config, &projects()),
            ["warning scopes_differ: GET /api/v2/projects/export"]
        );
    }
    let guarded = CONFIG.replace("public = true", "auth = [\"api_key\"]");
    assert_eq!(
        findings(&guarded, &projects()),
        ["warning guarded_here: GET /api/v2/health"]
    );
}

#[test]
fn a_wildcard_covers_operations_and_parameters_names_make_no_difference() {
    let config = r#"
        store.url = "sqlite:keys.db"
        upstreams.pm.servers = ["http://127.0.0.1:3000"]
        groups = [{ upstream = "pm", auth = ["api_key"], routes = [{ path = "/a/{**rest}" }, { path = "/b/{x}" }] }]"#;
    let get = json!({ "get": {} });
    let paths = json!({ "/a": get, "/a/{id}": get, "/a/new": get, "/b/{id}": get, "/b/{number}/": get });
    assert_eq!(findings(config, &document(paths)), [""; 0]);
    let by_second_server =
        json!({ "/{id}": { "servers": [{ "url": "/sandbox" }, { "url": "/b" }], "get": {} }, "/a": get });
    assert_eq!(findings(config, &document(by_second_server)), [""; 0]);
}

/// A config with these routes to `pm`.
fn with_routes(routes: &[&str]) -> String {
    let routes: String = routes
        .iter()
        .map(|fields| format!("{{ upstream = \"pm\", {fields} }},"))
        .collect();
    format!(
        "scopes = ['a', 'b']\nstore.url = 'sqlite:keys.db'\nupstreams.pm.servers = ['http://127.0.0.1:3000']\nroutes = [{routes}]"
    )
}

fn get(security: Value) -> Value {
    json!({ "get": { "security": security } })
}

fn needs(scope: &str) -> Value {
    get(json!([{ "o": [scope] }]))
}

#[test]
fn an_operation_is_judged_under_each_server_and_each_value_of_a_variable() {
    let version = json!({ "n": { "default": "1", "enum": ["1", 2] } });
    let many = (3..30).chain([1, 2]).map(|n| json!({ "url": format!("/v{n}") }));
    for servers in [
        json!([{ "url": "/v1" }, { "url": "/v2" }]),
        json!([{ "url": "https://example.com/v{n}", "variables": version }]),
        many.collect(),
    ] {
        let document = document(json!({ "/p/{id}": { "servers": servers, "get": {} } }));
        let guarded = "path = '/v1/p/{id}', auth = ['api_key']";
        assert_eq!(findings(&with_routes(&[guarded]), &document), [""; 0]);
        for path in ["/v2/{**rest}", "/v2/p/demo"] {
            let config = with_routes(&[guarded, &format!("path = '{path}', public = true")]);
            assert_eq!(
                findings(&config, &document)[0],
                "error public_here: GET /v2/p/{id}"
            );
        }
    }
}

#[test]
fn a_route_that_cannot_tell_two_operations_apart_must_ask_for_what_both_need() {
    for new in ["/f/export-{id}", "/f/{name}.{ext}", "/f/{id}?export"] {
        let document = document(json!({ "/f/{id}": needs("a"), new: needs("b") }));
        for (rule, fails) in [
            ("scopes = ['a']", true),
            ("scopes = ['b']", true),
            ("any_scopes = ['a', 'b']", true),
            ("scopes = ['a', 'b']", false),
        ] {
            let config = with_routes(&[&format!("path = '/f/{{id}}', auth = ['api_key'], {rule}")]);
            let mut errors = findings(&config, &document);
            errors.retain(|line| line.starts_with("error"));
            let wanted = fails.then(|| format!("error under_other_operation: GET {new}"));
            assert_eq!(errors, wanted.as_slice(), "{rule}");
        }
    }
}

#[test]
fn paths_that_two_operations_share_get_a_warning_until_a_route_asks_enough() {
    let secret = "path = '/{t}/secret', auth = ['api_key'], scopes = ['b']";
    let settled = "path = '/p/secret', auth = ['api_key'], scopes = ['a', 'b']";
    for (operation, route) in [
        (get(json!([])), "path = '/p/{id}', public = true"),
        (needs("a"), "path = '/p/{id}', auth = ['api_key'], scopes = ['a']"),
    ] {
        let document = document(json!({ "/p/{id}": operation, "/{t}/secret": needs("b") }));
        assert_eq!(
            findings(&with_routes(&[route, secret]), &document),
            ["warning overlap: GET /{t}/secret"]
        );
        assert_eq!(
            findings(&with_routes(&[route, secret, settled]), &document),
            [""; 0]
        );
    }
}

#[test]
fn the_command_says_what_is_wrong_and_which_upstream_it_needs() {
    let env = TestEnv::new("");
    env.write("gateway.toml", without("/export"));
    env.write("api.yaml", projects());
    let said = env.run("check --openapi api.yaml --upstream pm").fails(
        "error: GET /api/v2/projects/export has no route of its own: it falls under GET,HEAD /pm/projects/{name}, \
         which is meant for /api/v2/projects/{id}",
    );
    assert!(
        said.ends_with("Compared 7 operations with the routes to pm: 1 error, 1 warning\n"),
        "{said}"
    );
    let unnamed = env.run("check --openapi api.yaml");
    assert!(
        unnamed.code == 2 && unnamed.stderr.contains("--upstream: other, pm"),
        "{unnamed:?}"
    );
    env.run("check --openapi api.yaml --upstream othr")
        .fails("did you mean `other`?");
    env.run("check --openapi absent.yaml --upstream pm")
        .fails("cannot read absent.yaml");
    assert_eq!(env.run("check --upstream pm").code, 2);
}
