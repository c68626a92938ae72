//! The admin listener: health, metrics and the assertion keys. One request for each connection.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use crate::limits::ConnectionLimit;
use crate::policy::{Denial, Reason};
use crate::proxy::Gateway;
use crate::services::reply::{self, Reply};
use crate::telemetry::metrics::METRICS;

/// Limit (Process): Connections to the admin listener.
const MAX_CONNECTIONS: usize = 64;
const MAX_HEAD_BYTES: usize = 16 << 10;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Serves the admin listener.
pub(super) struct Admin {
    gateway: Arc<Gateway>,
    public_connections: Arc<ConnectionLimit>,
    permits: Arc<Semaphore>,
    /// A scrape resets some gauges before it sets them, and another must not read in between.
    scraping: parking_lot::Mutex<()>,
}

impl Admin {
    pub fn new(gateway: &Arc<Gateway>, public_connections: &Arc<ConnectionLimit>) -> Arc<Self> {
        let gateway = Arc::clone(gateway);
        let public_connections = Arc::clone(public_connections);
        Arc::new(Self {
            gateway,
            public_connections,
            permits: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            scraping: Default::default(),
        })
    }

    pub fn take(self: &Arc<Self>, socket: TcpStream) {
        let Ok(permit) = Arc::clone(&self.permits).try_acquire_owned() else {
            return;
        };
        let serving = tokio::time::timeout(TIMEOUT, Arc::clone(self).serve(socket));
        tokio::spawn(async move { drop((serving.await, permit)) });
    }

    async fn serve(self: Arc<Self>, mut socket: TcpStream) -> Option<()> {
        let mut bytes = Vec::new();
        let (method, path) = loop {
            socket
                .read_buf(&mut bytes)
                .await
                .ok()
                .filter(|count| *count > 0 && bytes.len() <= MAX_HEAD_BYTES)?;
            let mut headers = [httparse::EMPTY_HEADER; 100];
            let mut request = httparse::Request::new(&mut headers);
            if request.parse(&bytes).ok()?.is_complete() {
                break (
                    request.method?.to_owned(),
                    request.path?.split('?').next()?.to_owned(),
                );
            }
        };
        let answer = match method.as_str() {
            "GET" | "HEAD" => self.answer(&path).await.ok_or_else(|| Reason::NoRoute.into()),
            _ => Err(Denial::method_not_allowed("GET, HEAD".into())),
        };
        let answer = answer.unwrap_or_else(|denial| reply::denial(&denial));
        socket
            .write_all(&reply::to_wire(&answer, method != "HEAD"))
            .await
            .ok()
    }

    async fn answer(self: Arc<Self>, path: &str) -> Option<Reply> {
        match path {
            "/healthz" => Some(reply::json(200, &json!({ "status": "ok" }))),
            "/readyz" => Some(self.gateway.health().readiness()),
            "/metrics" => tokio::task::spawn_blocking(move || self.metrics()).await.ok(),
            "/.well-known/jwks.json" => self.gateway.assertion_keys().map(|keys| reply::jwks(&keys)),
            _ => None,
        }
    }

    fn metrics(&self) -> Reply {
        let _alone = self.scraping.lock();
        self.gateway.update_gauges();
        METRICS.connections.set(self.public_connections.in_use() as i64);
        reply::new(
            200,
            HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"),
            METRICS.render(),
        )
    }
}
