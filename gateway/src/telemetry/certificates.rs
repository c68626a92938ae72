//! When the certificates that the gateway presents expire.

use rustls::pki_types::CertificateDer;

use super::metrics::METRICS;
use crate::config::Config;

pub fn update_metrics(config: &Config) {
    METRICS.certificate_expiry.reset();
    if let Some(certificates) = &config.certificates {
        set_expiry("tls.cert_file", &certificates.default.cert);
        for (index, certificate) in certificates.further.iter().enumerate() {
            set_expiry(&format!("tls.certificates.{index}.cert_file"), &certificate.cert);
        }
    }
    for (name, upstream) in &config.upstreams {
        if let Some(identity) = &upstream.client_identity {
            set_expiry(&format!("upstreams.{name}.cert_file"), &identity.chain);
        }
    }
}

/// A chain lasts as long as the first of its certificates to expire.
fn set_expiry(setting: &str, chain: &[CertificateDer<'_>]) {
    let parsed = chain
        .iter()
        .filter_map(|der| x509_parser::parse_x509_certificate(der).ok());
    let ends = parsed.map(|(_, certificate)| certificate.validity().not_after.timestamp());
    if let Some(end) = ends.min() {
        METRICS.certificate_expiry.with_label_values(&[setting]).set(end);
    }
}
