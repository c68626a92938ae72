//! The training load stays one that the gateway answers as expected.

use std::process::Command;

use aaf_tests::process::{Ran, binary};

#[test]
fn every_kind_of_call_gets_its_status_on_every_protocol() {
    let mut trainer = Command::new(env!("CARGO_BIN_EXE_aaf-trainer"));
    trainer.arg(binary("aaf-gateway")).args(["--requests", "200"]);
    let said = Ran::of(&mut trainer).assert_success();
    assert!(
        said.contains("600 requests were answered, and 510 reached"),
        "{said}"
    );
}
