//! Having a test here also makes `cargo test` build the binary.

use std::process::Command;

use aaf_tests::process::Ran;

fn bench(arguments: &[&str]) -> Ran {
    Ran::of(Command::new(env!("CARGO_BIN_EXE_aaf-bench")).args(arguments))
}

#[test]
fn the_help_names_the_parts() {
    let help = bench(&["--help"]).assert_success();
    assert!(help.contains("new-tokens") && help.contains("--gateway <NAME=PATH>"));
}

#[test]
fn a_wrong_option_is_named_before_anything_starts() {
    for (arguments, cause) in [
        (["--gateway", "plain"], "NAME=PATH"),
        (["--gateway", "plain=no/such/file"], "no/such/file"),
        (["--rounds", "0"], "--rounds"),
    ] {
        let ran = bench(&arguments);
        assert!(ran.code == 2 && ran.stderr.contains(cause), "{ran:?}");
    }
}
