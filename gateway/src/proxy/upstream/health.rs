//! Active health checks.

use std::future::poll_fn;

use http::header::{CONNECTION, HOST, USER_AGENT};
use http::{HeaderMap, HeaderValue};
use pingora::http::RequestHeader;
use tokio::time::{Instant, timeout_at};

use super::endpoint::Endpoint;
use super::{Pool, UpstreamSession, refusal};
use crate::proxy::error::UpstreamError;
use crate::proxy::header_lines::HeaderLines;
use crate::proxy::session_io::SocketHandle;

pub(super) async fn check(pool: &Pool, endpoint: &Endpoint) {
    match probe(pool, endpoint).await {
        Ok(()) => endpoint.found_healthy(&pool.name),
        Err(cause) => endpoint.found_unhealthy(&pool.name, &cause),
    }
}

/// On a new connection, so that it tests connecting too.
async fn probe(pool: &Pool, endpoint: &Endpoint) -> Result<(), String> {
    let settings = &pool.settings;
    let deadline = Instant::now() + settings.timeouts.connect;
    let socket = pool
        .connect(endpoint, settings.timeouts.connect)
        .await
        .map_err(|error| error.cause)?;
    let Some(path) = &settings.health_path else {
        if !endpoint.server.tls {
            return Ok(());
        }
        let refusal = refusal::wait_for(&socket, settings.client_identity.is_some()).await;
        return refusal.map_or(Ok(()), Err);
    };
    let host = settings
        .health_host
        .as_ref()
        .unwrap_or(&endpoint.server.authority);
    match timeout_at(deadline, ask(socket.clone(), host, path, &settings.headers)).await {
        Ok(Ok(status)) if status.is_success() => Ok(()),
        Ok(Ok(status)) => Err(format!("its health check answered {}", status.as_u16())),
        Ok(Err(error)) => Err(refusal::close_and_look(&socket)
            .await
            .unwrap_or_else(|| format!("its health check failed: {}", error.as_str()))),
        Err(_) => Err("its health check timed out".into()),
    }
}

async fn ask(
    socket: SocketHandle,
    host: &HeaderValue,
    path: &str,
    own_headers: &HeaderMap,
) -> Result<http::StatusCode, UpstreamError> {
    let mut request = http::Request::get(path)
        .header(HOST, host)
        .header(USER_AGENT, "aaf-gateway health check")
        .header(CONNECTION, "close")
        .body(())
        .map_err(|_| UpstreamError::Internal)?;
    request.headers_mut().extend(own_headers.clone());
    let head = Box::new(RequestHeader::from(request.into_parts().0));
    let mut session = UpstreamSession::start(socket, head, HeaderLines::default())?;
    poll_fn(|cx| session.socket().lock().poll_flush(cx))
        .await
        .map_err(|_| UpstreamError::WriteFailed)?;
    loop {
        let status = poll_fn(|cx| session.poll_head(cx).map_ok(|head| head.status)).await?;
        if !status.is_informational() {
            return Ok(status);
        }
    }
}
