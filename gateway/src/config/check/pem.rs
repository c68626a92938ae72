//! The certificate and key files that the config names.

use std::sync::Arc;

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::parse_x509_certificate;

use super::Checker;
use crate::config::pem::{self, Block};
use crate::config::source::read_bounded;
use crate::config::values::At;
use crate::config::{Certificates, ClientIdentity, Purpose, Trust, file};

impl Checker<'_> {
    pub(super) fn certificates(&mut self, tls: &file::Tls) -> Option<Arc<Certificates>> {
        let default = self.pair(&tls.cert_file, &tls.key_file);
        let mut certificates = default.map(|(_, certified)| Certificates::new(Arc::new(certified)));
        for files in &tls.certificates {
            if let Some((_, certified)) = self.pair(&files.cert_file, &files.key_file)
                && let Some(certificates) = &mut certificates
                && !certificates.add(Arc::new(certified))
            {
                let help = "it needs a DNS name, among its subject alternative names, that no earlier certificate has";
                self.report
                    .warn(files.span(), "no client will get this certificate", help);
            }
        }
        certificates.map(Arc::new)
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
        path.and_then(|path| self.read_certificates(path))
            .unwrap_or_default()
    }

    fn read_certificates(&mut self, path: &At<String>) -> Option<Trust> {
        let mut trust = Trust::default();
        let mut lines = Vec::new();
        for block in self
            .read(path)?
            .iter()
            .filter(|block| may_hold_certificates(block))
        {
            trust
                .certificates
                .push(self.report.check(path.span(), certificate_in(block))?);
            trust.pem.extend(block.text().into_bytes());
            lines.push(block.line);
        }
        if trust.certificates.is_empty() {
            let help = "convert a binary one with `openssl x509 -inform der` or `openssl pkcs12 -nokeys`";
            self.report.error_with_help(
                path.span(),
                "this file does not hold readable PEM certificates",
                help,
            );
            return None;
        }
        self.warn_of_validity(path, &trust.certificates, &lines);
        Some(trust)
    }

    pub(super) fn private_key(&mut self, path: &At<String>) -> Option<PrivateKeyDer<'static>> {
        if self.purpose != Purpose::Serve {
            return None;
        }
        let blocks = self.read(path)?;
        let mut keys = blocks.iter().filter(|block| block.label.ends_with("PRIVATE KEY"));
        let Some(first) = keys.next() else {
            self.report.error(
                path.span(),
                "this file does not hold an unencrypted PEM private key",
            );
            return None;
        };
        let key = first.decode().ok_or_else(|| {
            format!(
                "the block on line {} of this file is not an unencrypted PEM private key",
                first.line
            )
        });
        let key = self.report.check(path.span(), key)?;
        if let Some(second) = keys.next() {
            let message = format!("the key on line {} of this file is not used", second.line);
            self.report.warn(
                path.span(),
                message,
                "only a file's first key is: give each key a file of its own",
            );
        }
        Some(key)
    }

    fn read(&mut self, path: &At<String>) -> Option<Vec<Block>> {
        let full = self.folder.join(path.as_str());
        // The path stays out of the message, in case it is a variable that holds the key itself.
        let bytes = read_bounded(&full).map_err(|error| format!("this file cannot be read: {error}"));
        self.named_files.push(full);
        self.report
            .check(path.span(), bytes.and_then(|bytes| pem::blocks(&bytes)))
    }
}

/// False for what is commonly kept in one file with certificates.
fn may_hold_certificates(block: &Block) -> bool {
    let others = [" KEY", " PARAMETERS", " REQUEST", " CRL", "ECHCONFIG"];
    !others.iter().any(|ending| block.label.ends_with(ending))
}

fn certificate_in(block: &Block) -> Result<CertificateDer<'static>, String> {
    // pingora parses certificates with this crate, and panics on one that it cannot read.
    let is_readable =
        |der: &CertificateDer<'_>| parse_x509_certificate(der).is_ok_and(|(rest, _)| rest.is_empty());
    block.decode().filter(is_readable).ok_or_else(|| {
        let fault = match block.label.as_str() {
            "CERTIFICATE" => "is a damaged certificate",
            "PKCS7" => "is PKCS #7: convert it with `openssl pkcs7 -print_certs`",
            _ => "is not a plain CERTIFICATE: convert it with `openssl x509`",
        };
        format!("the block on line {} of this file {fault}", block.line)
    })
}
