//! `keys import`, on files as people really save them.

mod code_pages;
mod ends;
mod wrappers;
mod zero_dates;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::postgres::Postgres;
use aaf_tests::{project_text, sha256_hex};
use serde_json::{Value, json};

const HEADER: &str = "key,org,name,type,scopes,expires_at\n";

fn imported(content: &[u8], options: &str) -> Value {
    let env = TestEnv::with_store_alone();
    env.write("export", content);
    env.run(&format!("keys import export {options}")).assert_success();
    let keys = env.run("keys list --json").json();
    let mut keys: Vec<&Value> = keys.as_array().unwrap().iter().collect();
    keys.sort_by_key(|key| key["name"].to_string());
    keys.iter()
        .map(|key| {
            json!([
                key["org"],
                key["name"],
                key["type"],
                key["scopes"],
                key["expires_at"],
                key["status"]
            ])
        })
        .collect()
}

fn clean() -> Value {
    json!([
        [
            "acme",
            "Audit, EU",
            "admin",
            ["audit:read", "policies:read"],
            null,
            "active"
        ],
        [
            "acme",
            "Café bot",
            "agent",
            ["actions:read", "actions:write"],
            "2099-03-25T10:00:00Z",
            "active"
        ],
        [
            "globex",
            "hooks",
            "webhook",
            ["webhooks:verify"],
            "2099-12-31T00:00:00Z",
            "active"
        ],
    ])
}

#[test]
fn every_format_in_every_encoding_gives_the_clean_result() {
    for name in ["keys.csv", "keys.json", "keys.jsonl"] {
        let text = project_text(&format!("tests/fixtures/{name}"));
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for content in [
            text.clone().into_bytes(),
            marked.clone().into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().map(|letter| letter as u8).collect(),
        ] {
            assert_eq!(imported(&content, ""), clean(), "{name}");
        }
    }
}

#[test]
fn a_spreadsheet_gives_the_clean_result() {
    let sheet = "Keys of December||||||\n\n Name |Notes|TYPE|Org|Expires At|Scopes|Key\n\
        Café bot|x|Agent|acme|25.03.2099 10:00|actions:read, actions:write|aaf_fixture_first_0001\n||||||\n\n\
        Audit, EU||ADMIN|acme||{audit:read,policies:read}|aaf_fixture_second_002\n\
        hooks||webhook|globex|12/31/2099|| aaf_fixture_third_0003 \n";
    for separator in [";", "\t"] {
        assert_eq!(imported(sheet.replace('|', separator).as_bytes(), ""), clean());
    }
}

#[test]
fn csv_copied_from_a_code_block_gives_the_clean_result() {
    let block = format!("```csv\n{}```\n", project_text("tests/fixtures/keys.csv"));
    assert_eq!(imported(block.as_bytes(), ""), clean());
}

#[test]
fn real_exports_from_postgres_give_the_clean_result_and_working_keys() {
    let postgres = Postgres::start();
    postgres.sql(
        "CREATE TABLE t (id serial, sha256 bytea, org text, name text, type text, scopes text[], expires_at timestamptz);
        INSERT INTO t VALUES (1, sha256('aaf_a'), 'acme', 'Café bot', 'agent', '{actions:read,actions:write}', '2099-03-25 10:00Z'),
        (2, sha256('aaf_b'), 'acme', 'Audit, EU', 'admin', '{audit:read,policies:read}', 'infinity'),
        (3, sha256('aaf_c'), 'globex', 'hooks', 'webhook', NULL, '2099-12-31 00:00Z')",
    );
    let (env, gateway) = TestEnv::serving("");
    for query in [
        "COPY t TO STDOUT CSV HEADER",
        "COPY t TO STDOUT (HEADER)",
        "SELECT json_agg(t) FROM t",
        "SELECT row_to_json(t) FROM t",
    ] {
        let export = postgres.sql(&format!(
            "SET client_encoding = 'UTF8'; SET timezone = 'Asia/Kolkata'; {query}"
        ));
        assert_eq!(imported(export.as_bytes(), ""), clean(), "{export}");
        env.write("export", export);
        env.run("keys import export").assert_success();
    }
    assert_eq!(gateway.try_key(&Key::given("aaf_a")), 200);
}

