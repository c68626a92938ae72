//! What one organization can add to every node's memory.

use serde_json::json;

use super::{Admin, Store, on_both_stores};

on_both_stores!(
    the_networks_of_an_organization_are_limited,
    the_agents_with_controls_are_limited
);

fn the_networks_of_an_organization_are_limited(store: &Store) {
    let admin = Admin::of(store);
    let set = |name: &str, count: usize| {
        let list: Vec<String> = (0..count).map(|last| format!("10.0.0.{last}")).collect();
        admin.call(
            &format!("PATCH /agent?name={name}"),
            json!({ "allow_from": list, "force": true }),
        )
    };
    for number in 0..40 {
        set(&format!("bot-{number}"), 250).expect(200);
    }
    for (name, count) in [("more", 1), ("bot-0", 251)] {
        assert!(set(name, count).error(409, "CONFLICT").contains("10000 networks"));
    }
    store.json("agents set more --org acme --allow-from 10.0.0.1,10.0.0.2 --force");
    set("bot-0", 250).expect(200);
    set("bot-0", 249).expect(200);
    set("bot-0", 1).expect(200);
    set("more", 200).expect(200);
}

fn the_agents_with_controls_are_limited(store: &Store) {
    let admin = Admin::of(store);
    let bot = admin.create("bot");
    store.execute(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 9999) \
         INSERT INTO @controls SELECT 'acme', 'old-' || n, '{}' FROM numbers",
    );
    admin.ok("POST /agent/suspend?name=last", json!({ "force": true }));
    for (line, body) in [
        ("POST /agent/suspend?name=more", json!({ "force": true })),
        ("POST /agent/resume?name=more", json!({ "force": true })),
        ("PATCH /agent?name=bot", json!({ "allow_from": ["10.0.0.1"] })),
    ] {
        let message = admin.call(line, body).error(409, "CONFLICT");
        assert!(message.contains("10000 agents"), "{line}: {message}");
    }
    admin.ok("POST /agent/suspend?name=bot", json!({}));
    assert_eq!(admin.gateway.try_key(&bot), 403);
    admin.ok("POST /agent/resume?name=bot", json!({}));
    admin.ok("PATCH /org", json!({ "max_key_life": "365d" }));
    store.json("agents suspend more --org acme --force");
}
