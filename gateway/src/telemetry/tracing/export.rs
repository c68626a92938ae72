//! The queue of finished spans, and the task that posts them as OTLP over HTTP.
//!
//! The SDK's own batch processor needs a thread and a blocking HTTP client, and has no count of what it drops.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use http::header::CONTENT_TYPE;
use opentelemetry::KeyValue;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use opentelemetry_proto::transform::trace::tonic::group_spans_by_resource_and_scope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SpanData;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use url::Url;

use crate::config::TracingSettings;
use crate::http_client;
use crate::tasks::Tasks;
use crate::telemetry::metrics::METRICS;
use crate::telemetry::throttled_error::ThrottledError;
use crate::text::{may_hold_credential, with_causes};

const MAX_QUEUED: usize = 2048;
/// This many spans are sent without waiting for the interval to end.
const BATCH: usize = 256;
const INTERVAL: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: usize = 64 << 10;
/// How much of the collector's own words the log repeats.
const MAX_MESSAGE_CHARACTERS: usize = 300;

/// Takes spans from requests and sends them to one collector. A span that finds the queue full is dropped.
pub(super) struct Exporter {
    queue: Mutex<Vec<SpanData>>,
    batch_ready: Notify,
    /// Held while a batch is on its way, so that a flush waits for that batch too.
    sending: tokio::sync::Mutex<()>,
    client: reqwest::Client,
    endpoint: Url,
    resource: Resource,
    failure: ThrottledError,
}

impl Exporter {
    pub fn start(settings: &TracingSettings, tasks: &Tasks) -> Result<Arc<Self>, String> {
        let resource = Resource::builder_empty()
            .with_service_name(settings.service_name.clone())
            .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")))
            .build();
        let exporter = Arc::new(Self {
            queue: Mutex::default(),
            batch_ready: Notify::new(),
            sending: tokio::sync::Mutex::default(),
            client: client(settings)?,
            endpoint: settings.endpoint.clone(),
            resource,
            failure: ThrottledError::default(),
        });
        tasks.spawn_graceful(|cancellation| Arc::clone(&exporter).keep_sending(cancellation));
        Ok(exporter)
    }

    pub fn push(&self, span: SpanData) {
        let mut queue = self.queue.lock();
        if queue.len() >= MAX_QUEUED {
            drop(queue);
            return count("dropped", 1);
        }
        queue.push(span);
        if queue.len() == BATCH {
            self.batch_ready.notify_one();
        }
    }

    /// Tries once. Spans that the collector does not take are lost, so that newer ones have room.
    pub async fn send_queued(&self) {
        let _alone = self.sending.lock().await;
        let spans = std::mem::take(&mut *self.queue.lock());
        let span_count = spans.len();
        if span_count == 0 {
            return;
        }
        let (failed, cause) = match self.post(spans).await {
            Ok(partial) => (
                usize::try_from(partial.rejected_spans)
                    .unwrap_or(0)
                    .min(span_count),
                rejection(&partial.error_message),
            ),
            Err(cause) => (span_count, cause),
        };
        count("sent", span_count - failed);
        count("failed", failed);
        if failed > 0 && self.failure.record() {
            log::warn!(cause:% = cause; "spans could not be sent to the collector");
        }
    }

    /// It is cancelled once a reload has replaced the tracer, and then still sends the spans of its last requests.
    async fn keep_sending(self: Arc<Self>, cancellation: CancellationToken) {
        while !cancellation.is_cancelled() {
            let _ = tokio::time::timeout(INTERVAL, self.batch_ready.notified()).await;
            self.send_queued().await;
        }
        self.send_queued().await;
    }

    /// Returns what the collector says of the spans that it rejected, which is most often nothing.
    async fn post(&self, spans: Vec<SpanData>) -> Result<ExportTracePartialSuccess, String> {
        let resource = (&self.resource).into();
        // With one thread, this task shares it with the requests.
        let encoding = tokio::task::spawn_blocking(move || {
            let resource_spans = group_spans_by_resource_and_scope(spans, &resource);
            ExportTraceServiceRequest { resource_spans }.encode_to_vec()
        });
        let body = encoding.await.map_err(|error| error.to_string())?;
        let answer = self.client.post(self.endpoint.clone()).body(body).send().await;
        let answer = answer.map_err(http_client::describe)?;
        if !answer.status().is_success() {
            return Err(format!("it answered {}", answer.status()));
        }
        // The status has accepted the batch, so a body that cannot be read rejects nothing.
        let body = http_client::read_body(answer, MAX_ANSWER_BYTES)
            .await
            .unwrap_or_default();
        let response = ExportTraceServiceResponse::decode(body.as_slice()).unwrap_or_default();
        Ok(response.partial_success.unwrap_or_default())
    }
}

fn rejection(message: &str) -> String {
    if message.is_empty() || may_hold_credential(message) {
        return "it rejected some spans".into();
    }
    let start: String = message.chars().take(MAX_MESSAGE_CHARACTERS).collect();
    format!("it rejected some spans: {start}")
}

fn client(settings: &TracingSettings) -> Result<reqwest::Client, String> {
    let mut headers = settings.headers.clone();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
    http_client::builder(&settings.endpoint, &settings.trust, TIMEOUT)?
        .default_headers(headers)
        .build()
        .map_err(|error| format!("cannot set up the client for traces: {}", with_causes(&error)))
}

fn count(result: &str, spans: usize) {
    METRICS.spans.with_label_values(&[result]).inc_by(spans as u64);
}
