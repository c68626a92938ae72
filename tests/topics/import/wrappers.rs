//! Lists of keys as APIs return them, inside an object.

use aaf_tests::env::TestEnv;
use aaf_tests::{project_text, sha256_hex};
use serde_json::json;

use super::ends::object;
use super::{clean, imported};

const ROW: &str = r#"{"key": "aaf_b", "org": "acme", "name": "b", "type": "agent"}"#;

#[test]
fn the_one_list_of_keys_is_read_under_any_usual_name() {
    let list = project_text("tests/fixtures/keys.jsonl")
        .trim()
        .replace('\n', ",\n");
    for page in [
        r#"{"data": [LIST]}"#,
        r#"{"object": "list", "count": 3, "apiKeys": [LIST], "next": null, "took": 0.5, "offset": -1}"#,
        r#"{"errors": [], "links": [{"rel": "self"}], "meta": {"page": 1}, "result": [LIST], "success": true}"#,
        r#"{"type": "page", "Keys": [LIST], "revoked": []}"#,
        r#"{"status": "OK", "active_keys": [LIST], "meta": {"status": 200, "active": 3, "revoked": 0}}"#,
    ] {
        assert_eq!(
            imported(page.replace("LIST", &list).as_bytes(), ""),
            clean(),
            "{page}"
        );
    }
    assert_eq!(imported(br#"{"data": [], "has_more": false}"#, ""), json!([]));
}

#[test]
fn a_list_may_be_longer_than_a_row_may() {
    let row = |index| {
        object(json!({ "notes": "n".repeat(5000) }))
            .to_string()
            .replace("aaf_a", &format!("aaf_{index}"))
    };
    let rows: Vec<String> = (0..300).map(row).collect();
    let env = TestEnv::new("");
    env.write("export", format!(r#"{{"items": [{}]}}"#, rows.join(",")));
    assert_eq!(env.run("keys import export --json").json()["imported"], 300);
}

#[test]
fn a_list_that_may_not_be_the_working_keys_is_refused_by_name() {
    let env = TestEnv::new("");
    for (page, cause) in [
        (
            r#"{"revoked_keys": [ROW]}"#,
            "`revoked_keys` says that its keys have ended",
        ),
        (r#"{"expiredKeys": [ROW]}"#, "`expiredKeys`"),
        (r#"{"not_active": [ROW]}"#, "`not_active`"),
        (r#"{"trash": [ROW]}"#, "`trash`"),
        (r#"{"former": [ROW]}"#, "`former`"),
        (r#"{"old_keys": [ROW]}"#, "`old_keys`"),
        (r#"{"status": "revoked", "data": [ROW]}"#, "`status`"),
        (r#"{"keys": [ROW], "state": "former"}"#, "`state`"),
        (r#"{"active": false, "data": [ROW]}"#, "`active`"),
        (
            r#"{"data": [ROW], "query": {"filter": "deleted"}}"#,
            "`query.filter`",
        ),
        (
            r#"{"data": [ROW], "meta": {"revoked": ["DIGEST"]}}"#,
            "`meta.revoked`",
        ),
        (r#"{"data": [ROW], "bin": ["DIGEST"]}"#, "`bin`"),
        (r#"{"gesperrt": [ROW]}"#, "`gesperrt`"),
        (r#"{"active": [ROW], "archived": [ROW]}"#, "`archived`"),
        (r#"{"data": [ROW], "included": [ROW]}"#, "`data` and `included`"),
        (r#"{"data": [ROW], "deleted_ids": [7]}"#, "`deleted_ids`"),
        (
            r#"{"history": [ROW], "key": "aaf_a", "org": "acme", "name": "a", "type": "agent"}"#,
            "`history`",
        ),
        (r#"{"data": [{"key": "aaf_a", "name": "a"}]}"#, "no field `org`"),
        (r#"{"data": {"items": [ROW]}}"#, "no list of keys"),
        (
            "{\"data\": [\n\n{\"key\": \"aaf_a\", \"org\": \"acme\", \"name\": \"a\"}]}",
            "line 3: there is no field `type`",
        ),
    ] {
        env.write(
            "export",
            page.replace("ROW", ROW).replace("DIGEST", &sha256_hex("aaf_b")),
        );
        env.run("keys import export").fails(cause);
    }
    assert_eq!(env.run("keys list --json").json(), json!([]));

    let page = format!(r#"{{"archived": [{ROW}], "active": [{}]}}"#, object(json!({})));
    let keys = imported(page.as_bytes(), "--ignore-column archived");
    assert_eq!((keys.as_array().unwrap().len(), &keys[0][1]), (1, &json!("a")));
}

#[test]
fn a_list_inside_a_key_is_one_of_its_columns() {
    let row = r#"{"tags": [{"key": "env", "name": "prod"}], "key": "aaf_a", "org": "acme", "name": "a", "type": "agent", "history": [ROW]}"#;
    let keys = imported(row.replace("ROW", ROW).as_bytes(), "");
    assert_eq!((keys.as_array().unwrap().len(), &keys[0][1]), (1, &json!("a")));
}

#[test]
fn one_page_of_several_draws_a_warning() {
    let env = TestEnv::new("");
    for (pages, is_partial) in [
        (r#"{"data": [ROW], "has_more": true}"#, true),
        (r#"{"nextPageToken": "abc", "keys": [ROW]}"#, true),
        (r#"{"data": [ROW], "links": {"next": "/keys?page=2"}}"#, true),
        (r#"{"data": [ROW], "has_more": false, "next": null}"#, false),
        (
            r#"{"data": [ROW], "has_more": true} {"data": [], "has_more": false}"#,
            false,
        ),
    ] {
        env.write("export", pages.replace("ROW", ROW));
        let ran = env.run("keys import export --dry-run");
        assert_eq!(ran.code, 0, "{ran:?}");
        assert_eq!(ran.stderr.contains("one page of several"), is_partial, "{pages}");
    }
}
