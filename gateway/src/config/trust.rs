//! Which certificates a server is verified by.

use std::sync::{Arc, LazyLock};

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};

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
        let roots = if self.certificates.is_empty() {
            Arc::clone(&SYSTEM_ROOTS)
        } else {
            roots(self.certificates.clone())
        };
        let builder = ClientConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions();
        Ok(builder
            .map_err(|error| format!("cannot set up TLS: {error}"))?
            .with_root_certificates(roots)
            .with_no_client_auth())
    }
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates);
    Arc::new(store)
}
