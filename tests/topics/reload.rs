//! Changing gateway.toml under a running gateway.

mod value_files;

use std::fs;
use std::os::unix::fs::symlink;

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Signal;
use aaf_tests::wait::eventually;

fn route(path: &str) -> String {
    format!("routes = [{{ path = \"{path}\", upstream = \"firewall\", public = true }}]\n")
}

#[track_caller]
fn await_route(gateway: &Gateway, path: &str) {
    eventually(path, || gateway.request(&format!("GET {path}")).status() == 200);
}

/// Waits for a refusal with this cause among what was logged after the first `skipped` bytes.
#[track_caller]
fn await_refusal(gateway: &Gateway, skipped: usize, cause: &str) {
    let is_refusal = |line: &str| line.contains("the reload was refused") && line.contains(cause);
    eventually(cause, || {
        gateway.process.stderr()[skipped..].lines().any(is_refusal)
    });
}

#[test]
fn a_file_that_is_renamed_into_place_or_written_in_place_is_noticed() {
    let (env, gateway) = TestEnv::serving("");
    env.configure(&route("/one"));
    await_route(&gateway, "/one");
    fs::write(env.path("gateway.toml"), env.config_with(&route("/two"))).unwrap();
    await_route(&gateway, "/two");
    assert_eq!(gateway.request("GET /one").status(), 404);
}

#[test]
fn a_configmap_that_swaps_its_symlink_is_noticed() {
    let env = TestEnv::new("");
    let publish = |version: &str| {
        fs::create_dir(env.path(version)).unwrap();
        env.write(
            &format!("{version}/gateway.toml"),
            env.config_with(&route(&format!("/{version}"))),
        );
        symlink(version, env.path("..data_tmp")).unwrap();
        fs::rename(env.path("..data_tmp"), env.path("..data")).unwrap();
    };
    publish("one");
    fs::remove_file(env.path("gateway.toml")).unwrap();
    symlink("..data/gateway.toml", env.path("gateway.toml")).unwrap();
    let gateway = env.serve();
    publish("two");
    await_route(&gateway, "/two");
}

#[test]
fn a_broken_file_leaves_the_old_config_serving_and_the_log_says_why() {
    let (env, gateway) = TestEnv::serving("");
    let good = env.config_with("");
    let failing_test =
        "tests = [{ name = \"nobody reads policies\", request = \"GET /v1/policies\", status = 200 }]";
    let last_table = good.rfind("\n[").unwrap();
    for (text, cause) in [
        (env.config_with("server.lisen = 1"), "unknown field `lisen`"),
        (env.config_with(failing_test), "nobody reads policies"),
        (good[..last_table + 5].into(), "its end missing"),
        (format!("{good}= 1"), "not valid TOML"),
        (good[..good.rfind("\nservers").unwrap()].into(), "its end missing"),
        (String::new(), "has no [[routes]]"),
    ] {
        let logged = gateway.process.stderr().len();
        env.write("gateway.toml", text);
        gateway.await_metric("config_last_reload_ok", 0.0);
        await_refusal(&gateway, logged, cause);
        assert_eq!(
            [
                gateway.request("GET /open/a").status(),
                gateway.request("GET /any/a").status()
            ],
            [200, 401]
        );
        env.write("gateway.toml", &good);
        gateway.await_metric("config_last_reload_ok", 1.0);
    }
    fs::remove_file(env.path("gateway.toml")).unwrap();
    gateway.process.signal(Signal::HUP);
    await_refusal(&gateway, 0, "no such file");
    gateway.await_metric("config_last_reload_ok", 0.0);
    assert_eq!(gateway.request("GET /open/a").status(), 200);
}

#[test]
fn new_roles_and_jwt_settings_apply_to_cached_tokens_at_once() {
    let (env, gateway) = TestEnv::serving("");
    let request = gateway
        .request("GET /v1/approvals")
        .token(&env.person("approver", "aal1"));
    for (changes, status) in [
        ("", 200),
        ("roles.approver = []", 403),
        ("", 200),
        ("jwt.audience = \"other\"", 401),
    ] {
        env.configure(changes);
        gateway.reload();
        assert_eq!(request.status(), status, "{changes}");
    }
}

#[test]
fn a_setting_that_needs_a_restart_is_named_and_the_rest_applies() {
    let (env, gateway) = TestEnv::serving("");
    env.configure(&(route("/new") + "server.threads = 3"));
    await_route(&gateway, "/new");
    gateway.await_log("server.threads");
    gateway.await_metric("config_restart_needed", 1.0);
}

#[test]
fn a_reload_does_not_reset_rate_limits() {
    let limited = r#"routes = [{ path = "/x", upstream = "firewall", public = true, rate_limit = { requests = 1, per = "1h" } }]"#;
    let (_env, gateway) = TestEnv::serving(limited);
    assert_eq!(gateway.request("GET /x").status(), 200);
    gateway.reload();
    assert_eq!(gateway.request("GET /x").status(), 429);
}

#[test]
fn an_edit_that_was_cut_off_does_not_open_its_last_route() {
    let env = TestEnv::new("");
    let without_scopes = env.config_with("")
        + "[[routes]]\npath = \"/billing\"\nupstream = \"firewall\"\nauth = [\"api_key\"]\n";
    env.write(
        "gateway.toml",
        format!("{without_scopes}scopes = [\"admin:*\"]\n"),
    );
    let gateway = env.serve();
    let request = gateway.request("GET /billing").key(&env.agent());
    env.write("gateway.toml", format!("# edited\n{without_scopes}"));
    gateway.await_log("its end missing");
    assert_eq!(request.status(), 403);
    env.write("gateway.toml", format!("{without_scopes}# meant\n"));
    eventually("the meant change", || request.status() == 200);
}
