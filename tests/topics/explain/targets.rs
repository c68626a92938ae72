//! `explain` and `[[tests]]` answer every target as the proxy does.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;
use serde_json::json;

#[test]
fn explain_and_the_tests_agree_with_the_proxy_on_each_character_and_length() {
    let limits = "limits = { max_target = 2000, max_headers = 1500 }\n";
    let (env, gateway) = TestEnv::serving(limits);
    let characters = (' '..='\u{7f}')
        .filter(|c| !c.is_alphanumeric())
        .chain(['\t', 'é']);
    let mut targets: Vec<String> = characters
        .flat_map(|c| [format!("/open/a{c}b"), format!("/open/a?b{c}c")])
        .collect();
    targets.extend([1000, 1600, 1994, 1995].map(|length| format!("/open/{}", "a".repeat(length))));
    targets.extend(["/console?a=<b>", "/open/%zz<", "/open/\\<", "*", "open"].map(String::from));
    let urls = [
        "http://gateway.test/open/x",
        "HTTP://gateway.test?a",
        "http://gateway.test/any/x?<",
    ];
    targets.extend(urls.map(String::from));
    targets.extend(
        [
            "http://gateway.test:x/open/a",
            "http://u@gateway.test/open/a",
            "//gateway.test/open/a",
        ]
        .map(String::from),
    );
    let requests = targets
        .iter()
        .map(|target| ("GET", target.as_str()))
        .chain([("CONNECT", "/open/a")]);

    let mut tests = Vec::new();
    for (method, target) in requests {
        let response = gateway.request(&format!("{method} {target}")).send();
        let explained = Ran::of(env.command("explain --json").args([method, target])).json();
        assert_eq!(explained["status"], response.status, "{target}");
        if response.status != 200 {
            assert_eq!(explained["message"], response.json()["message"], "{target}");
        }
        if method == "GET" {
            let request = toml::Value::from(format!("GET {target}"));
            tests.push(format!("{{ request = {request}, status = {} }}", response.status));
        }
    }
    env.configure(&format!("{limits}tests = [{}]", tests.join(",\n")));
    assert_eq!(env.run("check --json").json()["errors"], json!([]));
}

#[test]
fn a_raw_quote_passes_in_a_path_and_not_in_a_query() {
    let (_env, gateway) = TestEnv::serving("");
    for (target, status) in [
        ("/open/\"", 200),
        ("/open/a?\"", 400),
        ("/open/`", 400),
        ("/open/a?`", 200),
    ] {
        assert_eq!(
            gateway.request(&format!("GET {target}")).status(),
            status,
            "{target}"
        );
    }
}

#[test]
fn a_whole_url_is_judged_by_its_path() {
    let env = TestEnv::new("");
    for (target, status) in [
        ("http://api.test/open/x", 200),
        ("HTTPS://api.test:8443/any/x?a=b", 401),
        ("http://api.test?/open/x", 404),
        ("http://api.test/open/../any/x", 400),
        ("http://user@api.test/open/x", 400),
        ("ftp://api.test/open/x", 400),
    ] {
        assert_eq!(
            env.run(&format!("explain GET {target} --json")).json()["status"],
            status,
            "{target}"
        );
    }
}
