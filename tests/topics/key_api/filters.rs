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
            ("overdue", "--overdue", ""),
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
fn a_parameter_that_would_not_be_used_is_refused() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    for (query, cause) in [
        ("?name=bot", "`name`"),
        ("?filter%5Bstatus%5D=active", "`filter[status]`"),
        ("?key=key_1", "`key`"),
        ("?staus=active", "did you mean `status`"),
        ("?status=active&status=revoked", "twice"),
        ("?expiring=1d&expiring_within=2d", "twice"),
        ("?type", "needs a value"),
        ("?type=robot", "agent, admin or webhook"),
        ("?aaf_the_secret_part=1", "not shown"),
        ("/audit?status=active", "`status`"),
    ] {
        let message = gateway
            .request(&format!("GET /v1/keys{query}"))
            .key(&admin)
            .send()
            .error(400, "BAD_REQUEST");
        assert!(message.contains(cause), "{query}: {message}");
    }
}
