//! The fuzz targets' properties on generated input, with a fixed seed.

use std::cell::Cell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// Returns how many inputs `property` said were interesting.
fn check(cases: u32, inputs: impl Strategy<Value = Vec<u8>>, property: impl Fn(&[u8]) -> bool) -> usize {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let count = Cell::new(0);
    let outcome = TestRunner::new(config).run(&inputs, |input| {
        count.set(count.get() + usize::from(property(&input)));
        Ok(())
    });
    outcome.unwrap();
    count.get()
}

fn holds(cases: u32, starts: &[&str], property: fn(&[u8])) {
    check(cases, edited(starts), |input| {
        property(input);
        true
    });
}

/// The entries of a file in the form of libFuzzer's dictionaries.
fn entries(file: &str) -> Vec<Vec<u8>> {
    let unescape = |word: &str| {
        percent_encoding::percent_decode_str(&word.replace('%', "%25").replace("\\x", "%")).collect()
    };
    file.lines()
        .skip(1)
        .map(|line| unescape(&line[1..line.len() - 1]))
        .collect()
}

/// One of `starts`, with a few stretches replaced by a word of the dictionary or by any byte.
fn edited(starts: &[impl AsRef<[u8]>]) -> impl Strategy<Value = Vec<u8>> {
    let words = entries(include_str!("../words.txt"));
    let edit = (
        any::<Index>(),
        0..3usize,
        prop_oneof![4 => select(words), 1 => vec(any::<u8>(), 0..2)],
    );
    let starts: Vec<Vec<u8>> = starts.iter().map(|start| start.as_ref().into()).collect();
    (select(starts), vec(edit, 0..5)).prop_map(|(mut bytes, edits)| {
        for (place, length, word) in edits {
            let from = place.index(bytes.len() + 1);
            bytes.splice(from..bytes.len().min(from + length), word);
        }
        bytes
    })
}

const PATHS: &[&str] = &[
    "/v1/policies",
    "/v1/policies/7",
    "/admin/users",
    "/v1/keys/7/rotate",
    "/x/v1/audit",
    "/v1/x",
    "/jobs/7:cancel",
    "/jobs/all:cancel",
    "/jobs/a.tar.gz/log",
    "/jobs/73a",
    "/app",
    "/app/x",
    "/x",
];

#[test]
fn no_spelling_of_a_path_gets_a_weaker_rule() {
    let respell = |(path, ways): (&str, Vec<u8>)| {
        let spell = |(letter, way): (u8, u8)| match (letter, way) {
            (_, 0) => format!("%{letter:02x}"),
            (_, 1) => format!("%25{letter:02X}"),
            (b'/', 2..10) => {
                ["//", "/./", "/x/../", ";a=b/", "%3B/", "%20/", "\\", "/x/..;/"][usize::from(way) - 2].into()
            }
            (_, 2) => char::from(letter).to_uppercase().to_string(),
            _ => char::from(letter).into(),
        };
        path.bytes().zip(ways).map(spell).collect::<String>().into_bytes()
    };
    let spellings = (select(PATHS), vec(0..40u8, 20)).prop_map(respell);
    let routed = [
        check(4000, spellings, aaf_fuzz::path),
        check(4000, edited(PATHS), aaf_fuzz::path),
    ];
    assert!(
        routed.iter().all(|count| (500..3500).contains(count)),
        "both outcomes must be common: {routed:?}"
    );
}

#[test]
fn no_spelling_of_a_host_gets_a_weaker_rule() {
    let hosts = || edited(&["app.example.com", "APP.example.com.:443", "api.example.com"]);
    let join = |(host, path): (Vec<u8>, Vec<u8>)| [host, path].join(&b'\n');
    let plain_paths = select(PATHS).prop_map(|path| path.as_bytes().to_vec());
    let routed = [
        check(4000, (hosts(), plain_paths).prop_map(join), aaf_fuzz::path),
        check(
            4000,
            (Just(b"app.example.com".to_vec()), edited(PATHS)).prop_map(join),
            aaf_fuzz::path,
        ),
    ];
    assert!(
        routed.iter().all(|count| (500..3500).contains(count)),
        "both outcomes must be common: {routed:?}"
    );
}

#[test]
fn a_credential_is_chosen_by_the_rules() {
    holds(
        3000,
        &[
            "kaaf_abc",
            "aBearer x.y.z",
            "kaaf_abc\nabearer  t",
            "kother\naBearer t",
            "aBearer aaf_abc",
            "kaaf_abc\naBearer aaf_abc",
        ],
        aaf_fuzz::credentials,
    );
}

