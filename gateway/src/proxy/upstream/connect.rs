//! Opens a connection to an upstream.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rustix::io::Errno;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::config::{UpstreamServer, UpstreamSettings, tls_failure_in_words};
use crate::proxy::error::UpstreamError;
use crate::proxy::session_io::SocketHandle;
use crate::proxy::socket::Socket;

/// A failure to connect: its kind for the access log, and its cause for the event log.
pub(in crate::proxy) struct ConnectError {
    pub kind: UpstreamError,
    pub cause: String,
}

/// How an upstream's HTTPS servers are verified, and the gateway's own certificate. `None` if it has none.
pub(super) fn tls_config(settings: &UpstreamSettings) -> Result<Option<Arc<ClientConfig>>, String> {
    if !settings.servers.iter().any(|server| server.tls) {
        return Ok(None);
    }
    let mut config = settings.trust.client_config()?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    if let Some(identity) = &settings.client_identity {
        let certified = CertifiedKey::from_der(
            identity.chain.clone(),
            identity.key.clone_key(),
            config.crypto_provider(),
        )
        .map_err(|error| format!("cannot use the client certificate: {error}"))?;
        config.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(certified));
    }
    Ok(Some(Arc::new(config)))
}

/// `timeout` is for TCP and TLS together. An HTTPS server is verified by its configured name.
pub(super) async fn connect(
    address: SocketAddr,
    server: &UpstreamServer,
    tls: Option<&Arc<ClientConfig>>,
    timeout: Duration,
) -> Result<SocketHandle, ConnectError> {
    let connecting = async {
        let tcp = TcpStream::connect(address)
            .await
            .map_err(|error| tcp_error(&error))?;
        let _ = tcp.set_nodelay(true);
        if !server.tls {
            return Ok(Socket::new(tcp));
        }
        let config = tls.ok_or_else(|| tls_error("TLS is not set up".into()))?;
        let name = ServerName::try_from(server.host.clone()).map_err(|error| tls_error(error.to_string()))?;
        let secured = TlsConnector::from(Arc::clone(config)).connect(name, tcp).await;
        secured
            .map(Socket::new)
            .map_err(|error| tls_error(error.to_string()))
    };
    match tokio::time::timeout(timeout, connecting).await {
        Ok(outcome) => outcome.map(SocketHandle::new),
        Err(_) => Err(tcp_error(&io::ErrorKind::TimedOut.into())),
    }
}

fn tcp_error(error: &io::Error) -> ConnectError {
    let is_local = matches!(
        Errno::from_io_error(error),
        Some(
            Errno::MFILE
                | Errno::NFILE
                | Errno::NOBUFS
                | Errno::NOMEM
                | Errno::ADDRINUSE
                | Errno::ADDRNOTAVAIL
        )
    );
    let kind = match error.kind() {
        _ if is_local => UpstreamError::OutOfSockets,
        io::ErrorKind::ConnectionRefused => UpstreamError::ConnectRefused,
        io::ErrorKind::TimedOut => UpstreamError::ConnectTimedOut,
        io::ErrorKind::HostUnreachable | io::ErrorKind::NetworkUnreachable => UpstreamError::ConnectNoRoute,
        _ => UpstreamError::ConnectFailed,
    };
    ConnectError {
        kind,
        cause: error.to_string(),
    }
}

fn tls_error(cause: String) -> ConnectError {
    ConnectError {
        kind: UpstreamError::TlsHandshakeFailed,
        cause: tls_failure_in_words(cause),
    }
}
