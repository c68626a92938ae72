//! An issuer is trusted for no more than its section says.

use aaf_tests::issuer::{ISSUER, Signer, claims};
use aaf_tests::unix_now;
use aaf_tests::wait::eventually;
use serde_json::json;

use super::Site;

#[test]
fn a_person_has_the_issuers_name_and_no_more_than_its_section_gives() {
    let site = Site::new();
    let greedy = site.okta.token(json!({
        "scp": ["audit:read", "policies:write", "openid"], "azp": "portal", "aal": "aal2", "email": "a@example.com",
        "session_id": "s", "org_id": "globex", "app_metadata": { "org_id": "globex", "role": "admin" },
    }));
    assert_eq!(
        site.identity(&greedy),
        json!({
            "type": "jwt", "issuer": "okta", "subject": "okta:00u1", "org-id": "acme", "scopes": "audit:read",
            "aal": "aal1", "client-id": "portal",
        })
    );
    let admin = site
        .okta
        .token(json!({ "scp": "admin:* openid", "amr": ["pwd", "hwk"] }));
    let identity = site.identity(&admin);
    assert_eq!(
        (&identity["scopes"], &identity["aal"]),
        (&json!("actions:read audit:read"), &json!("aal2"))
    );
    assert_eq!(
        site.reason("GET /audit", &site.okta.token(json!({}))),
        "scope_missing"
    );

    let of_jwt = site.identity(&site.env.token(json!({})));
    assert_eq!(
        (&of_jwt["subject"], of_jwt.get("issuer")),
        (&json!("user-1"), None)
    );
}

