//! The WebSocket fields of a route.

use http::Method;

use super::Checker;
use crate::config::file;
use crate::policy::{Destination, Methods};

impl Checker<'_> {
    pub(super) fn check_websocket(
        &mut self,
        route: &file::Route,
        methods: Option<&Methods>,
        destination: &Destination,
    ) {
        let Some(flag) = route.websocket.if_true() else {
            if let Some(flag) = route.websocket_credentials.if_true() {
                self.missing(flag.span(), "`websocket_credentials` needs `websocket = true`");
            }
            if let Some(origin) = route.websocket_origins.first().filter(|_| route.mcp.is_none()) {
                self.missing(origin.span(), "`websocket_origins` needs `websocket = true`");
            }
            return;
        };
        if !matches!(destination, Destination::Upstream(_)) {
            self.report
                .error(flag.span(), "the gateway's own services take no WebSockets");
        }
        if methods.is_some_and(|methods| !methods.contains(&Method::GET)) {
            self.report.error(
                flag.span(),
                "a WebSocket starts with GET, which this route's `methods` lacks",
            );
        }
    }
}
