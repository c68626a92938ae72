//! What a child key can do, and what it cannot.

use aaf_tests::certs::p256_key_pem;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::fleet::{Fleet, PATIENT_REDIS};
use aaf_tests::issuer::decode_part;
use aaf_tests::unix_now;
use aaf_tests::wait::{PROMISE, eventually, sleep_outside_stalls, sleep_until_unix};
use serde_json::json;

use super::{me, mint, revoke_itself, seconds, try_mint};

#[test]
fn the_upstream_the_log_and_the_assertion_know_the_child_and_its_parent() {
    let env = TestEnv::new("assertion.key_files = [\"first.pem\"]");
    env.write("first.pem", p256_key_pem());
    let parent = env.agent();
    let gateway = env.serve();
    let label = "tâche \"7\"\r\nX: 100%";
    let child = Key::from(
        &try_mint(
            &gateway,
            &parent,
            json!({ "label": label, "scopes": ["actions:read"] }),
        )
        .expect(201)
        .json(),
    );
    let get = |key: &Key| {
        gateway
            .request("GET /v1/actions")
            .header("X-Auth-Parent", "forged")
            .key(key)
            .send()
            .expect(200)
    };

    let line = gateway.logged(&get(&child));
    let headers = env.upstream.last().headers;
    let told = [
        "type", "subject", "org-id", "agent", "key-type", "scopes", "parent", "label",
    ]
    .map(|name| headers.all(&format!("x-auth-{name}")).join("|"));
    assert_eq!(
        told,
        [
            "api_key",
            &child.id,
            "acme",
            "bot",
            "agent",
            "actions:read",
            &parent.id,
            "t%C3%A2che \"7\"%0D%0AX: 100%25"
        ]
    );
    let claims = decode_part(headers.get("x-auth-assertion").unwrap(), 1);
    let facts = me(&gateway, &child).json();
    let expected = [child.id.as_str(), "acme", "bot", &parent.id, label];
    assert_eq!(
        ["subject", "org", "agent", "parent", "label"].map(|name| &line[name]),
        expected
    );
    assert_eq!(
        ["sub", "org_id", "agent", "parent", "label"].map(|name| &claims[name]),
        expected
    );
    assert_eq!(
        ["id", "org", "name", "parent", "label"].map(|name| &facts[name]),
        expected
    );
    assert_eq!(gateway.request("POST /v1/actions").key(&child).status(), 403);

    get(&parent);
    assert_eq!(env.upstream.last().headers.get("x-auth-parent"), None);
}

#[test]
fn a_request_for_more_than_the_parent_has_is_refused_with_its_cause() {
    let (env, gateway) = TestEnv::serving("");
    let parent = env.agent();
    for (body, status, cause) in [
        (json!({}), 400, "label"),
        (json!({ "label": " " }), 400, "label is empty"),
        (json!({ "label": "x".repeat(201) }), 400, "200 characters"),
        (json!({ "label": parent.secret }), 400, "looks like a key"),
        (
            json!({ "label": "a", "scope": ["actions:read"] }),
            400,
            "unknown field",
        ),
        (json!({ "label": "a", "scopes": [] }), 400, "empty"),
        (
            json!({ "label": "a", "scopes": ["actions:read admin:*"] }),
            400,
            "one scope",
        ),
        (
            json!({ "label": "a", "scopes": ["actions:reed"] }),
            400,
            "actions:read",
        ),
        (
            json!({ "label": "a", "scopes": ["actions:read", "audit:read"] }),
            403,
            "audit:read",
        ),
        (json!({ "label": "a", "scopes": ["admin:*"] }), 403, "admin:*"),
        (json!({ "label": "a", "ttl": "86401s" }), 400, "24h"),
        (json!({ "label": "a", "ttl": "0s" }), 400, "1s"),
        (json!({ "label": "a", "ttl": "never" }), 400, "ttl"),
    ] {
        let message = try_mint(&gateway, &parent, body.clone()).expect(status).json()["message"].to_string();
        assert!(
            message.contains(cause) && !message.contains(&parent.secret),
            "{body}: {message}"
        );
    }
    assert_eq!(env.run("keys list --children --json").json(), json!([]));
}

#[test]
fn a_child_lasts_as_long_as_was_asked_and_no_longer_than_its_parent() {
    let (env, gateway) = TestEnv::serving("");
    let parent = env.agent();
    let minted = |parent: &Key, ttl: Option<&str>| {
        try_mint(&gateway, parent, json!({ "label": "a", "ttl": ttl }))
            .expect(201)
            .json()
    };
    for (ttl, life) in [(None, 900), (Some("24h"), 86_400)] {
        let before = unix_now();
        let end = seconds(&minted(&parent, ttl)["expires_at"]);
        assert!((before..=unix_now()).contains(&(end - life)));
    }
    let mortal = env.create("--org acme --name bot --type agent --expires 1h");
    assert_eq!(
        minted(&mortal, Some("2h"))["expires_at"],
        me(&gateway, &mortal).json()["expires_at"]
    );

    let brief = minted(&parent, Some("3s"));
    let end = seconds(&brief["expires_at"]);
    let status = gateway.try_key(&Key::from(&brief));
    let has_stalled = unix_now() >= end;
    assert!(status == 200 || has_stalled, "{status} before its end");
    sleep_until_unix(end);
    assert_eq!(gateway.try_key(&Key::from(&brief)), 401);
}

