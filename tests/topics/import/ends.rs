//! An import neither revives a dead key nor claims to have ended a live one.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::sha256_hex;
use serde_json::{Value, json};

use super::imported;

pub fn csv(columns: &str, values: &str) -> String {
    format!("key,org,name,type,{columns}\naaf_a,acme,a,agent,{values}\n")
}

pub fn object(mut more: Value) -> Value {
    for (name, value) in [
        ("key", "aaf_a"),
        ("org", "acme"),
        ("name", "a"),
        ("type", "agent"),
    ] {
        more[name] = value.into();
    }
    more
}

/// One row with one more column, as CSV, JSON, JSON Lines and a page of an API.
pub fn in_every_format(column: &str, value: &Value) -> [String; 4] {
    let text = value.as_str().map_or(value.to_string(), String::from);
    let row = object(json!({ column: value }));
    [
        csv(column, &format!("\"{}\"", text.replace('"', "\"\""))),
        json!([row]).to_string(),
        format!("{row}\n"),
        json!({ "keys": [row], "has_more": false, "as_of": "2024-01-01" }).to_string(),
    ]
}

#[test]
fn a_value_in_an_unknown_column_that_may_mean_an_end_is_refused() {
    let env = TestEnv::with_store_alone();
    let cases = json!({
        "revoked_on": "2024-01-01", "archived_at": "2024-01-01 10:00:00+00", "valid_to": "2024-01-01",
        "Valid To": 45292, "notAfter": "2099-01-01", "gesperrt_am": "5. März 2024", "停止日": "2024年1月5日",
        "cutoff": 1_704_067_200, "cutoff_ms": 1_704_067_200_000_u64, "gone": "05-JAN-24", "off": "1/2/24",
        "stop": "20240101T000000Z", "last_day": "Jan 5th, 2024", "access_lost_at": "2024-01-01T00:00:00Z",
        "archived": true, "gesperrt": 1, "aktiv": "FALSCH", "activated": false, "usable": "no",
        "phase": "Retired", "access": "revoked", "auth_status": "pending", "revoked_by": "ops", "ttl": 3600,
        "notes": "valid until 2024-01-01", "comment": "revoked after the laptop was lost in May",
        "metadata": { "lifecycle": [{ "archived_at": "2024-01-01" }] }, "tags": ["prod", "disabled"],
        "extra": { "x": { "$date": "2024-01-01T00:00:00Z" } }, "revocation": { "created_at": "2024-01-01" },
    });
    let more = json!({
        "expires_in": 0, "ttl_seconds": 0, "not_revoked": false, "is_not_deleted": 0, "isUnexpired": false,
        "remaining_uses": 0, "entry": "denied", "estado": "revocado", "gueltig_bis": "Jan 2024", "use_by_date": "2024-01-01",
    });
    for (column, value) in [&cases, &more]
        .into_iter()
        .flat_map(|cases| cases.as_object().unwrap())
    {
        for file in in_every_format(column, value) {
            env.write("export", &file);
            let said = env.run("keys import export").fails("--ignore-column");
            assert!(
                said.contains(&format!("`{column}")) && said.contains("line "),
                "{file}: {said}"
            );
        }
    }
    env.write("export", csv("expires_at,valid_until", ",2024-01-01"));
    env.run("keys import export").fails("`valid_until`");
    env.write("export", csv("", "2024-01-01"));
    env.run("keys import export").fails("`column 5`");
    env.write(
        "export",
        json!({ "keys": [object(json!({}))], "revoked_keys": ["a"] }).to_string(),
    );
    env.run("keys import export").fails("`revoked_keys`");
    assert_eq!(env.run("keys list --json").json(), json!([]));
}

#[test]
fn harmless_columns_need_no_flag_and_are_printed() {
    let env = TestEnv::with_store_alone();
    let cases = json!({
        "updated_at": "2024-01-01", "lastUsedAt": 1_704_067_200, "DATEMODIFIED": "1/2/24", "issued_on": "2024-01-01",
        "last_seen": { "$date": "2024-01-01T00:00:00Z" }, "id": 1, "usage_count": 0, "rate_limit": 50_000,
        "user_id": "3f2a2024-1999-4e01-8a11-0123456789ab", "created_by": "ops", "environment": "production",
        "description": "made on 2024-01-01 for the pilot", "last_used_ip": "10.0.0.12", "archived": false,
        "revoked_on": "", "valid_to": "NULL", "archived_at": "0001-01-01T00:00:00Z", "lifecycle": "active",
        "metadata": { "updated_at": "2024-01-01", "archived_at": null, "team": "billing" },
    });
    for (column, value) in cases.as_object().unwrap() {
        for file in in_every_format(column, value) {
            env.write("export", &file);
            let said = env.run("keys import export --dry-run").assert_success();
            assert!(
                said.contains(&format!("Ignored columns: {column}\n")),
                "{file}: {said}"
            );
        }
    }
    env.write(
        "export",
        object(json!({ "b\u{1b}": "a", "aaf_the_secret_part": "a" })).to_string(),
    );
    let summary = env.run("keys import export --json").json();
    assert_eq!(summary["ignored_columns"], json!(["(not shown)", "b\\u{1b}"]));
}

