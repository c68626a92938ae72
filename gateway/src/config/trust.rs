//! Which certificates a server is verified by.

use std::sync::{Arc, LazyLock};

use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};
use x509_parser::parse_x509_certificate;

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
        let authorities = self.certificates.iter().filter(|der| may_be_an_authority(der));
        let verifier = PinningVerifier {
            pinned: self.certificates.clone(),
            authorities: roots(authorities.cloned().collect()),
            algorithms: provider.signature_verification_algorithms,
        };
        Ok(builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth())
    }
}

/// Puts into words the failures of a handshake for which rustls has only a code. Any other text stays as it is.
pub fn tls_failure_in_words(cause: String) -> String {
    if cause.contains("CaUsedAsEndEntity") {
        "the server's certificate is self-signed or that of a CA, and is not in `ca_file`".into()
    } else if cause.contains("UnsupportedCertVersion") {
        "the server's certificate is older than X.509 version 3: make a new one with a subjectAltName".into()
    } else {
        cause
    }
}

/// webpki lets any root sign, even one marked `CA:FALSE`. Old authorities have no mark at all.
fn may_be_an_authority(der: &CertificateDer<'_>) -> bool {
    parse_x509_certificate(der).is_ok_and(|(_, certificate)| {
        let mark = certificate.basic_constraints();
        mark.is_ok_and(|mark| mark.is_none_or(|mark| mark.value.ca))
    })
}

fn roots(certificates: Vec<CertificateDer<'static>>) -> Arc<RootCertStore> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(certificates);
    Arc::new(store)
}
