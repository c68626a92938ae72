//! Tells systemd how the service stands, when systemd has asked to be told.

use std::io;
use std::os::unix::net::{SocketAddr, UnixDatagram};

pub(super) fn notify(state: &str) {
    let Ok(place) = std::env::var("NOTIFY_SOCKET") else {
        return;
    };
    let sent =
        address(&place).and_then(|address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address));
    if let Err(error) = sent {
        log::warn!(cause:% = error; "cannot notify systemd");
    }
}

fn address(place: &str) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    if let Some(name) = place.strip_prefix('@') {
        return <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name);
    }
    SocketAddr::from_pathname(place)
}
