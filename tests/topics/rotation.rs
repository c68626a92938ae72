//! Creating, rotating and showing keys from the command line.

mod absent_store;
mod lookalikes;
mod names;
mod operator;
mod people;
mod periods;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::load::Load;
use aaf_tests::process::Ran;
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

fn hours_until(time: &Value) -> i64 {
    (time
        .as_str()
        .unwrap()
        .parse::<jiff::Timestamp>()
        .unwrap()
        .as_second()
        - unix_now()
        + 1800)
        / 3600
}

#[test]
fn a_key_is_rotated_under_traffic_with_no_failed_request_and_then_stops() {
    let (env, gateway) = TestEnv::serving("");
    let old = env.agent();
    let traffic = |key: &Key| Load::repeating(2, gateway.request("POST /v1/actions").key(key).body("{}"));
    let rotate = |key: &Key, overlap: &str| {
        Key::from(
            &env.run(&format!("keys rotate {} --overlap {overlap} --json", key.id))
                .json(),
        )
    };
    let with_old = traffic(&old);
    let new = rotate(&old, "1h");
    let with_new = traffic(&new);
    gateway.await_poll();
    with_old.await_more(200);
    with_old.assert_all(200);
    with_new.assert_all(200);

    let with_newest = traffic(&rotate(&new, "2s"));
    eventually("the overlap to end", || gateway.try_key(&new) == 401);
    with_newest.assert_all(200);
}

#[test]
fn a_successor_is_the_same_key_anew_and_the_overlap_never_extends_the_old_one() {
    let env = TestEnv::new("");
    for (expires, overlap, hours_left) in [
        ("90d", "", 24),
        ("never", "--overlap 2h", 2),
        ("3h", "--overlap 7d", 3),
    ] {
        let old = env.create(&format!(
            "--org acme --name ci --type admin --scopes policies:read,audit:read --expires {expires}"
        ));
        let new = env
            .run(&format!("keys rotate {} {overlap} --json", old.id))
            .json();
        let kept = json!(["acme", "ci", "admin", ["audit:read", "policies:read"]]);
        assert_eq!(json!([new["org"], new["name"], new["type"], new["scopes"]]), kept);
        assert!(
            new["id"] != old.id && new["key"] != old.secret && hours_until(&new["expires_at"]) == 90 * 24
        );
        assert_eq!(
            hours_until(&env.run(&format!("keys show {} --json", old.id)).json()["expires_at"]),
            hours_left
        );
    }
}

#[test]
fn expiry_is_ninety_days_a_period_a_date_or_never() {
    let env = TestEnv::new("");
    let create = |options: &str| {
        env.run(&format!(
            "keys create --json --org a --name b --type agent {options}"
        ))
    };
    assert_eq!(hours_until(&create("").json()["expires_at"]), 90 * 24);
    assert_eq!(
        create("--expires 2099-03-01").json()["expires_at"],
        "2099-03-01T00:00:00Z"
    );
    assert_eq!(create("--expires never").json()["expires_at"], Value::Null);
    create("--expires 2020-01-01").fails("future");
    for unclear in ["01/02/2099", "90", "soon"] {
        assert_eq!(create(&format!("--expires {unclear}")).code, 2, "{unclear}");
    }
}

#[test]
fn a_key_is_shown_once_and_only_its_hint_after() {
    let env = TestEnv::new("");
    let key = env.agent();
    for command in ["keys list", &format!("keys show {}", key.id)] {
        let shown = env.run(command).assert_success();
        assert!(
            shown.contains(&format!("aaf_...{}", &key.secret[key.secret.len() - 4..]))
                && shown.contains("active"),
            "{shown}"
        );
        assert!(!shown.contains(&key.secret[4..12]));
    }
    let mistaken = env.run(&format!("keys revoke {}", key.secret));
    assert!(
        mistaken.code != 0 && mistaken.stderr.contains("--stdin") && !mistaken.stderr.contains(&key.secret)
    );
    env.run("keys revoke key_absent").fails("no such key");
}

#[test]
fn names_stay_text_on_a_terminal_and_in_headers() {
    let (env, gateway) = TestEnv::serving("");
    for name in [
        "<script>alert(1)</script>",
        "\"; DROP TABLE keys; --",
        "支援ボット",
        "a\u{1b}[2Jb",
        "a\r\nX-Evil: 1",
        "a\u{202e}b\u{9b}",
    ] {
        names::store_name(&env, name);
        let issued = Ran::of(
            env.command("keys create --json --org acme --type agent --name")
                .arg(name),
        )
        .json();
        assert_eq!(
            (issued["name"].as_str(), gateway.try_key(&Key::from(&issued))),
            (Some(name), 200)
        );
        assert_eq!(env.upstream.last().headers.get("x-evil"), None);
        for command in [
            "keys list",
            "keys audit",
            &format!("keys show {}", issued["id"].as_str().unwrap()),
        ] {
            let shown = env.run(command).assert_success();
            assert!(
                !shown.contains(['\u{1b}', '\r', '\u{202e}', '\u{9b}']) && !shown.contains("\nX-Evil"),
                "{shown:?}"
            );
        }
    }
    assert!(env.run("keys list").assert_success().contains("支援ボット"));
}

#[test]
fn a_key_whose_successor_is_revoked_shows_as_expiring_and_can_be_rotated_again() {
    let env = TestEnv::new("");
    let old = env.agent();
    let rotate = || Key::from(&env.run(&format!("keys rotate {} --json", old.id)).json());
    env.revoke(&rotate());
    assert_eq!(env.run("keys list --expiring --json").json()[0]["id"], old.id);
    rotate();
}

#[test]
fn a_key_can_be_revoked_while_the_rest_of_the_config_is_wrong() {
    let env = TestEnv::new("");
    let key = env.agent();
    env.configure("jwt.hs256_secret = \"${AAF_TEST_UNSET}\"\nroutes = [{ pth = \"/a\" }]");
    env.revoke(&key);
    env.configure("stor.url = \"sqlite:elsewhere.db\"");
    env.run("keys list").fails("`store`");
}

#[test]
fn a_second_working_key_of_a_name_is_said_to_be_the_same_agent() {
    let env = TestEnv::new("");
    let remarks = |owner: &str| env.run(&format!("keys create --type agent {owner}")).stderr;
    env.revoke(&env.agent());
    assert_eq!(remarks("--org acme --name bot"), "");
    assert_eq!(remarks("--org acme --name bot-2"), "");
    assert_eq!(remarks("--org globex --name bot"), "");
    assert!(remarks("--org acme --name bot").contains("the two are one agent"));
}
