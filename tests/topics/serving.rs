//! Starting, stopping and upgrading the server.

use std::fs;
use std::net::{TcpListener, TcpStream};

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::load::Load;
use aaf_tests::process::{Ran, Signal};
use aaf_tests::project_text;
use aaf_tests::wait::eventually;

use crate::forwarding::RawUpstream;

#[test]
fn init_writes_the_shipped_file_and_never_overwrites() {
    let env = TestEnv::new("");
    env.run("init --config new.toml").assert_success();
    assert_eq!(
        fs::read_to_string(env.path("new.toml")).unwrap(),
        project_text("gateway.toml")
    );
    env.write("new.toml", "mine");
    env.run("init --config new.toml").fails("new.toml");
    assert_eq!(fs::read_to_string(env.path("new.toml")).unwrap(), "mine");
}

#[test]
fn the_config_is_named_by_the_flag_then_the_variable_and_the_store_lies_beside_it() {
    let env = TestEnv::new("");
    fs::create_dir(env.path("etc")).unwrap();
    env.run("init --config etc/a.toml").assert_success();
    Ran::of(env.command("check").env("AAF_GATEWAY_CONFIG", "absent.toml")).fails("absent.toml");
    let create = "keys create --org a --name b --type agent --config etc/a.toml";
    Ran::of(env.command(create).env("AAF_GATEWAY_CONFIG", "absent.toml")).assert_success();
    assert!(env.path("etc/data/keys.db").exists() && !env.path("data").exists());
}

#[test]
fn wrong_usage_exits_with_2() {
    let env = TestEnv::new("");
    for arguments in [
        "",
        "launch",
        "keys create --org a",
        "keys create --org a --name b --type root",
        "check --fast",
    ] {
        assert_eq!(env.run(arguments).code, 2, "{arguments}");
    }
}

#[test]
fn a_failure_at_start_exits_with_one_clear_message() {
    let env = TestEnv::new("");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    env.write(
        "junk.db",
        "this is no database, though it is long enough to have a header".repeat(9),
    );
    for (changes, cause) in [
        (format!("server.listen = \"{address}\""), address.as_str()),
        (format!("server.admin_listen = \"{address}\""), address.as_str()),
        ("store.url = \"sqlite:junk.db\"".into(), "junk.db"),
    ] {
        env.configure(&changes);
        let said = env.run("serve").fails(cause);
        assert_eq!(said.lines().count(), 1, "{said}");
    }
    env.configure("server.lisen = 1");
    env.run("serve").fails("lisen");
}

#[test]
fn it_starts_on_a_system_with_no_certificate_authorities() {
    let env = TestEnv::new("");
    let mut command = env.command("serve");
    let gateway = Gateway::start(
        command
            .env("SSL_CERT_FILE", "absent")
            .env("SSL_CERT_DIR", "absent"),
        None,
    );
    assert_eq!(gateway.try_token(&env.person("admin", "aal1")), 200);
}

#[test]
fn sigterm_finishes_what_is_in_flight_and_does_not_wait_for_idle_connections() {
    let upstream = RawUpstream::listen();
    let (_env, mut gateway) = TestEnv::serving(&(upstream.as_upstream() + r#"server.drain_timeout = "1h""#));
    let mut idle = gateway.request("GET /any/a").start();
    assert_eq!(
        idle.response().unwrap().headers.get("connection"),
        Some("keep-alive")
    );
    let mut busy = gateway.request("GET /open/a").start();
    let mut server = upstream.accept();
    server.head();
    gateway.process.signal(Signal::TERM);
    eventually("the listener to close", || {
        TcpStream::connect(gateway.address).is_err()
    });
    assert_eq!(idle.until_closed(), "");
    server.write("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n");
    assert_eq!(
        busy.response().unwrap().expect(200).headers.get("connection"),
        Some("close")
    );
    assert!(gateway.process.wait().success());
    assert_eq!(gateway.access_log().len(), 2);
}

#[test]
fn an_endless_stream_holds_up_the_exit_only_until_the_drain_timeout() {
    let (_env, mut gateway) = TestEnv::serving(r#"server.drain_timeout = "1s""#);
    let mut stream = gateway.request("GET /open/events?100").start();
    stream.head().unwrap();
    gateway.process.signal(Signal::TERM);
    assert!(gateway.process.wait().success());
}

#[test]
fn a_hundred_reloads_and_an_upgrade_under_load_fail_no_request() {
    let (env, mut gateway) = TestEnv::serving("log.access = false");
    let key = env.agent();
    let token = env.person("approver", "aal1");
    let loads = [
        gateway.request("POST /v1/actions").key(&key).body("{}"),
        gateway.request("GET /v1/approvals").token(&token),
    ]
    .map(|request| Load::repeating(2, request));
    for round in 0..100 {
        env.configure(&format!("log.access = false\nroutes = [{{ path = \"/r{round}\", upstream = \"firewall\", public = true }}]"));
        gateway.reload();
        eventually("the new route", || {
            gateway.request(&format!("GET /r{round}")).status() == 200
        });
    }
    let mut in_flight = gateway.request("GET /open/slow?1500").start();
    gateway.upgrade();
    in_flight.response().unwrap().expect(200);
    for load in loads {
        load.await_more(100);
        load.assert_all(200);
    }
    assert_eq!(gateway.admin_page("/readyz").status, 200);
}

#[test]
fn a_failed_upgrade_leaves_the_old_process_serving() {
    let (env, gateway) = TestEnv::serving("");
    env.configure("server.lisen = 1");
    gateway.process.signal(Signal::USR2);
    gateway.await_log("the upgrade failed");
    assert_eq!(gateway.request("GET /open/a").status(), 200);
}
