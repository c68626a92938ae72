//! Finds out that a server has refused the gateway's client certificate, or the lack of one.
//!
//! On TLS 1.3 the client's side of the handshake is over before the server has seen that certificate. So the
//! connection opens, and the refusal comes with the first read.

use std::future::poll_fn;
use std::time::Duration;

use rustls::AlertDescription as Alert;
use tokio::time::timeout;

use crate::proxy::session_io::SocketHandle;

/// How long a server gets to hang up on its own. Node refuses a certificate that way, with no alert.
const HANG_UP_WAIT: Duration = Duration::from_millis(250);
/// How long a server gets to answer the gateway's close.
const CLOSE_WAIT: Duration = Duration::from_secs(1);

/// The cause for the log, if a read has met a refusal.
pub(super) fn cause(socket: &SocketHandle) -> Option<String> {
    match socket.lock().alert()? {
        Alert::CertificateRequired => {
            Some("it requires a client certificate: set `cert_file` and `key_file`".into())
        }
        alert @ (Alert::AccessDenied
        | Alert::BadCertificate
        | Alert::CertificateExpired
        | Alert::CertificateRevoked
        | Alert::CertificateUnknown
        | Alert::DecryptError
        | Alert::HandshakeFailure
        | Alert::UnknownCA
        | Alert::UnsupportedCertificate) => Some(format!(
            "it refused the gateway's client certificate, with the TLS alert {alert:?}"
        )),
        _ => None,
    }
}

/// For a new connection on which nothing is sent.
pub(super) async fn wait_for(socket: &SocketHandle, has_certificate: bool) -> Option<String> {
    if has_certificate && is_closed_within(socket, HANG_UP_WAIT).await {
        let hung_up = "it hung up after the TLS handshake, as if it refused the gateway's client certificate";
        return cause(socket).or_else(|| Some(hung_up.into()));
    }
    close_and_look(socket).await
}

/// Closes the connection, and reads the server's last word: its own close, or a refusal.
pub(super) async fn close_and_look(socket: &SocketHandle) -> Option<String> {
    socket.lock().try_shutdown();
    is_closed_within(socket, CLOSE_WAIT).await;
    cause(socket)
}

async fn is_closed_within(socket: &SocketHandle, wait: Duration) -> bool {
    timeout(wait, poll_fn(|cx| socket.lock().poll_closed(cx)))
        .await
        .is_ok()
}
