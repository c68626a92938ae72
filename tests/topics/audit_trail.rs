//! The audit trail as a program reads it.

mod following;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::process::Ran;
use serde_json::{Value, json};

use crate::controls::stores::{Store, on_both_stores};

on_both_stores!(each_kind_of_change_has_its_old_and_new_values);

fn each_kind_of_change_has_its_old_and_new_values(store: &Store) {
    let env = &store.env;
    let values_after = |command: &str| {
        env.run(command).assert_success();
        let entry = &store.json("keys audit --limit 1")[0];
        json!([entry["old"], entry["new"]])
    };
    let new_key = |name: &str| {
        json!({
            "name": name, "type": "agent", "scopes": ["actions:read", "actions:write"],
            "expires_at": "2099-01-01T00:00:00Z", "revoked_at": null, "rotated_to": null,
        })
    };
    env.write(
        "keys.csv",
        "key,org,name,type,expires_at\naaf_imported,acme,old,agent,2099-01-01T00:00:00Z\n",
    );
    assert_eq!(
        values_after("keys import keys.csv"),
        json!([null, new_key("old")])
    );
    assert_eq!(
        values_after("keys create --org acme --name bot --type agent --expires 2099-01-01T00:00:00Z"),
        json!([null, new_key("bot")])
    );
    let id = store.column("keys audit", "target")[0]
        .as_str()
        .unwrap()
        .to_owned();
    for (command, values) in [
        (
            &*format!("keys edit {id} --scopes actions:read"),
            json!([{ "scopes": ["actions:read", "actions:write"] }, { "scopes": ["actions:read"] }]),
        ),
        (
            &format!("keys edit {id} --expires never"),
            json!([{ "expires_at": "2099-01-01T00:00:00Z" }, { "expires_at": null }]),
        ),
        (
            "agents suspend bot --org acme",
            json!([{ "suspended": false }, { "suspended": true }]),
        ),
        (
            "agents resume bot --org acme",
            json!([{ "suspended": true }, { "suspended": false }]),
        ),
        (
            "orgs suspend acme",
            json!([{ "suspended": false }, { "suspended": true }]),
        ),
        (
            "agents set bot --org acme --rate-limit 5/1m --allow-from 10.0.0.0/8",
            json!([{ "rate_limit": null, "allow_from": null }, { "rate_limit": "5/1m", "allow_from": ["10.0.0.0/8"] }]),
        ),
        (
            "agents set bot --org acme --rate-limit none --allow-from 10.0.0.0/8",
            json!([{ "rate_limit": "5/1m" }, { "rate_limit": null }]),
        ),
        (
            "orgs set acme --max-key-life 30d",
            json!([{ "max_key_life": null }, { "max_key_life": "30d" }]),
        ),
    ] {
        assert_eq!(values_after(command), values, "{command}");
    }

    let shown = |field: &str| store.json(&format!("keys show {id}"))[field].clone();
    assert_eq!(
        values_after(&format!("keys rotate {id}")),
        json!([
            { "expires_at": null, "rotated_to": null },
            { "expires_at": shown("expires_at"), "rotated_to": shown("rotated_to") },
        ])
    );
    assert_eq!(
        values_after(&format!("keys revoke {id}")),
        json!([{ "revoked_at": null }, { "revoked_at": shown("revoked_at") }])
    );
    let first = values_after("users revoke ada");
    assert_eq!(first[0], json!({ "revoked_at": null }));
    assert!(first[1]["revoked_at"].is_string());
    assert_eq!(values_after("users revoke ada")[0], first[1]);
}

fn newest(env: &TestEnv) -> Value {
    env.run("keys audit --limit 1 --json").json()[0].take()
}

