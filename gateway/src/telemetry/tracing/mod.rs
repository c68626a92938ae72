//! Traces: one span for each sampled request, sent to an OpenTelemetry collector.

mod export;
mod span;

use std::sync::Arc;

use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::Context;
use opentelemetry::propagation::{Extractor, TextMapPropagator};
use opentelemetry::trace::{SpanContext, SpanId, SpanKind, TraceContextExt, TraceFlags, TraceState};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{
    IdGenerator, ParentBasedSampler, RandomIdGenerator, Sampler, SamplingDecision, ShouldSample,
};

use self::export::Exporter;
use super::access::AccessLine;
use crate::config::TracingSettings;
use crate::tasks::Tasks;

const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
const TRACESTATE: HeaderName = HeaderName::from_static("tracestate");
/// Says that the trace's id is random, which samplers further on rely on.
const RANDOM_ID: TraceFlags = TraceFlags::new(0x02);

/// Gives each request its place in a trace, and queues the spans of those that are sampled.
pub struct Tracer {
    settings: TracingSettings,
    sampler: ParentBasedSampler,
    exporter: Arc<Exporter>,
    _tasks: Tasks,
}

/// The place in a trace of a request that is under way.
pub struct OpenSpan {
    own: SpanContext,
    /// `None` if the trace starts at the gateway.
    parent: Option<SpanId>,
}

/// Shows the propagator a request's `traceparent`. Its `tracestate` is a client's free text, and stays out of spans.
struct Traceparent<'a>(&'a HeaderMap);

impl Tracer {
    /// Keeps the previous tracer, with its queue, if the settings are the same.
    pub fn for_settings(
        settings: &TracingSettings,
        previous: Option<&Arc<Self>>,
    ) -> Result<Arc<Self>, String> {
        if let Some(previous) = previous.filter(|previous| previous.settings == *settings) {
            return Ok(Arc::clone(previous));
        }
        let tasks = Tasks::default();
        Ok(Arc::new(Self {
            settings: settings.clone(),
            sampler: Sampler::parent_based(Sampler::TraceIdRatioBased(settings.sample_ratio)),
            exporter: Exporter::start(settings, &tasks)?,
            _tasks: tasks,
        }))
    }

    /// Continues the trace that the request's headers name, or starts one.
    pub fn open(&self, headers: &HeaderMap) -> Box<OpenSpan> {
        let caller =
            TraceContextPropagator::new().extract_with_context(&Context::new(), &Traceparent(headers));
        let parent = Some(caller.span().span_context().clone()).filter(SpanContext::is_valid);
        let ids = RandomIdGenerator::default();
        let trace_id = parent
            .as_ref()
            .map_or_else(|| ids.new_trace_id(), SpanContext::trace_id);
        let sampling = self
            .sampler
            .should_sample(Some(&caller), trace_id, "", &SpanKind::Server, &[], &[]);
        let inherited = match parent {
            Some(_) => Traceparent(headers).flags().unwrap_or_default() & RANDOM_ID,
            None => TraceFlags::default(),
        };
        let flags = inherited.with_sampled(sampling.decision == SamplingDecision::RecordAndSample);
        Box::new(OpenSpan {
            own: SpanContext::new(trace_id, ids.new_span_id(), flags, false, TraceState::NONE),
            parent: parent.map(|parent| parent.span_id()),
        })
    }

    /// Queues the span of a request that has ended, if it is sampled. It never waits for the collector.
    pub fn close(&self, span: &OpenSpan, request: &AccessLine<'_>) {
        if span.own.is_sampled() {
            self.exporter.push(span::describe(span, request));
        }
    }

    /// Sends the spans that are queued.
    pub async fn flush(&self) {
        self.exporter.send_queued().await;
    }
}

impl OpenSpan {
    /// Makes this span the parent of the upstream's.
    pub fn pass_on(&self, headers: &mut HeaderMap) {
        let own = &self.own;
        let text = format!(
            "00-{}-{}-{:02x}",
            own.trace_id(),
            own.span_id(),
            own.trace_flags()
        );
        if let Ok(value) = HeaderValue::try_from(text) {
            headers.insert(TRACEPARENT, value);
        }
        if self.parent.is_none() {
            // It belongs to a trace that is not continued.
            headers.remove(TRACESTATE);
        }
    }
}

impl Traceparent<'_> {
    /// All of them. The propagator keeps only the one for sampling.
    fn flags(&self) -> Option<TraceFlags> {
        let digits = self.get(TRACEPARENT.as_str())?.split('-').nth(3)?;
        u8::from_str_radix(digits, 16).ok().map(TraceFlags::new)
    }
}

impl Extractor for Traceparent<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        let is_alone = self.0.get_all(TRACEPARENT).iter().count() == 1;
        if name != TRACEPARENT || !is_alone {
            return None;
        }
        let value = self.0.get(TRACEPARENT)?.to_str().ok()?;
        // The propagator would pad an id that is too short, and so continue a trace that nobody started.
        let lengths = value.split('-').take(4).map(str::len);
        lengths.eq([2, 32, 16, 2]).then_some(value)
    }

    fn keys(&self) -> Vec<&str> {
        vec!["traceparent"]
    }
}
