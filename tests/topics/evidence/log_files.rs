//! Logs as people keep them. Each form gives the clean file's result.

use std::fs;
use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::process::{Ran, binary};
use serde_json::{Value, json};

use super::{record, replay};

const DIFF: &str = "diff gateway.toml new.toml --json";

/// A folder with a log, and with a `new.toml` that refuses some of it. Also returns the gateway's event log.
fn site() -> (TestEnv, String, String) {
    let (env, gateway) = TestEnv::serving("");
    let key = env.create("--org acme --name équipe --type agent");
    let lines = [
        "GET /v1/actions",
        "GET /any/{\"a\"}",
        "GET /v1/audit",
        "GET /any/b",
    ];
    record(&env, &gateway, lines.map(|line| gateway.request(line).key(&key)));
    let route = "routes = [{ path = '/any/{id}', upstream = 'firewall', auth = ['jwt'] }]";
    env.write("new.toml", env.config_with(route));
    (env, gateway.process.stdout(), gateway.process.stderr())
}

fn gzip(env: &TestEnv, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    env.write("plain", bytes);
    Command::new("gzip")
        .arg("-c")
        .arg(env.path("plain"))
        .output()
        .unwrap()
        .stdout
}

#[test]
fn each_form_gives_the_clean_files_result() {
    let (env, clean, events) = site();
    let expected = replay(&env, "gateway.toml", "new.toml");
    assert_eq!([&expected["requests"], &expected["newly_refused"]], [4, 2]);

    let first = clean.lines().next().unwrap();
    // An event can repeat what a client sent.
    let echo =
        json!({ "time": "2026-12-21T10:02:07.802Z", "level": "debug", "message": "refused", "log": first });
    let mixed = format!("{events}{echo}\n\n{clean}{events}");
    let each = |wrap: &dyn Fn(&str) -> String| String::from_iter(mixed.lines().map(|line| wrap(line) + "\n"));
    let docker = each(&|line| {
        json!({ "log": format!("{line}\n"), "stream": "stdout", "time": "2026-12-21T10:02:07.1Z" })
            .to_string()
    });
    let utf16 =
        |to_bytes: fn(u16) -> [u8; 2], text: &str| Vec::from_iter(text.encode_utf16().flat_map(to_bytes));
    let (head, tail) = clean.split_at(first.len() + 1);
    let texts = [
        ("events", mixed.clone()),
        ("cut last line", format!("{clean}{}", &first[..100])),
        ("no last line end", clean.trim_end().into()),
        ("lost line ends", clean.replace('\n', "")),
        ("docker", docker.clone()),
        (
            "docker, cut",
            format!("{docker}{}", &json!({ "log": first }).to_string()[..120]),
        ),
        (
            "compose",
            each(&|line| format!("\x1b[36mgateway-1  | \x1b[0m{line}")),
        ),
        (
            "kubectl",
            each(&|line| format!("[pod/gateway-7d9/gateway] 2026-12-21T10:02:07.802345678Z {line}")),
        ),
        (
            "containerd",
            each(&|line| format!("2026-12-21T10:02:07.802345678Z stdout F {line}")),
        ),
        (
            "journalctl",
            format!(
                "-- Boot 1 --\n{}",
                each(&|line| format!("Dec 21 10:02:07 edge aaf-gateway[81]: {line}"))
            ),
        ),
        (
            "journalctl -o json",
            each(&|line| json!({ "_PID": "81", "MESSAGE": line }).to_string()),
        ),
        (
            "journald's bytes",
            each(&|line| json!({ "MESSAGE": line.as_bytes() }).to_string()),
        ),
        (
            "sorted by jq",
            String::from_iter(
                clean
                    .lines()
                    .map(|line| format!("{}\n", line.parse::<Value>().unwrap())),
            ),
        ),
        ("BOM and CRLF", format!("\u{FEFF}{}", clean.replace('\n', "\r\n"))),
        ("copytruncate", "\0".repeat(300_000) + &clean),
        ("a huge line", format!("{}\n{clean}", "x".repeat(1 << 20))),
    ];
    let binaries = [
        ("gzip", gzip(&env, &docker)),
        ("two gzips", [gzip(&env, head), gzip(&env, tail)].concat()),
        (
            "gzip with no trailer",
            gzip(&env, &clean).split_last_chunk::<8>().unwrap().0.into(),
        ),
        ("UTF-16", utf16(u16::to_le_bytes, &format!("\u{FEFF}{clean}"))),
        (
            "UTF-16 with no BOM, gzipped",
            gzip(&env, utf16(u16::to_be_bytes, &clean)),
        ),
    ];
    for (form, bytes) in texts
        .map(|(form, text)| (form, text.into_bytes()))
        .into_iter()
        .chain(binaries)
    {
        env.write("access.log", bytes);
        assert_eq!(replay(&env, "gateway.toml", "new.toml"), expected, "{form}");
    }

    env.write("access.log.1.gz", gzip(&env, head));
    env.write("empty.log", "");
    let mut command = env.command(&format!("{DIFF} --log - --log empty.log --log access.log.1.gz"));
    let ran = Ran::with_input(&mut command, tail);
    assert_eq!(ran.stdout.parse::<Value>().unwrap()["replay"], expected);
    assert_eq!(ran.stderr, "warning: there is no request in empty.log\n");
}

