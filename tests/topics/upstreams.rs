//! Pools of servers: health, failover, replay, timeouts and HTTPS.

mod client_certificates;
mod names;
mod self_signed;

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::SeqCst};

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::load::Load;
use aaf_tests::mock::{Mock, reply};
use aaf_tests::process::{Process, Signal, free_port};
use aaf_tests::upstream;
use aaf_tests::wait::{eventually, wait_for};

use crate::stub;

const UNHEALTHY: &str = "upstream_servers{state=\"unhealthy\"";

fn servers(urls: &[&str]) -> String {
    format!("upstreams.firewall.servers = {urls:?}\n")
}

/// OpenSSL's server, with `cert.pem` and `key.pem`, and its URL. It answers any GET with 200.
fn openssl_server(env: &TestEnv, options: &str) -> (Process, String) {
    let port = free_port();
    let serve = format!("s_server -www -cert cert.pem -key key.pem -accept 127.0.0.1:{port} {options}");
    let server = Process::start(
        Command::new("openssl")
            .args(serve.split_whitespace())
            .current_dir(&env.folder),
    );
    eventually("openssl to listen", || server.stdout().contains("ACCEPT"));
    (server, format!("https://localhost:{port}"))
}

#[test]
fn killing_one_of_two_servers_fails_only_what_was_already_sent_to_it() {
    const CLIENTS: usize = 4;
    let env = TestEnv::new("");
    let (mut doomed, url) = stub::start("");
    env.configure(&servers(&[&url, &env.upstream.url()]));
    let gateway = env.serve();
    let key = env.admin("acme", "admin:*");
    let reads = Load::repeating(CLIENTS, gateway.request("GET /v1/policies").key(&key));
    let write = gateway.request("POST /v1/webhooks/verify").key(&key).body("{}");
    let writes = Load::repeating(CLIENTS, write.clone());
    writes.await_more(100);
    doomed.signal(Signal::KILL);
    // The kernel closes a killed process's sockets one by one, so until then a client can lose several writes.
    doomed.wait();
    let during = writes.stop();
    assert!(
        during.keys().all(|status| [200, 502].contains(status)),
        "{during:?}"
    );

    let later_writes = Load::repeating(CLIENTS, write);
    later_writes.await_more(300);
    later_writes.assert_all(200);
    reads.assert_all(200);
    for lost in gateway.access_log().iter().filter(|line| line["status"] == 502) {
        assert!(url.ends_with(lost["upstream"].as_str().unwrap()), "{lost}");
        let after_sending = ["WriteError", "ConnectionClosed", "ReadError"];
        assert!(
            after_sending.contains(&lost["upstream_error"].as_str().unwrap()),
            "{lost}"
        );
    }
}

#[test]
fn a_failed_connect_moves_to_another_server_and_names_no_address() {
    let port = free_port();
    let live = upstream::start();
    let (_env, gateway) = TestEnv::serving(&servers(&[&format!("http://127.0.0.1:{port}"), &live.url()]));
    (0..6).for_each(|_| assert_eq!(gateway.request("POST /open/a").body("once").status(), 200));
    assert_eq!(live.count(), 6);
    drop(live);
    assert!(
        !gateway
            .request("GET /open/a")
            .send()
            .error(502, "BAD_GATEWAY")
            .contains("127.0.0.1")
    );
    let _back = Mock::start(port, None, upstream::answer);
    assert_eq!(gateway.request("GET /open/a").status(), 200);
}

#[test]
fn a_request_that_may_have_been_acted_on_is_never_sent_twice() {
    let first = upstream::start();
    let second = upstream::start();
    let (_env, gateway) = TestEnv::serving(&servers(&[&first.url(), &second.url()]));
    for method in ["POST", "PUT", "PATCH", "DELETE"] {
        // A connection that has been used before is where a replay is most tempting.
        (0..4).for_each(|_| assert_eq!(gateway.request("GET /open/a").status(), 200));
        let before = first.count() + second.count();
        gateway
            .request(&format!("{method} /open/die"))
            .body("{}")
            .send()
            .error(502, "BAD_GATEWAY");
        assert_eq!(first.count() + second.count(), before + 1);
    }
}

#[test]
fn a_safe_request_is_tried_again_elsewhere() {
    let dying = Mock::start(0, None, |_, _| Err(std::io::Error::other("dies")));
    let live = upstream::start();
    let (_env, gateway) = TestEnv::serving(&servers(&[&dying.url(), &live.url()]));
    (0..6).for_each(|_| assert_eq!(gateway.request("GET /open/a").status(), 200));
    assert!(dying.count() > 0);
}

