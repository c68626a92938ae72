//! Lists of the addresses that a caller may come from.

use aaf_tests::env::{Key, TestEnv};

use super::{assert_cut, change, forbidden, open_stream, person_of};

#[test]
fn an_organizations_list_covers_all_its_callers_and_an_agents_own_replaces_it() {
    let (env, gateway) = TestEnv::serving(
        r#"routes = [{ path = "/trial", upstream = "firewall", auth = ["api_key"], shadow = true }]"#,
    );
    let bot = env.agent();
    let roamer = env.create("--org acme --name roamer --type agent");
    let person = person_of(&env, "acme", "aal1");
    change(&env, [&gateway], "orgs set acme --allow-from 127.0.0.2/31");
    change(
        &env,
        [&gateway],
        "agents set roamer --org acme --allow-from 127.0.0.4",
    );
    let from = |host| gateway.request("GET /any/thing").from(host);
    let with_key = |key: &Key| [1, 3, 4].map(|host| from(host).key(key).status());
    assert_eq!(with_key(&bot), [403, 200, 403]);
    assert_eq!(
        [1, 3, 4].map(|host| from(host).token(&person).status()),
        [403, 200, 403]
    );
    assert_eq!(with_key(&roamer), [403, 403, 200]);
    assert_eq!(
        forbidden(gateway.request("GET /trial").key(&bot)),
        "Address not allowed"
    );

    let rotated = Key::from(&env.run(&format!("keys rotate {} --json", roamer.id)).json());
    assert_eq!(with_key(&rotated), [403, 403, 200]);
    change(&env, [&gateway], "agents set roamer --org acme --allow-from none");
    assert_eq!(with_key(&rotated), [403, 200, 403]);
}

#[test]
fn a_forged_forwarded_for_opens_nothing_and_spends_nothing() {
    let (env, gateway) = TestEnv::serving("server.trusted_proxies = [\"127.0.0.9\"]");
    let key = env.agent();
    change(
        &env,
        [&gateway],
        "agents set bot --org acme --allow-from 192.0.2.0/24,2001:db8::/32 --rate-limit 3/1h",
    );
    let ask = |host, header: &str, claimed: &str| {
        let request = gateway.request("GET /any/thing").from(host);
        request.header(header, claimed).key(&key).send()
    };
    for (host, header, claimed) in [
        (1, "X-Forwarded-For", "192.0.2.1"),
        (1, "X-Real-IP", "192.0.2.1"),
        (9, "Forwarded", "for=192.0.2.1"),
        (9, "X-Forwarded-For", "192.0.2.1, 198.51.100.1"),
        (9, "X-Forwarded-For", "192.0.2.1, nonsense"),
        (9, "X-Forwarded-For", "2001:db9::1"),
    ] {
        let refusal = ask(host, header, claimed);
        assert_eq!(
            refusal.error(403, "FORBIDDEN"),
            "Address not allowed",
            "{claimed}"
        );
        assert_eq!(refusal.headers.get("ratelimit"), None);
    }
    let real = ["192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1", "192.0.2.1"];
    assert_eq!(
        real.map(|client| ask(9, "X-Forwarded-For", client).status),
        [200, 200, 200, 429]
    );
}

#[test]
fn a_stream_ends_when_its_address_leaves_the_list() {
    let (env, gateway) = TestEnv::serving("");
    let key = env.agent();
    let outside = open_stream(gateway.request("GET /any/events?100000").key(&key));
    let mut inside = open_stream(gateway.request("GET /any/events?200").from(2).key(&key));
    env.run("orgs set acme --allow-from 127.0.0.2").assert_success();
    assert_cut(outside);
    (0..15).for_each(|_| assert!(inside.chunk().unwrap().starts_with("data")));
}

#[test]
fn a_second_node_holds_the_same_list() {
    let (env, first) = TestEnv::serving("");
    let key = env.agent();
    let second = env.serve();
    assert_eq!(second.try_key(&key), 200);
    change(&env, [&first, &second], "orgs set acme --allow-from 127.0.0.2");
    for node in [&first, &second, &env.serve()] {
        let status = |host| node.request("GET /any/thing").from(host).key(&key).status();
        assert_eq!([1, 2].map(status), [403, 200]);
    }
}
