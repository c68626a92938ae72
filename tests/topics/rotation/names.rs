//! A new agent cannot pass for another, and the names that a store has go on working.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::process::Ran;
use serde_json::json;

/// Gives acme a key with any name, as version 0.2.0 would.
pub fn store_name(env: &TestEnv, name: &str) -> Key {
    let key = env.create("--org acme --name renamed --type agent");
    let rename = "UPDATE keys SET name = ?1 WHERE id = ?2";
    env.sqlite("data/keys.db")
        .execute(rename, [name, &key.id])
        .unwrap();
    key
}

fn create(env: &TestEnv, org: &str, name: &str) -> Ran {
    Ran::of(
        env.command("keys create --json --type agent")
            .args(["--org", org, "--name", name]),
    )
}

fn import(env: &TestEnv, agents: &[(&str, &str)], flags: &str) -> Ran {
    let row = |(index, (org, name)): (usize, &(&str, &str))| {
        let row = json!({ "key": format!("aaf_row_{index}"), "org": org, "name": name, "type": "agent" });
        format!("{row}\n")
    };
    env.write(
        "keys.jsonl",
        agents.iter().enumerate().map(row).collect::<String>(),
    );
    env.run(&format!("keys import keys.jsonl --json {flags}"))
}

#[test]
fn no_new_name_or_label_has_an_invisible_character() {
    let (env, gateway) = TestEnv::serving("");
    let [agent, admin] = [env.agent(), env.admin("acme", "admin:*")];
    let invisible =
        "\u{7}\u{AD}\u{200B}\u{200D}\u{202E}\u{2028}\u{2060}\u{2800}\u{3164}\u{FE0F}\u{FEFF}\u{E0041}";
    for c in invisible.chars() {
        let name = format!("bo{c}t");
        let cause = format!("invisible character U+{:04X}", u32::from(c));
        create(&env, "acme", &name).fails(&cause);
        create(&env, &name, "bot").fails(&cause);
        let said = import(&env, &[("acme", "fine"), ("acme", &name)], "").fails(&cause);
        assert!(said.contains("line 2"), "{said}");
        Ran::of(env.command("agents suspend --force --org acme").arg(&name)).fails(&cause);
        for (line, key, field) in [
            ("POST /v1/keys", &admin, "name"),
            ("POST /v1/auth/child-keys", &agent, "label"),
        ] {
            let answer = gateway.request(line).key(key).json(json!({ field: name })).send();
            assert!(answer.expect(400).text().contains(&cause), "{line}");
        }
    }
    create(&env, "acme", "bot\u{200B}").fails("U+200B");
    assert_eq!(env.run("keys list --json").json().as_array().unwrap().len(), 2);
}

#[test]
fn names_that_are_spelt_with_joiners_are_taken() {
    let env = TestEnv::new("");
    for name in [
        "ربات\u{200C}ها",
        "क्\u{200D}ष",
        "👩\u{200D}💻",
        "❤\u{FE0F}\u{200D}🔥",
        "équipe",
        "бот",
    ] {
        let issued = create(&env, "acme", name).json();
        assert_eq!(
            (issued["name"].as_str(), issued.get("warnings")),
            (Some(name), None)
        );
    }
}

#[test]
fn a_name_that_looks_like_another_draws_a_warning() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    env.agent();
    for (name, lookalike) in [
        ("équipe", "e\u{301}quipe"),
        ("web", "ｗｅｂ"),
        ("a b", "a\u{A0} b"),
        ("x1", "xl"),
        ("cop", "\u{441}\u{43E}\u{440}"),
    ] {
        assert!(!create(&env, "acme", name).stderr.contains("looks like"));
        assert!(
            create(&env, "acme", lookalike).stderr.contains("looks like"),
            "{lookalike}"
        );
    }

    let cyrillic = "b\u{43E}t";
    let warning = r"`b\u{43e}t` looks like `bot`";
    let imported = import(
        &env,
        &[("acme", cyrillic), ("new", "bot"), ("new", cyrillic)],
        "--dry-run",
    );
    assert_eq!(imported.stderr.matches(warning).count(), 2, "{imported:?}");
    assert_eq!(imported.json()["warnings"].as_array().unwrap().len(), 2);

    let post = || {
        gateway
            .request("POST /v1/keys")
            .key(&admin)
            .json(json!({ "name": cyrillic }))
            .send()
            .expect(201)
            .json()
    };
    assert!(post()["warnings"][0].as_str().unwrap().contains(warning));
    // The name is not new the second time, and another organization's names are its own.
    assert_eq!(post().get("warnings"), None);
    assert_eq!(create(&env, "globex", cyrillic).json().get("warnings"), None);
}

#[test]
fn a_stored_name_with_an_invisible_character_works_and_rotates() {
    let (env, gateway) = TestEnv::serving("");
    let name = "bo\u{200B}t";
    let old = store_name(&env, name);
    let successor = Key::from(&env.run(&format!("keys rotate {} --json", old.id)).json());
    let another = Key::from(&create(&env, "acme", name).json());
    import(&env, &[("acme", name)], "").assert_success();
    let keys = [old, successor, another, Key::given("aaf_row_0")];
    gateway.await_poll();
    assert_eq!(keys.each_ref().map(|key| gateway.try_key(key)), [200; 4]);
    assert!(
        create(&env, "acme", "bot")
            .stderr
            .contains(r"looks like `bo\u{200b}t`")
    );

    Ran::of(env.command("agents suspend --org acme").arg(name)).assert_success();
    gateway.await_poll();
    assert_eq!(keys.each_ref().map(|key| gateway.try_key(key)), [403; 4]);
}
