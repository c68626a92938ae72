//! Certificate and key files as people save and join them.

use std::fs;
use std::process::Command;

use aaf_tests::certs::{Authority, p256_key_pem};
use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::mock::Mock;
use aaf_tests::process::Ran;
use aaf_tests::upstream;

/// A config for each kind of setting that names a file of certificates. `check` connects to nothing.
pub const READERS: [&str; 7] = [
    r#"tls = { cert_file = "bundle.pem", key_file = "key.pem" }"#,
    r#"upstreams.firewall = { servers = ["https://localhost:1"], cert_file = "bundle.pem", key_file = "key.pem" }"#,
    r#"upstreams.firewall = { servers = ["https://localhost:1"], ca_file = "bundle.pem" }"#,
    r#"jwt = { jwks_url = "https://localhost:1/jwks", jwks_ca_file = "bundle.pem" }"#,
    r#"store = { url = "postgres://localhost:1/keys?sslmode=require", ca_file = "bundle.pem" }"#,
    r#"redis = { url = "rediss://localhost:1", ca_file = "bundle.pem" }"#,
    r#"tracing = { otlp_endpoint = "https://localhost:1", ca_file = "bundle.pem" }"#,
];

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

/// The ways in which one file may have been saved, before `cat` joins it to another.
pub fn savings(pem: &str) -> Vec<(&'static str, Vec<u8>)> {
    let windows = format!("\u{FEFF}{}", pem.replace('\n', "\r\n"));
    let indented = |indent: &str| {
        pem.lines()
            .flat_map(|line| [indent, line, " \n"])
            .collect::<String>()
    };
    vec![
        ("no final newline", pem.trim_end().into()),
        ("BOM and CRLF", windows.clone().into()),
        ("UTF-16LE", utf16(&windows, u16::to_le_bytes)),
        ("UTF-16BE with no BOM", utf16(pem, u16::to_be_bytes)),
        ("CR", pem.replace('\n', "\r").into()),
        ("indented", indented("  \t").into()),
        ("pasted from a web page", indented("\u{A0}\u{A0}").into()),
        ("no-break spaces", pem.replace(' ', "\u{A0}").into()),
        ("folded by YAML", pem.replace('\n', " ").into()),
        ("ended by Ctrl-Z", format!("{pem}\u{1A}").into()),
        (
            "with notes",
            format!("# Főtanúsítvány\nBag Attributes\n=======\n{pem}\n-----\n").into(),
        ),
    ]
}

#[test]
fn every_block_is_read_however_the_files_were_saved_and_joined() {
    let (env, gateway, _) = super::serving("");
    let other = Authority::create().pem();
    for index in 0..savings("").len() {
        let authority = Authority::create();
        let server = Mock::start(0, Some(authority.server("localhost", false)), upstream::answer);
        let folder = env.path(&index.to_string());
        fs::create_dir(&folder).unwrap();
        authority.write_files(&folder);
        let read = |name| fs::read_to_string(folder.join(name)).unwrap();
        let (cert, key) = (read("cert.pem"), read("key.pem"));
        let (name, other) = savings(&other).swap_remove(index);
        let saved = |pem: &str| savings(pem).swap_remove(index).1;
        // What counts comes last in each.
        fs::write(folder.join("ca.pem"), [other, saved(&authority.pem())].concat()).unwrap();
        fs::write(folder.join("both.pem"), [saved(&cert), saved(&key)].concat()).unwrap();
        env.configure(&format!(
            r#"tls = {{ cert_file = "{index}/both.pem", key_file = "{index}/both.pem" }}
            assertion.key_files = ["{index}/both.pem"]
            upstreams.firewall = {{ servers = ["{}"], ca_file = "{index}/ca.pem" }}"#,
            server.url()
        ));
        let ran = env.run("check");
        assert_eq!(ran.code, 0, "{name}: {ran:?}");
        aaf_tests::wait::eventually(name, || {
            let mut connection = Connection::open(gateway.address).with_tls(authority.client());
            let answer = connection.exchange(&gateway.request("GET /open/a"));
            answer.is_ok_and(|answer| answer.status == 200)
        });
        assert_eq!(server.count(), 1, "{name}");
    }
}

