//! Why a request did not get its whole answer.

use crate::policy::{Denial, Reason};

/// Whose doing a failure is decides what the client is told, and whether another try may help.
pub(super) enum ProxyError {
    /// The client has gone or has stopped reading, so there is nobody to tell.
    ClientGone,
    /// The gateway ends the request, for its body or its credential.
    Refused(Denial),
    Upstream(UpstreamError),
}

/// What went wrong with one try at an upstream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum UpstreamError {
    NameNotResolved,
    /// This process has no file or port left, which is no fault of the server.
    OutOfSockets,
    ConnectRefused,
    ConnectNoRoute,
    ConnectFailed,
    ConnectTimedOut,
    TlsHandshakeFailed,
    WriteFailed,
    WriteTimedOut,
    Closed,
    ReadFailed,
    ReadTimedOut,
    InvalidHeader,
    InvalidChunk,
    /// It might hold a list of tools that was not filtered.
    UnreadableMcpAnswer,
    /// The request could not be put together.
    Internal,
}

impl ProxyError {
    /// What to tell the client, if it is still there. The text is fixed, and names no address.
    pub fn into_denial(self) -> Option<Denial> {
        match self {
            Self::ClientGone => None,
            Self::Refused(denial) => Some(denial),
            Self::Upstream(error) if error.is_timeout() => Some(Reason::UpstreamTimeout.into()),
            Self::Upstream(_) => Some(Reason::UpstreamFailed.into()),
        }
    }
}

impl From<Denial> for ProxyError {
    fn from(denial: Denial) -> Self {
        Self::Refused(denial)
    }
}

impl From<UpstreamError> for ProxyError {
    fn from(error: UpstreamError) -> Self {
        Self::Upstream(error)
    }
}

impl UpstreamError {
    pub fn is_timeout(self) -> bool {
        matches!(
            self,
            Self::ConnectTimedOut | Self::WriteTimedOut | Self::ReadTimedOut
        )
    }

    /// The access log's `upstream_error`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::NameNotResolved => "NameNotResolved",
            Self::OutOfSockets | Self::Internal => "InternalError",
            Self::ConnectRefused => "ConnectRefused",
            Self::ConnectNoRoute => "ConnectNoRoute",
            Self::ConnectFailed => "ConnectError",
            Self::ConnectTimedOut => "ConnectTimedout",
            Self::TlsHandshakeFailed => "TLSHandshakeFailure",
            Self::WriteFailed => "WriteError",
            Self::WriteTimedOut => "WriteTimedout",
            Self::Closed => "ConnectionClosed",
            Self::ReadFailed => "ReadError",
            Self::ReadTimedOut => "ReadTimedout",
            Self::InvalidHeader => "InvalidHTTPHeader",
            Self::InvalidChunk => "InvalidChunk",
            Self::UnreadableMcpAnswer => "UnreadableMcpAnswer",
        }
    }
}
