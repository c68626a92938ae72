//! What happens to SQLite's files: backups put back rightly and wrongly, and a disk with no room.

use std::fs;
use std::process::Command;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::process::{Ran, Signal, binary};
use aaf_tests::wait::{eventually, ms, throughout};
use rusqlite::Connection;
use serde_json::json;

const STORE: &str = "data/keys.db";

fn import(env: &TestEnv, batch: &str) -> Vec<Key> {
    let keys: Vec<Key> = (0..300)
        .map(|n| Key::given(&format!("aaf_{batch}_{n}")))
        .collect();
    let rows: String = keys
        .iter()
        .map(|key| format!("{},acme,bot,agent\n", key.secret))
        .collect();
    env.write("keys.csv", format!("key,org,name,type\n{rows}"));
    env.run("keys import keys.csv").assert_success();
    keys
}

/// A gateway whose store has changed since `backup.db` was made, and the keys of that backup.
fn serving_after_a_backup() -> (TestEnv, Gateway, Vec<Key>) {
    let env = TestEnv::new("");
    let keys = import(&env, "saved");
    fs::copy(env.path(STORE), env.path("backup.db")).unwrap();
    let gateway = env.serve();
    import(&env, "later");
    (env, gateway, keys)
}

#[track_caller]
fn assert_down_for_good(gateway: &Gateway, unseen: &Key) {
    gateway.await_log("replaced or removed");
    throughout(ms(1500), || {
        assert_eq!(gateway.try_key(unseen), 503);
        assert_eq!(gateway.admin_page("/readyz").json()["store"], "down");
    });
}

#[track_caller]
fn assert_is_the_backup(env: &TestEnv, keys: &[Key]) {
    let check = |row: &rusqlite::Row<'_>| row.get::<_, String>(0);
    let integrity = Connection::open(env.path(STORE))
        .unwrap()
        .query_row("PRAGMA integrity_check", [], check);
    assert_eq!(integrity.unwrap(), "ok");
    assert_eq!(
        env.run("keys list --json").json().as_array().unwrap().len(),
        keys.len()
    );
    let gateway = env.serve();
    assert!(keys.iter().step_by(10).all(|key| gateway.try_key(key) == 200));
}

#[test]
fn a_replaced_file_is_down_until_a_restart_and_whole_after_it() {
    let (env, gateway, keys) = serving_after_a_backup();
    fs::rename(env.path("backup.db"), env.path(STORE)).unwrap();
    assert_down_for_good(&gateway, &keys[0]);
    drop(gateway);
    assert_is_the_backup(&env, &keys);
}

#[test]
fn a_command_does_not_open_a_replaced_file_beside_the_old_log() {
    let (env, gateway, keys) = serving_after_a_backup();
    gateway.process.signal(Signal::STOP);
    fs::rename(env.path("backup.db"), env.path(STORE)).unwrap();
    env.run("keys list").fails("was replaced");
    gateway.process.signal(Signal::CONT);
    assert_is_the_backup(&env, &keys);
}

#[test]
fn a_removed_log_is_an_outage() {
    for suffix in ["-wal", "-shm"] {
        let (env, gateway, keys) = serving_after_a_backup();
        fs::remove_file(env.path(&format!("{STORE}{suffix}"))).unwrap();
        assert_down_for_good(&gateway, &keys[0]);
    }
}

#[test]
fn a_backup_restored_by_sqlite_needs_no_restart() {
    let (env, gateway, keys) = serving_after_a_backup();
    let later = Key::given("aaf_later_0");
    eventually("the later key to work", || gateway.try_key(&later) == 200);
    // Python's `backup` calls what the shell's `.restore` does.
    let restore = format!("from sqlite3 import connect; connect('backup.db').backup(connect('{STORE}'))");
    Ran::of(
        Command::new("python3")
            .args(["-c", &restore])
            .current_dir(&env.folder),
    )
    .assert_success();
    eventually("the later key to be gone", || gateway.try_key(&later) == 401);
    assert!(keys.iter().step_by(10).all(|key| gateway.try_key(key) == 200));
}

#[test]
fn a_corrupt_row_gives_503_for_its_key_and_leaves_the_store_up() {
    let env = TestEnv::new("");
    let [corrupt, sound] = [(); 2].map(|()| env.agent());
    let damage = "UPDATE keys SET created_at = 'soon', expires_at = 'later' WHERE id = ?1";
    let store = Connection::open(env.path(STORE)).unwrap();
    assert_eq!(store.execute(damage, [&corrupt.id]).unwrap(), 1);
    let gateway = env.serve();
    assert_eq!(gateway.try_key(&corrupt), 503);
    assert_eq!(gateway.metric("store_up"), 1.0);
    gateway.await_log("a value that the gateway did not write");
    assert_eq!(gateway.try_key(&sound), 200);
}

/// A limit on the size of files stands in for a full disk, which only root could mount.
fn short_of_room(env: &TestEnv, arguments: &str) -> Command {
    let mut command = Command::new("bash");
    command.args(["-c", "trap '' XFSZ; ulimit -f 256; exec \"$@\"", "bash"]);
    command
        .arg(binary("aaf-gateway"))
        .args(arguments.split(' '))
        .current_dir(&env.folder);
    command
}

#[test]
fn with_no_room_to_write_nothing_is_reported_as_done() {
    let env = TestEnv::new("");
    let admin = env.admin("acme", "admin:*");
    let victim = env.agent();
    let gateway = Gateway::start(&mut short_of_room(&env, "serve"), None);
    let mut issued = Vec::new();
    eventually("the room to run out", || {
        let body = json!({ "name": "bot", "type": "agent" });
        let response = gateway.request("POST /v1/keys").key(&admin).json(body).send();
        match response.status {
            201 => issued.push(Key::from(&response.json())),
            status => assert_eq!(status, 503),
        }
        response.status == 503
    });
    // A process without the limit takes what room is left.
    env.agent();
    assert_eq!(
        gateway
            .request(&format!("DELETE /v1/keys/{}", victim.id))
            .key(&admin)
            .status(),
        503
    );
    for command in [
        &format!("keys revoke {}", victim.id),
        "keys create --org a --name b --type agent",
    ] {
        assert!(
            !Ran::of(&mut short_of_room(&env, command))
                .fails("disk")
                .contains("aaf_")
        );
    }
    assert!(!issued.is_empty() && issued.iter().all(|key| gateway.try_key(key) == 200));
    drop(gateway);
    assert_eq!(
        env.run("keys list --status active --json")
            .json()
            .as_array()
            .unwrap()
            .len(),
        issued.len() + 3
    );
}
