//! The checks of HTTP that come before [`auth::admit`], and what the proxy keeps of its findings.

use http::request::Parts;
use http::{HeaderMap, Method, Version};

use super::context::RequestContext;
use super::{Gateway, cors};
use crate::auth::{self, Caller, LiveChecks};
use crate::config::Limits;
use crate::policy::{Denial, Reason, Step};

/// As many as pingora parses on HTTP/1.
pub(super) const MAX_HEADER_COUNT: usize = 256;

pub(super) enum Admitted {
    /// A CORS preflight, which the gateway answers itself.
    Preflight,
    /// The context now has a route and a permit.
    Request,
}

pub(super) async fn admit(
    gateway: &Gateway,
    request: &Parts,
    raw_target: &[u8],
    context: &mut RequestContext,
) -> Result<Admitted, Denial> {
    let snapshot = &*context.snapshot;
    check_sizes(request, raw_target, &snapshot.config.limits)?;
    let asked = auth::Request {
        method: &request.method,
        target: raw_target,
        headers: &request.headers,
        client: context.client,
        now: context.started,
    };
    if snapshot.config.cors.is_some() && cors::is_preflight(request) {
        auth::check_form(&asked)?;
        context.origin.as_ref().ok_or(Reason::OriginNotAllowed)?;
        return Ok(Admitted::Preflight);
    }

    let checks = LiveChecks {
        authenticator: gateway.authenticator(snapshot),
        rates: &gateway.rates,
    };
    let outcome = auth::admit(&snapshot.config.policy, &checks, &asked, &mut context.findings).await;
    let is_credential_good = !outcome
        .as_ref()
        .is_err_and(|denial| denial.reason.step() == Step::Credential);
    if is_credential_good && let Some(Caller::Key(key)) = &context.findings.caller {
        gateway.resolver.record_use(key, asked.now);
    }
    context.permit = Some(outcome?);
    Ok(Admitted::Request)
}

pub(super) fn declared_length(headers: &HeaderMap) -> Option<u64> {
    headers
        .get(http::header::CONTENT_LENGTH)?
        .to_str()
        .ok()?
        .parse()
        .ok()
}

fn check_sizes(request: &Parts, raw_target: &[u8], limits: &Limits) -> Result<(), Denial> {
    if raw_target.len() > limits.max_target {
        return Err(Denial::target_too_long(limits.max_target));
    }
    // An HTTP/1 header was measured as it arrived. This counts an HTTP/2 one as if it were HTTP/1.
    if request.version == Version::HTTP_2 {
        let fields: usize = request
            .headers
            .iter()
            .map(|(name, value)| name.as_str().len() + value.len() + 4)
            .sum();
        if Method::as_str(&request.method).len() + raw_target.len() + fields > limits.max_headers {
            return Err(Denial::headers_too_large(limits.max_headers));
        }
        if request.headers.len() > MAX_HEADER_COUNT {
            return Err(Denial::too_many_headers(MAX_HEADER_COUNT));
        }
    }
    if declared_length(&request.headers).is_some_and(|length| length > limits.max_body) {
        return Err(Denial::body_too_large(limits.max_body));
    }
    Ok(())
}
