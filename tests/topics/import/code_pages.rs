//! Files that are not Unicode.

use aaf_tests::env::TestEnv;
use serde_json::json;

use super::imported;

/// The second bytes of 表 and ポ are a backslash and a bar.
const NAMES: [(&str, &str, &[u8]); 6] = [
    (
        "cp1251",
        "Бот поддержки",
        b"\xC1\xEE\xF2\x20\xEF\xEE\xE4\xE4\xE5\xF0\xE6\xEA\xE8",
    ),
    ("windows-1250", "Łódź", b"\xA3\xF3\x64\x9F"),
    ("GBK", "客服机器人", b"\xBF\xCD\xB7\xFE\xBB\xFA\xC6\xF7\xC8\xCB"),
    ("cp932", "支援ボット", b"\x8E\x78\x89\x87\x83\x7B\x83\x62\x83\x67"),
    (
        "Shift_JIS",
        "表示ポスト",
        b"\x95\x5C\x8E\xA6\x83\x7C\x83\x58\x83\x67",
    ),
    ("cp949", "고객 지원", b"\xB0\xED\xB0\xB4\x20\xC1\xF6\xBF\xF8"),
];

fn csv(name: &[u8]) -> Vec<u8> {
    [b"key,org,name,type\r\naaf_a,acme,", name, b",agent\r\n"].concat()
}

fn json(name: &[u8]) -> Vec<u8> {
    [
        b"[\n{\"key\": \"aaf_a\", \"org\": \"acme\", \"type\": \"agent\", \"name\": \"",
        name,
        b"\"}]",
    ]
    .concat()
}

#[test]
fn another_code_page_is_refused_until_it_is_named() {
    let env = TestEnv::new("");
    for (encoding, name, bytes) in NAMES {
        for file in [csv(bytes), json(bytes)] {
            env.write("export", &file);
            assert!(
                env.run("keys import export")
                    .fails("--encoding")
                    .contains("line 2:"),
                "{name}"
            );
            assert_eq!(imported(&file, &format!("--encoding {encoding}"))[0][1], name);
        }
    }
    assert_eq!(env.run("keys list --json").json(), json!([]));
}

#[test]
fn a_name_far_into_a_file_is_judged_whole_and_by_its_line() {
    let env = TestEnv::new("");
    let rows = (0..3000).map(|index| {
        [
            format!("aaf_{index},acme,").as_bytes(),
            b"\xC9t\xE9 d\x92\xE9t\xE9,agent\r\n",
        ]
        .concat()
    });
    let western = [b"key,org,name,type\r\n".to_vec(), rows.flatten().collect()].concat();
    env.write(
        "export",
        [&western[..], b"aaf_last,acme,\xC1\xEE\xF2,agent\r\n"].concat(),
    );
    env.run("keys import export").fails("line 3002:");
    assert!(
        imported(&western, "")
            .as_array()
            .unwrap()
            .iter()
            .all(|key| key[1] == "Été d’été")
    );
}

#[test]
fn an_encoding_that_does_not_fit_is_refused() {
    let env = TestEnv::new("");
    for (name, encoding, cause) in [
        ("Бот".as_bytes(), "cp1251", "is UTF-8"),
        ("Café".as_bytes(), "cp1252", "is UTF-8"),
        (b"Caf\xE9", "utf-8", "not UTF-8"),
        (b"Caf\xE9", "cp932", "not Shift_JIS"),
    ] {
        env.write("export", csv(name));
        env.run(&format!("keys import export --encoding {encoding}"))
            .fails(cause);
    }
    assert_eq!(env.run("keys import export --encoding russian").code, 2);
}
