//! TLS on the public listener.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::{Ticketer, default_provider};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use crate::config::Certificates;
use crate::proxy::Gateway;

/// Each handshake takes a certificate of the config then in use.
struct CurrentCertificate {
    gateway: Arc<Gateway>,
    /// Serves on if a reload removes `[tls]`, which takes a restart.
    last: ArcSwap<Certificates>,
}

/// `None` when the config has no `[tls]`.
pub(super) fn acceptor(gateway: &Arc<Gateway>) -> Result<Option<TlsAcceptor>, String> {
    let Some(first) = gateway.config().certificates.clone() else {
        return Ok(None);
    };
    let certificate = CurrentCertificate {
        gateway: Arc::clone(gateway),
        last: ArcSwap::new(first),
    };
    let cannot = |error| format!("cannot set up TLS: {error}");
    let builder =
        ServerConfig::builder_with_provider(default_provider().into()).with_safe_default_protocol_versions();
    let mut config = builder
        .map_err(cannot)?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(certificate));
    config.alpn_protocols = ["h2", "http/1.1", "http/1.0"].map(Vec::from).into();
    config.ticketer = Ticketer::new().map_err(cannot)?;
    Ok(Some(Arc::new(config).into()))
}

impl ResolvesServerCert for CurrentCertificate {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let last = self.last.load_full();
        let current = self
            .gateway
            .config()
            .certificates
            .clone()
            .unwrap_or_else(|| Arc::clone(&last));
        if !Arc::ptr_eq(&current, &last) {
            self.last.store(Arc::clone(&current));
        }
        Some(Arc::clone(current.choose(hello.server_name())))
    }
}

impl fmt::Debug for CurrentCertificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CurrentCertificate")
    }
}
