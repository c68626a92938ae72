//! `keys audit --after`, `--follow` and `after=`.

use std::io::Write;
use std::process::{Child, Stdio};
use std::thread;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Process;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use crate::controls::stores::{Store, on_both_stores};

on_both_stores!(followers_get_each_entry_once_and_in_order_while_writers_overlap);

/// Reads one organization's trail through the API, in small pages, and keeps its place.
struct Collector<'a> {
    gateway: &'a Gateway,
    admin: Key,
    entries: Vec<Value>,
}

impl<'a> Collector<'a> {
    fn new(gateway: &'a Gateway, admin: Key) -> Self {
        Self {
            gateway,
            admin,
            entries: Vec::new(),
        }
    }

    fn catch_up(&mut self) {
        loop {
            let cursor = self.entries.last().map_or(json!(0), |entry| entry["id"].clone());
            let request = self
                .gateway
                .request(&format!("GET /v1/keys/audit?after={cursor}&limit=200"));
            let page = request.key(&self.admin).send().expect(200).json();
            self.entries
                .extend_from_slice(page["entries"].as_array().unwrap());
            if page["next_cursor"].is_null() {
                return;
            }
        }
    }
}

fn follow(env: &TestEnv) -> Process {
    Process::start(&mut env.command("keys audit --after 0 --follow --json"))
}

/// The whole lines that a follower has printed.
fn printed(follower: &Process) -> Vec<Value> {
    let text = follower.stdout();
    let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn ids(entries: &[Value]) -> Vec<i64> {
    entries
        .iter()
        .map(|entry| entry["id"].as_i64().unwrap())
        .collect()
}

/// Asserts that both readers end up with the trail as the plain listing has it.
#[track_caller]
fn assert_complete(store: &Store, follower: &Process, collector: &mut Collector) {
    let oldest_first = |command: &str| {
        let mut entries = store.json(command).as_array().unwrap().clone();
        entries.reverse();
        entries
    };
    let all = oldest_first("keys audit");
    eventually("the newest entry", || printed(follower).last() == all.last());
    assert_eq!(ids(&printed(follower)), ids(&all));
    collector.catch_up();
    assert_eq!(
        ids(&collector.entries),
        ids(&oldest_first("keys audit --org acme"))
    );
}

fn followers_get_each_entry_once_and_in_order_while_writers_overlap(store: &Store) {
    let env = &store.env;
    let admins = ["acme", "acme", "globex"].map(|org| env.admin(org, "admin:*"));
    let gateway = env.serve();
    let follower = follow(env);
    let mut collector = Collector::new(&gateway, admins[0].clone());
    thread::scope(|scope| {
        let mut writers = vec![scope.spawn(|| store.import_agents("acme", 1200))];
        for admin in &admins {
            let call = |line: &str, body: Value| gateway.request(line).key(admin).json(body).send();
            writers.push(scope.spawn(move || {
                for _ in 0..10 {
                    let key = Key::from(
                        &call("POST /v1/keys", json!({ "name": "busy" }))
                            .expect(201)
                            .json(),
                    );
                    call(&format!("DELETE /v1/keys/{}", key.id), json!({})).expect(200);
                }
            }));
        }
        eventually("the writers", || {
            collector.catch_up();
            writers.iter().all(|writer| writer.is_finished())
        });
    });
    assert_complete(store, &follower, &mut collector);
    assert_eq!(printed(&follower).len(), 3 + 1200 + 60);
    assert_eq!(collector.entries.len(), 2 + 1200 + 40);
}

/// Starts an import that has written entries, and stays open until its input is closed.
fn open_import(store: &Store, batch: &str) -> Child {
    let last_id = || {
        let postgres = store.postgres.as_ref().unwrap();
        postgres.sql("SELECT last_value FROM aaf_gateway.audit_id_seq")
    };
    let before = last_id();
    let mut command = store.env.command("keys import -");
    let mut import = command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let rows: String = (0..2000)
        .map(|number| format!("aaf_{batch}_{number:040},acme,bot,agent\n"))
        .collect();
    write!(import.stdin.as_mut().unwrap(), "key,org,name,type\n{rows}").unwrap();
    eventually("the import to take ids", || last_id() != before);
    import
}

#[test]
fn on_postgres_an_entry_waits_for_an_open_import_that_holds_earlier_ids() {
    let store = Store::postgres();
    let env = &store.env;
    let admin = env.admin("acme", "admin:*");
    let gateway = env.serve();
    let follower = follow(env);
    let mut collector = Collector::new(&gateway, admin);

    let mut import = open_import(&store, "kept");
    env.agent();
    assert_eq!(store.column("keys audit", "action").len(), 2);
    let early = env.run("keys audit --after 0 --json");
    assert!(early.stderr.contains("held back"), "{early:?}");
    assert_eq!(ids(early.json().as_array().unwrap()), [1]);
    collector.catch_up();
    assert!(import.wait().unwrap().success());
    assert_complete(&store, &follower, &mut collector);
    assert_eq!(collector.entries.len(), 2002);

    // An import that fails leaves a gap for good, which holds nobody up.
    let mut import = open_import(&store, "lost");
    env.agent();
    import.kill().unwrap();
    import.wait().unwrap();
    assert_complete(&store, &follower, &mut collector);
    assert_eq!(collector.entries.len(), 2003);
}

#[test]
fn a_follower_outlasts_an_outage() {
    let mut store = Store::postgres();
    store.env.agent();
    let mut follower = follow(&store.env);
    eventually("the first entry", || printed(&follower).len() == 1);
    store.postgres.as_mut().unwrap().shut_down();
    follower.announced("will be asked again");
    store.postgres.as_mut().unwrap().restart();
    store.env.agent();
    eventually("the second entry", || printed(&follower).len() == 2);
}

#[test]
fn a_cursor_is_an_id_of_this_trail_and_opens_no_other_organization() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    env.admin("globex", "admin:*");
    env.run("users revoke ada").assert_success();
    env.agent();
    let get = |query: &str| {
        gateway
            .request(&format!("GET /v1/keys/audit?{query}"))
            .key(&admin)
            .send()
    };
    for (query, wanted, next) in [
        ("after=0", vec![1, 4], None),
        ("after=0&limit=1", vec![1], Some("1")),
        ("after=0&limit=1&cursor=1", vec![4], None),
        ("after=4", vec![], None),
        ("after=0&org=globex", vec![], None),
    ] {
        let page = get(query).expect(200).json();
        assert_eq!(ids(page["entries"].as_array().unwrap()), wanted, "{query}");
        assert_eq!(page["next_cursor"].as_str(), next, "{query}");
    }
    assert!(get("after=5").error(409, "CONFLICT").contains("past the end"));
    for cursor in ["-1", "soon", "1.5"] {
        get(&format!("after={cursor}")).error(400, "BAD_REQUEST");
        assert_eq!(env.run(&format!("keys audit --after={cursor}")).code, 2);
    }

    let listed = |options: &str| {
        ids(env
            .run(&format!("keys audit --json {options}"))
            .json()
            .as_array()
            .unwrap())
    };
    assert_eq!(listed("--after 1 --limit 2"), [2, 3]);
    assert_eq!(listed("--after 0 --org globex"), [2]);
    assert!(listed("--after 4").is_empty());
    let table = env
        .run("keys audit --follow --after 3 --limit 1")
        .assert_success();
    assert!(table.starts_with("ID ") && table.contains("\n4 "), "{table}");
    env.run("keys audit --after 5 --follow").fails("past the end");
}
