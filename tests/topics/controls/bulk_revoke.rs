//! Revoking by organization, agent and maker, and reading what a key did.

use std::process::Stdio;

use aaf_tests::env::Key;
use aaf_tests::wait::eventually;
use serde_json::json;

use super::stores::{Store, on_both_stores};

on_both_stores!(
    a_suspended_caller_makes_no_key_before_its_node_has_heard,
    a_dry_run_may_find_that_a_key_made_nothing,
    force_reads_a_name_that_has_no_key,
    a_mistyped_name_is_no_empty_list,
    an_agents_or_an_organizations_keys_end_and_no_others,
    what_a_leaked_key_made_ends_to_the_last_generation,
    a_revoked_key_makes_no_key_before_its_node_has_heard,
);

fn an_agents_or_an_organizations_keys_end_and_no_others(store: &Store) {
    let env = &store.env;
    let old = env.agent();
    let new = Key::from(&store.json(&format!("keys rotate {}", old.id)));
    let other = env.create("--org other --name bot --type agent");
    store.import_agents("acme", 450);
    let last = Key::given("aaf_acme_449");
    let gateway = env.serve();
    let statuses = || [&old, &new, &last, &other].map(|key| gateway.try_key(key));

    assert_eq!(store.column("keys revoke --org acme --dry-run", "id").len(), 452);
    for command in ["--org acne", "--org acme --name Bot", "--org acne --dry-run"] {
        env.run(&format!("keys revoke {command}"))
            .fails("nothing was revoked");
    }
    for flags in [
        "--name bot",
        "KEY --dry-run",
        "KEY --name bot",
        "KEY --org acme",
        "--created-by KEY --org acme",
        "--created-by KEY --name bot",
        "--dry-run",
    ] {
        assert_eq!(
            env.run(&format!("keys revoke {}", flags.replace("KEY", &old.id)))
                .code,
            2,
            "{flags}"
        );
    }
    assert_eq!(store.json("keys list --status revoked"), json!([]));
    assert_eq!(statuses(), [200; 4]);

    assert_eq!(
        store.column("keys revoke --org acme --name bot", "id"),
        [old.id.as_str(), &new.id]
    );
    eventually("the agent's end", || statuses() == [401, 401, 200, 200]);

    // A reader that leaves, as `head` does, stops nothing.
    let mut revoking = env
        .command("keys revoke --org acme")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    drop(revoking.stdout.take());
    assert!(revoking.wait().unwrap().success());
    eventually("the organization's end", || statuses() == [401, 401, 401, 200]);
    assert_eq!(store.json("keys revoke --org acme"), json!([]));
    let actions = store.column("keys audit --org acme", "action");
    assert_eq!(
        actions.iter().filter(|action| *action == "key.revoke").count(),
        452
    );
}

fn what_a_leaked_key_made_ends_to_the_last_generation(store: &Store) {
    let env = &store.env;
    let leaked = env.admin("acme", "admin:*");
    let honest = env.admin("acme", "admin:*");
    let gateway = env.serve();
    let make = |maker: &Key| {
        let request = gateway.request("POST /v1/keys").key(maker);
        let body = json!({ "name": "made", "type": "admin", "scopes": ["admin:*"] });
        Key::from(&request.json(body).send().expect(201).json())
    };
    let child = make(&leaked);
    let grandchild = make(&child);
    let bystander = make(&honest);
    let rotation = gateway.request(&format!("POST /v1/keys/{}/rotate", bystander.id));
    let stolen = Key::from(&rotation.key(&leaked).send().expect(200).json());
    env.revoke(&child);

    let deeds = store.column(&format!("keys audit --by {}", leaked.id), "target");
    assert_eq!(deeds, [bystander.id.as_str(), &stolen.id, &child.id]);
    let command = format!("keys revoke --created-by {}", leaked.id);
    assert_eq!(
        store.column(&format!("{command} --dry-run"), "status"),
        ["active", "active"]
    );
    assert_eq!(store.column(&command, "id"), [grandchild.id.as_str(), &stolen.id]);
    eventually("their end", || {
        [&grandchild, &stolen, &bystander, &leaked].map(|key| gateway.try_key(key)) == [401, 401, 200, 200]
    });
    assert_eq!(store.key(&bystander)["status"], "active");
    assert_eq!(store.json(&command), json!([]));
    env.run("keys revoke --created-by key_0")
        .fails("nothing was revoked");
}

