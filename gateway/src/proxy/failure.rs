//! What a client is told when forwarding fails. The text is fixed: pingora's errors name addresses.

use pingora::{Error, ErrorSource, ErrorType};

use crate::policy::Denial;

/// `None` when the client has gone, and there is nobody to tell.
pub(super) fn denial_for(error: &Error) -> Option<Denial> {
    use ErrorType::{
        ConnectTimedout, ConnectionClosed, H2Error, ReadError, ReadTimedout, TLSHandshakeTimedout,
        WriteError, WriteTimedout,
    };
    Some(match (error.esource(), error.etype()) {
        (ErrorSource::Downstream, ReadTimedout) => Denial::body_too_slow(),
        (ErrorSource::Downstream, ConnectionClosed | ReadError | WriteError | WriteTimedout | H2Error) => {
            return None;
        }
        (ErrorSource::Downstream, _) => {
            Denial::malformed("The request's body framing or Connection header is not valid")
        }
        (_, ConnectTimedout | TLSHandshakeTimedout | ReadTimedout | WriteTimedout) => Denial::new(
            504,
            "upstream_timeout",
            "The upstream service did not answer in time",
        ),
        _ => upstream_failed(),
    })
}

pub(super) fn upstream_failed() -> Denial {
    Denial::new(
        502,
        "upstream_failed",
        "The upstream service could not be reached, or gave no valid answer",
    )
}

pub(super) fn is_timeout(error: &Error) -> bool {
    matches!(error.etype(), ErrorType::ReadTimedout | ErrorType::WriteTimedout)
}
