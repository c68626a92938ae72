//! Finding keys and agents, and what the lists say of them.

use serde_json::{Value, json};

use super::{Admin, column};
use crate::controls::stores::{Store, on_both_stores};

on_both_stores!(
    a_search_ignores_case_in_every_script_and_takes_no_wildcard,
    keys_are_paged_by_expiry,
    a_key_shows_its_agents_suspension,
    a_childs_revocation_stays_in_its_agents_trail,
    no_label_or_reason_puts_a_revocation_in_another_agents_trail,
);

fn a_search_ignores_case_in_every_script_and_takes_no_wildcard(store: &Store) {
    let admin = Admin::of(store);
    let marks = r"x[1]*?%_\(.)^$|{2}+-";
    let decomposed = "Cre\u{300}me";
    for name in ["équipe", "ΟΔΟΣ", "Бот", "İzmir", decomposed, marks] {
        admin.create(name);
    }
    let long = "i".repeat(2000);
    let mut searches = vec![
        ("ÉQUIPE", json!(["équipe"])),
        ("E\u{301}QUI", json!(["équipe"])),
        ("οδος", json!(["ΟΔΟΣ"])),
        ("бОТ", json!(["Бот"])),
        ("izmir", json!(["İzmir"])),
        ("CRÈME", json!([decomposed])),
        (marks, json!([marks])),
        ("q*e", json!([])),
        ("q?i", json!([])),
        ("q_i", json!([])),
        ("q.i", json!([])),
        ("[q]", json!([])),
        (&long, json!([])),
    ];
    searches.extend(["[", "]", "*", "?", "%", "\\", "(", "^"].map(|mark| (mark, json!([marks]))));
    for (search, names) in searches {
        let query: String = search.bytes().map(|byte| format!("%{byte:02X}")).collect();
        for (path, list) in [("", "keys"), ("/agents", "agents")] {
            let found = admin.get(&format!("{path}?search={query}"));
            assert_eq!(column(&found[list], "name"), names, "{search} among {list}");
        }
    }
}

fn keys_are_paged_by_expiry(store: &Store) {
    let admin = Admin::of(store);
    for (name, expiry) in [
        ("e", "never"),
        ("c", "2099-01-01"),
        ("b", "9d"),
        ("d", "2099-01-01"),
        ("a", "1h"),
        ("f", "never"),
    ] {
        let body = json!({ "name": name, "expires_at": expiry });
        admin.call("POST ", body).expect(201);
    }
    store
        .env
        .create("--org globex --name other --type agent --expires 1m");
    let mut names = Vec::new();
    let mut cursor = json!("");
    while let Some(after) = cursor.as_str() {
        let page = admin.get(&format!("?order=expiry&type=agent&limit=1&cursor={after}"));
        names.push(page["keys"][0]["name"].clone());
        cursor = page["next_cursor"].clone();
    }
    assert_eq!(Value::from(names), json!(["a", "b", "c", "d", "e", "f"]));
    assert_eq!(
        admin.call("GET ?order=expiry&cursor=key_1", json!({})).status,
        400
    );

    let unknown = admin.call("GET ?order=desc&type=agent", json!({})).expect(200);
    assert_eq!(unknown.headers.get("x-ignored-parameters").unwrap(), "order");
    assert_eq!(unknown.json()["keys"][0]["name"], "e");
}

fn a_key_shows_its_agents_suspension(store: &Store) {
    let admin = Admin::of(store);
    let bot = admin.create("bot");
    let minting = admin.gateway.request("POST /v1/auth/child-keys").key(&bot);
    let child = minting.json(json!({ "label": "run" })).send().expect(201).json();
    store.env.create("--org globex --name operator --type agent");
    store.json("agents suspend operator --org globex");
    let suspension = &admin.ok("POST /agent/suspend?name=bot", json!({ "reason": "Looping" }))["suspension"];

    assert_eq!(
        column(&admin.get("")["keys"], "suspension"),
        json!([null, suspension])
    );
    for list in [
        "/agent/keys?name=bot",
        "/agent/children?name=bot",
        "?order=expiry&search=bot",
    ] {
        assert_eq!(
            column(&admin.get(list)["keys"], "suspension"),
            json!([suspension])
        );
    }
    for id in [&bot.id, child["id"].as_str().unwrap()] {
        assert_eq!(admin.get(&format!("/{id}"))["suspension"], *suspension);
    }
}

fn a_childs_revocation_stays_in_its_agents_trail(store: &Store) {
    let admin = Admin::of(store);
    let [bot, _] = ["bot", "other"].map(|name| admin.create(name));
    let minting = admin.gateway.request("POST /v1/auth/child-keys").key(&bot);
    let child = minting
        .json(json!({ "label": "run\n\"7\"" }))
        .send()
        .expect(201)
        .json();
    let id = child["id"].as_str().unwrap();
    admin.ok(&format!("DELETE /{id}"), json!({ "reason": "Leaked" }));
    // As when the child has expired and been pruned.
    store.execute("DELETE FROM @child_keys");

    let targets = |name: &str| {
        column(
            &admin.get(&format!("/agent/audit?name={name}"))["entries"],
            "target",
        )
    };
    assert_eq!(targets("bot"), json!([id, bot.id]));
    assert_eq!(targets("other").as_array().unwrap().len(), 1);
}

fn no_label_or_reason_puts_a_revocation_in_another_agents_trail(store: &Store) {
    let admin = Admin::of(store);
    let [bot, other] = ["bot", "other"].map(|name| admin.create(name));
    let as_sentence = format!("x\" of {}", other.id);
    let as_field = format!("x\",\"parent\":\"{}\"}}", other.id);
    for text in [&as_sentence, &as_field] {
        let minting = admin.gateway.request("POST /v1/auth/child-keys").key(&bot);
        let child = minting.json(json!({ "label": text })).send().expect(201).json();
        let id = child["id"].as_str().unwrap();
        admin.ok(&format!("DELETE /{id}"), json!({ "reason": text }));
    }
    // As version 0.2.0 wrote it.
    store.execute(&format!(
        "INSERT INTO @audit (at, actor, action, org, target, detail) \
         VALUES (1, 'cli:root', 'key.revoke', 'acme', 'key_1', 'child \"{as_sentence}\" of {}')",
        bot.id
    ));

    let actions = |name: &str| {
        column(
            &admin.get(&format!("/agent/audit?name={name}"))["entries"],
            "action",
        )
    };
    assert_eq!(
        actions("bot"),
        json!(["key.revoke", "key.revoke", "key.revoke", "key.create"])
    );
    assert_eq!(actions("other"), json!(["key.create"]));
}
