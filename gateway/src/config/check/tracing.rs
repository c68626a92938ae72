//! `[tracing]`.

use std::collections::BTreeMap;

use http::{HeaderMap, HeaderName, HeaderValue};
use url::Url;

use super::{Checker, is_loopback};
use crate::config::values::At;
use crate::config::{Secret, TracingSettings, file};

const GRPC_PORT: u16 = 4317;

impl Checker<'_> {
    pub(super) fn tracing(&mut self, tracing: &file::Tracing) -> Option<TracingSettings> {
        let sample_ratio = self.sample_ratio(&tracing.sample_ratio);
        let headers = self.collector_headers(&tracing.headers);
        let trust = self.trust(tracing.ca_file.as_ref());
        let span = tracing.otlp_endpoint.span();
        let endpoint = self
            .report
            .check(span.clone(), endpoint(&tracing.otlp_endpoint))?;
        let is_exposed = endpoint.scheme() == "http" && !endpoint.host_str().is_some_and(is_loopback);
        if endpoint.port() == Some(GRPC_PORT) {
            let message = "this is the usual port of OTLP over gRPC, and the gateway sends OTLP over HTTP";
            self.report
                .warn(span, message, "collectors take that on port 4318");
        } else if is_exposed && !headers.is_empty() {
            let message = "over plain HTTP, anyone on the way can read `headers`";
            self.report.warn(span, message, "use https");
        }
        Some(TracingSettings {
            endpoint,
            sample_ratio,
            service_name: tracing.service_name.clone(),
            headers,
            trust,
        })
    }

    fn sample_ratio(&mut self, ratio: &At<f64>) -> f64 {
        if !(0.0..=1.0).contains(&**ratio) {
            self.report.error(
                ratio.span(),
                "`sample_ratio` is a number from 0 to 1, such as 0.05 for 5%",
            );
        }
        **ratio
    }

    fn collector_headers(&mut self, written: &BTreeMap<String, At<Secret>>) -> HeaderMap {
        let mut headers = HeaderMap::new();
        for (name, value) in written {
            let added = add_header(&mut headers, name, value);
            self.report.check(value.span(), added);
        }
        headers
    }
}

fn add_header(headers: &mut HeaderMap, name: &str, value: &Secret) -> Result<(), &'static str> {
    let name = HeaderName::try_from(name).map_err(|_| "the name of this header is not valid")?;
    let mut value = HeaderValue::from_str(value.expose())
        .map_err(|_| "a header cannot hold a line break or another control character")?;
    value.set_sensitive(true);
    headers
        .try_insert(name, value)
        .map_err(|_| "there are too many headers")?;
    Ok(())
}

/// A URL with no path gets OTLP's own.
fn endpoint(text: &str) -> Result<Url, &'static str> {
    let mut url = Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("write `otlp_endpoint` as a URL, such as http://127.0.0.1:4318")?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err("a credential for the collector goes in `headers`");
    }
    if url.path() == "/" {
        url.set_path("/v1/traces");
    }
    Ok(url)
}