#[test]
fn a_client_cannot_choose_its_address() {
    holds(
        3000,
        &["", "10.0.0.2, 10.0.0.3", "198.51.100.1,[::1]:80\n10.1.1.1"],
        aaf_fuzz::forwarded,
    );
}

#[test]
fn an_accepted_head_has_one_framing() {
    let heads = [
        "POST /a HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\n",
        "PUT /a HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n",
    ];
    holds(3000, &heads, aaf_fuzz::head);
}

#[test]
fn a_variable_stays_text() {
    holds(
        3000,
        &["", "a${A}b", "${B:-x}$${A}${A:-y}"],
        aaf_fuzz::interpolation,
    );
}

#[test]
fn any_config_gives_a_result_or_a_report() {
    holds(300, &[aaf_gateway::config::SHIPPED], aaf_fuzz::config);
}

#[test]
fn any_import_gives_sound_rows_or_problems_without_keys() {
    let files = [
        include_str!("../../tests/fixtures/keys.csv"),
        include_str!("../../tests/fixtures/keys.json"),
        include_str!("../../tests/fixtures/keys.jsonl"),
    ];
    assert!(check(2000, edited(&files), |input| aaf_fuzz::import(input) > 0) > 300);
}

#[test]
fn any_openapi_document_gives_a_sound_draft_or_an_error() {
    let documents = [
        include_str!("../../tests/fixtures/projects.openapi.yaml"),
        r#"{"swagger":"2.0","basePath":"/v{major}","security":[{"o":["read"]}],"paths":{"/files/{id}":{"get":{"security":[]}},"/files/{name}.{ext}":{"head":{}},"/Files/{id}:copy":{"post":{}}}}"#,
    ];
    let drafted = check(1500, edited(&documents), aaf_fuzz::openapi);
    assert!(
        (300..1300).contains(&drafted),
        "both outcomes must be common: {drafted}"
    );
}

#[test]
fn each_parser_of_values_keeps_its_property() {
    let starts = entries(include_str!("../values.txt"));
    for (index, property) in aaf_fuzz::VALUES.into_iter().enumerate() {
        let taken = check(1500, edited(&starts), |input| {
            property(&String::from_utf8_lossy(input))
        });
        assert!(taken >= 5, "parser {index} took only {taken} inputs");
    }
}

#[test]
fn each_parser_of_the_wire_keeps_its_property() {
    let starts = entries(include_str!("../wire.txt"));
    for (index, property) in aaf_fuzz::WIRE.into_iter().enumerate() {
        let taken = check(1500, edited(&starts), property);
        assert!(taken >= 5, "parser {index} took only {taken} inputs");
    }
}

/// One of the seeds in `file`, with up to two stretches replaced by a piece of JSON or of an event stream.
fn edited_json(file: &str) -> impl Strategy<Value = Vec<u8>> {
    let words = r#"" \ \" \u0061 { } [ ] , : null é "name":"refund", "Name":"refund", "method":"ping", "tools":[], data:"#;
    let words = words
        .split(' ')
        .chain(["", " ", "\n", "\r", "\n\n", "\ndata: ", "\u{feff}"]);
    let edit = (any::<Index>(), 0..2usize, select(Vec::from_iter(words)));
    (select(entries(file)), vec(edit, 0..3)).prop_map(|(mut bytes, edits)| {
        for (place, length, word) in edits {
            let from = place.index(bytes.len() + 1);
            bytes.splice(from..bytes.len().min(from + length), word.bytes());
        }
        bytes
    })
}

#[test]
fn an_accepted_mcp_message_has_one_reading() {
    let accepted = check(
        6000,
        edited_json(include_str!("../mcp-message.txt")),
        aaf_fuzz::mcp_message,
    );
    assert!(
        (2200..5000).contains(&accepted),
        "both outcomes must be common: {accepted}"
    );
}

#[test]
fn an_mcp_answer_loses_its_refused_tools_and_nothing_else() {
    let filtered = check(
        6000,
        edited_json(include_str!("../mcp-answer.txt")),
        aaf_fuzz::mcp_answer,
    );
    assert!(
        (2000..5000).contains(&filtered),
        "both outcomes must be common: {filtered}"
    );
}

#[test]
fn any_access_log_replays_with_every_request_counted() {
    let log = include_str!("../../tests/fixtures/access.log");
    let starts = Vec::from_iter(log.lines().chain([log]));
    let judged = check(2000, edited(&starts), aaf_fuzz::replay);
    assert!(
        (300..1900).contains(&judged),
        "both outcomes must be common: {judged}"
    );
}