#[test]
fn a_bad_row_is_refused_with_its_line_and_cause_and_without_the_key() {
    let env = TestEnv::new("");
    for (row, cause) in [
        ("aaf_the_secret_part,acme,b,agent,,03/04/2099", "--date-order"),
        ("aaf_the_secret_part,acme,b,agent,,2099-02-30", "expires_at"),
        (
            "aaf_the_secret_part,acme,b,agent,policies:write,",
            "policies:write",
        ),
        ("aaf_the_secret_part,acme,b,admin,,", "scopes"),
        ("aaf_the_secret_part,,b,agent,,", "org"),
        ("aaf_the_secret_part,acme,b", "field"),
        ("sk_the_secret_part,acme,b,agent,,", "aaf_"),
        ("aaf_k,acme,b,aaf_the_secret_part,,", "type"),
        ("aaf_k,acme,b,agent,aaf_the_secret_part,", "scope"),
        ("aaf_k,acme,b,agent,,aaf_the_secret_part", "expires_at"),
        (
            "aaf_k,acme,b,agent,,\"\naaf_the_secret_part,acme,c,agent,,\"",
            "quote",
        ),
        ("aaf_k,acme,b,agent,,2099-03-14 13:30 (PST)", "time zone"),
        ("aaf_****1234,acme,b,agent,,", "masked"),
        ("aaf_k,acme,aaf_0123456789abcdef0123456789,agent,,", "plain text"),
        ("aaf_good,globex,a,agent,,", "organization"),
    ] {
        env.write("keys.csv", format!("{HEADER}aaf_good,acme,a,agent,,\n\n{row}\n"));
        let said = env.run("keys import keys.csv").fails(cause);
        assert!(
            said.contains("line 4") && !said.contains("the_secret_part"),
            "{said}"
        );
    }
    assert_eq!(env.run("keys list --json").json(), json!([]));
}

#[test]
fn an_ambiguous_date_is_read_in_the_order_given() {
    let file = format!("{HEADER}aaf_a,acme,a,agent,,03/04/2099\n");
    assert_eq!(
        imported(file.as_bytes(), "--date-order dmy")[0][4],
        "2099-04-03T00:00:00Z"
    );
    assert_eq!(
        imported(file.as_bytes(), "--date-order mdy")[0][4],
        "2099-03-04T00:00:00Z"
    );
}

#[test]
fn a_key_that_was_revoked_or_has_expired_at_its_source_does_not_work() {
    let file = format!(
        "key_hash,org,name,type,revoked_at,expires_at\n{},acme,a,agent,2024-01-01,\n{},acme,b,agent,,2024-01-01\n",
        sha256_hex("a"),
        sha256_hex("b")
    );
    let keys = imported(file.as_bytes(), "");
    assert_eq!([&keys[0][5], &keys[1][5]], ["revoked", "expired"]);
}

#[test]
fn a_file_that_is_no_export_is_named_for_what_it_is() {
    let env = TestEnv::new("");
    for (content, cause) in [
        (Vec::new(), "empty"),
        (b"PK\x03\x04\x14\0".to_vec(), "CSV"),
        (b"// keys\n[]".to_vec(), "comment"),
        (b"```json\n[]\n```".to_vec(), "```"),
        (b"key,name,type\naaf_a,a,agent\n".to_vec(), "`org`"),
        (b"[{\"key\": \"aaf_a\", ".to_vec(), "line 1"),
        ([HEADER.as_bytes(), b"\"", &vec![b'x'; 4 << 20]].concat(), "limit"),
    ] {
        env.write("export", content);
        env.run("keys import export").fails(cause);
    }
    env.run("keys import absent.csv").fails("absent.csv");
}

#[test]
fn any_column_that_ends_a_key_counts_and_an_unclear_one_is_refused() {
    let file =
        |columns: &str, values: &str| format!("key,org,name,type,{columns}\naaf_a,acme,a,agent,{values}\n");
    for (columns, values, status) in [
        ("revoked,revoked_at", ",2024-01-01", "revoked"),
        ("Is Deleted", "TRUE", "revoked"),
        ("status", "suspended", "revoked"),
        ("expiration_date", "2024-01-01", "expired"),
        ("status,enabled,disabled_at,revoked", "Active,t,NULL,f", "active"),
    ] {
        assert_eq!(
            imported(file(columns, values).as_bytes(), "")[0][5],
            status,
            "{columns}"
        );
    }
    let env = TestEnv::new("");
    for (column, value, cause) in [
        ("revoked", "FALSCH", "FALSCH"),
        ("status", "pending", "pending"),
        ("notes", "\"open", "quote"),
    ] {
        env.write("keys.csv", file(column, value));
        env.run("keys import keys.csv").fails(cause);
    }
    env.write("keys.csv", file("created_at", "2020-01-01"));
    env.run("keys import keys.csv").assert_success();
    assert_eq!(env.run("keys list --overdue --json").json()[0]["name"], "a");
}

#[test]
fn a_key_without_the_prefix_is_shut_out_and_the_import_says_how_to_move_it() {
    let (env, gateway) = TestEnv::serving("");
    let import = |column: &str, value: &str| {
        env.write(
            "export",
            format!("{column},org,name,type\n{value},acme,a,agent\n"),
        );
        env.run("keys import export")
    };
    let warning = import("sha256", &sha256_hex("sk_old")).stderr;
    assert!(
        warning.contains("gets 401") && warning.contains("keys create"),
        "{warning}"
    );
    assert_eq!(gateway.try_key(&Key::given("sk_old")), 401);

    import("key", "sk_old").fails("Put aaf_ before it");
    import("key", "aaf_sk_old").assert_success();
    assert_eq!(gateway.try_key(&Key::given("aaf_sk_old")), 200);
}