#[test]
fn a_damaged_line_is_counted_and_spoils_no_other() {
    let (env, clean, _) = site();
    let first = clean.lines().next().unwrap();
    let in_latin_1 = first.chars().map(|letter| letter as u8).chain(*b"\n");
    for damaged in [
        first[..100].into(),
        b"{\"MESSAGE\":null}\n".to_vec(),
        Vec::from_iter(in_latin_1),
    ] {
        env.write(
            "access.log",
            [&damaged, clean.as_bytes(), &first.as_bytes()[..100]].concat(),
        );
        let ran = env.run(&format!("{DIFF} --log access.log"));
        let report = &ran.stdout.parse::<Value>().unwrap()["replay"];
        assert_eq!(
            [
                &report["skips"]["line_damaged"]["count"],
                &report["newly_refused"]
            ],
            [1, 2]
        );
        assert!(ran.stderr.contains("access.log is cut off"), "{}", ran.stderr);
    }
}

#[test]
fn a_file_that_is_no_access_log_is_an_error_that_names_the_cause() {
    let (env, clean, events) = site();
    let packed = gzip(&env, &clean);
    let mut corrupt = packed.clone();
    let checksum = corrupt.len() - 8;
    corrupt[checksum] ^= 1;
    for (bytes, cause) in [
        (Vec::new(), "there is no request in access.log"),
        (events.into_bytes(), "what `serve` writes to standard output"),
        (b"\x28\xb5\x2f\xfd....".to_vec(), "zstdcat"),
        (
            [clean.as_bytes(), &packed].concat(),
            "compressed data follows its plain text",
        ),
        (
            [clean.trim_end().as_bytes(), &packed].concat(),
            "compressed data follows",
        ),
        (
            [&packed, clean.as_bytes()].concat(),
            "plain text follows the gzipped data",
        ),
        (corrupt, "cannot read access.log"),
    ] {
        env.write("access.log", bytes);
        env.run("diff gateway.toml gateway.toml --log access.log")
            .fails(cause);
        env.run("review --log access.log").fails(cause);
    }
    env.run("review --log absent.log").fails("cannot read absent.log");
    assert_eq!(
        [env.run("review --log - --log -").code, env.run("review").code],
        [2, 2]
    );
}

#[test]
fn progress_shows_on_a_terminal() {
    let (env, _, _) = site();
    let command = format!("'{}' review --log access.log", binary("aaf-gateway").display());
    let mut script = Command::new("script");
    script
        .args(["-qec", &command, "typescript"])
        .env("TERM", "xterm")
        .current_dir(&env.folder);
    Ran::of(&mut script).assert_success();
    assert!(
        fs::read_to_string(env.path("typescript"))
            .unwrap()
            .contains(" left")
    );
    assert_eq!(env.run("review --log access.log").stderr, "");
}