#[test]
fn ignore_column_waives_just_the_column_that_it_names() {
    let env = TestEnv::new("");
    let nested = json!({ "reviewed": "2024-01-01", "paid": true });
    env.write(
        "export",
        object(json!({ "Audit Day": "2024-01-01", "meta": nested })).to_string(),
    );
    let import = |names: &str| env.run(&format!("keys import export --json --ignore-column {names}"));
    import("meta").fails("`Audit Day`");
    import("audit_day,meta.paid").fails("`meta.reviewed`");
    assert_eq!(import("audit_day --ignore-column meta").json()["imported"], 1);
    assert_eq!(env.serve().try_key(&Key::given("aaf_a")), 200);
}

#[test]
fn a_doubtful_column_is_named_once_and_only_for_a_key_that_would_work() {
    let env = TestEnv::new("");
    let header = "key,org,name,type,revoked_at,revoked_by\naaf_dead,acme,a,agent,2024-01-01,ops\n";
    let live: String = (0..30)
        .map(|index| format!("aaf_{index},acme,a,agent,,ops\n"))
        .collect();
    env.write("export", format!("{header}{live}"));
    assert_eq!(
        env.run("keys import export")
            .fails("line 3:")
            .matches("line ")
            .count(),
        1
    );
    assert_eq!(imported(header.as_bytes(), "")[0][5], "revoked");
}

#[test]
fn a_time_under_expired_at_is_an_expiry() {
    for (columns, values, expected) in [
        ("expired_at", "2099-01-01", ["2099-01-01T00:00:00Z", "active"]),
        ("Expired", "4070908800", ["2099-01-01T00:00:00Z", "active"]),
        ("expiredAt", "2024-01-01", ["2024-01-01T00:00:00Z", "expired"]),
        (
            "expired_at,expires_at",
            "2099-01-01,2098-01-01",
            ["2098-01-01T00:00:00Z", "active"],
        ),
        (
            "expired_at,expires_at",
            "2024-01-01,2098-01-01",
            ["2024-01-01T00:00:00Z", "expired"],
        ),
        (
            "expired_at,expires_at",
            "2099-01-01,",
            ["2099-01-01T00:00:00Z", "active"],
        ),
        (
            "is_expired,expires_at",
            "true,2098-01-01",
            ["2098-01-01T00:00:00Z", "revoked"],
        ),
    ] {
        let key = &imported(csv(columns, values).as_bytes(), "")[0];
        assert_eq!([&key[4], &key[5]], expected, "{columns}: {values}");
    }
    let env = TestEnv::new("");
    for column in ["revoked_at", "deleted_at"] {
        env.write("export", csv(column, "9999-12-31"));
        env.run("keys import export").fails("in the future");
    }
}

#[test]
fn a_row_that_ends_a_stored_key_fails_unless_that_key_has_ended() {
    let env = TestEnv::new("");
    let import = |columns: &str, values: &str| {
        env.write("export", csv(columns, values));
        env.run("keys import export")
    };
    import("expires_at", "2099-01-01").assert_success();
    import("expires_at", "2099-06-01").assert_success();
    import("notes", "no expiry of its own").assert_success();
    let ends = [
        ("expires_at", "2024-01-01"),
        ("expires_at", "2098-01-01"),
        ("revoked", "true"),
    ];
    for (column, value) in ends {
        import(column, value).fails("keys revoke");
    }
    let id = env.run("keys list --json").json()[0]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    env.run(&format!("keys rotate {id} --overlap 0")).assert_success();
    for (column, value) in ends {
        import(column, value).assert_success();
    }
}

#[test]
fn digests_come_with_a_caution() {
    let env = TestEnv::new("");
    env.write(
        "export",
        format!("sha256,org,name,type\n{},acme,a,agent\n", sha256_hex("sk_other")),
    );
    for options in ["--dry-run", "--json"] {
        let ran = env.run(&format!("keys import export {options}"));
        assert!(
            ran.code == 0 && ran.stderr.contains("starts with aaf_"),
            "{}",
            ran.stderr
        );
    }
    env.write("export", csv("sha256", &sha256_hex("aaf_a")));
    assert_eq!(env.run("keys import export").stderr, "");
}
