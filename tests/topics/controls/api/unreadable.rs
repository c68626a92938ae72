//! A row of the controls that cannot be read.

use aaf_tests::wait::eventually;
use serde_json::json;

use super::{Admin, Store, on_both_stores};

on_both_stores!(only_its_owner_is_refused_until_the_operator_resumes_it);

fn only_its_owner_is_refused_until_the_operator_resumes_it(store: &Store) {
    let bot = store.env.agent();
    let other = store.env.create("--org globex --name bot --type agent");
    store.execute(
        r#"INSERT INTO @controls VALUES ('acme', 'bot', '{"allow_from":7'), ('globex', '', 'junk')"#,
    );
    let admin = Admin::of(store);
    let statuses = || [&bot, &other, &admin.key].map(|key| admin.gateway.try_key(key));
    assert_eq!(statuses(), [403, 403, 200]);
    eventually("a log line that names the row", || {
        let log = admin.gateway.process.stderr();
        log.lines().any(|line| {
            ["cannot be read", "acme", "bot"]
                .iter()
                .all(|part| line.contains(part))
        })
    });
    assert_eq!(store.column("agents list --org acme", "suspended"), [true, false]);
    assert_eq!(
        admin.get("/agents?search=bot")["agents"][0]["status"],
        "suspended"
    );
    assert_eq!(admin.get("/agents?status=suspended")["agents"][0]["name"], "bot");
    admin
        .call("PATCH /agent?name=bot", json!({ "allow_from": null }))
        .expect(403);
    admin.call("POST /agent/resume?name=bot", json!({})).expect(403);

    let set = store.json("agents set bot --org acme --allow-from 127.0.0.1");
    assert_eq!(set["suspension"]["by"], "operator");
    assert_eq!(
        store.json("agents resume bot --org acme")["allow_from"],
        json!(["127.0.0.1/32"])
    );
    store.json("orgs resume globex");
    eventually("the resumes", || statuses() == [200; 3]);
}
