//! Which certificates a server is verified by.

use std::sync::{Arc, LazyLock};

use rustls::client::WebPkiServerVerifier;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};

use super::pinning::PinningVerifier;

static SYSTEM_ROOTS: LazyLock<Arc<RootCertStore>> =
    LazyLock::new(|| roots(rustls_native_certs::load_native_certs().certs));

/// The contents of a `ca_file`. Empty stands for the system's certificates.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trust {
    pub certificates: Vec<CertificateDer<'static>>,
    pub pem: Vec<u8>,
}

impl Trust {
    pub fn client_config(&self) -> Result<ClientConfig, String> {
        let provider = Arc::new(default_provider());
        let builder = ClientConfig::builder_with_provider(Arc::clone(&provider))
            .with_safe_default_protocol_versions()
            .map_err(|error| format!("cannot set up TLS: {error}"))?;
        if self.certificates.is_empty() {
            return Ok(builder
                .with_root_certificates(Arc::clone(&SYSTEM_ROOTS))
                .with_no_client_auth());
        }
        let by_authority =
            WebPkiServerVerifier::builder_with_provider(roots(self.certificates.clone()), provider)
                .build()
                .map_err(|error| format!("cannot set up TLS: {error}"))?;
        let verifier = PinningVerifier {
            pinned: self.certificates.clone(),
            by_authority,
        };
        Ok(builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth())
    }
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates);
    Arc::new(store)
}