#[test]
fn a_child_makes_no_children_and_cannot_use_the_key_api() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    let child = mint(&gateway, &admin);
    assert_eq!(gateway.request("GET /v1/policies").key(&child).status(), 200);
    let rotate = format!("POST /v1/keys/{}/rotate", admin.id);
    for line in [
        "POST /v1/auth/child-keys",
        "GET /v1/keys",
        "POST /v1/keys",
        "GET /v1/keys/agents",
        &rotate,
    ] {
        let refusal = gateway.request(line).key(&child).send().expect(403);
        assert_eq!(
            gateway.logged(&refusal)["reason"],
            "child_key_not_allowed",
            "{line}"
        );
    }
    // Nor can it be made into a full key.
    for command in ["rotate", "edit --expires never"] {
        env.run(&format!("keys {command} {}", child.id))
            .fails("this is a child key, which cannot be rotated or edited");
    }

    let stranger = env.admin("other", "admin:*");
    for (caller, status) in [(&stranger, 404), (&admin, 200)] {
        assert_eq!(gateway.try_key(&child), 200);
        for method in ["GET", "DELETE"] {
            assert_eq!(
                gateway
                    .request(&format!("{method} /v1/keys/{}", child.id))
                    .key(caller)
                    .status(),
                status
            );
        }
    }
    assert_eq!(gateway.try_key(&child), 401);
}

#[test]
fn only_its_own_organization_is_told_that_a_child_cannot_be_rotated_or_edited() {
    let (env, gateway) = TestEnv::serving("");
    let parent = env.agent();
    let child = mint(&gateway, &parent);
    let [admin, stranger] = ["acme", "other"].map(|org| env.admin(org, "admin:*"));
    for (action, body) in [
        ("rotate", json!({})),
        ("edit", json!({ "scopes": ["actions:read"] })),
    ] {
        let refusal = |caller: &Key, id: &str| {
            let request = gateway.request(&format!("POST /v1/keys/{id}/{action}"));
            request
                .key(caller)
                .json(body.clone())
                .send()
                .error(404, "NOT_FOUND")
        };
        let told = refusal(&admin, &child.id);
        assert!(
            told.starts_with("This is a child key, which cannot be rotated or edited")
                && told.contains(&parent.id),
            "{told}"
        );
        assert_eq!(
            [refusal(&stranger, &child.id), refusal(&stranger, "key_absent")],
            ["No such key"; 2]
        );
    }
    assert_eq!(gateway.request("POST /v1/actions").key(&child).status(), 200);
}

#[test]
fn children_spend_their_parents_rates_and_minting_has_one() {
    let (env, gateway) = TestEnv::serving(
        r#"routes = [{ path = "/few", upstream = "firewall", auth = ["api_key"], rate_limit = { requests = 2, per = "1h" } }]"#,
    );
    let parent = env.agent();
    let family = [mint(&gateway, &parent), parent.clone(), mint(&gateway, &parent)];
    assert_eq!(
        family
            .each_ref()
            .map(|key| gateway.request("GET /few").key(key).status()),
        [200, 200, 429]
    );

    let refusal = try_mint(&gateway, &parent, json!({}));
    assert_eq!(
        refusal.headers.get("ratelimit-policy"),
        Some("\"route\";q=600;w=60")
    );
    assert!((0..3000).any(|_| try_mint(&gateway, &parent, json!({})).status == 429));

    env.run("agents set bot --org acme --rate-limit 2/1h")
        .assert_success();
    gateway.await_poll();
    assert_eq!(family.each_ref().map(|key| gateway.try_key(key)), [200, 200, 429]);
}

#[test]
fn a_new_child_works_at_once_from_an_address_whose_lookups_are_throttled() {
    let env = TestEnv::new("limits.failed_lookups = { requests = 1, per = \"1h\" }");
    let parent = env.agent();
    let minter = env.serve();
    let other = env.serve();
    let child = mint(&minter, &parent);
    let lookalike = Key::given(&child.secret.replacen("aaf_", "aaf_x", 1));
    assert_eq!(
        [&Key::given("aaf_guess"), &lookalike, &child].map(|key| other.try_key(key)),
        [401, 429, 200]
    );
}

#[test]
fn a_child_and_its_streams_end_on_every_node_with_it_or_its_parent() {
    let mut fleet = Fleet::start(2, PATIENT_REDIS);
    let parents = [(); 2].map(|()| fleet.warm_key());
    let orphan = mint(&fleet.nodes[0], &parents[0]);
    let [resigned, dismissed, bystander] = [(); 3].map(|()| mint(&fleet.nodes[0], &parents[1]));
    let ended = [&orphan, &resigned, &dismissed];
    let streams = ended.map(|child| {
        assert_eq!(fleet.try_key(child), [200, 200]);
        let mut stream = fleet.nodes[1].request("GET /any/events?100").key(child).start();
        stream.head().unwrap().expect(200);
        stream
    });
    let cached = || fleet.redis.names("*:key:*").len();
    eventually("the parents in Redis", || cached() >= 2);
    assert_eq!(cached(), 2, "no child goes there");

    fleet.redis.kill();
    fleet.env.revoke(&parents[0]);
    revoke_itself(&fleet.nodes[0], &resigned).expect(200);
    fleet.env.revoke(&dismissed);
    sleep_outside_stalls(PROMISE);
    fleet.nodes.push(fleet.env.serve());
    for child in ended {
        assert_eq!(fleet.try_key(child), [401; 3]);
    }
    for mut stream in streams {
        assert!(!stream.until_closed().ends_with("0\r\n\r\n"));
    }
    assert_eq!(
        [fleet.try_key(&bystander), fleet.try_key(&parents[1])],
        [[200; 3]; 2]
    );
}
