//! Who runs a command, for the audit trail.

use std::fs;

/// The user who logged in, as Linux remembers it through `sudo` and `su`.
const LOGIN_UID: &str = "/proc/self/loginuid";
/// What that file holds for a process that no login started, as in a service or a container.
const NO_LOGIN: u32 = u32::MAX;

/// The name of the user who logged in, or else of the process's user. The environment has no say, since any caller
/// can set `USER` or `SUDO_USER`.
pub(super) fn name() -> String {
    let uid = login_uid().unwrap_or_else(uzers::get_current_uid);
    match uzers::get_user_by_uid(uid) {
        Some(user) => user.name().to_string_lossy().into_owned(),
        None => format!("uid {uid}"),
    }
}

fn login_uid() -> Option<u32> {
    let uid = fs::read_to_string(LOGIN_UID).ok()?.trim().parse().ok()?;
    (uid != NO_LOGIN).then_some(uid)
}
