//! `keys edit`.

use aaf_tests::env::Key;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::stores::{Store, on_both_stores};

on_both_stores!(
    an_edit_reaches_a_cached_key_within_its_ceiling,
    an_edit_never_extends_a_key_that_is_ending
);

fn an_edit_reaches_a_cached_key_within_its_ceiling(store: &Store) {
    let env = &store.env;
    let key = env.agent();
    let gateway = env.serve();
    let write = || gateway.request("POST /v1/actions").key(&key).status();
    let edit = |flags: &str| env.run(&format!("keys edit {} {flags} --json", key.id));
    assert_eq!(write(), 200);
    let edited = edit("--scopes actions:read --expires never").json();
    assert_eq!(
        [&edited["scopes"], &edited["expires_at"]],
        [&json!(["actions:read"]), &Value::Null]
    );
    eventually("the narrower scopes", || write() == 403);

    edit("--scopes admin:*").fails("cannot hold");
    edit("--scopes actions:wirte").fails("did you mean");
    edit("--scopes ,").fails("no scopes");
    edit("--scopes actions:write --expires 2020-01-01").fails("future");
    assert_eq!([edit("").code, edit("--name other").code], [2, 2]);
    env.run("keys edit key_0 --expires 1d").fails("no such key");
    edit("--scopes actions:read").json();
    let trail = format!("keys audit {}", key.id);
    assert_eq!(store.column(&trail, "action"), ["key.edit", "key.create"]);
    assert!(
        store.column(&trail, "detail")[0]
            .as_str()
            .unwrap()
            .contains("(was actions:read actions:write)")
    );

    edit("--scopes actions:write").json();
    eventually("the wider scopes", || write() == 200);
    edit("--expires 1s").json();
    eventually("the earlier end", || write() == 401);
}

fn an_edit_never_extends_a_key_that_is_ending(store: &Store) {
    let env = &store.env;
    let [revoked, expired, replaced, released] =
        [(); 4].map(|()| env.create("--org acme --name bot --type agent --scopes actions:read"));
    env.revoke(&revoked);
    store.execute(&format!(
        "UPDATE @keys SET expires_at = 1000 WHERE id = '{}'",
        expired.id
    ));
    let rotate = |key: &Key| Key::from(&store.json(&format!("keys rotate {}", key.id)));
    rotate(&replaced);
    env.revoke(&rotate(&released));

    let before = store.json("keys list");
    for (key, cause) in [
        (&revoked, "revoked"),
        (&expired, "expired"),
        (&replaced, "being replaced"),
        (&released, "rotation"),
    ] {
        for expiry in ["100d", "never"] {
            env.run(&format!("keys edit {} --expires {expiry}", key.id))
                .fails(cause);
        }
    }
    env.run(&format!("keys edit {} --scopes actions:write", replaced.id))
        .fails("being replaced");
    assert_eq!(store.json("keys list"), before);
    assert_eq!(
        store.json(&format!("keys edit {} --expires 1h", replaced.id))["status"],
        "rotated"
    );
    assert_eq!(
        store.json(&format!("keys edit {} --expires 1h", revoked.id))["status"],
        "revoked"
    );
}