#[test]
fn with_scopes_and_roles_only_what_is_in_both_counts() {
    let site = Site::with(r#"issuers.okta = { role_claim = "realm.roles", max_scopes = ["admin:*"] }"#);
    let scopes = |granted: &str, role: &str| {
        let token = site
            .okta
            .token(json!({ "scp": granted, "realm": { "roles": [role] } }));
        site.identity(&token)["scopes"].clone()
    };
    assert_eq!(scopes("actions:read openid", "admin"), "actions:read");
    assert_eq!(scopes("actions:read audit:read", "approver"), "actions:read");
    assert_eq!(scopes("admin:*", "nobody"), "");
    assert_eq!(scopes("", "admin"), "");

    site.reconfigure(r#"issuers.okta = { role_claim = "realm.roles", scope_claim = "unset" }"#);
    assert_eq!(scopes("", "admin"), "actions:read audit:read");
    site.reconfigure(r#"issuers.okta.scope_claim = "unset""#);
    assert_eq!(scopes("audit:read", "admin"), "");
}

#[test]
fn a_claim_is_found_whole_by_a_dotted_path_or_by_a_pointer() {
    let site = Site::with(
        r#"[issuers.okta]
        org = "unset"
        org_claim = "https://acme.example/org"
        subject_claim = "user.id"
        client_claim = "cid"
        claims = { "/kubernetes.io/a~1b" = ["one", "tw*"], verified = true }"#,
    );
    let token = |pinned, verified| {
        site.okta.token(json!({
            "https://acme.example/org": "globex", "user": { "id": 7 }, "cid": "cli", "azp": "unread",
            "kubernetes.io": { "a/b": pinned }, "/kubernetes.io/a~1b": "one", "verified": verified,
        }))
    };
    let identity = site.identity(&token(json!(["x", "two"]), json!(true)));
    assert_eq!(
        [&identity["org-id"], &identity["subject"], &identity["client-id"]],
        ["globex", "okta:7", "cli"]
    );
    for (pinned, verified) in [
        (json!("one two"), json!(true)),
        (json!("ONE"), json!(true)),
        (json!({ "one": 1 }), json!(true)),
        (json!(null), json!(true)),
        (json!("one"), json!(false)),
    ] {
        assert_eq!(
            site.reason("GET /all/x", &token(pinned, verified)),
            "token_claims"
        );
    }
}

#[test]
fn a_token_is_checked_only_against_the_issuer_that_it_names() {
    let secret = "a-secret-of-more-than-thirty-two-bytes";
    let site = Site::with(&format!("jwt.hs256_secret = '{secret}'"));
    let as_okta = json!({ "iss": site.okta.server.url(), "aud": "api", "sub": "00u1" });
    // All three issuers have a key of this `kid`.
    assert_eq!(site.github.signer.kid, site.okta.signer.kid);
    for (token, reason) in [
        (site.github.signer.plain_token(as_okta.clone()), "token_signature"),
        (
            site.env.issuer.signer.plain_token(as_okta.clone()),
            "token_signature",
        ),
        (
            Signer::hs256("first", secret.as_bytes()).plain_token(as_okta),
            "token_algorithm",
        ),
        (
            site.okta.signer.plain_token(claims(json!({ "iss": ISSUER }))),
            "token_signature",
        ),
        (
            site.okta.token(json!({ "aud": "another-service" })),
            "token_audience",
        ),
        (site.okta.token(json!({ "aud": null })), "token_audience"),
        (site.okta.token(json!({ "sub": null })), "token_no_subject"),
        (
            site.okta.token(json!({ "exp": unix_now() - 60 })),
            "token_expired",
        ),
        (
            site.okta.token(json!({ "nbf": unix_now() + 600 })),
            "token_not_yet_valid",
        ),
    ] {
        assert_eq!(site.reason("GET /all/x", &token), reason);
    }
    for iss in [
        json!(site.okta.server.url() + "/"),
        json!([site.okta.server.url()]),
        json!(null),
    ] {
        site.send(&site.okta.token(json!({ "iss": iss }))).expect(401);
    }
}

#[test]
fn a_route_takes_only_the_issuers_that_it_names_even_from_the_cache() {
    let site = Site::new();
    let (okta, of_jwt) = (
        site.okta.token(json!({ "scp": "audit:read" })),
        site.env.person("admin", "aal2"),
    );
    for _ in ["new", "cached"] {
        assert_eq!(site.reason("GET /any/x", &okta), "token_issuer");
        assert_eq!(site.reason("GET /v1/keys", &okta), "token_issuer");
        assert_eq!(site.reason("GET /audit", &of_jwt), "token_issuer");
        site.send(&okta).expect(200);
        site.send(&of_jwt).expect(200);
    }
}

#[test]
fn no_issuer_can_take_the_subject_of_another() {
    let site = Site::with(
        r#"routes = [
            { path = "/users/{id}", upstream = "firewall", auth = ["jwt", "okta"], require.subject = "{id}", rate_limit = { requests = 1, per = "1h" } },
        ]"#,
    );
    let (twin, original) = (
        site.okta.token(json!({ "sub": "user-1" })),
        site.env.token(json!({})),
    );
    assert_eq!(site.reason("GET /users/user-1", &twin), "caller_mismatch");
    assert_eq!(site.reason("GET /users/okta:user-1", &twin), "ok");
    assert_eq!(site.reason("GET /users/user-1", &original), "ok");
    for sub in ["okta:00u1", "OKTA:00u1", "github:x"] {
        assert_eq!(
            site.reason("GET /all/x", &site.env.token(json!({ "sub": sub }))),
            "token_claims"
        );
    }

    site.env.run("users revoke okta:user-1").assert_success();
    eventually("the revocation", || {
        site.reason("GET /all/x", &twin) == "token_revoked"
    });
    site.send(&original).expect(200);
}

#[test]
fn a_new_issuer_ends_the_cached_tokens_of_jwt_that_have_its_name_or_its_iss() {
    let open = r#"jwt = { issuer = "unset", allow_missing_issuer = true }"#;
    let site = Site::with(open);
    let tokens = [
        json!({ "sub": "entra:1" }),
        json!({ "iss": "https://entra.example" }),
    ]
    .map(|claims| site.env.token(claims));
    for token in &tokens {
        site.send(token).expect(200);
    }
    site.reconfigure(&format!(
        "{open}\nissuers.entra = {{ issuer = 'https://entra.example', jwks_url = '{}/jwks', audience = 'api', max_scopes = [] }}",
        site.okta.server.url()
    ));
    for token in &tokens {
        site.send(token).expect(401);
    }
}

#[test]
fn a_reload_lowers_the_ceiling_of_a_cached_token_and_keeps_the_other_caches() {
    let site = Site::new();
    let (person, job) = (
        site.okta.token(json!({ "scp": "audit:read" })),
        site.job(json!({})),
    );
    assert_eq!(site.reason("GET /audit", &person), "ok");
    site.send(&job).expect(200);
    site.reconfigure(r#"issuers.okta.max_scopes = ["actions:read"]"#);
    assert_eq!(site.reason("GET /audit", &person), "scope_missing");
    site.send(&job).expect(200);
    assert_eq!(
        site.gateway
            .metric(r#"issuer_tokens_total{issuer="github",result="accepted"}"#),
        1.0
    );
}

#[test]
fn recent_mfa_goes_by_the_time_of_a_sign_in_that_had_it() {
    let site = Site::with(
        r#"routes = [{ path = "/pay", upstream = "firewall", auth = ["okta"], mfa_max_age = "5m" }]"#,
    );
    for (amr, age, reason) in [
        ("mfa", Some(10), "ok"),
        ("mfa", Some(600), "mfa_too_old"),
        ("mfa", Some(-600), "mfa_too_old"),
        ("mfa", None, "mfa_too_old"),
        ("pwd", Some(10), "mfa_too_old"),
    ] {
        let token = site
            .okta
            .token(json!({ "amr": [amr], "auth_time": age.map(|age| unix_now() - age) }));
        assert_eq!(site.reason("GET /pay", &token), reason, "{amr} {age:?}");
    }
}

#[test]
fn a_route_can_refuse_apps_and_they_can_still_ask_who_they_are() {
    let site = Site::with(
        r#"self_service.auth = ["api_key", "jwt", "okta", "github"]
        routes = [{ path = "/own", upstream = "firewall", auth = ["okta", "github"], allow_oauth_clients = false }]"#,
    );
    let app = site.okta.token(json!({ "client_id": "portal" }));
    assert_eq!(site.reason("GET /own", &app), "oauth_client_not_allowed");
    assert_eq!(site.reason("GET /own", &site.okta.token(json!({}))), "ok");
    let job = site.job(json!({ "azp": "runner" }));
    assert_eq!(site.reason("GET /own", &job), "ok");

    let me = |token: &str| {
        site.gateway
            .request("GET /v1/auth/me")
            .token(token)
            .send()
            .expect(200)
            .json()
    };
    assert_eq!([&me(&app)["issuer"], &me(&app)["client_id"]], ["okta", "portal"]);
    assert_eq!(
        [&me(&job)["auth_type"], &me(&job)["name"]],
        ["workload", "deploy-bot"]
    );
}

#[test]
fn users_revoke_takes_an_issuers_subject_in_any_form_and_refuses_one_that_would_end_nothing() {
    let site = Site::new();
    for (typed, sub) in [
        ("alice@example.com", "alice@example.com"),
        (
            "F47AC10B-58CC-4372-A567-0E02B2C3D479",
            "f47ac10b-58cc-4372-a567-0e02b2c3d479",
        ),
    ] {
        let token = site.okta.token(json!({ "sub": sub }));
        site.env
            .run(&format!("users revoke okta:{typed}"))
            .assert_success();
        eventually(sub, || site.send(&token).status == 401);
    }
    site.env
        .run("users revoke Okta:00u1")
        .fails("did you mean `okta`?");
    site.env.run("users revoke okta:").fails("nothing was revoked");
    site.env
        .run("users revoke okta:okta:00u1")
        .fails("nothing was revoked");
    let bare = site.env.run("users revoke f47ac10b-58cc-4372-a567-0e02b2c3d479");
    assert!(bare.stderr.contains("only tokens of [jwt]"), "{}", bare.stderr);
    site.env.configure(&format!("jwt = 'unset'\n{}", site.config("")));
    site.env
        .run("users revoke 00u1")
        .fails("must start with its issuer's name");
}
