//! Runs the scripts in `tests/node`, for checks that need a browser or another language's library.

use std::process::Command;

use aaf_tests::process::Ran;
use aaf_tests::project_file;
use serde_json::Value;

pub fn command(script: &str, input: &Value) -> Command {
    let mut command = Command::new("node");
    command
        .arg(project_file("tests/node").join(script))
        .arg(input.to_string());
    command
}

#[track_caller]
pub fn run(script: &str, input: Value) -> String {
    Ran::of(&mut command(script, &input)).assert_success()
}
