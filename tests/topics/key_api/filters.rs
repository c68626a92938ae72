//! A listing has just the keys that were asked for, from the command and from the API.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::postgres::Postgres;
use serde_json::Value;

fn names(keys: &Value) -> String {
    let names: Vec<&str> = keys
        .as_array()
        .unwrap()
        .iter()
        .map(|key| key["name"].as_str().unwrap())
        .collect();
    names.join(" ")
}

#[test]
fn the_command_and_the_api_filter_alike() {
    let postgres = Postgres::start();
    for store in [String::new(), format!("store.url = \"{}\"", postgres.url())] {
        let (env, gateway) = TestEnv::serving(&store);
        let admin = env.admin("acme", "admin:*");
        let create = |options: &str| env.create(&format!("--org acme --name {options}"));
        let rotate = |key: Key, overlap: &str| {
            Key::from(
                &env.run(&format!("keys rotate {} --overlap {overlap} --json", key.id))
                    .json(),
            )
        };
        create("soon --type agent --expires 5d");
        create("hook --type webhook --expires never");
        rotate(create("twice --type agent"), "1h");
        env.revoke(&rotate(create("ended --type agent"), "0"));
        for (query, flags, expected) in [
            (
                "status=working",
                "--status working",
                "operator soon hook twice twice",
            ),
            ("status=active", "--status active", "operator soon hook twice"),
            ("expiring=14d", "--expiring 14d", "soon"),
            ("expiring_within=1d", "--expiring 1d", ""),
            ("expiring", "--expiring", "soon"),
            (
                "expiring=14d&status=working",
                "--expiring 14d --status working",
                "soon twice",
            ),
            ("type=admin&_=1700000000", "--type admin", "operator"),
            (
                "type=Webhook&org=acme&search=",
                "--type Webhook --org acme",
                "hook",
            ),
            ("overdue=true", "--overdue", ""),
            ("org=globex", "--org globex", ""),
        ] {
            let page = gateway
                .request(&format!("GET /v1/keys?{query}"))
                .key(&admin)
                .send()
                .expect(200);
            assert_eq!(names(&page.json()["keys"]), expected, "{query}");
            assert_eq!(
                names(&env.run(&format!("keys list --json {flags}")).json()),
                expected,
                "{flags}"
            );
        }
    }
}

#[test]
fn a_filter_that_is_misspelt_or_unclear_is_refused() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    for (query, cause) in [
        ("?page=2&serch=bot", "did you mean `search`"),
        ("?staus=active", "did you mean `status`"),
        ("?status=all", "working, active"),
        ("?expiring_within=soon", "is not valid"),
        ("?expiring=soon", "is not valid"),
        ("?life_over=x", "is not valid"),
        ("/audit?keys=key_1", "did you mean `key`"),
    ] {
        let message = gateway
            .request(&format!("GET /v1/keys{query}"))
            .key(&admin)
            .send()
            .error(400, "BAD_REQUEST");
        assert!(message.contains(cause), "{query}: {message}");
    }
}

#[test]
fn an_unknown_parameter_is_ignored() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    env.create("--org acme --name bot --type agent");
    let get = |target: &str| {
        gateway
            .request(&format!("GET /v1/keys{target}"))
            .key(&admin)
            .send()
            .expect(200)
            .json()
    };
    for query in [
        "name=bot",
        "filter%5Bstatus%5D=active",
        "key=key_1",
        "_=17",
        "page=1&page=2",
        "pretty",
        "aaf_the_secret_part=1",
    ] {
        assert_eq!(
            names(&get(&format!("?{query}"))["keys"]),
            "operator bot",
            "{query}"
        );
        assert_eq!(
            names(&get(&format!("?{query}&search=bot"))["keys"]),
            "bot",
            "{query}"
        );
    }
    assert_eq!(get("/audit?status=active&trace=1"), get("/audit"));
}

#[test]
fn a_header_names_the_parameters_that_were_ignored() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    for (target, names) in [
        (
            "?since=2026-01-01&page=1&page=2&status=active",
            Some("page, since"),
        ),
        ("?type=all", Some("type")),
        ("?a%0D%0Ab%2C=1", Some("a%0D%0Ab%2C")),
        (&format!("?{}", admin.secret), Some("(not shown)")),
        ("/audit?since=1h", Some("since")),
        ("/agents?since=1h", Some("since")),
        ("/org/usage?hours=1&since=1h", Some("since")),
        (&format!("/{}?fields=id", admin.id), Some("fields")),
        ("?type=admin&search=&expiring&", None),
        ("/agent/usage?name=operator&hours=1", None),
        ("", None),
    ] {
        let request = gateway.request(&format!("GET /v1/keys{target}"));
        let answer = request.key(&admin).send().expect(200);
        assert_eq!(answer.headers.get("x-ignored-parameters"), names, "{target}");
    }
}

#[test]
fn a_query_that_release_1_took_gives_the_same_list() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    env.create("--org acme --name bot --type agent");
    let get = |target: &str| {
        let request = gateway.request(&format!("GET /v1/keys{target}"));
        request.key(&admin).send().expect(200).json()
    };
    for query in [
        "cursor",
        "status",
        "search",
        "overdue",
        "expiring_within",
        "orgs=1",
        "type=all",
        "type",
        "tpye=admin",
        "org",
        "status=revoked&status=active",
        "search=bot&search=",
        "limit=1&limit=5",
    ] {
        assert_eq!(
            names(&get(&format!("?{query}"))["keys"]),
            "operator bot",
            "{query}"
        );
    }
    for query in ["cursor", "key", "by", "orgs=1", "key=key_1&key="] {
        assert_eq!(get(&format!("/audit?{query}")), get("/audit"), "{query}");
    }
}
