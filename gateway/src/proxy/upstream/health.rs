//! Active health checks.

use std::future::poll_fn;

use http::header::{CONNECTION, HOST, USER_AGENT};
use pingora::http::RequestHeader;

use super::endpoint::Endpoint;
use super::{Pool, UpstreamSession};
use crate::proxy::failure::UpstreamError;
use crate::proxy::session_io::SocketHandle;

pub(super) async fn check(pool: &Pool, endpoint: &Endpoint) {
    let outcome = tokio::time::timeout(pool.settings.timeouts.connect, probe(pool, endpoint)).await;
    match outcome {
        Ok(Ok(())) => endpoint.found_healthy(&pool.name),
        Ok(Err(cause)) => endpoint.found_unhealthy(&pool.name, &cause),
        Err(_) => endpoint.found_unhealthy(&pool.name, "its health check timed out"),
    }
}

/// On a new connection, so that it tests connecting too.
async fn probe(pool: &Pool, endpoint: &Endpoint) -> Result<(), String> {
    let socket = pool
        .connect(endpoint, pool.settings.timeouts.connect)
        .await
        .map_err(|error| error.cause)?;
    let Some(path) = &pool.settings.health_path else {
        return Ok(());
    };
    match ask(socket, endpoint, path).await {
        Ok(status) if status.is_success() => Ok(()),
        Ok(status) => Err(format!("its health check answered {}", status.as_u16())),
        Err(error) => Err(format!("its health check failed: {}", error.as_str())),
    }
}

async fn ask(
    socket: SocketHandle,
    endpoint: &Endpoint,
    path: &str,
) -> Result<http::StatusCode, UpstreamError> {
    let request = http::Request::get(path)
        .header(HOST, &endpoint.server.authority)
        .header(USER_AGENT, "aaf-gateway health check")
        .header(CONNECTION, "close")
        .body(())
        .map_err(|_| UpstreamError::Internal)?;
    let mut session = UpstreamSession::start(socket, Box::new(RequestHeader::from(request.into_parts().0)))?;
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
