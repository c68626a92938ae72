//! A change is authorized by the store's rows, whatever the node knew when it let the request in.

use aaf_tests::client::Request;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::Postgres;
use aaf_tests::unix_now;
use serde_json::{Value, json};

/// A node that has not polled yet: rows change with no entry in the change log.
struct Unaware {
    env: TestEnv,
    gateway: Gateway,
    postgres: Option<Postgres>,
}

impl Unaware {
    fn on_each_store() -> impl Iterator<Item = Self> {
        [false, true].into_iter().map(|is_postgres| {
            let postgres = is_postgres.then(Postgres::start);
            let url = postgres
                .as_ref()
                .map(|postgres| format!("store.url = \"{}\"", postgres.url()));
            let (env, gateway) = TestEnv::serving(&url.unwrap_or_default());
            Self {
                env,
                gateway,
                postgres,
            }
        })
    }

    /// `@` stands for the schema.
    fn sql(&self, statement: &str) {
        match &self.postgres {
            Some(postgres) => drop(postgres.sql(&statement.replace('@', "aaf_gateway."))),
            None => self
                .env
                .sqlite("data/keys.db")
                .execute_batch(&statement.replace('@', ""))
                .unwrap(),
        }
    }

    fn warm_admin(&self, org: &str) -> Key {
        let key = self.env.admin(org, "admin:*");
        self.gateway.await_poll();
        assert_eq!(self.gateway.try_key(&key), 200);
        key
    }

    /// One of each call that changes the store. `victim` is a key of the caller's organization.
    fn changes(&self, own_id: &str, victim: &Key) -> Vec<Request> {
        let call = |line: &str, body: Value| self.gateway.request(line).json(body);
        vec![
            call(
                "POST /v1/keys",
                json!({ "name": "kept", "type": "admin", "scopes": ["admin:*"] }),
            ),
            call(
                &format!("POST /v1/keys/{own_id}/edit"),
                json!({ "scopes": ["admin:*"] }),
            ),
            call(&format!("POST /v1/keys/{}/rotate", victim.id), json!({})),
            self.gateway.request(&format!("DELETE /v1/keys/{}", victim.id)),
            call("POST /v1/keys/revoke", json!({ "name": "victim" })),
            call("POST /v1/keys/agent/suspend?name=victim", json!({})),
            call("POST /v1/keys/agent/resume?name=victim", json!({})),
            call("PATCH /v1/keys/agent?name=victim", json!({ "allow_from": null })),
            call("PATCH /v1/keys/org", json!({ "allow_from": null })),
        ]
    }

    fn audit_length(&self) -> usize {
        self.env.run("keys audit --json").json().as_array().unwrap().len()
    }
}

#[test]
fn a_key_that_has_lost_access_changes_nothing() {
    let controls = |agent: &str, from: &str| {
        format!("INSERT INTO @controls SELECT 'ORG', '{agent}', controls FROM @controls WHERE org = '{from}'")
    };
    let own_row = |change: &str| format!("UPDATE @keys SET {change} WHERE org = 'ORG' AND name = 'operator'");
    let losses = [
        (own_row("scopes = 'audit:read'"), "scope_missing"),
        (own_row("revoked_at = 1"), "key_revoked"),
        (own_row("expires_at = 1"), "key_expired"),
        (controls("operator", "suspended"), "agent_suspended"),
        (controls("", "suspended"), "org_suspended"),
        (controls("operator", "confined"), "address_not_allowed"),
        (controls("", "confined"), "address_not_allowed"),
    ];
    for node in Unaware::on_each_store() {
        node.env.run("orgs suspend suspended --force").assert_success();
        node.env
            .run("orgs set confined --allow-from 10.0.0.0/8 --force")
            .assert_success();
        for (number, (loss, reason)) in losses.iter().enumerate() {
            let org = format!("org-{number}");
            let victim = node
                .env
                .create(&format!("--org {org} --name victim --type agent"));
            let admin = node.warm_admin(&org);
            node.sql(&loss.replace("ORG", &org));
            let entries = node.audit_length();
            let mint = node.gateway.request("POST /v1/auth/child-keys");
            let mint = mint.json(json!({ "label": "kept", "scopes": ["admin:*"] }));
            for change in node.changes(&admin.id, &victim).into_iter().chain([mint]) {
                assert_eq!(
                    node.gateway.logged(&change.key(&admin).send())["reason"],
                    *reason,
                    "{loss}"
                );
            }
            assert_eq!(node.gateway.try_key(&admin), 200, "the node must not have heard");
            assert_eq!(node.audit_length(), entries);
        }
    }
}

