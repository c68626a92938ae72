//! A rolling upgrade from the binary of each release. `tests/rolling-upgrade.sh` builds those binaries and runs these.

use std::process::Command;
use std::slice;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::process::Ran;
use aaf_tests::redis::Redis;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::recorded::{RELEASE_1, RELEASE_2, Release};
use crate::rates::shares::{LIMIT, agent_window, assert_nearly_all, flood, send};

#[test]
#[ignore = "needs the binary of release 1: run tests/rolling-upgrade.sh"]
fn release_1_on_sqlite() {
    roll(RELEASE_1, "sqlite:data/keys.db");
}

#[test]
#[ignore = "needs the binary of release 1: run tests/rolling-upgrade.sh"]
fn release_1_on_postgres() {
    let postgres = Postgres::start();
    roll(RELEASE_1, &postgres.url());
}

#[test]
#[ignore = "needs the binary of release 2: run tests/rolling-upgrade.sh"]
fn release_2_on_sqlite() {
    roll(RELEASE_2, "sqlite:data/keys.db");
}

#[test]
#[ignore = "needs the binary of release 2: run tests/rolling-upgrade.sh"]
fn release_2_on_postgres() {
    let postgres = Postgres::start();
    roll(RELEASE_2, &postgres.url());
}

#[test]
#[ignore = "needs the binary of release 2: run tests/rolling-upgrade.sh"]
fn release_2_keeps_one_count_with_a_node_that_holds_shares() {
    let redis = Redis::start("");
    let env = TestEnv::new("");
    let settings = format!("[redis]\nurl = \"{}\"\ntimeout = \"5s\"", redis.url());
    env.write("gateway.toml", RELEASE_2.config(&env, &settings));
    let key = env.agent();
    env.run(&format!("agents set bot --org acme --rate-limit {LIMIT}/1h"))
        .assert_success();
    let nodes = [
        env.serve(),
        Gateway::start(&mut old(RELEASE_2, &env, "serve"), None),
    ];
    nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
    let requests = nodes.each_ref().map(|node| node.request("GET /any/a").key(&key));
    let window = || agent_window(slice::from_ref(&redis));

    let mut admitted = 0;
    eventually("a share", || {
        admitted += send(&requests[0], 10);
        !window().1.is_empty()
    });
    admitted += flood(&requests);
    assert_nearly_all(admitted);
    eventually("the shares to come back", || window().1.is_empty());
    assert_eq!(window().0, admitted);
}

fn old(release: Release, env: &TestEnv, arguments: &str) -> Command {
    let variable = format!("AAF_RELEASE_{}_BINARY", release.number);
    let binary = std::env::var(&variable).unwrap_or_else(|_| panic!("{variable} must name the binary"));
    let mut command = Command::new(binary);
    command
        .args(arguments.split_whitespace())
        .current_dir(&env.folder)
        .env_remove("AAF_GATEWAY_CONFIG");
    command
}

