//! `agents` and `orgs`: what they store, print and refuse.

use std::collections::BTreeSet;

use aaf_tests::env::Key;
use aaf_tests::process::Ran;
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::stores::{Store, on_both_stores};

on_both_stores!(
    settings_are_set_kept_and_cleared,
    a_suspension_outlasts_rotation_a_new_key_and_an_edit,
    a_set_that_changes_nothing_is_not_audited,
    an_unknown_name_needs_force,
    any_name_of_a_key_can_be_given,
    lists_hold_each_name_once_across_pages,
    usage_is_summed_by_hour_for_30_days,
    a_control_and_its_audit_entry_commit_together,
);

fn settings_are_set_kept_and_cleared(store: &Store) {
    store.env.agent();
    store.json("agents set bot --org acme --rate-limit 600/min --allow-from 2001:DB8::/32,10.0.0.1");
    store.json("agents set bot --org acme --rate-limit \u{FEFF}5/1h");
    assert_eq!(
        store.json("agents show bot --org acme"),
        json!({
            "org": "acme", "name": "bot", "suspended": false, "suspension": null, "org_suspended": false,
            "rate_limit": "5/1h", "allow_from": ["10.0.0.1/32", "2001:db8::/32"],
        })
    );
    let cleared = store.json("agents set bot --org acme --allow-from NONE");
    assert_eq!(
        [&cleared["allow_from"], &cleared["rate_limit"]],
        [&Value::Null, &json!("5/1h")]
    );

    store.json("orgs set acme --require-mfa true --max-key-life 52w --rate-limit 9/1s");
    let mut expected = json!({
        "org": "acme", "suspended": false, "suspension": null, "rate_limit": "9/1s", "allow_from": null,
        "require_mfa": true, "max_key_life": "364d",
    });
    assert_eq!(store.json("orgs list"), json!([expected]));
    store.json("orgs set acme --require-mfa none --max-key-life none");
    expected["require_mfa"] = json!(false);
    expected["max_key_life"] = Value::Null;
    assert_eq!(store.json("orgs show acme"), expected);

    assert_eq!(store.column("keys audit acme", "action"), ["org.set", "org.set"]);
    assert_eq!(
        store.column("keys audit bot", "detail")[1],
        "rate_limit 5/1h (was 600/1m)"
    );
}

fn a_suspension_outlasts_rotation_a_new_key_and_an_edit(store: &Store) {
    let env = &store.env;
    let first = env.agent();
    env.create("--org other --name bot --type agent");
    let suspended = store.json("agents suspend bot --org acme --reason looping");
    assert_eq!(
        [&suspended["suspension"]["by"], &suspended["suspension"]["reason"]],
        ["operator", "looping"]
    );

    store.json(&format!("keys edit {} --scopes actions:read", first.id));
    let successor = Key::from(&store.json(&format!("keys rotate {}", first.id)));
    let second = env.create("--org acme --name bot --type webhook");
    let gateway = env.serve();
    assert_eq!(
        [&first, &successor, &second].map(|key| gateway.try_key(key)),
        [403; 3]
    );
    store.json("keys revoke --org acme");
    let fresh = env.agent();
    eventually("the refusal of a later key", || gateway.try_key(&fresh) == 403);
    store.json("agents set bot --org acme --rate-limit none");
    assert_eq!(store.json("agents show bot --org acme"), suspended);
    assert_eq!(store.column("agents list", "suspended"), [true, false]);

    store.json("orgs suspend acme");
    store.json("orgs resume acme");
    assert_eq!(store.json("agents show bot --org acme"), suspended);
    store.json("orgs suspend acme");
    let resumed = env.run("agents resume bot --org acme");
    assert!(
        resumed.stderr.contains("its organization is suspended"),
        "{}",
        resumed.stderr
    );
    assert_eq!(store.column("agents list", "org_suspended"), [true, false]);

    // Ending what has ended is a success, and each resume is on record.
    store.json("orgs suspend acme");
    assert_eq!(store.json("agents resume bot --org acme")["suspended"], false);
    assert_eq!(
        store.column("keys audit bot", "action"),
        ["agent.resume", "agent.resume", "agent.suspend"]
    );
}

fn a_set_that_changes_nothing_is_not_audited(store: &Store) {
    store.env.agent();
    for command in [
        "agents set bot --org acme --rate-limit 600/1m",
        "agents set bot --org acme --rate-limit 600/60s --allow-from none",
        "orgs set acme --require-mfa false",
        "agents resume bot --org acme",
        "agents resume bot --org acme",
    ] {
        store.json(command);
    }
    assert_eq!(
        store.column("keys audit", "action"),
        ["agent.resume", "agent.resume", "agent.set", "key.create"]
    );
}

fn an_unknown_name_needs_force(store: &Store) {
    let env = &store.env;
    env.run("orgs suspend acme --force").fails("does not exist");
    let key = env.agent();
    for command in [
        "agents suspend Bot --org acme",
        "agents suspend bot --org Acme",
        "agents resume bott --org acme",
        "agents set bott --org acme --rate-limit 1/1s",
        "orgs suspend acne",
        "orgs set acne --require-mfa true",
    ] {
        env.run(command).fails("--force");
    }
    for command in [
        "agents show bott --org acme",
        "agents usage bott --org acme",
        "orgs show acne",
        "orgs usage acne",
    ] {
        env.run(command).fails("never seen");
    }
    for flag in ["", "--force"] {
        let said = env
            .run(&format!("agents suspend {} --org acme {flag}", key.secret))
            .fails("error");
        assert!(!said.contains(&key.secret), "{said}");
    }
    // An empty name must not stand for the organization.
    Ran::of(env.command("agents suspend --org acme --force").arg("")).fails("is empty");
    assert_eq!(store.column("keys audit", "action"), ["key.create"]);

    store.json("agents suspend later --org new --force");
    assert_eq!(store.column("orgs list", "org"), ["acme", "new"]);
    assert_eq!(store.column("agents list --org new", "name"), ["later"]);
    assert_eq!(store.json("agents resume later --org new")["suspended"], false);
}