#[test]
fn a_person_who_was_just_revoked_changes_nothing() {
    for node in Unaware::on_each_store() {
        let victim = node.env.create("--org acme --name victim --type agent");
        let token = node.env.person("admin", "aal2");
        node.sql(&format!(
            "INSERT INTO @revoked_users VALUES ('user-1', {})",
            unix_now()
        ));
        for change in node.changes(&victim.id, &victim) {
            assert_eq!(
                node.gateway.logged(&change.token(&token).send())["reason"],
                "token_revoked"
            );
        }
        assert_eq!(
            node.gateway.try_token(&token),
            200,
            "the node must not have heard"
        );
        assert_eq!(node.audit_length(), 1);
    }
}

#[test]
fn a_caller_hands_out_only_the_scopes_that_its_row_has() {
    let route = r#"routes = [{ hosts = ["gateway.test"], path = "/v1/keys", upstream = "builtin:keys", auth = ["api_key"], scopes = ["audit:read"] }]"#;
    let (env, gateway) = TestEnv::serving(route);
    let key = env.admin("acme", "audit:read,policies:write");
    gateway.await_poll();
    assert_eq!(gateway.request("GET /v1/keys").key(&key).status(), 200);
    env.sqlite("data/keys.db")
        .execute("UPDATE keys SET scopes = 'audit:read'", [])
        .unwrap();
    let body = json!({ "name": "kept", "type": "admin", "scopes": ["policies:write"] });
    let refusal = gateway.request("POST /v1/keys").key(&key).json(body).send();
    assert_eq!(
        refusal.error(403, "FORBIDDEN"),
        "API key lacks required scope: policies:write"
    );
}

#[test]
fn a_body_that_is_held_back_cannot_undo_what_happened_meanwhile() {
    let (env, gateway) = TestEnv::serving("");
    let hold_back = |request: Request, body: Value| {
        let body = body.to_string();
        let request = request.header("Expect", "100-continue");
        let mut connection = request.header("Content-Length", &body.len().to_string()).start();
        connection.head().unwrap().expect(100);
        move || {
            connection.write(body.as_bytes());
            connection.response().unwrap()
        }
    };
    let admin = env.admin("acme", "admin:*");
    let edit = gateway.request(&format!("POST /v1/keys/{}/edit", admin.id));
    let mut restore = hold_back(edit.key(&admin), json!({ "scopes": ["admin:*"] }));
    let create = gateway
        .request("POST /v1/keys")
        .token(&env.person("admin", "aal2"));
    let mut create = hold_back(create, json!({ "name": "kept" }));

    env.run(&format!("keys edit {} --scopes audit:read", admin.id))
        .assert_success();
    env.configure("roles.admin = [\"audit:read\"]");
    gateway.reload();
    assert_eq!(
        restore().error(403, "FORBIDDEN"),
        "API key lacks required scope: admin:*"
    );
    assert_eq!(
        create().error(403, "FORBIDDEN"),
        "Token lacks required scope: admin:*"
    );
    let keys = env.run("keys list --json").json();
    assert_eq!(
        (keys.as_array().unwrap().len(), &keys[0]["scopes"]),
        (1, &json!(["audit:read"]))
    );
}
