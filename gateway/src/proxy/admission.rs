//! The checks of HTTP that come before [`auth::admit`], and what the proxy keeps of its findings.

use std::sync::Arc;

use http::header::{CONTENT_LENGTH, HOST};
use http::request::Parts;
use http::{HeaderMap, Method, Version};
use pingora::http::RequestHeader;

use super::context::RequestContext;
use super::cors;
use super::host::RequestHost;
use crate::auth::{self, Caller, LiveChecks};
use crate::clock::Now;
use crate::config::{Config, Limits};
use crate::keys::CachedKey;
use crate::policy::{
    Circumstances, Denial, Destination, Permit, Reason, Route, Step, Target, host_name, rare_header,
};
use crate::services::reply::Reply;
use crate::usage::UsageRecorder;

/// As many as pingora parses on HTTP/1.
///
/// Limit (HTTP): Headers in a request.
pub(super) const MAX_HEADER_COUNT: usize = 256;

/// What follows for a request that was not refused.
pub(super) enum Admitted {
    /// A CORS preflight, which the gateway answers itself.
    Preflight(Box<Reply>),
    /// The context now has a route.
    Request(Permit),
}

pub(super) async fn admit(
    head: &RequestHeader,
    context: &mut RequestContext<'_>,
) -> Result<Admitted, Denial> {
    let gateway = context.gateway;
    let config = &context.snapshot.config;
    let circumstances = context.sender.circumstances(head, context.started.unix());
    let request = request_of(head, circumstances, context.started);
    check_sizes(head, request.target, &config.limits)?;
    check_declared_length(&request, config)?;
    if config.policy.routes.names_hosts() {
        check_one_host(head)?;
    }
    // An HTTP/1 one was refused with its request line. A tunnel would carry requests that nothing checks.
    if head.method == Method::CONNECT {
        return Err(Reason::PathInvalid.into());
    }
    if let Some(settings) = config.cors.as_ref().filter(|_| cors::is_preflight(head)) {
        auth::check_form(&request)?;
        context.sender.origin.as_ref().ok_or(Reason::OriginNotAllowed)?;
        return Ok(Admitted::Preflight(Box::new(cors::preflight(
            settings,
            &head.headers,
        ))));
    }

    let checks = LiveChecks {
        authenticator: gateway.authenticator(context.snapshot),
        rates: &gateway.rates,
        open_requests: &gateway.open_requests,
        limits: &config.limits,
    };
    let outcome = auth::admit(&config.policy, &checks, &request, &mut context.findings).await;
    let failed_step = outcome.as_ref().err().map(|denial| denial.reason.step());
    if let Some((usage, key)) = usage_of(context).filter(|_| failed_step != Some(Step::Credential)) {
        usage.record_use(key, request.now);
    }
    // An MCP request is counted once its message has been decided on.
    if outcome.is_err() || !context.is_mcp() {
        count_usage(context, outcome.is_ok());
    }
    let permit =
        outcome.map_err(|denial| denial.with_challenges_of(context.route().and_then(Route::rule)))?;
    context.shadowed = permit.shadowed().map(|denial| denial.reason);
    Ok(Admitted::Request(permit))
}

/// Adds a call to a service to its agent's usage. The gateway's own routes are left out, or the console would chart itself.
pub(super) fn count_usage(context: &RequestContext<'_>, is_allowed: bool) {
    let is_to_service = |route: &Route| matches!(route.destination, Destination::Upstream(_));
    if let (Some(usage), Some(caller)) = (&context.gateway.app.usage, &context.findings.caller)
        && context.route().is_some_and(is_to_service)
    {
        usage.count_request(caller.identity(), is_allowed, context.started);
    }
}

fn usage_of<'c>(context: &'c RequestContext<'_>) -> Option<(&'c UsageRecorder, &'c Arc<CachedKey>)> {
    match &context.findings.caller {
        Some(Caller::Key { key, .. }) => Some((context.gateway.app.usage.as_ref()?, key)),
        _ => None,
    }
}

pub(super) fn request_of(head: &RequestHeader, circumstances: Circumstances, now: Now) -> auth::Request<'_> {
    auth::Request {
        method: &head.method,
        host: RequestHost::of(head).map(RequestHost::as_bytes),
        target: head.raw_path(),
        headers: &head.headers,
        circumstances,
        now,
    }
}

pub(super) fn declared_length(headers: &HeaderMap) -> Option<u64> {
    let line = rare_header(headers, &CONTENT_LENGTH)?.into_iter().next()?;
    line.to_str().ok()?.parse().ok()
}

/// HTTP/2 can name a host in `Host` too, and the upstream must not be told of another than the route's.
fn check_one_host(request: &Parts) -> Result<(), Denial> {
    let Some(authority) = request.uri.authority() else {
        return Ok(());
    };
    let routed = host_name(authority.as_str().as_bytes());
    if request
        .headers
        .get_all(HOST)
        .iter()
        .any(|host| host_name(host.as_bytes()) != routed)
    {
        return Err(Denial::malformed("The Host header differs from :authority"));
    }
    Ok(())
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
    Ok(())
}

/// Refuses a declared body that is over its route's limit. The route is looked for only if some limit is that low.
fn check_declared_length(request: &auth::Request<'_>, config: &Config) -> Result<(), Denial> {
    let routes = &config.policy.routes;
    let general = config.limits.max_body;
    let least = routes
        .least_max_body()
        .map_or(general, |least| least.min(general));
    let Some(length) = declared_length(request.headers).filter(|length| *length > least) else {
        return Ok(());
    };
    let found =
        Target::parse(request.target).and_then(|target| routes.find(request.host, request.method, &target));
    let limit = found
        .ok()
        .and_then(|(_, route)| route.max_body)
        .unwrap_or(general);
    if length > limit {
        return Err(Denial::body_too_large(limit));
    }
    Ok(())
}
