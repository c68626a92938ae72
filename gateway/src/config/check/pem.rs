//! The certificate and key files that the config names.

use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::Checker;
use crate::config::source::read_bounded;
use crate::config::values::At;
use crate::config::{ClientIdentity, Purpose, Trust, file};

impl Checker<'_> {
    pub(super) fn certificate(&mut self, tls: &file::Tls) -> Option<Arc<CertifiedKey>> {
        self.pair(&tls.cert_file, &tls.key_file)
            .map(|(_, certified)| Arc::new(certified))
    }

    pub(super) fn pair(
        &mut self,
        cert: &At<String>,
        key: &At<String>,
    ) -> Option<(ClientIdentity, CertifiedKey)> {
        if self.purpose != Purpose::Serve {
            return None;
        }
        let chain = self.trust(Some(cert)).certificates;
        let private = self.private_key(key)?;
        chain.first()?;
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        let certified = CertifiedKey::from_der(chain.clone(), private.clone_key(), &provider).map_err(
            |error| match error {
                rustls::Error::InconsistentKeys(_) => {
                    "this key does not belong to the certificate".to_owned()
                }
                other => format!("this key and its certificate cannot be used: {other}"),
            },
        );
        Some((
            ClientIdentity { chain, key: private },
            self.report.check(key.span(), certified)?,
        ))
    }

    pub(super) fn trust(&mut self, path: Option<&At<String>>) -> Trust {
        let Some((path, pem)) = path.and_then(|path| Some((path, self.read(path)?))) else {
            return Trust::default();
        };
        let certificates = CertificateDer::pem_slice_iter(&pem)
            .collect::<Result<Vec<_>, _>>()
            .unwrap_or_default();
        // pingora parses certificates with this crate, and panics on one that it cannot read.
        let is_readable = |der: &CertificateDer<'_>| x509_parser::parse_x509_certificate(der).is_ok();
        if certificates.is_empty() || !certificates.iter().all(is_readable) {
            self.report
                .error(path.span(), "this file does not hold readable PEM certificates");
            return Trust::default();
        }
        Trust { certificates, pem }
    }

    pub(super) fn private_key(&mut self, path: &At<String>) -> Option<PrivateKeyDer<'static>> {
        if self.purpose != Purpose::Serve {
            return None;
        }
        let key = PrivateKeyDer::from_pem_slice(&self.read(path)?);
        self.report.check(
            path.span(),
            key.map_err(|_| "this file does not hold an unencrypted PEM private key"),
        )
    }

    fn read(&mut self, path: &At<String>) -> Option<Vec<u8>> {
        let full = self.folder.join(path.as_str());
        // The path stays out of the message, in case it is a variable that holds the key itself.
        let bytes = read_bounded(&full).map_err(|error| format!("this file cannot be read: {error}"));
        self.named_files.push(full);
        let bytes = self.report.check(path.span(), bytes)?;
        // Follows a byte-order mark, which the PEM reader would trip over.
        Some(encoding_rs::UTF_8.decode(&bytes).0.into_owned().into_bytes())
    }
}
