//! Which certificates a server is verified by.

use std::sync::{Arc, LazyLock};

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
    pub fn client_config(&self) -> ClientConfig {
        let roots = if self.certificates.is_empty() {
            Arc::clone(&SYSTEM_ROOTS)
        } else {
            roots(self.certificates.clone())
        };
        ClientConfig::builder().with_root_certificates(roots).with_no_client_auth()
    }
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates);
    Arc::new(store)
}
