//! Warnings of certificates that a handshake would refuse, or soon will.

use jiff::{SignedDuration, Timestamp};
use rustls::pki_types::CertificateDer;
use x509_parser::parse_x509_certificate;
use x509_parser::time::ASN1Time;
use x509_parser::x509::X509Version;

use super::Checker;
use crate::clock;
use crate::config::Purpose;
use crate::config::values::At;

const NOTICE: SignedDuration = SignedDuration::from_hours(14 * 24);

impl Checker<'_> {
    /// A warning and no error, since a gateway that will not start is worse than one with an old certificate.
    /// `lines` says where each certificate stands in the file at `path`.
    pub(super) fn warn_of_validity(
        &mut self,
        path: &At<String>,
        certificates: &[CertificateDer<'_>],
        lines: &[usize],
    ) {
        if self.purpose != Purpose::Serve {
            return;
        }
        let now = Timestamp::from_second(clock::unix_now().seconds()).unwrap_or(Timestamp::MAX);
        let faults = certificates
            .iter()
            .zip(lines)
            .filter_map(|(der, line)| Some((fault(der, now)?, line)));
        if let Some(((_, fault), line)) = faults.min() {
            let message = format!("the certificate on line {line} of this file {fault}");
            self.report.warn(
                path.span(),
                message,
                "replace it: the gateway reads the file again when it changes",
            );
        }
        let mut placed = certificates.iter().zip(lines);
        if let Some((_, line)) = placed.find(|(der, _)| is_version_1(der)) {
            let message = format!("the certificate on line {line} of this file is X.509 version 1");
            let help = "that works only for a root authority: give a server a new certificate with a \
                        subjectAltName, as `openssl req -x509 -addext subjectAltName=DNS:HOST` makes it";
            self.report.warn(path.span(), message, help);
        }
    }
}

/// What `openssl x509 -req` makes before OpenSSL 3.2, unless it is given extensions.
fn is_version_1(der: &CertificateDer<'_>) -> bool {
    parse_x509_certificate(der).is_ok_and(|(_, certificate)| certificate.version() == X509Version::V1)
}

/// What is wrong, after the time from which it matters.
fn fault(der: &CertificateDer<'_>, now: Timestamp) -> Option<(Timestamp, String)> {
    let (_, certificate) = parse_x509_certificate(der).ok()?;
    let time = |time: ASN1Time| Timestamp::from_second(time.timestamp()).ok();
    let start = time(certificate.validity().not_before)?;
    let end = time(certificate.validity().not_after).unwrap_or(Timestamp::MAX);
    if end < now {
        Some((end, format!("expired at {end}")))
    } else if now < start {
        Some((now, format!("is not valid until {start}")))
    } else {
        (end.duration_since(now) <= NOTICE).then(|| (end, format!("expires soon, at {end}")))
    }
}
