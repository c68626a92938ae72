//! The log records what a decision went by.

use aaf_tests::env::TestEnv;
use aaf_tests::unix_now;
use serde_json::{Value, json};

/// A null stands for a field that must be absent.
#[track_caller]
fn assert_fields(line: &Value, expected: Value) {
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&line[field], value, "{field} of {line}");
    }
}

#[test]
fn a_keys_line_has_its_type_its_scopes_and_where_it_came() {
    let route = r#"routes = [{ path = "/bearer", upstream = "firewall", auth = ["api_key"], bearer_keys = true }]
        scopes = ["own"]"#;
    let env = TestEnv::new(&format!("{route}\nagent_scopes = ['own']"));
    let plain = env.agent();
    let narrowed = env.create("--org acme --name other --type agent --scopes own,actions:read");
    env.configure(route);
    let gateway = env.serve();
    let request = || gateway.request("GET /bearer");

    let expected = json!({
        "host": "gateway.test", "key_type": "agent", "scopes": ["actions:read", "actions:write"],
        "own_scopes": null, "via": null, "roles": null, "aal": null, "path_cut": null,
    });
    assert_fields(&gateway.logged(&request().key(&plain).send()), expected);
    let expected =
        json!({ "scopes": ["actions:read"], "own_scopes": ["actions:read", "own"], "via": "bearer" });
    assert_fields(
        &gateway.logged(&request().token(&narrowed.secret).send()),
        expected,
    );
}

#[test]
fn a_persons_line_has_their_roles_their_mfa_and_their_app() {
    let (env, gateway) = TestEnv::serving(r#"jwt.oauth_clients = { app = ["actions:read"] }"#);
    let logged = |claims| gateway.logged(&gateway.request("GET /any/x").token(&env.token(claims)).send());

    let line = logged(json!({
        "app_metadata": { "role": ["viewer", "not \"known\""] }, "client_id": "app",
        "aal": "aal2", "amr": [{ "method": "totp", "timestamp": unix_now() - 600 }],
    }));
    let expected = json!({
        "roles": ["viewer", "not \"known\""], "scopes": ["actions:read"], "aal": "aal2", "client_id": "app",
        "key_type": null,
    });
    assert_fields(&line, expected);
    assert!((600..660).contains(&line["mfa_age"].as_u64().unwrap()), "{line}");
    let expected = json!({ "roles": null, "scopes": [], "aal": "aal1", "mfa_age": null });
    assert_fields(&logged(json!({})), expected);

    let line = logged(json!({ "app_metadata": { "role": vec!["r".repeat(40); 100] } }));
    assert!(
        line["roles_cut"] == true && line.to_string().len() < 3000,
        "{line}"
    );
}

#[test]
fn a_path_that_is_cut_short_is_marked() {
    let (_env, gateway) = TestEnv::serving("");
    for (length, mark) in [(256, Value::Null), (257, json!(true))] {
        let path = format!("{:x<length$}", "/open/");
        let line = gateway.logged(&gateway.request(&format!("GET {path}")).send());
        assert_fields(&line, json!({ "path": path[..256], "path_cut": mark }));
    }
}

#[test]
fn a_key_in_the_host_or_the_origin_stays_out_of_the_log() {
    let (env, gateway) = TestEnv::serving("");
    let secret = env.agent().secret;
    let upgrade = "Connection: Upgrade
Upgrade: websocket";
    let capitals = secret.to_uppercase();
    let cases: [(&str, &str); 4] = [
        (&secret, &secret),
        (&capitals, &capitals),
        (&secret, "u:pw@e.example"),
        (&secret, "e.example/?q=x"),
    ];
    for (host, origin) in cases {
        let mut connection = aaf_tests::client::Connection::open(gateway.address);
        let head = format!(
            "GET /x HTTP/1.1
Host: {host}
Origin: https://{origin}
{upgrade}

"
        );
        connection.write(head.as_bytes());
        let expected = json!({ "host": "(redacted)", "origin": "(redacted)", "websocket": true });
        assert_fields(&gateway.logged(&connection.response().unwrap()), expected);
    }
}
