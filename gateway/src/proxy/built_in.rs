//! Hands an admitted request to one of the gateway's own services.

use std::borrow::Cow;
use std::future::poll_fn;

use bytes::BytesMut;
use pingora::http::RequestHeader;

use super::client::Client;
use super::context::RequestContext;
use super::error::ProxyError;
use super::readmission::Readmission;
use super::timer::Timer;
use super::{headers, respond};
use crate::auth::Identified;
use crate::policy::{Denial, Destination, Match, Permit, Reason, Route, SelfAction, Target};
use crate::records::{Actor, ApiCaller};
use crate::services::reply::{self, Reply};
use crate::services::{console, key_api, self_service};

pub(super) async fn answer(
    _: &Permit,
    client: &mut impl Client,
    context: &RequestContext<'_>,
    timer: &mut Timer,
) -> Result<Reply, Denial> {
    let route = context.route().ok_or(Reason::NoRoute)?;
    match route.destination {
        Destination::KeyApi | Destination::SelfService(SelfAction::Mint) => {
            let body = read_body_in_time(client, context, timer).await?;
            from_store(route, client.request(), &body, context).await
        }
        Destination::SelfService(SelfAction::Revoke) => {
            from_store(route, client.request(), &[], context).await
        }
        Destination::SelfService(SelfAction::Describe) => {
            let caller = context.findings.caller.as_ref().ok_or(Reason::NoRoute)?;
            Ok(self_service::me::answer(
                caller.authenticated(),
                route,
                context.limits(),
            ))
        }
        Destination::Console => Ok(console::page()),
        Destination::Jwks => Ok(reply::jwks(
            &context.gateway.assertion_keys().ok_or(Reason::NoRoute)?,
        )),
        Destination::ResourceMetadata => Ok(reply::json(
            200,
            route.resource.as_deref().ok_or(Reason::NoRoute)?,
        )),
        Destination::Health => Ok(context.gateway.health().public_readiness()),
        Destination::Upstream(_) => Err(Reason::NoRoute.into()),
    }
}

/// Answers a call that may change the store. Its body may have taken a while, so it is admitted again first.
async fn from_store(
    first_route: &Route,
    head: &RequestHeader,
    body: &[u8],
    context: &RequestContext<'_>,
) -> Result<Reply, Denial> {
    let gateway = context.gateway;
    let snapshot = gateway.snapshot.load_full();
    let config = &snapshot.config;
    let current = Readmission::of(context).run(head, &snapshot).await?;
    let is_same_service = current.route.destination == first_route.destination;
    let caller = current
        .caller
        .as_ref()
        .filter(|_| is_same_service)
        .ok_or(Reason::NoRoute)?;
    let target = Target::parse(head.raw_path())?;
    let api_caller = ApiCaller {
        org: caller.identity().org().ok_or(Reason::OrgMissing)?,
        identity: Cow::Borrowed(caller.identity()),
        issued_at: caller.issued_at(),
        matched: Match::new(current.route, &head.method, &target),
        circumstances: current.circumstances,
        known_scopes: &config.policy.scopes,
        roster: &config.roster,
    };
    let Destination::SelfService(action) = current.route.destination else {
        let uri = headers::authorized_uri(head, context)?;
        let query = uri.query().unwrap_or_default();
        return key_api::answer(
            &gateway.app.keys,
            &gateway.key_api_queues,
            config,
            &api_caller,
            query,
            body,
        )
        .await;
    };
    let holder = Actor::Caller(Box::new(api_caller));
    if action == SelfAction::Mint {
        self_service::mint(&gateway.app.keys, &holder, body).await
    } else {
        self_service::revoke(&gateway.app.keys, &holder, caller).await
    }
}

async fn read_body_in_time(
    client: &mut impl Client,
    context: &RequestContext<'_>,
    timer: &mut Timer,
) -> Result<BytesMut, Denial> {
    match tokio::time::timeout(context.limits().body_timeout, read_body(client, context, timer)).await {
        Ok(Ok(body)) => Ok(body),
        Ok(Err(ProxyError::Refused(denial))) if denial.reason == Reason::BodyTooLarge => Err(denial),
        Ok(Err(_)) => Err(Denial::malformed("The request body is broken or incomplete")),
        Err(_) => Err(Reason::BodyTimeout.into()),
    }
}

async fn read_body(
    client: &mut impl Client,
    context: &RequestContext<'_>,
    timer: &mut Timer,
) -> Result<BytesMut, ProxyError> {
    let limits = context.limits();
    let limit = context.max_body().min(key_api::MAX_BODY);
    respond::queue_continue(client)?;
    respond::flush(client, timer, limits.write_timeout).await?;
    let mut body = BytesMut::new();
    while let Some(piece) = poll_fn(|cx| client.poll_body(cx)).await? {
        body.extend_from_slice(&piece);
        if body.len() as u64 > limit {
            return Err(Denial::body_too_large(limit).into());
        }
    }
    Ok(body)
}
