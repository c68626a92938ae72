//! Dates that stand for "none" in one program, and for "ended" in another.

use aaf_tests::env::TestEnv;
use serde_json::json;

use super::ends::{csv, in_every_format};
use super::imported;

const ZERO_DATES: [&str; 24] = [
    "0001-01-01T00:00:00Z",
    "0001-01-01 00:00:00 +0000 UTC",
    "0001-12-31 19:03:58-04:56:02 BC",
    "1/1/0001 12:00:00 AM",
    "-62135596800",
    "0000-00-00 00:00:00",
    "1753-01-01",
    "30.12.1899",
    "1/0/1900",
    "1970-01-01",
    "1970-01-01 00:00:01",
    "1969-12-31T19:00:00-05:00",
    "Thu Jan 01 01:00:00 CET 1970",
    "January 1, 1970",
    "19700101",
    "1/1/70 0:00",
    "01/01/01",
    "01-JAN-01",
    "70-01-01",
    "30.12.99",
    "00:00:00",
    "12:00:00 AM",
    "25569",
    "-1",
];

#[test]
fn a_zero_date_stops_the_import_until_its_column_is_explained() {
    let env = TestEnv::with_store_alone();
    for (column, end) in [
        ("expires_at", "expired"),
        ("Valid Until", "expired"),
        ("expired_at", "expired"),
        ("revokedAt", "revoked"),
    ] {
        let name = column.replace(' ', "_").to_lowercase();
        for value in ZERO_DATES {
            env.write("export", csv(column, &format!("\"{value}\"")));
            env.run("keys import export")
                .fails(&format!("line 2: the column `{column}`"));
            for (meaning, count) in [("none", 0), ("ended", 1)] {
                let command = format!("keys import export --dry-run --json --zero-date {name}={meaning}");
                let summary = env.run(&command).json();
                assert_eq!(summary["imported"], 1, "{column}: {value}");
                assert_eq!(summary[end], count, "{column}: {value}, {meaning}");
            }
        }
    }
    for file in in_every_format("expires_at", &json!(0)) {
        env.write("export", file);
        env.run("keys import export")
            .fails("--zero-date 'expires_at=none'");
    }
    assert_eq!(env.run("keys list --json").json(), json!([]));
}

#[test]
fn each_column_is_named_once_and_has_a_meaning_of_its_own() {
    let rows: String = (0..30)
        .map(|index| format!("aaf_{index},acme,a,agent,1970-01-01,0001-01-01\n"))
        .collect();
    let file = format!("key,org,name,type,expires_at,revoked_at\n{rows}");
    let env = TestEnv::new("");
    env.write("export", &file);
    let said = env.run("keys import export").fails("`expires_at`");
    assert!(said.contains("`revoked_at`"), "{said}");
    assert_eq!(said.matches("line ").count(), 2, "{said}");
    env.run("keys import export --zero-date revoked_at=none")
        .fails("`expires_at`");
    assert_eq!(env.run("keys import export --zero-date none").code, 2);

    let first =
        |flags: &str| imported(file.as_bytes(), &format!("--zero-date revoked_at=none{flags}"))[0].clone();
    assert_eq!(first(",expires_at=ended")[5], "expired");
    assert_eq!(first(",expires_at=none")[4], json!(null));
    assert_eq!(
        first(",expires_at=none --expires 2099-01-01")[4],
        "2099-01-01T00:00:00Z"
    );
}

#[test]
fn a_real_date_is_no_zero_date_and_a_revoked_at_of_0_is_live() {
    for (value, status) in [
        ("0", "active"),
        ("2024-01-01 00:00:00 +0000", "revoked"),
        ("2024-01-01T00:00:00.1970-0500", "revoked"),
        ("Mon Jan 01 10:00:00 -0500 2024", "revoked"),
        ("1/2/24 10:00 +0100", "revoked"),
        ("1704067200.1970", "revoked"),
        ("24-01-01", "revoked"),
        ("20240101", "revoked"),
        ("45292.25", "revoked"),
    ] {
        let keys = imported(csv("revoked_at", value).as_bytes(), "--zero-date revoked_at=none");
        assert_eq!(keys[0][5], status, "{value}");
    }
    assert_eq!(imported(csv("revoked_at", "0").as_bytes(), "")[0][5], "active");
}

#[test]
fn an_unclear_status_names_its_column_and_a_zero_creation_time_is_none() {
    let env = TestEnv::new("");
    env.write("export", csv("Is Deleted", "maybe"));
    env.run("keys import export").fails("`Is Deleted`");
    for no_day in ["01:00:00", "00:00:00+01", "1234"] {
        env.write("export", csv("revoked_at", no_day));
        env.run("keys import export").fails("cannot tell");
    }
    env.write("export", csv("created_at", "0001-01-01T00:00:00Z"));
    env.run("keys import export").assert_success();
    assert_eq!(env.run("keys list --overdue --json").json(), json!([]));
}
