//! The Postgres URL as people write it: passwords, parameters and addresses.

use std::net::TcpStream;
use std::process::Command;

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::postgres::{PASSWORD, Postgres, psql};
use aaf_tests::process::{Process, free_port};
use aaf_tests::wait::eventually;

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
        "port=1,2",
        "sslnegotiation=direct",
    ] {
        let name = pair.split('=').next().unwrap();
        let env = site_at(&format!("{}?{pair}", postgres.url()));
        env.run("check").fails(&format!("the URL's parameter `{name}`"));
    }
}

#[test]
fn check_warns_of_a_blank_host_in_a_list() {
    for (place, is_blank) in [
        ("/db?host=localhost,,b", true),
        ("localhost,/db", true),
        ("/db?host=localhost,b", false),
        (":5432/db?hostaddr=127.0.0.1", false),
    ] {
        let report = site_at(&format!("postgres://u@{place}"))
            .run("check --json")
            .json();
        assert_eq!(
            report.to_string().contains("a blank host"),
            is_blank,
            "{place}: {report}"
        );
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

#[test]
fn hosts_and_ports_in_the_query_lead_where_they_lead_psql() {
    let (meant, other) = (Postgres::start(), Postgres::start());
    let closed = free_port();
    let places = [
        "127.0.0.1:OTHER/postgres?host=127.0.0.1&port=MEANT",
        "127.0.0.1:OTHER/postgres?port=MEANT",
        "127.0.0.2:MEANT/postgres?host=127.0.0.1",
        ":MEANT/postgres?host=localhost",
        "127.0.0.2,127.0.0.1/postgres?port=MEANT",
        "/postgres?host=127.0.0.2,127.0.0.1&port=MEANT",
        "/postgres?host=127.0.0.1%2C127.0.0.1&port=CLOSED,MEANT",
        "?host=127.0.0.2&port=OTHER&host=127.0.0.1&port=MEANT",
        "/postgres?hostaddr=127.0.0.2&hostaddr=127.0.0.1&port=MEANT",
    ];
    for place in places {
        let place = place
            .replace("MEANT", &meant.port.to_string())
            .replace("OTHER", &other.port.to_string())
            .replace("CLOSED", &closed.to_string());
        let url = format!("postgres://postgres:{PASSWORD}@{place}");
        assert_eq!(
            psql(&url, "SHOW port").assert_success().trim(),
            meant.port.to_string()
        );
        site_at(&url).agent();
    }
    assert_eq!(
        meant.sql("SELECT count(*) FROM aaf_gateway.keys"),
        places.len().to_string()
    );
}

/// Debian's Postgres is older than 17, so HAProxy ends the TLS in its place, and demands what it would.
#[test]
fn a_direct_handshake_names_the_protocol() {
    let (postgres, authority, port) = (Postgres::start(), Authority::create(), free_port());
    let url = format!(
        "postgres://postgres:{PASSWORD}@localhost:{port}/postgres?sslmode=require&sslnegotiation=direct"
    );
    let env = TestEnv::new(&format!("store = {{ url = \"{url}\", ca_file = \"ca.pem\" }}"));
    authority.write_files(env.folder.path());
    env.write("ca.pem", authority.pem());
    std::fs::copy(env.path("key.pem"), env.path("cert.pem.key")).unwrap();
    let config = format!(
        "listen postgres\n bind 127.0.0.1:{port} ssl crt cert.pem alpn postgresql\n \
         tcp-request session reject unless {{ ssl_fc_alpn -m str postgresql }}\n server main 127.0.0.1:{}\n",
        postgres.port
    );
    env.write("haproxy.cfg", config);
    let _haproxy = Process::start(
        Command::new("haproxy")
            .args(["-f", "haproxy.cfg"])
            .current_dir(&env.folder),
    );
    eventually("HAProxy to listen", || {
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
    env.agent();
}