#[test]
fn a_block_that_cannot_be_read_is_an_error_that_names_its_line() {
    let env = TestEnv::new("");
    Authority::create().write_files(env.folder.path());
    let first = fs::read_to_string(env.path("cert.pem")).unwrap();
    let second = Authority::create().pem();
    let place = format!("line {} of this file", first.lines().count() + 1);
    let without_line = |number: usize| second.replace(second.split_inclusive('\n').nth(number).unwrap(), "");
    let faults = [
        (second[..200].to_owned(), "has no END"),
        (second[..15].to_owned(), "has a BEGIN or END that is damaged"),
        (format!("{}\n{second}", &second[..200]), "has no END"),
        (without_line(2), "is a damaged certificate"),
        (second.replace('\n', "\\n"), "is a damaged certificate"),
        (
            second.replace("-----", "\u{2014}\u{2013}"),
            "has a BEGIN or END that is damaged",
        ),
        (second[1..].to_owned(), "has a BEGIN or END that is damaged"),
        (format!("; {second}"), "has a BEGIN or END that is damaged"),
        (
            second.replace("CERTIFICATE", "TRUSTED CERTIFICATE"),
            "is not a plain CERTIFICATE",
        ),
        (second.replace("CERTIFICATE", "PKCS7"), "is PKCS #7"),
        (
            second
                .replace("-----", "----")
                .replace("CERTIFICATE", "X509 CERTIFICATE"),
            "has a BEGIN or END that is damaged",
        ),
        (
            second
                .split_inclusive('\n')
                .filter(|line| !line.starts_with('-'))
                .collect(),
            "is base64 with no BEGIN",
        ),
    ];
    for (index, (damaged, cause)) in faults.into_iter().enumerate() {
        env.configure(READERS[index % READERS.len()]);
        env.write("bundle.pem", format!("{first}{damaged}"));
        env.run("check").fails(&format!("{place} {cause}"));
    }
}

#[test]
fn binary_data_between_blocks_is_an_error_and_what_tools_write_there_is_not() {
    let env = TestEnv::new(READERS[2]);
    let openssl = |command: &str| {
        Ran::of(
            Command::new("openssl")
                .args(command.split(' '))
                .current_dir(&env.folder),
        )
        .assert_success();
    };
    Authority::create().write_files(env.folder.path());
    openssl("x509 -in ca.pem -outform der -out ca.der");
    openssl("x509 -in ca.pem -text -fingerprint -sha256 -out described.pem");
    let read = |name| fs::read(env.path(name)).unwrap();
    let first = fs::read_to_string(env.path("cert.pem")).unwrap();
    env.write("bundle.pem", [read("cert.pem"), read("ca.der")].concat());
    env.run("check").fails(&format!(
        "line {} of this file is binary",
        first.lines().count() + 1
    ));

    let notes = format!(
        "{first}Főtanúsítvány Удостоверяющий центр\n{}\n{}\nsubject=CN = FRONT-END CERTIFICATE AUTHORITY\n{}",
        "=".repeat(70),
        "0aF9".repeat(16),
        fs::read_to_string(env.path("described.pem")).unwrap()
    );
    let (little, big) = (utf16(&notes, u16::to_le_bytes), utf16(&notes, u16::to_be_bytes));
    for file in [notes.into_bytes(), little, big] {
        env.write("bundle.pem", file);
        env.run("check").assert_success();
    }
}

#[test]
fn a_certificate_that_is_commented_out_is_not_trusted() {
    let authority = Authority::create();
    let server = Mock::start(0, Some(authority.server("localhost", false)), upstream::answer);
    let env = TestEnv::new(&format!(
        r#"upstreams.firewall = {{ servers = ["{}"], ca_file = "ca.pem" }}"#,
        server.url()
    ));
    let commented: String = authority
        .pem()
        .lines()
        .flat_map(|line| ["# ", line, "\n"])
        .collect();
    env.write("ca.pem", Authority::create().pem() + &commented);
    assert_eq!(env.serve().request("GET /open/a").status(), 502);
}

#[test]
fn a_key_that_is_not_used_is_named_and_never_shown() {
    let env = TestEnv::new(r#"assertion.key_files = ["key.pem"]"#);
    let key = p256_key_pem();
    env.write("key.pem", format!("{key}{}", p256_key_pem()));
    let report = env.run("check --json").json().to_string();
    let expected = format!(
        "the key on line {} of this file is not used",
        key.lines().count() + 1
    );
    assert!(report.contains(&expected), "{report}");

    env.write("key.pem", key.replace("PRIVATE", "ENCRYPTED PRIVATE"));
    let said = env
        .run("check")
        .fails("line 1 of this file is not an unencrypted PEM private key");
    assert!(!said.contains(key.lines().nth(1).unwrap()));
}
