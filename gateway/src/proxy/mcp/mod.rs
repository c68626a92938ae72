//! A request on an MCP route, once the route's own rule has let it in: check its session, read its message, decide
//! on that, and forward it through a [`Filtered`] client.

mod body;
mod call;
mod filtered;
mod memory;

use std::borrow::Cow;
use std::sync::Arc;

use http::{HeaderMap, HeaderValue, Method};
use pingora::http::RequestHeader;

use self::body::Body;
pub(super) use self::call::{Call, Standing};
use self::filtered::{Filtered, Sessions};
pub(super) use self::memory::BodyMemory;
use self::memory::Charge;
use super::client::Client;
use super::context::{Ending, RequestContext};
use super::error::ProxyError;
use super::forward::forward;
use super::readmission::Readmission;
use super::snapshot::RouteUpstream;
use super::timer::Timer;
use super::{TICK, admission, respond};
use crate::clock::Instant;
use crate::mcp::{self, Envelope, SESSION_ID};
use crate::policy::{Advice, Denial, Identity, McpMessage, Permit, Reason};
use crate::services::reply;

/// A request that may be forwarded.
struct Admitted<'a> {
    permit: Permit,
    call: Arc<Call>,
    standing: Standing<'a>,
    sessions: Sessions<'a>,
    body: Body<'a>,
}

/// Why a request is not forwarded.
enum Refusal {
    /// It is answered as on any route.
    Http(Denial),
    /// With the body of the answer.
    JsonRpc(Reason, String),
    /// Its body could not be read to the end.
    Broken(ProxyError),
}

/// Takes the request to its end. The permit that it is given is for the route, and forwards nothing.
pub(super) async fn serve<'a>(
    _: &Permit,
    upstream: &'a RouteUpstream,
    client: &mut impl Client,
    context: &mut RequestContext<'a>,
    timer: &mut Timer,
) {
    let outcome = admit(upstream, client, context, timer).await;
    admission::count_usage(context, outcome.is_ok());
    let failure = match outcome {
        Ok(admitted) => {
            let Admitted {
                permit,
                call,
                standing,
                sessions,
                body,
            } = admitted;
            let mut filtered = Filtered::new(client, call, standing, sessions, body);
            let Err(failure) = forward(&permit, upstream, &mut filtered, context, timer).await else {
                return context.ending = Ending::Answered;
            };
            if !filtered.has_begun_answer() {
                // The client can still be told of the failure.
                context.status = None;
            }
            failure
        }
        Err(Refusal::Broken(failure)) => failure,
        Err(Refusal::Http(denial)) => return respond::send(client, context, timer, Err(denial)).await,
        Err(Refusal::JsonRpc(reason, body)) => {
            context.ending = Ending::Refused(reason);
            return respond::send(client, context, timer, Ok(reply::new(200, reply::JSON, body))).await;
        }
    };
    respond::fail(client, context, timer, failure).await;
}

async fn admit<'a>(
    upstream: &'a RouteUpstream,
    client: &mut impl Client,
    context: &mut RequestContext<'a>,
    timer: &mut Timer,
) -> Result<Admitted<'a>, Refusal> {
    let standing = first_standing(client.request(), context)?;
    let identity = standing.identity().ok_or(Denial::from(Reason::NoRoute))?;
    let sessions = open_session(&client.request().headers, upstream, identity, context)?;
    let is_post = client.request().method == Method::POST;
    if is_post {
        mcp::check_headers(&client.request().headers)?;
    }
    let charge = Charge::new(&context.gateway.body_memory, identity, context.limits());
    let body = Body::read(client, context, timer, charge)
        .await
        .map_err(Refusal::Broken)?;

    let head = client.request();
    let (message, id) = match read_message(head, body.bytes())? {
        Some(Envelope { message, id }) => (Some(message), id),
        None => (None, None),
    };
    let call = Arc::new(Call::new(message));
    context.mcp = Some(Arc::clone(&call));
    let refuse = |denial: Denial| match call.message() {
        Some(message) => Refusal::JsonRpc(denial.reason, mcp::refusal(message, id, &denial)),
        None => Refusal::Http(denial),
    };
    let permit = match decide_now(head, &call, &standing, context).await {
        Err(denial) if denial.advice == Advice::AnswerInJsonRpc => return Err(refuse(denial)),
        outcome => outcome?,
    };
    if let Some(tool) = call.message().and_then(McpMessage::tool) {
        count_call(tool, identity, context).await.map_err(refuse)?;
    }
    Ok(Admitted {
        permit,
        call,
        standing,
        sessions,
        body,
    })
}

fn first_standing<'a>(head: &RequestHeader, context: &RequestContext<'a>) -> Result<Standing<'a>, Denial> {
    Ok(Standing {
        route: Cow::Borrowed(context.route().ok_or(Reason::NoRoute)?),
        caller: context.findings.caller.clone(),
        circumstances: context.sender.circumstances(head, context.started.unix()),
    })
}

/// Refuses a session id unless the gateway handed it to this caller.
fn open_session<'a>(
    headers: &HeaderMap,
    upstream: &'a RouteUpstream,
    identity: &Identity,
    context: &RequestContext<'a>,
) -> Result<Sessions<'a>, Denial> {
    let seal = &context.snapshot.session_seal;
    let upstream = &upstream.pool.name;
    let open = |sealed: &HeaderValue| seal.open(sealed, upstream, identity);
    let mut sent = headers.get_all(SESSION_ID).iter();
    let current = match (sent.next(), sent.next()) {
        (None, _) => None,
        (Some(sealed), None) => Some(open(sealed).ok_or(Reason::McpSessionUnknown)?),
        (Some(_), Some(_)) => return Err(Reason::McpSessionUnknown.into()),
    };
    Ok(Sessions {
        seal,
        upstream,
        current,
    })
}

/// Only a POST carries a message. Any other request must not have one that a server might act on.
fn read_message<'b>(head: &RequestHeader, body: &'b [u8]) -> Result<Option<Envelope<'b>>, Denial> {
    if head.method == Method::POST {
        return mcp::read(&head.headers, body).map(Some);
    }
    let names_a_call = head.headers.contains_key(mcp::METHOD) || head.headers.contains_key(mcp::NAME);
    if names_a_call || !body.is_empty() {
        return Err(mcp::malformed("Only a POST may carry an MCP message"));
    }
    Ok(None)
}

/// A body that took a while must also pass by the config and the caller as they are now.
async fn decide_now(
    head: &RequestHeader,
    call: &Call,
    first: &Standing<'_>,
    context: &RequestContext<'_>,
) -> Result<Permit, Denial> {
    if Instant::now() >= context.started.instant + TICK {
        let snapshot = context.gateway.snapshot.load_full();
        let readmitted = Box::pin(Readmission::of(context).run(head, &snapshot)).await;
        call.renew(head, readmitted.as_ref())?;
    }
    first.decide(head, call.message())
}

/// Counts a call against its tool's rate limit, if that has one.
async fn count_call(tool: &str, identity: &Identity, context: &mut RequestContext<'_>) -> Result<(), Denial> {
    let route = context.route().ok_or(Reason::NoRoute)?;
    let Some(rule) = route.tool(tool).filter(|rule| rule.rate_limit.is_some()) else {
        return Ok(());
    };
    let quotas = &mut context.findings.quotas;
    Box::pin(context.gateway.rates.take_for_tool(route, rule, identity, quotas)).await
}

impl From<Denial> for Refusal {
    fn from(denial: Denial) -> Self {
        Self::Http(denial)
    }
}
