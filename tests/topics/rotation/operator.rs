//! Whom the audit trail names for a command.

use std::fs;
use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::process::Ran;

/// Of the user who logged in, or with no login of this process's user.
fn own_name() -> String {
    let login = fs::read_to_string("/proc/self/loginuid").ok();
    let login = login.filter(|uid| *uid != u32::MAX.to_string());
    let uid = login.unwrap_or_else(|| rustix::process::getuid().as_raw().to_string());
    let account = Ran::of(Command::new("getent").args(["passwd", &uid])).stdout;
    account
        .split_once(':')
        .map_or(format!("uid {uid}"), |(name, _)| name.into())
}

#[test]
fn the_environment_cannot_name_the_operator() {
    let env = TestEnv::new("");
    for variable in ["USER", "LOGNAME", "SUDO_USER", "SUDO_UID"] {
        let mut command = env.command("keys create --org acme --name bot --type agent");
        Ran::of(command.env(variable, "65534")).assert_success();
        let newest = &env.run("keys audit --json").json()[0];
        assert_eq!(newest["actor"], format!("cli:{}", own_name()), "{variable}");
    }
}
