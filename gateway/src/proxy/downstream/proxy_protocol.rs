//! The PROXY protocol's preamble, in which a balancer names the client of a connection.
//!
//! Not a byte past the preamble is read, so TLS or HTTP finds the socket as if there had been none.

use std::io;
use std::net::IpAddr;

use ppp::{v1, v2};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;

/// Enough to tell the versions apart, and fewer than any preamble has.
const SIGNATURE_LENGTH: usize = 5;
const V1_MAX_LENGTH: usize = 107;
/// It ends with the length of the rest.
const V2_FIXED_LENGTH: usize = 16;

/// Why a connection has no usable preamble.
#[derive(Debug, thiserror::Error)]
pub enum PreambleError {
    /// As a balancer's check of the port does.
    #[error("the connection closed")]
    Closed(#[from] io::Error),
    #[error("the connection starts with something else; turn the PROXY protocol on in the balancer")]
    Missing,
    #[error("it is not valid")]
    Invalid,
    #[error("it did not arrive within limits.header_timeout")]
    Late,
}

/// The client's address. `None` if the balancer names none: LOCAL, UNKNOWN, or anything but TCP over IP.
pub(super) async fn read_source(tcp: &mut TcpStream) -> Result<Option<IpAddr>, PreambleError> {
    let mut signature = [0; SIGNATURE_LENGTH];
    tcp.read_exact(&mut signature).await?;
    let source = if signature == v1::PROTOCOL_PREFIX.as_bytes() {
        v1_source(&read_v1(tcp, signature.into()).await?)?
    } else if v2::PROTOCOL_PREFIX.starts_with(&signature) {
        v2_source(&read_v2(tcp, signature.into()).await?)?
    } else {
        return Err(PreambleError::Missing);
    };
    Ok(source.map(|address| address.to_canonical()))
}

async fn read_v1(tcp: &mut TcpStream, mut line: Vec<u8>) -> Result<Vec<u8>, PreambleError> {
    while !line.ends_with(b"\n") {
        if line.len() >= V1_MAX_LENGTH {
            return Err(PreambleError::Invalid);
        }
        let mut ahead = [0; V1_MAX_LENGTH];
        let arrived = tcp.peek(&mut ahead).await?;
        let line_end = ahead.iter().take(arrived).position(|byte| *byte == b'\n');
        // At the connection's end nothing has arrived, and reading one byte reports that.
        let wanted = line_end.map_or(arrived.max(1), |end| end + 1);
        append(tcp, &mut line, wanted).await?;
    }
    Ok(line)
}

async fn read_v2(tcp: &mut TcpStream, mut bytes: Vec<u8>) -> Result<Vec<u8>, PreambleError> {
    append(tcp, &mut bytes, V2_FIXED_LENGTH - SIGNATURE_LENGTH).await?;
    if let Err(v2::ParseError::Partial(_, rest)) = v2::Header::try_from(bytes.as_slice()) {
        append(tcp, &mut bytes, rest).await?;
    }
    Ok(bytes)
}

async fn append(tcp: &mut TcpStream, bytes: &mut Vec<u8>, count: usize) -> io::Result<()> {
    let mut more = vec![0; count];
    tcp.read_exact(&mut more).await?;
    bytes.append(&mut more);
    Ok(())
}

pub fn v1_source(line: &[u8]) -> Result<Option<IpAddr>, PreambleError> {
    let header = v1::Header::try_from(line).map_err(|_| PreambleError::Invalid)?;
    Ok(match header.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    })
}

pub fn v2_source(bytes: &[u8]) -> Result<Option<IpAddr>, PreambleError> {
    let header = v2::Header::try_from(bytes).map_err(|_| PreambleError::Invalid)?;
    if header.command == v2::Command::Local || header.protocol != v2::Protocol::Stream {
        return Ok(None);
    }
    Ok(match header.addresses {
        v2::Addresses::IPv4(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::IPv6(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::Unspecified | v2::Addresses::Unix(_) => None,
    })
}