fn roll(release: Release, store_url: &str) {
    let redis = Redis::start("");
    let env = TestEnv::new("");
    let config = release.config(
        &env,
        &format!("[redis]\nurl = \"{}\"\ntimeout = \"5s\"", redis.url()),
    );
    env.write("gateway.toml", config.replace("sqlite:data/keys.db", store_url));
    let run_old = |arguments: &str| Ran::of(&mut old(release, &env, arguments));
    assert!(run_old("--version").assert_success().contains(release.version));
    let key = Key::from(&run_old("keys create --org acme --name bot --type agent --json").json());
    let replaced = Key::from(&run_old("keys create --org acme --name turned --type agent --json").json());
    let successor = Key::from(&run_old(&format!("keys rotate {} --overlap 0s --json", replaced.id)).json());
    env.write(
        "old.csv",
        "key,org,name,type\naaf_imported_long_ago,acme,imported,agent\n",
    );
    run_old("keys import old.csv").assert_success();
    let imported = Key::given("aaf_imported_long_ago");
    let people = ["gone", "here"].map(|subject| env.token(json!({ "sub": subject })));
    run_old("users revoke gone").assert_success();
    let assert_old_work_holds = |node: &Gateway| {
        assert_eq!(
            [&replaced, &successor, &imported].map(|key| node.try_key(key)),
            [401, 200, 200]
        );
        assert_eq!(people.each_ref().map(|token| node.try_token(token)), [401, 200]);
    };

    // Both releases serve, and each follows the other's changes.
    let old_node = Gateway::start(&mut old(release, &env, "serve"), None);
    let new_node = env.serve();
    let await_both = |line: &str, key: &Key, status: u16| {
        eventually(&format!("{status} on both nodes"), || {
            [&old_node, &new_node].map(|node| node.request(line).key(key).status()) == [status; 2]
        });
    };
    await_both("POST /v1/actions", &key, 200);
    assert_old_work_holds(&old_node);
    assert_old_work_holds(&new_node);
    if release.schema == 1 {
        env.run("agents suspend bot --org acme").fails("store upgrade");
    } else {
        assert_controls_and_children_are_shared(&env, [&old_node, &new_node], run_old);
    }
    env.run(&format!("keys edit {} --scopes actions:read", key.id))
        .assert_success();
    await_both("POST /v1/actions", &key, 403);
    let [first, second] =
        ["first", "second"].map(|org| env.create(&format!("--org {org} --name bot --type agent")));
    await_both("GET /any/a", &first, 200);
    await_both("GET /any/a", &second, 200);
    env.run("keys revoke --org first").assert_success();
    run_old(&format!("keys revoke {}", second.id)).assert_success();
    await_both("GET /any/a", &first, 401);
    await_both("GET /any/a", &second, 401);
    for node in [&old_node, &new_node] {
        let log = node.process.stderr().to_lowercase();
        assert!(
            !log.contains("\"error\"") && !log.contains("does not continue"),
            "{log}"
        );
        assert_eq!(node.find_metric("redis_rejected_total"), Some(0.0));
    }

    // A rollback works.
    drop(old_node);
    assert_eq!(
        Gateway::start(&mut old(release, &env, "serve"), None).try_key(&key),
        200
    );
    assert_same_trail(
        &run_old("keys audit --json").json(),
        &env.run("keys audit --json").json(),
    );

    env.run("store upgrade").assert_success();
    if release.schema == 1 {
        for command in [
            "serve",
            "keys list",
            "keys create --org acme --name bot --type agent",
        ] {
            run_old(command).fails("newer than this binary's");
        }
    } else {
        run_old("keys list").assert_success();
    }
    assert_eq!(new_node.try_key(&key), 200);
    assert_old_work_holds(&new_node);
    assert_old_work_holds(&env.serve());
    env.run("agents suspend bot --org acme").assert_success();
    eventually("the suspension, with no restart", || {
        new_node.try_key(&key) == 403
    });
}

/// An older release shows an entry's fields as part of its `detail`, after the sentence.
fn assert_same_trail(released: &Value, today: &Value) {
    let [released, today] = [released, today].map(|trail| trail.as_array().unwrap());
    assert_eq!(released.len(), today.len());
    for (released, today) in released.iter().zip(today) {
        for field in ["id", "at", "actor", "action", "org", "target"] {
            assert_eq!(released[field], today[field]);
        }
        assert_eq!(
            released["detail"].as_str().unwrap().lines().next(),
            today["detail"].as_str()
        );
    }
}

/// What either release sets or mints holds on the nodes of both, and they keep one count.
fn assert_controls_and_children_are_shared(
    env: &TestEnv,
    nodes: [&Gateway; 2],
    run_old: impl Fn(&str) -> Ran,
) {
    let run_new = |arguments: &str| env.run(arguments);
    let runners: [&dyn Fn(&str) -> Ran; 2] = [&run_old, &run_new];
    for (index, run) in runners.into_iter().enumerate() {
        let change = |arguments: &str| {
            run(arguments).assert_success();
            nodes.iter().for_each(|node| node.await_poll());
        };
        let statuses = |key: &Key| nodes.map(|node| node.try_key(key));
        let parent = env.create(&format!("--org org{index} --name bot --type agent"));
        let mint = nodes[index].request("POST /v1/auth/child-keys").key(&parent);
        let child = Key::from(&mint.json(json!({ "label": "run" })).send().expect(201).json());
        assert_eq!(statuses(&child), [200, 200]);

        change(&format!("agents suspend bot --org org{index}"));
        assert_eq!(statuses(&child), [403, 403]);
        change(&format!("agents resume bot --org org{index}"));
        change(&format!("agents set bot --org org{index} --rate-limit 3/1h"));
        assert_eq!([statuses(&parent), statuses(&child)], [[200, 200], [200, 429]]);
        change(&format!("keys revoke {}", child.id));
        assert_eq!(statuses(&child), [401, 401]);
    }
}
