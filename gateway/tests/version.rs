//! Having a test here also makes `cargo test` build the binary that the workspace's `tests` package drives.

use std::process::Command;

#[test]
fn the_binary_names_its_version() {
    let output = Command::new(env!("CARGO_BIN_EXE_aaf-gateway"))
        .arg("--version")
        .output();
    assert_eq!(
        output.ok().map(|output| output.stdout),
        Some(format!("aaf-gateway {}\n", env!("CARGO_PKG_VERSION")).into())
    );
}
