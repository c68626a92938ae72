//! Where a request comes from, as one config has it.

use http::HeaderValue;
use http::header::ORIGIN;
use http::request::Parts;

use super::connection_state::ConnectionState;
use super::public_url::PublicUrl;
use super::{cors, websocket};
use crate::clock::UnixTime;
use crate::config::Config;
use crate::policy::{Circumstances, Client, ClientAddress, WebSocket};

/// The client, the page that it runs, and the address by which it reached the gateway.
pub(super) struct Sender {
    pub client: ClientAddress,
    /// The upstream's `X-Forwarded-For`, when trusted proxies stand before the gateway.
    pub chain: Option<HeaderValue>,
    pub is_trusted_proxy: bool,
    pub public_url: PublicUrl,
    /// The request's `Origin`, if the config allows it.
    pub origin: Option<HeaderValue>,
}

impl Sender {
    /// What is known with no request to read.
    pub fn of_connection(connection: &ConnectionState, config: &Config) -> Self {
        let client = if connection.hides_client(config) {
            Client::behind(ClientAddress::Unknown, &[connection.peer])
        } else {
            Client::behind(ClientAddress::Known(connection.peer), &[])
        };
        Self {
            client: client.address,
            chain: client.chain.and_then(|chain| chain.try_into().ok()),
            is_trusted_proxy: connection.is_trusted(config),
            public_url: PublicUrl::default(),
            origin: None,
        }
    }

    /// Adds what a request's headers say.
    pub fn read(&mut self, request: &Parts, connection: &ConnectionState, config: &Config) {
        let headers = &request.headers;
        if self.is_trusted_proxy {
            let client = match &config.server.client_address_header {
                Some(name) => Client::named_in(name, connection.peer, headers),
                None => config.server.trusted_proxies.client(connection.peer, headers),
            };
            self.client = client.address;
            self.chain = client.chain.and_then(|chain| chain.try_into().ok());
        }
        self.public_url = PublicUrl::of(
            request,
            connection.is_tls,
            self.is_trusted_proxy,
            &config.policy.routes,
        );
        if let Some(settings) = &config.cors {
            self.origin = headers
                .get(ORIGIN)
                .and_then(|origin| cors::allowed(settings, origin.as_bytes()));
        }
    }

    /// The circumstances of a request that has just arrived.
    pub fn circumstances(&self, request: &Parts, arrived: UnixTime) -> Circumstances {
        let websocket = websocket::is_handshake(request).then_some(WebSocket { is_open: false });
        Circumstances {
            client: self.client,
            began: arrived,
            now: arrived,
            websocket,
            is_origin_allowed: websocket::is_origin_allowed(&request.headers, self),
        }
    }
}