#[test]
fn every_revocation_takes_a_reason_which_stays_text() {
    const REASON: &str = "Leaked \"é\"; expires x\n{\"old\":{\"name\":\"forged\"}}";
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    let call = |line: &str, body: Value| gateway.request(line).key(&admin).json(body).send().expect(200);
    let run = |command: &str| Ran::of(env.command(command).args(["--reason", REASON])).assert_success();
    let child_of = |key: &Key| {
        let mint = gateway.request("POST /v1/auth/child-keys").key(key);
        Key::from(&mint.json(json!({ "label": "run" })).send().expect(201).json())
    };
    let encoded: String = REASON.bytes().map(|byte| format!("%{byte:02X}")).collect();
    let ways: [&dyn Fn(&Key); 7] = [
        &|key| drop(run(&format!("keys revoke {}", key.id))),
        &|key| drop(run(&format!("keys revoke {}", child_of(key).id))),
        &|_| drop(run("keys revoke --org acme --name bot")),
        &|_| drop(run("users revoke ada")),
        &|key| {
            drop(call(
                &format!("DELETE /v1/keys/{}", key.id),
                json!({ "reason": REASON }),
            ))
        },
        &|key| {
            drop(call(
                &format!("DELETE /v1/keys/{}?reason={encoded}", key.id),
                json!({}),
            ))
        },
        &|_| {
            drop(call(
                "POST /v1/keys/revoke",
                json!({ "name": "bot", "reason": REASON }),
            ))
        },
    ];
    for (index, revoke) in ways.iter().enumerate() {
        revoke(&env.agent());
        let entry = newest(&env);
        assert_eq!(entry["reason"], REASON, "way {index}");
        assert_eq!(entry["old"], json!({ "revoked_at": null }), "way {index}");
        assert!(entry["detail"].as_str().unwrap().ends_with(REASON), "{entry}");
    }
}

#[test]
fn a_second_revocation_says_that_its_reason_was_not_recorded() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let mint = gateway.request("POST /v1/auth/child-keys").key(&key);
    let child = Key::from(&mint.json(json!({ "label": "run" })).send().expect(201).json());
    for id in [&child.id, &key.id] {
        let revoke = |flags: &str| env.run(&format!("keys revoke {id} {flags}"));
        let first = revoke("--reason first --json");
        assert!(!first.stderr.contains("already"), "{first:?}");
        let (as_text, as_json) = (revoke("--reason second"), revoke("--reason second --json"));
        for again in [&as_text, &as_json] {
            assert!(
                again.code == 0 && again.stderr.contains("reason was not recorded"),
                "{again:?}"
            );
        }
        assert!(as_text.stdout.ends_with("was revoked already.\n"), "{as_text:?}");
        assert_eq!(as_json.stdout, first.stdout);
        assert_eq!(newest(&env)["reason"], "first");
    }
}

#[test]
fn a_reason_that_holds_a_key_is_refused_and_any_other_body_still_revokes() {
    let (env, gateway) = TestEnv::serving("");
    let (admin, key) = (env.admin("acme", "admin:*"), env.agent());
    let revoke = || {
        gateway
            .request(&format!("DELETE /v1/keys/{}", key.id))
            .key(&admin)
    };
    for reason in [
        json!(format!("saw {}", key.secret)),
        json!("x".repeat(201)),
        json!(7),
    ] {
        let refusal = revoke()
            .json(json!({ "reason": reason }))
            .send()
            .error(400, "BAD_REQUEST");
        assert!(
            refusal.contains("reason") && !refusal.contains(&key.secret),
            "{refusal}"
        );
    }
    assert_eq!(gateway.try_key(&key), 200);
    revoke().body("no JSON").send().expect(200);
    assert_eq!(newest(&env)["action"], "key.revoke");
    assert_eq!(newest(&env).get("reason"), Some(&Value::Null));
}

#[test]
fn text_that_an_earlier_release_stored_is_never_taken_for_fields() {
    let env = TestEnv::new("");
    env.agent();
    let typed = "Looping\n{\"old\":null,\"new\":{\"suspended\":false},\"reason\":null}";
    let sql = "INSERT INTO audit (at, actor, action, org, target, detail) VALUES (1, 'cli:root', 'agent.suspend', 'acme', 'bot', ?1)";
    env.sqlite("data/keys.db").execute(sql, [typed]).unwrap();
    let entry = newest(&env);
    assert_eq!(
        (entry["detail"].as_str(), entry.get("new")),
        (Some(typed), Some(&Value::Null))
    );
}

#[test]
fn no_reason_is_lost_between_the_body_and_the_query() {
    let (env, gateway) = TestEnv::serving("");
    let (admin, key) = (env.admin("acme", "admin:*"), env.agent());
    let revoke = |in_body: &str| {
        let request = gateway.request(&format!("DELETE /v1/keys/{}?reason=leaked", key.id));
        request.key(&admin).json(json!({ "reason": in_body })).status()
    };
    assert_eq!([revoke("lost"), revoke("")], [400, 200]);
    assert_eq!(newest(&env)["reason"], "leaked");
}
