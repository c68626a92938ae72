//! The alerts, and the metrics about the gateway itself.

use aaf_tests::certs::Authority;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::mock::{Mock, reply};
use aaf_tests::process::{Ran, status_number};
use aaf_tests::project_text;
use aaf_tests::wait::{eventually, ms};
use rcgen::{CertificateParams, KeyPair, date_time_ymd};

use super::tool;

#[test]
fn each_alert_fires_for_its_fault_and_not_before() {
    Ran::of(&mut tool("promtool test rules deploy/alerts.test.yaml")).assert_success();
}

#[test]
fn each_alert_has_a_test_and_links_to_what_to_do() {
    let rules = project_text("deploy/alerts.yaml");
    let cases = project_text("deploy/alerts.test.yaml");
    let page = project_text("docs/alerts.md");
    let sections: Vec<_> = page.split("\n## ").skip(1).collect();
    let alerts: Vec<_> = rules.split("- alert: ").skip(1).collect();
    assert!(alerts.len() > 20);
    assert_eq!(sections.len(), alerts.len());
    for alert in alerts {
        let name = alert.lines().next().unwrap();
        let link = format!("runbook_url: docs/alerts.md#{}\n", name.to_lowercase());
        let advice = sections
            .iter()
            .find_map(|section| section.strip_prefix(&format!("{name}\n")));
        assert!(alert.contains(&link), "{name} has no link");
        assert!(
            advice.is_some_and(|advice| advice.len() > 80),
            "{name} has no advice"
        );
        assert!(cases.contains(&format!("\"{name}\"")), "{name} has no test");
    }
}

#[test]
fn only_401s_count_as_unauthorized() {
    let (env, gateway) = TestEnv::serving("");
    assert_eq!(gateway.metric("unauthorized_total"), 0.0);
    gateway
        .request("GET /v1/policies")
        .key(&env.agent())
        .send()
        .expect(403);
    gateway.request("GET /nowhere").send().expect(404);
    assert_eq!(gateway.try_key(&Key::given("aaf_unknown")), 401);
    assert_eq!(gateway.try_token("not.a.token"), 401);
    gateway.await_metric("denials_total", 4.0);
    gateway.await_metric("unauthorized_total", 2.0);
}

#[test]
fn the_own_time_leaves_out_the_time_of_the_upstream() {
    let slow = Mock::start(0, None, |_, to| {
        std::thread::sleep(ms(300));
        reply(to, 200, "{}")
    });
    let (_env, gateway) = TestEnv::serving(&format!("upstreams.firewall.servers = [\"{}\"]", slow.url()));
    let response = gateway.request("GET /open/a").send().expect(200);
    let logged_ms = gateway.logged(&response)["gateway_ms"].as_f64().unwrap();
    let own = gateway.metric("own_duration_seconds_sum");
    assert!(
        (own * 1000.0 - logged_ms).abs() < 0.002,
        "{own} s and {logged_ms} ms"
    );
    assert!(gateway.metric("request_duration_seconds_sum") - own >= 0.3);
    for bound in [0.00005, 0.001, 0.05, 2.5] {
        let bucket = gateway.metric(&format!("own_duration_seconds_bucket{{le=\"{bound}\"}}"));
        assert_eq!(bucket, f64::from(own <= bound), "{bound}");
    }
    assert_eq!(gateway.metric("own_duration_seconds_count"), 1.0);
}

#[test]
fn the_build_and_the_process_are_described() {
    let (_env, gateway) = TestEnv::serving("");
    let build = format!("build_info{{version=\"{}\"}}", env!("CARGO_PKG_VERSION"));
    assert_eq!(gateway.metric(&build), 1.0);
    assert_eq!(gateway.metric("threads"), 2.0);
    let id = gateway.process.id();
    let ratio =
        gateway.metric("process_resident_memory_bytes") / 1024.0 / status_number(id, "VmRSS").unwrap() as f64;
    assert!((0.5..2.0).contains(&ratio), "{ratio}");

    let by_the_kernel = || {
        let line = format!("awk -v hz=$(getconf CLK_TCK) '{{ print ($14 + $15) / hz }}' /proc/{id}/stat");
        let seconds = Ran::of(&mut tool(&line)).assert_success();
        seconds.trim().parse::<f64>().unwrap()
    };
    eventually("some CPU time", || {
        gateway.metric("process_cpu_seconds_total") > 0.05
    });
    let before = by_the_kernel();
    let reported = gateway.metric("process_cpu_seconds_total");
    assert!(
        (before - 0.001..by_the_kernel() + 0.001).contains(&reported),
        "{reported}"
    );
}

#[test]
fn the_expiry_of_a_certificate_follows_its_renewal() {
    let env = TestEnv::new(r#"tls = { cert_file = "cert.pem", key_file = "key.pem" }"#);
    let key = KeyPair::generate().unwrap();
    let until = |year| {
        let mut params = CertificateParams::default();
        params.not_after = date_time_ymd(year, 1, 1);
        params.self_signed(&key).unwrap().pem()
    };
    env.write("key.pem", key.serialize_pem());
    env.write("cert.pem", until(2030) + &Authority::create().pem());
    let gateway = env.serve();
    let series = r#"certificate_expiry_timestamp_seconds{setting="tls.cert_file"}"#;
    assert_eq!(gateway.metric(series), 1_893_456_000.0);
    env.write("cert.pem", until(2050) + &until(2040));
    gateway.await_metric(series, 2_208_988_800.0);
}
