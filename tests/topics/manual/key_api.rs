//! The curl lines of the guide to the key API, with the answers that the page shows.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::wait::eventually;
use serde_json::{Value, json};

use super::reader::Reader;

#[track_caller]
fn answer(reader: &mut Reader, holding: &str) -> Value {
    serde_json::from_str(&reader.run(holding)).unwrap()
}

#[test]
fn the_curl_lines_for_admins_run_and_get_the_answers_that_the_page_shows() {
    let (env, gateway) = TestEnv::serving("");
    let ports = [(8080, gateway.address.port())];
    let mut reader = Reader::with_ports(&env, "docs/guides/manage-keys-over-http.md", &ports);
    reader.run("keys create");

    let key = Key::from(&answer(&mut reader, "\"name\": \"support-bot\""));
    let edited = answer(&mut reader, "/edit");
    assert_eq!(edited["id"], key.id);
    assert_eq!(edited["scopes"], json!(["actions:read", "actions:write"]));
    let successor = Key::from(&answer(&mut reader, "/rotate"));
    assert_eq!([gateway.try_key(&key), gateway.try_key(&successor)], [200, 200]);
    assert_eq!(
        reader.run("DELETE").lines().skip(1).collect::<Vec<_>>(),
        ["revoked", "key.revoke"]
    );

    assert_eq!(
        answer(&mut reader, "/suspend")["suspension"]["reason"],
        "Retrying in a loop"
    );
    gateway.await_poll();
    assert_eq!(gateway.try_key(&successor), 403);
    reader.run("/resume");
    gateway.await_poll();
    assert_eq!(gateway.try_key(&successor), 200);

    reader.run("allow_from");
    eventually("the address list", || gateway.try_key(&successor) == 403);
    assert_eq!(gateway.try_key(&key), 401);
    reader.assert_finished();
}