fn a_revoked_key_makes_no_key_before_its_node_has_heard(store: &Store) {
    let admin = store.env.admin("acme", "admin:*");
    let gateway = store.env.serve();
    assert_eq!(gateway.try_key(&admin), 200);
    // With no entry in the change log, the node stays as it is just before a poll.
    store.execute("UPDATE @keys SET revoked_at = 1000");
    assert_eq!(gateway.try_key(&admin), 200);
    let create = gateway
        .request("POST /v1/keys")
        .key(&admin)
        .json(json!({ "name": "heir" }));
    assert_eq!(create.status(), 401);
    assert_eq!(store.column("keys list", "name"), ["operator"]);
}

fn a_mistyped_name_is_no_empty_list(store: &Store) {
    let key = store.env.agent();
    store.env.run("agents list --org acne").fails("never seen");
    store.env.run("keys audit --by key_nope").fails("key_nope");
    assert_eq!(store.json(&format!("keys audit --by {}", key.id)), json!([]));
    assert_eq!(store.json("keys audit --org acne"), json!([]));
}

fn force_reads_a_name_that_has_no_key(store: &Store) {
    store.env.agent();
    for owner in ["agents VERB later --org acme", "orgs VERB people"] {
        let [show, usage] = ["show", "usage"].map(|verb| owner.replace("VERB", verb));
        store.env.run(&show).fails("never seen");
        store.env.run(&usage).fails("never seen");
        assert_eq!(store.json(&format!("{show} --force"))["suspended"], false);
        assert_eq!(store.json(&format!("{usage} --force")), json!([]));
    }
}

fn a_dry_run_may_find_that_a_key_made_nothing(store: &Store) {
    let command = format!("keys revoke --created-by {}", store.env.agent().id);
    assert_eq!(store.json(&format!("{command} --dry-run")), json!([]));
    store.env.run(&command).fails("nothing was revoked");
    store
        .env
        .run("keys revoke --created-by key_0 --dry-run")
        .fails("nothing was revoked");
}

fn a_suspended_caller_makes_no_key_before_its_node_has_heard(store: &Store) {
    let admin = store.env.admin("acme", "admin:*");
    let person = store.env.person("admin", "aal2");
    let gateway = store.env.serve();
    let create = || gateway.request("POST /v1/keys").json(json!({ "name": "heir" }));
    // With no entry in the change log, the node stays as it is just before a poll.
    let suspend = |agent: &str| {
        let controls = r#"{"suspensions":{"by_operator":{"at_micros":0},"by_organization":{"at_micros":7,"suspension":{"actor":"x"}}}}"#;
        store.execute(&format!(
            "INSERT INTO @controls VALUES ('acme', '{agent}', '{controls}')"
        ));
        assert_eq!(gateway.try_key(&admin), 200);
    };
    suspend("operator");
    let resume = gateway
        .request("POST /v1/keys/agent/resume?name=operator")
        .json(json!({}));
    for request in [create(), resume] {
        assert_eq!(
            request.key(&admin).send().error(403, "FORBIDDEN"),
            "Agent is suspended"
        );
    }
    suspend("");
    for request in [create().key(&admin), create().token(&person)] {
        assert_eq!(
            request.send().error(403, "FORBIDDEN"),
            "Organization is suspended"
        );
    }
    assert_eq!(store.column("keys list", "name"), ["operator"]);
}
