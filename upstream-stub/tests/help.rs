//! Having a test here also makes `cargo test` build the binary that the workspace's `tests` package drives.

use std::process::Command;

#[test]
fn the_help_says_that_it_is_not_for_production() {
    let help = Command::new(env!("CARGO_BIN_EXE_upstream-stub"))
        .arg("--help")
        .output()
        .unwrap()
        .stdout;
    assert!(
        String::from_utf8(help)
            .unwrap()
            .to_lowercase()
            .contains("not for production")
    );
}
