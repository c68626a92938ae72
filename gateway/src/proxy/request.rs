//! One request, from its header to the end of its answer.

use http::Version;

use super::admission::{self, Admitted};
use super::client::Client;
use super::connection_state::ConnectionState;
use super::context::{Ending, RequestContext};
use super::forward::forward;
use super::timer::Timer;
use super::{Gateway, built_in, mcp, respond};
use crate::clock::Now;
use crate::policy::Reason;

/// Serves HTTP/1 and HTTP/2 clients alike. `arrived` is when the header was in.
pub(super) async fn serve(
    gateway: &Gateway,
    connection: &ConnectionState,
    client: &mut impl Client,
    timer: &mut Timer,
    arrived: Now,
) {
    let snapshot = gateway.snapshot.load_full();
    let context = &mut RequestContext::new(gateway, &snapshot, connection, arrived);
    context.read_client_info(client.request());

    let admitted = admission::admit(client.request(), context).await;
    // An HTTP/2 connection carries other requests beside this one, so no one request ties it up.
    let place = (client.request().version != Version::HTTP_2).then(|| gateway.room.busy_client());
    let has_no_place = matches!(place, Some(None)) && !context.is_lifeline();

    // What is rare is boxed, so that the future of every other request stays small.
    let reply = match admitted {
        Ok(Admitted::Request(_)) if has_no_place => {
            client.close_after_answer();
            Err(Reason::ConnectionLimit.into())
        }
        Err(denial) => Err(denial),
        Ok(Admitted::Preflight(reply)) => Ok(*reply),
        Ok(Admitted::Request(permit)) => match context.upstream() {
            None => Box::pin(built_in::answer(&permit, client, context, timer)).await,
            Some(upstream) if context.is_mcp() => {
                return Box::pin(mcp::serve(&permit, upstream, client, context, timer)).await;
            }
            Some(upstream) => match forward(&permit, upstream, client, context, timer).await {
                Ok(()) => return context.ending = Ending::Answered,
                Err(failure) => return Box::pin(respond::fail(client, context, timer, failure)).await,
            },
        },
    };
    respond::send(client, context, timer, reply).await;
}

/// Counts and logs a request that its client took back before it could be served.
pub(super) fn record_cancelled(gateway: &Gateway, connection: &ConnectionState, client: &impl Client) {
    let snapshot = gateway.snapshot.load();
    RequestContext::new(gateway, &snapshot, connection, Now::read()).read_client_info(client.request());
}
