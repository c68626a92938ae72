//! TLS on the public listener.

use std::sync::Arc;
use std::{fmt, io};

use arc_swap::ArcSwap;
use rustls::crypto::aws_lc_rs::kx_group::{SECP256R1, SECP384R1, X25519, X25519MLKEM768};
use rustls::crypto::aws_lc_rs::{Ticketer, default_provider};
use rustls::crypto::{CryptoProvider, SupportedKxGroup};
use rustls::server::{ClientHello, ResolvesServerCert, ServerSessionMemoryCache};
use rustls::sign::CertifiedKey;
use rustls::{NamedGroup, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::LazyConfigAcceptor;
use tokio_rustls::server::TlsStream;

use crate::config::Certificates;
use crate::proxy::Gateway;

/// The key exchange groups, in the order in which rustls ranks them.
const GROUPS: [&dyn SupportedKxGroup; 4] = [X25519MLKEM768, SECP384R1, X25519, SECP256R1];
/// For TLS 1.2 clients that resume by a session's id, and take no ticket.
const CACHED_SESSIONS: usize = 256;

/// Shakes hands in the group that the client prefers.
///
/// A client sends a key for the first group that it lists. rustls would ask for another whenever the client also
/// lists a group that rustls ranks higher, which costs a round trip, and most clients list the slow P-384. So each
/// group has a config without those that outrank it.
pub(super) struct Acceptor {
    by_group: Vec<(NamedGroup, Arc<ServerConfig>)>,
    with_every_group: Arc<ServerConfig>,
}

/// Each handshake takes a certificate of the config then in use.
struct CurrentCertificate {
    gateway: Arc<Gateway>,
    /// Serves on if a reload removes `[tls]`, which takes a restart.
    last: ArcSwap<Certificates>,
}

impl Acceptor {
    /// `None` when the config has no `[tls]`.
    pub fn new(gateway: &Arc<Gateway>) -> Result<Option<Self>, rustls::Error> {
        let Some(first) = gateway.config().certificates.clone() else {
            return Ok(None);
        };
        let certificate = Arc::new(CurrentCertificate {
            gateway: Arc::clone(gateway),
            last: ArcSwap::new(first),
        });
        // Shared, so that a session resumes under any of the configs.
        let ticketer = Ticketer::new()?;
        let sessions = ServerSessionMemoryCache::new(CACHED_SESSIONS);
        let config_with = |kx_groups| -> Result<_, rustls::Error> {
            let provider = CryptoProvider {
                kx_groups,
                ..default_provider()
            };
            let mut config = ServerConfig::builder_with_provider(provider.into())
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_cert_resolver(certificate.clone());
            config.alpn_protocols = ["h2", "http/1.1", "http/1.0"].map(Vec::from).into();
            config.ticketer = Arc::clone(&ticketer);
            config.session_storage = sessions.clone();
            Ok(Arc::new(config))
        };
        let mut by_group = Vec::new();
        for (rank, group) in GROUPS.into_iter().enumerate() {
            by_group.push((
                group.name(),
                config_with(GROUPS.into_iter().skip(rank).collect())?,
            ));
        }
        Ok(Some(Self {
            by_group,
            with_every_group: config_with(GROUPS.into())?,
        }))
    }

    pub async fn accept(&self, tcp: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        let begun = LazyConfigAcceptor::new(rustls::server::Acceptor::default(), tcp).await?;
        let config = self.config_for(begun.client_hello().named_groups().unwrap_or_default());
        begun.into_stream(config).await
    }

    /// A client with no group in common gets any config, under which rustls tells it so.
    fn config_for(&self, listed: &[NamedGroup]) -> Arc<ServerConfig> {
        let config_of = |wanted: &NamedGroup| self.by_group.iter().find(|(group, _)| group == wanted);
        let found = listed.iter().find_map(config_of);
        Arc::clone(found.map_or(&self.with_every_group, |(_, config)| config))
    }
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
