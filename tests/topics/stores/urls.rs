//! The Postgres URL as people write it: passwords, parameters and addresses.

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::postgres::{PASSWORD, Postgres};

const CREATE: &str = "keys create --org acme --name bot --type agent";

fn site_at(url: &str) -> TestEnv {
    TestEnv::new(&format!("store.url = \"{url}\""))
}

#[test]
fn no_part_of_a_password_with_an_at_sign_is_printed() {
    for password in [
        "head@hidden",
        "a@b@hidden",
        "head@hidden/x",
        "head@hidden?x=y",
        "head@x?hidden=y&z",
        "a@hidden:1/",
    ] {
        let env = site_at(&format!("postgres://user:{password}@127.0.0.1:1/db"));
        for command in ["check", "serve", CREATE] {
            assert!(
                !env.run(command).fails("store.password").contains("hidden"),
                "{password}"
            );
        }
    }
    let env = site_at("postgres://127.0.0.1:1/db?user=u&password=head&hidden");
    assert!(!env.run("check").fails("after `password`").contains("hidden"));
}

#[test]
fn store_password_is_taken_as_it_is() {
    let postgres = Postgres::start();
    let password = "p@ss/w%41rd?&# +\u{e9}";
    postgres.sql(&format!("CREATE USER odd SUPERUSER PASSWORD '{password}'"));
    let site_with = |login: &str, password: &str| {
        let url = format!("postgres://{login}@127.0.0.1:{}/postgres", postgres.port);
        TestEnv::new(&format!(
            "store = {{ url = \"{url}\", password = \"{password}\" }}"
        ))
    };
    site_with("odd", password).agent();
    assert!(
        !site_with("odd", "not@hidden")
            .run(CREATE)
            .fails("authentication failed")
            .contains("hidden")
    );
    site_with("odd:other", password).run("check").fails("keep one");
    TestEnv::new("store.password = \"x\"")
        .run("check")
        .fails("needs a postgres://");
}

#[test]
fn a_parameter_works_or_is_named() {
    let postgres = Postgres::start();
    for query in [
        "target_session_attrs=primary",
        "target_session_attrs=read-write&connect_timeout=10",
        "keepalives_count=3&gssencmode=disable&options=-c%20work_mem%3D1MB",
    ] {
        site_at(&format!("{}?{query}", postgres.url())).agent();
    }
    for pair in [
        "connection_limit=1",
        "schema=public",
        "target_session_attrs=standby",
        "connect_timeout=soon",
        "sslcert=client.pem",
        "hostaddr=db.test",
        "port=1",
    ] {
        let name = pair.split('=').next().unwrap();
        let env = site_at(&format!("{}?{pair}", postgres.url()));
        env.run("check").fails(&format!("the URL's parameter `{name}`"));
    }
}

#[test]
fn hostaddr_takes_the_place_of_dns_and_the_certificate_is_still_verified() {
    let authority = Authority::create();
    let postgres = Postgres::with_tls(&authority);
    let create = |place: &str| {
        let url = format!("postgres://postgres:{PASSWORD}@{place}&hostaddr=127.0.0.1&sslmode=require");
        let env = TestEnv::new(&format!("store = {{ url = \"{url}\", ca_file = \"ca.pem\" }}"));
        env.write("ca.pem", authority.pem());
        env.run(CREATE)
    };
    let port = postgres.port;
    create(&format!("localhost:{port}/postgres?")).assert_success();
    create(&format!("other.test:{port}/postgres?")).fails("not valid for name \"other.test\"");
    create(&format!("/postgres?port={port}")).fails("not valid for name \"127.0.0.1\"");
}
