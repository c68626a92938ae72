//! The public listener's certificates, and which of them a client gets.

use std::sync::Arc;

use rustls::sign::CertifiedKey;
use x509_parser::extensions::GeneralName;
use x509_parser::parse_x509_certificate;

use crate::policy::{HostMap, host_name, host_pattern};

/// The default certificate of `[tls]`, and those that are chosen by the server name (SNI).
pub struct Certificates {
    pub default: Arc<CertifiedKey>,
    /// `[[tls.certificates]]`, in the file's order.
    pub further: Vec<Arc<CertifiedKey>>,
    by_name: HostMap<Arc<CertifiedKey>>,
}

impl Certificates {
    pub(super) fn new(default: Arc<CertifiedKey>) -> Self {
        let mut certificates = Self {
            default: Arc::clone(&default),
            further: Vec::new(),
            by_name: HostMap::default(),
        };
        certificates.claim_names(&default);
        certificates
    }

    /// Returns whether any name will choose it.
    pub(super) fn add(&mut self, certificate: Arc<CertifiedKey>) -> bool {
        let is_chosen = self.claim_names(&certificate);
        self.further.push(certificate);
        is_chosen
    }

    pub fn choose(&self, server_name: Option<&str>) -> &Arc<CertifiedKey> {
        let name = server_name.and_then(|name| host_name(name.as_bytes()));
        name.and_then(|name| self.by_name.find(&name))
            .unwrap_or(&self.default)
    }

    /// Gives a certificate those of its names that no earlier one has. Returns whether there were any.
    fn claim_names(&mut self, certificate: &Arc<CertifiedKey>) -> bool {
        let mut has_any = false;
        for name in dns_names(certificate).unwrap_or_default() {
            let holder = self.by_name.get_or_insert_with(&name, || Arc::clone(certificate));
            has_any |= Arc::ptr_eq(holder, certificate);
        }
        has_any
    }
}

/// Clients go by the leaf's subject alternative names, and not by its common name.
fn dns_names(certificate: &CertifiedKey) -> Option<Vec<String>> {
    let (_, leaf) = parse_x509_certificate(certificate.cert.first()?).ok()?;
    let names = &leaf.subject_alternative_name().ok()??.value.general_names;
    let patterns = names.iter().filter_map(|name| match name {
        GeneralName::DNSName(name) => host_pattern(name),
        _ => None,
    });
    Some(patterns.collect())
}
