//! Lets a request in or refuses it: form (400), route (404, 405), credential (401), permission (403),
//! rate (429), in that order.

use http::request::Parts;
use http::{HeaderMap, Method, Version};

use super::context::RequestContext;
use super::{Gateway, cors};
use crate::auth::Caller;
use crate::config::Limits;
use crate::limits::RateSubject;
use crate::policy::{Denial, Presented, Step, Target, decide};

/// As many as pingora parses on HTTP/1.
pub(super) const MAX_HEADER_COUNT: usize = 256;

pub(super) enum Admitted {
    /// A CORS preflight, which the gateway answers itself.
    Preflight,
    /// The exchange now has a route and a permit. `rewritten` is the target as it was matched, if the
    /// client spelt it otherwise.
    Request { rewritten: Option<String> },
}

pub(super) async fn admit(
    gateway: &Gateway,
    request: &Parts,
    raw_target: &[u8],
    context: &mut RequestContext,
) -> Result<Admitted, Denial> {
    let (snapshot, now) = (&*context.snapshot, context.started);
    check_sizes(request, raw_target, &snapshot.config.limits)?;
    let target = Target::parse(raw_target)?;
    let presented = Presented::read(&request.headers)?;
    if snapshot.config.cors.is_some() && cors::is_preflight(request) {
        return context
            .origin
            .as_ref()
            .map(|_| Admitted::Preflight)
            .ok_or_else(cors::origin_refused);
    }

    let (index, route) = snapshot.config.policy.routes.find(&request.method, &target)?;
    context.route = Some(index);

    if let Some(rule) = route.rule() {
        let credential = presented.choose(rule)?;
        context.caller = Some(
            gateway
                .authenticator(snapshot)
                .identify(credential, context.client, now)
                .await?,
        );
    }
    let caller = context.caller.as_ref();
    let decision = decide(route, caller.map(Caller::authenticated), now.unix_seconds());
    if let Some(Caller::Key(key)) = caller
        && !decision
            .as_ref()
            .is_err_and(|denial| denial.reason.step() == Step::Credential)
    {
        gateway.resolver.record_use(key, now);
    }
    let permit = decision?;

    if let Some(rate) = route.rate_limit {
        let who = caller.map_or(RateSubject::Address(context.client), |caller| {
            RateSubject::Caller(caller.identity())
        });
        Box::pin(gateway.rates.take(route, rate, who, now.tick_ms())).await?;
    }
    context.permit = Some(permit);
    Ok(Admitted::Request {
        rewritten: target.rewritten(),
    })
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
