//! An organization that requires a second factor of its people.

use aaf_tests::env::TestEnv;

use super::{assert_cut, change, forbidden, open_stream, person_of};

#[test]
fn required_mfa_holds_everywhere_but_on_routes_that_say_aal1() {
    let (env, gateway) = TestEnv::serving(
        r#"routes = [
            { path = "/trial", upstream = "firewall", auth = ["jwt"], aal = "aal2", shadow = true },
            { path = "/help/{*rest}", upstream = "firewall", auth = ["jwt"], aal = "aal1" },
        ]"#,
    );
    let key = env.agent();
    let weak = person_of(&env, "acme", "aal1");
    let unsaid = open_stream(gateway.request("GET /any/events?100000").token(&weak));
    let mut waived = open_stream(gateway.request("GET /help/events?200").token(&weak));
    change(&env, [&gateway], "orgs set acme --require-mfa true");
    for token in [&weak, &person_of(&env, "acme", "aal9")] {
        for line in ["GET /any/thing", "GET /v1/approvals", "GET /trial"] {
            let message = forbidden(gateway.request(line).token(token));
            assert_eq!(message, "Multi-factor authentication required: aal2");
        }
    }
    let recovery = gateway.request("POST /v1/mfa/recovery-codes/verify");
    assert_eq!(recovery.token(&weak).status(), 200);
    assert_eq!(gateway.try_token(&person_of(&env, "acme", "aal2")), 200);
    assert_eq!(gateway.try_token(&person_of(&env, "globex", "aal1")), 200);
    assert_eq!(gateway.try_key(&key), 200);
    assert_cut(unsaid);
    (0..15).for_each(|_| assert!(waived.chunk().unwrap().starts_with("data")));

    change(&env, [&gateway], "orgs set acme --require-mfa false");
    assert_eq!(gateway.try_token(&weak), 200);
}

#[test]
fn diff_shows_a_route_that_starts_to_waive_it() {
    let route =
        |aal: &str| format!(r#"routes = [{{ path = "/help", upstream = "firewall", auth = ["jwt"]{aal} }}]"#);
    let env = TestEnv::new(&route(""));
    env.write("new.toml", env.config_with(&route(r#", aal = "aal1""#)));
    let shown = env.run("diff gateway.toml new.toml").stdout;
    assert!(shown.contains("even without required MFA"), "{shown}");
}

#[test]
fn a_second_node_requires_it_too() {
    let (env, first) = TestEnv::serving("");
    let second = env.serve();
    let people = ["aal1", "aal2"].map(|aal| person_of(&env, "acme", aal));
    assert_eq!(second.try_token(&people[0]), 200);
    change(
        &env,
        [&first, &second],
        "orgs set acme --require-mfa true --force",
    );
    for node in [&first, &second, &env.serve()] {
        assert_eq!(people.each_ref().map(|token| node.try_token(token)), [403, 200]);
    }
}
