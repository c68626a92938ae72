//! What a client is told when forwarding fails. The text is fixed: pingora's errors name addresses.

use pingora::{Error, ErrorSource, ErrorType};

use crate::policy::{Denial, Reason};

/// `None` when the client has gone, and there is nobody to tell.
pub(super) fn denial_for(error: &Error) -> Option<Denial> {
    use ErrorType::{
        ConnectTimedout, ConnectionClosed, H2Error, ReadError, ReadTimedout, TLSHandshakeTimedout,
        WriteError, WriteTimedout,
    };
    Some(match (error.esource(), error.etype()) {
        (ErrorSource::Downstream, ReadTimedout) => Denial::from(Reason::BodyTimeout),
        (ErrorSource::Downstream, ConnectionClosed | ReadError | WriteError | WriteTimedout | H2Error) => {
            return None;
        }
        (ErrorSource::Downstream, _) => {
            Denial::malformed("The request's body framing or Connection header is not valid")
        }
        (_, ConnectTimedout | TLSHandshakeTimedout | ReadTimedout | WriteTimedout) => {
            Denial::from(Reason::UpstreamTimeout)
        }
        _ => upstream_failed(),
    })
}

pub(super) fn upstream_failed() -> Denial {
    Denial::from(Reason::UpstreamFailed)
}

pub(super) fn is_timeout(error: &Error) -> bool {
    matches!(error.etype(), ErrorType::ReadTimedout | ErrorType::WriteTimedout)
}
