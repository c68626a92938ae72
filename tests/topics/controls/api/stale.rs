//! A change that names what its caller saw, and finds that somebody else has changed it.

use std::thread;

use serde_json::json;

use super::Admin;
use crate::controls::stores::{Store, on_both_stores};

on_both_stores!(
    a_stale_change_is_refused_and_changes_nothing,
    of_two_nodes_that_save_at_once_only_one_wins,
);

fn a_stale_change_is_refused_and_changes_nothing(store: &Store) {
    let admin = Admin::of(store);
    let key = format!("/{}", admin.create("bot").id);
    let edit = format!("POST {key}/edit");
    let (agent, set_agent) = ("/agent?name=bot", "PATCH /agent?name=bot");
    for (path, line, field, first, second) in [
        (
            &*key,
            &*edit,
            "scopes",
            json!(["actions:read"]),
            json!(["actions:write"]),
        ),
        (&key, &edit, "expires_at", json!("1d"), json!("30d")),
        (agent, set_agent, "allow_from", json!(["10.0.0.0/8"]), json!(null)),
        (
            "/org",
            "PATCH /org",
            "allow_from",
            json!(["127.0.0.1"]),
            json!(null),
        ),
        ("/org", "PATCH /org", "require_mfa", json!(true), json!(false)),
        ("/org", "PATCH /org", "max_key_life", json!("100d"), json!("200d")),
    ] {
        let expected = json!({ field: admin.get(path)[field] });
        admin.ok(line, json!({ field: first, "expected": expected }));
        let saved = [admin.get(path), admin.get("/audit")];
        let refusal = admin.call(line, json!({ field: second, "expected": expected }));
        let message = format!("`{field}` has changed since it was read, so nothing was saved");
        assert_eq!(refusal.expect(409).json()["message"], message);
        assert_eq!([admin.get(path), admin.get("/audit")], saved);

        let misspelt = json!({ field: second, "expected": { "scope": [] } });
        assert_eq!(admin.call(line, misspelt).status, 400);
        // A client that names no precondition saves whatever came before.
        assert_ne!(admin.ok(line, json!({ field: second }))[field], saved[0][field]);
    }

    let suspend = |reason| admin.ok("POST /agent/suspend?name=bot", json!({ "reason": reason }));
    let [first, second] = ["Looping", "Leaked"].map(|reason| suspend(reason)["suspension"].clone());
    let resume = |seen| {
        admin.call(
            "POST /agent/resume?name=bot",
            json!({ "expected": { "suspension": seen } }),
        )
    };
    assert_eq!(resume(&first).status, 409);
    assert_eq!(admin.get(agent)["suspension"], second);
    assert_eq!(resume(&second).expect(200).json()["suspended"], false);
}

fn of_two_nodes_that_save_at_once_only_one_wins(store: &Store) {
    let admins = [Admin::of(store), Admin::of(store)];
    for round in 1..=10 {
        let expected = json!({ "max_key_life": admins[0].get("/org")["max_key_life"] });
        let save = |node: usize| {
            let body = json!({ "max_key_life": format!("{round}0{node}d"), "expected": expected });
            admins[node].call("PATCH /org", body).status
        };
        let mut statuses = thread::scope(|scope| {
            let saves = [0, 1].map(|node| scope.spawn(move || save(node)));
            saves.map(|save| save.join().unwrap())
        });
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 409]);
    }
}