#[test]
fn a_server_that_fails_its_health_check_gets_no_requests_until_it_recovers() {
    let health = Arc::new(AtomicU16::new(500));
    let other = upstream::start();
    let status = Arc::clone(&health);
    let ailing = Mock::start(0, None, move |_, to| reply(to, status.load(SeqCst), "ailing"));
    let checks =
        "upstreams.firewall.health_path = \"/health\"\nupstreams.firewall.health_interval = \"200ms\"";
    let (_env, gateway) = TestEnv::serving(&(servers(&[&ailing.url(), &other.url()]) + checks));
    gateway.await_metric(UNHEALTHY, 1.0);
    (0..6).for_each(|_| assert_eq!(gateway.request("GET /open/a").send().text(), "{}"));
    health.store(200, SeqCst);
    eventually("its return", || {
        gateway.request("GET /open/a").send().text() == "ailing"
    });
}

#[test]
fn health_host_is_the_host_of_health_checks_alone() {
    for host in ["app.example.com", "App.example.com:8443", "[::1]:80"] {
        let (env, gateway) = TestEnv::serving(&format!(
            "upstreams.firewall.health_path = \"/health\"\nupstreams.firewall.health_host = \"{host}\""
        ));
        gateway.request("GET /open/a").send().expect(200);
        let host_of = |target: &str| {
            let seen = wait_for(target, || {
                env.upstream.seen().into_iter().find(|seen| seen.target == target)
            });
            seen.headers.get("host").unwrap().to_owned()
        };
        assert_eq!(host_of("/health"), host);
        assert_eq!(host_of("/open/a"), env.upstream.address.to_string());
    }
}

#[test]
fn check_refuses_a_health_host_that_is_no_host_or_has_no_path() {
    let env = TestEnv::new("upstreams.firewall.health_host = \"a.test\"");
    env.run("check").fails("needs `health_path`");
    for host in [
        "",
        "https://a.test",
        "a.test/up",
        "*.a.test",
        "a.test:x",
        "a.test:0",
        "a.test:99999",
        "a, b",
        "bücher.test",
    ] {
        env.configure(&format!(
            "upstreams.firewall.health_path = \"/\"\nupstreams.firewall.health_host = \"{host}\""
        ));
        let said = env.run("check").fails("write a host such as");
        assert!(said.contains("health_host = "), "{said}");
    }
}

#[test]
fn a_route_overrides_the_timeout_of_its_upstream() {
    let (env, gateway) = TestEnv::serving(
        r#"upstreams.firewall.timeouts.read = "300ms"
        routes = [{ path = "/patient/slow", upstream = "firewall", public = true, timeouts = { read = "20s" } }]"#,
    );
    gateway
        .request("GET /open/slow?20000")
        .send()
        .error(504, "GATEWAY_TIMEOUT");
    gateway.request("GET /patient/slow?900").send().expect(200);
    assert_eq!(env.upstream.count(), 2);
}

#[test]
fn a_host_name_is_resolved_and_becomes_the_host_header_unless_told_otherwise() {
    let env = TestEnv::new("");
    let name = format!("localhost:{}", env.upstream.address.port());
    for (more, host) in [
        ("", name.as_str()),
        ("upstreams.firewall.preserve_host = true", "gateway.test"),
    ] {
        env.configure(&(servers(&[&format!("http://{name}")]) + more));
        env.serve().request("GET /open/a").send().expect(200);
        assert_eq!(env.upstream.last().headers.get("host"), Some(host));
    }
}

#[test]
fn https_servers_are_verified_and_may_ask_for_a_client_certificate() {
    let env = TestEnv::new("");
    let authority = Authority::create();
    authority.write_files(env.folder.path());
    let ca = "upstreams.firewall.ca_file = \"ca.pem\"\n";
    let ca_and_cert =
        format!("{ca}upstreams.firewall.cert_file = \"cert.pem\"\nupstreams.firewall.key_file = \"key.pem\"");
    for (tls, settings, status) in [
        (authority.server("localhost", false), ca, 200),
        (authority.server("localhost", false), "", 502),
        (authority.server("other.test", false), ca, 502),
        (Authority::create().server("localhost", false), ca, 502),
        (authority.server("localhost", true), ca, 502),
        (authority.server("localhost", true), &ca_and_cert, 200),
    ] {
        let server = Mock::start(0, Some(tls), upstream::answer);
        env.configure(&(servers(&[&server.url()]) + settings));
        assert_eq!(
            env.serve().request("POST /open/a").body("{}").status(),
            status,
            "{settings}"
        );
        assert_eq!(server.count(), usize::from(status == 200));
    }
}

#[test]
fn the_log_says_why_any_certificate_is_refused() {
    let env = TestEnv::new("");
    let authority = Authority::create();
    authority.write_files(env.folder.path());
    for (tls, cause) in [
        (authority.server("other.test", false), "not valid for name"),
        (
            Authority::create().server("localhost", false),
            "invalid peer certificate",
        ),
    ] {
        let server = Mock::start(0, Some(tls), upstream::answer);
        env.configure(&(servers(&[&server.url()]) + "upstreams.firewall.ca_file = \"ca.pem\""));
        let gateway = env.serve();
        gateway.request("GET /open/a").send().error(502, "BAD_GATEWAY");
        gateway.await_log(cause);
    }
}
