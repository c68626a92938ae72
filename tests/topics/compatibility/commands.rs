//! Each release's commands, flags and JSON output.

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;

use super::recorded::{self, Release};

#[test]
fn every_command_has_its_flags_with_their_defaults() {
    for release in Release::each() {
        let env = TestEnv::new("");
        for released in release.json_lines("options.jsonl") {
            let command = released["command"].as_str().unwrap();
            let help = env.run(&format!("{command} -h")).assert_success();
            for (flag, notes) in released["options"].as_object().unwrap() {
                let declares_flag = |line: &&str| line.split_whitespace().take(2).any(|word| word == flag);
                let line = help
                    .lines()
                    .find(declares_flag)
                    .unwrap_or_else(|| panic!("{command} has no {flag}"));
                for note in notes.as_array().unwrap() {
                    assert!(
                        line.contains(note.as_str().unwrap()),
                        "{command} {flag} had {note}: {line}"
                    );
                }
            }
        }
    }
}

#[test]
fn every_recorded_command_gives_its_exit_status_and_json_fields() {
    for release in Release::each() {
        let env = release.deployment("");
        env.write("import.csv", release.text("import.csv"));
        env.write("released.toml", release.text("gateway.toml"));
        for released in release.json_lines("commands.jsonl") {
            let arguments = released["arguments"].as_str().unwrap();
            let input = released["input"].as_str().unwrap_or_default();
            let ran = Ran::with_input(&mut env.command(arguments), input);
            assert_eq!(released["status"], ran.code, "{arguments}: {ran:?}");
            recorded::assert_readable(
                &serde_json::from_str(&ran.stdout).unwrap(),
                &released["output"],
                arguments,
            );
        }
    }
}
