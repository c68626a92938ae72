//! One address of one server, and its health.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use http::header::{CONNECTION, HOST, USER_AGENT};
use pingora::connectors::ConnectorOptions;
use pingora::connectors::http::Connector;
use pingora::http::RequestHeader;
use pingora::prelude::HttpPeer;
use pingora::upstreams::peer::HttpUpstreamRequestPolicy;
use pingora::utils::tls::{CertKey, WrappedX509, parse_x509};
use sha2::{Digest, Sha256};

use crate::config::{Timeouts, UpstreamServer, UpstreamSettings};

/// It never keeps a connection, so each probe tests connecting too.
static PROBER: LazyLock<Connector> =
    LazyLock::new(|| Connector::new(Some(ConnectorOptions::from_server_conf(&super::base_conf()))));

pub(in crate::proxy) struct Endpoint {
    pub address: SocketAddr,
    pub server: UpstreamServer,
    /// The address as text.
    pub label: String,
    template: HttpPeer,
    is_healthy: AtomicBool,
}

impl Endpoint {
    pub(super) fn new(address: SocketAddr, server: &UpstreamServer, settings: &UpstreamSettings) -> Self {
        // With an empty name pingora would not verify the certificate.
        let mut peer = HttpPeer::new(
            address,
            server.tls,
            if server.tls {
                server.host.clone()
            } else {
                String::new()
            },
        );
        peer.options.idle_timeout = Some(settings.idle_timeout);
        peer.options.http_upstream_request_policy = HttpUpstreamRequestPolicy::deny_upgrades();
        if !settings.trust.certificates.is_empty() {
            let authorities = settings
                .trust
                .certificates
                .iter()
                .map(|der| WrappedX509::new(der.to_vec(), parse_x509));
            peer.options.ca = Some(authorities.collect());
            // pingora's pool does not tell connections apart by the CA that verified them.
            peer.group_key = Sha256::digest(&settings.trust.pem)
                .iter()
                .fold(0, |key, byte| (key << 8) | u64::from(*byte));
        }
        peer.client_cert_key = settings.client_identity.as_ref().map(|identity| {
            Arc::new(CertKey::new(
                identity.chain.iter().map(|der| der.to_vec()).collect(),
                identity.key.secret_der().to_vec(),
            ))
        });
        Self {
            address,
            server: server.clone(),
            label: address.to_string(),
            template: peer,
            is_healthy: AtomicBool::new(true),
        }
    }

    pub(super) fn peer(&self, timeouts: &Timeouts) -> Box<HttpPeer> {
        let mut peer = Box::new(self.template.clone());
        peer.options.total_connection_timeout = Some(timeouts.connect);
        peer.options.read_timeout = Some(timeouts.read);
        peer.options.write_timeout = Some(timeouts.write);
        peer
    }

    pub(super) fn is_healthy(&self) -> bool {
        self.is_healthy.load(Ordering::Relaxed)
    }

    pub(super) fn found_unhealthy(&self, upstream: &str, cause: &str) {
        if self.is_healthy.swap(false, Ordering::Relaxed) {
            log::warn!(upstream, server = self.label.as_str(), cause; "a server is unhealthy");
        }
    }

    pub(super) async fn check(&self, upstream: &str, settings: &UpstreamSettings) {
        let outcome = tokio::time::timeout(settings.timeouts.connect, self.probe(settings)).await;
        match outcome.unwrap_or_else(|_| Err("its health check timed out".into())) {
            Err(cause) => self.found_unhealthy(upstream, &cause),
            Ok(()) if self.is_healthy.swap(true, Ordering::Relaxed) => {}
            Ok(()) => log::info!(upstream, server = self.label.as_str(); "a server is healthy again"),
        }
    }

    async fn probe(&self, settings: &UpstreamSettings) -> Result<(), String> {
        let describe = |error: Box<pingora::Error>| describe(&error);
        let (mut session, _) = PROBER.get_http_session(&self.template).await.map_err(describe)?;
        let Some(path) = &settings.health_path else {
            return Ok(());
        };
        let ask = async {
            let mut request = RequestHeader::build_no_case("GET", path.as_bytes(), None)?;
            request.insert_header(HOST, self.server.authority.clone())?;
            request.insert_header(USER_AGENT, "aaf-gateway health check")?;
            request.insert_header(CONNECTION, "close")?;
            session.write_request_header(Box::new(request)).await?;
            session.read_response_header().await
        };
        ask.await.map_err(describe)?;
        match session.response_header().map(|response| response.status) {
            Some(status) if status.is_success() => Ok(()),
            status => Err(format!(
                "its health check answered {}",
                status.map_or(0, |status| status.as_u16())
            )),
        }
    }
}

/// Why a server cannot be used, for the event log.
pub(super) fn describe(error: &pingora::Error) -> String {
    let cause = error.to_string();
    // rustls has no variant for this one, and it is what `openssl req -x509` makes by default.
    if cause.contains("CaUsedAsEndEntity") {
        return "its certificate is that of a CA; make it with \
                `-addext basicConstraints=critical,CA:FALSE -addext subjectAltName=DNS:HOST`"
            .into();
    }
    cause.trim().into()
}
