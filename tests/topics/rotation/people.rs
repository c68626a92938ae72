//! `users revoke` ends a person's tokens, or says that it has not.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use aaf_tests::wait::eventually;
use serde_json::json;

#[test]
fn a_uuid_is_revoked_however_it_is_written() {
    let (env, gateway) = TestEnv::serving("");
    for (typed, subject) in [
        (
            "AB2C6F1E-0D4B-4E7A-9C11-0123456789A1",
            "ab2c6f1e-0d4b-4e7a-9c11-0123456789a1",
        ),
        (
            "{AB2C6F1E-0D4B-4E7A-9C11-0123456789A2}",
            "ab2c6f1e-0d4b-4e7a-9c11-0123456789a2",
        ),
        (
            "ab2c6f1e0d4b4e7a9c110123456789a3",
            "ab2c6f1e-0d4b-4e7a-9c11-0123456789a3",
        ),
        (
            "urn:uuid:ab2c6f1e-0d4b-4e7a-9c11-0123456789a4",
            "ab2c6f1e-0d4b-4e7a-9c11-0123456789a4",
        ),
        (
            "\u{feff}\"ab2c6f1e-0d4b-4e7a-9c11-0123456789a5\",",
            "ab2c6f1e-0d4b-4e7a-9c11-0123456789a5",
        ),
        (
            "AB2C6F1E-0D4B-4E7A-9C11-0123456789A6",
            "AB2C6F1E-0D4B-4E7A-9C11-0123456789A6",
        ),
    ] {
        let token = env.token(json!({ "sub": subject }));
        assert_eq!(gateway.try_token(&token), 200);
        env.run(&format!("users revoke {typed}")).assert_success();
        eventually("the token to stop", || gateway.try_token(&token) == 401);
    }
}

#[test]
fn what_is_unlikely_to_be_a_subject_is_refused_unless_it_is_exact() {
    let (env, gateway) = TestEnv::serving("");
    for (subject, cause) in [
        ("ops@example.com", "email"),
        ("+15550100", "phone"),
        ("key_0646a1b2c3d4e5f6a7b8c9d0", "keys revoke"),
        ("ab2c6f1e-0d4b-4e7a-9c11-0123456789a", "UUID"),
        ("user-1,user-2", "stray"),
        ("Night Shift", "space"),
        ("null", "placeholder"),
    ] {
        let token = env.token(json!({ "sub": subject }));
        let said = Ran::of(env.command("users revoke").arg(subject)).fails(cause);
        assert!(said.contains("--exact"), "{said}");
        assert_eq!(gateway.try_token(&token), 200);
        Ran::of(env.command("users revoke --exact").arg(subject)).assert_success();
        eventually("the token to stop", || gateway.try_token(&token) == 401);
    }
}

#[test]
fn ending_what_has_ended_or_was_never_seen_is_a_success() {
    let env = TestEnv::new("");
    let key = env.agent();
    for _ in 0..2 {
        env.revoke(&key);
        env.run("users revoke auth0|5f7c8ec7c33c6c004bbafe82")
            .assert_success();
    }
}

#[test]
fn a_damaged_uuid_is_refused() {
    let env = TestEnv::new("");
    env.agent();
    for subject in [
        "sub:6f9619ff-8b86-4011-b42d-00c04fc964ff",
        "8b86-4011-b42d-00c04fc964ff",
        "6f9619ff8b864011b42d00c04fc964f",
        "6f9619ff…",
        "joe%40x.test",
    ] {
        env.run(&format!("users revoke {subject}")).fails("--exact");
    }
}
