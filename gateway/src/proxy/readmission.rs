//! Admits a request again while it is under way: by the config in use, and for its caller as they are now.

use pingora::http::RequestHeader;

use super::Gateway;
use super::admission::request_of;
use super::connection_state::ConnectionState;
use super::context::RequestContext;
use super::sender::Sender;
use super::snapshot::Snapshot;
use crate::auth::{self, Caller, Findings};
use crate::clock::{Now, UnixTime};
use crate::policy::{Circumstances, Denial, Reason, Route};

/// What is kept of a request's first admission.
#[derive(Clone, Copy)]
pub(super) struct Readmission<'a> {
    pub gateway: &'a Gateway,
    connection: &'a ConnectionState,
    began: UnixTime,
    /// Whether a handshake went on as one.
    takes_websockets: bool,
}

/// A request that a new one like it would be let in as.
pub(super) struct Readmitted<'s> {
    pub route: &'s Route,
    /// `None` on a public route.
    pub caller: Option<Caller>,
    pub circumstances: Circumstances,
}

impl<'a> Readmission<'a> {
    pub fn of(context: &RequestContext<'a>) -> Self {
        Self {
            gateway: context.gateway,
            connection: context.connection,
            began: context.started.unix(),
            takes_websockets: context.takes_websockets(),
        }
    }

    /// Rates and sizes are not looked at: the request has been counted and measured.
    pub async fn run<'s>(
        self,
        head: &RequestHeader,
        snapshot: &'s Snapshot,
    ) -> Result<Readmitted<'s>, Denial> {
        let config = &snapshot.config;
        let now = Now::read();
        let mut sender = Sender::of_connection(self.connection, config);
        sender.read(head, self.connection, config);
        let mut circumstances = sender.circumstances(head, self.began);
        circumstances.now = now.unix();
        if let Some(websocket) = &mut circumstances.websocket {
            websocket.is_open = self.takes_websockets;
        }

        let request = request_of(head, circumstances, now);
        let mut findings = Findings::default();
        auth::admit(
            &config.policy,
            &self.gateway.authenticator(snapshot),
            &request,
            &mut findings,
        )
        .await?;
        Ok(Readmitted {
            route: snapshot.route(findings.route).ok_or(Reason::NoRoute)?,
            caller: findings.caller,
            circumstances,
        })
    }
}