fn any_name_of_a_key_can_be_given(store: &Store) {
    let env = &store.env;
    let run = |command: &str, name: &str| Ran::of(env.command(command).arg(name));
    // Only a name that the store has already may hold a control character.
    env.create("--org acme --name old --type agent");
    store.execute("UPDATE @keys SET name = '客服\u{1b}[2J' WHERE name = 'old'");
    for name in ["a/b c", "none", "-x", "O'Brien\"; --", "%_@$1?", "客服\u{1b}[2J"] {
        run("keys create --org acme --type agent", &format!("--name={name}")).assert_success();
        let said = run("agents suspend --org acme --", &format!("{name}\r\n")).assert_success();
        assert!(!said.contains('\u{1b}'));
        let shown = run("agents show --json --org acme --", name).json();
        assert_eq!(
            [&shown["name"], &shown["suspended"]],
            [&json!(name), &json!(true)]
        );
    }
    // The key API keeps the space around a name.
    env.agent();
    store.execute("UPDATE @keys SET name = ' bot' WHERE name = 'bot'");
    env.agent();
    assert_eq!(
        run("agents suspend --json --org acme", " bot").json()["name"],
        " bot"
    );
    assert_eq!(store.json("agents show bot --org acme")["suspended"], false);
}

fn lists_hold_each_name_once_across_pages(store: &Store) {
    store.import_agents("acme", 5003);
    store.env.create("--org acme --name bot-1 --type webhook");
    store.json("agents suspend bot-1 --org acme");
    store.json("agents suspend zeta --org acme --force");
    store.env.create("--org other --name solo --type agent");
    let names = store.column("agents list", "name");
    let distinct: BTreeSet<&str> = names.iter().filter_map(Value::as_str).collect();
    assert_eq!([names.len(), distinct.len()], [5005, 5005]);
    assert_eq!(store.column("agents list --org acme", "name").len(), 5004);
    assert_eq!(store.column("orgs list", "org"), ["acme", "other"]);
}

fn usage_is_summed_by_hour_for_30_days(store: &Store) {
    store.env.agent();
    assert_eq!(store.json("agents usage bot --org acme"), json!([]));
    let hour = unix_now() / 3600 * 3600;
    let [recent, old] = [29, 31].map(|days| hour - days * 86_400);
    store.execute(&format!(
        "INSERT INTO @agent_usage VALUES ('acme', 'bot', {hour}, 5, 1), ('acme', 'two', {hour}, 20, 2),
         ('acme', 'bot', {recent}, 7, 0), ('acme', 'bot', {old}, 9, 9), ('other', 'bot', {hour}, 100, 100)"
    ));
    assert_eq!(store.column("agents usage bot --org acme", "allowed"), [7, 5]);
    let hours = store.json("orgs usage acme");
    assert_eq!([&hours[1]["allowed"], &hours[1]["refused"]], [25, 3]);
    assert!(hours[1]["hour"].as_str().unwrap().ends_with(":00:00Z"));
}

fn a_control_and_its_audit_entry_commit_together(store: &Store) {
    store.env.agent();
    store.execute("ALTER TABLE @audit RENAME TO elsewhere");
    store.env.run("agents suspend bot --org acme").fails("audit");
    assert_eq!(store.json("agents show bot --org acme")["suspended"], false);
}

#[test]
fn a_value_that_is_unclear_is_wrong_usage_and_names_its_cause() {
    let store = Store::sqlite();
    store.env.agent();
    for (flag, value, cause) in [
        ("--rate-limit", "600", "600/1m"),
        ("--rate-limit", "0/1m", "suspend"),
        ("--rate-limit", "600/1M", "months"),
        ("--rate-limit", "1,000/1m", "separator"),
        ("--rate-limit", "", "600/1m"),
        ("--allow-from", "", "empty"),
        ("--allow-from", "10.1.2.3/8", "10.0.0.0/8"),
        ("--allow-from", "10.0.0.0/8,office", "`office`"),
        ("--max-key-life", "365", "unit"),
        ("--max-key-life", "6M", "months"),
        ("--max-key-life", "0", "at least"),
        ("--require-mfa", "maybe", "true or false"),
    ] {
        let ran = Ran::of(store.env.command("orgs set acme").args([flag, value]));
        assert!(
            ran.code == 2 && ran.stderr.contains(cause),
            "{flag} {value}: {}",
            ran.stderr
        );
    }
    for command in [
        "orgs set acme",
        "orgs set acme --force",
        "agents set bot --org acme",
        "agents set bot --org acme --require-mfa true",
        "agents suspend bot",
    ] {
        assert_eq!(store.env.run(command).code, 2, "{command}");
    }
    assert_eq!(store.column("keys audit", "action"), ["key.create"]);
}
