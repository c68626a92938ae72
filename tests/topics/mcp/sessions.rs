//! A session belongs to whoever opened it.

use aaf_tests::client::Request;
use aaf_tests::env::Key;
use serde_json::json;

use super::{SESSION, Shop, TOOLS, call, has_run};

pub(super) fn open(request: Request) -> String {
    let answer = request.send().expect(200);
    answer.headers.get("mcp-session-id").unwrap().into()
}

impl Shop {
    fn search_in(&self, session: &str) -> Request {
        self.post(call("search")).header("Mcp-Session-Id", session)
    }

    #[track_caller]
    fn assert_unknown(&self, request: Request) {
        let before = self.server.count();
        let answer = request.send();
        answer.error(404, "NOT_FOUND");
        assert_eq!(self.reason(&answer), "mcp_session_unknown");
        assert_eq!(self.server.count(), before);
    }
}

#[test]
fn an_agents_session_outlasts_its_key_on_every_node_and_opens_to_nobody_else() {
    let shop = Shop::new();
    let session = open(shop.post(call("search")).key(&shop.key));
    let mint = shop.gateway.request("POST /v1/auth/child-keys").key(&shop.key);
    let child = Key::from(&mint.json(json!({ "label": "run" })).send().expect(201).json());
    let neighbour = shop.env.create("--org acme --name other --type agent");
    let namesake = shop.env.create("--org globex --name bot --type agent");
    for key in [&child, &neighbour, &namesake] {
        shop.assert_unknown(shop.search_in(&session).key(key));
        for line in ["GET /mcp", "DELETE /mcp"] {
            shop.assert_unknown(
                shop.gateway
                    .request(line)
                    .key(key)
                    .header("Mcp-Session-Id", &session),
            );
        }
    }
    let childs = open(shop.post(call("search")).key(&child));
    assert!(has_run(&shop.search_in(&childs).key(&child).send()));
    let moved = session.replace(SESSION, "session-2");
    for forged in [SESSION, "", &childs, &moved, &session[..session.len() - 1]] {
        shop.assert_unknown(shop.search_in(forged).key(&shop.key));
    }
    shop.assert_unknown(
        shop.search_in(&session)
            .header("Mcp-Session-Id", SESSION)
            .key(&shop.key),
    );

    let successor = Key::from(
        &shop
            .env
            .run(&format!("keys rotate {} --json", shop.key.id))
            .json(),
    );
    let other_node = shop.env.serve();
    let post = other_node
        .request("POST /mcp")
        .json(call("search"))
        .key(&successor);
    let post = post
        .header("Mcp-Session-Id", &session)
        .header("Connection", "Mcp-Session-Id");
    assert_eq!(open(post), session);
    assert_eq!(shop.server.last().headers.get("mcp-session-id"), Some(SESSION));
}

#[test]
fn a_persons_session_outlasts_their_token_and_is_bound_to_the_app_and_the_upstream() {
    let settings = r#"jwt.oauth_clients = ["app"]
        upstreams.other.servers = ["http://127.0.0.1:1"]"#;
    let other_route = r#"[[routes]]
        path = "/other"
        upstream = "other"
        auth = ["jwt"]
        mcp = {}"#;
    let shop = Shop::with(settings, &format!("{TOOLS}{other_route}"));
    let token = |subject: &str, org: &str, client: Option<&str>, aal: &str| {
        let metadata = json!({ "role": "admin", "org_id": org });
        shop.env
            .token(json!({ "sub": subject, "client_id": client, "aal": aal, "app_metadata": metadata }))
    };
    let first = token("ada", "acme", None, "aal1");
    let session = open(shop.post(call("search")).token(&first));
    assert!(has_run(
        &shop
            .search_in(&session)
            .token(&token("ada", "acme", None, "aal2"))
            .send()
    ));
    for (subject, org, client) in [
        ("bob", "acme", None),
        ("ada", "globex", None),
        ("ada", "acme", Some("app")),
    ] {
        shop.assert_unknown(
            shop.search_in(&session)
                .token(&token(subject, org, client, "aal1")),
        );
    }
    let elsewhere = shop.gateway.request("GET /other").token(&first);
    shop.assert_unknown(elsewhere.header("Mcp-Session-Id", &session));
}

#[test]
fn the_header_passes_in_no_other_spelling_and_another_deployment_cannot_seal_it() {
    let shop = Shop::new();
    let post = shop.post(call("search")).key(&shop.key);
    let post = post
        .header("Mcp_Session_Id", SESSION)
        .header("Mcp.Session-Id", SESSION);
    assert!(has_run(&post.send()));
    let seen = shop.server.last().headers.0;
    assert!(seen.iter().all(|(_, value)| value != SESSION), "{seen:?}");

    let other = Shop::new();
    let foreign = open(other.post(call("search")).key(&other.key));
    shop.assert_unknown(shop.search_in(&foreign).key(&shop.key));
}
