//! Postgres. Each statement is unnamed and takes one round trip, and no state outlives a transaction,
//! so a transaction-mode pooler can stand in between.

mod connection;
mod driver;
mod hosts;

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;
use std::{fmt, io};

use rand::seq::SliceRandom;
use rustls::CertificateError;
use tokio::time::timeout;
use tokio_postgres::Config;
use tokio_postgres::config::{LoadBalanceHosts, SslNegotiation};
use tokio_postgres::error::SqlState;
use tokio_postgres_rustls::MakeRustlsConnect;

pub(super) use self::connection::PostgresConnection;
use self::hosts::{Attempt, Server, first_writable};
use super::pool::ConnectError;
use super::{Result, StoreError};
use crate::config::{Secret, Trust, tls_failure_in_words};
use crate::text::with_causes;

/// How long connecting to each host may take, unless the URL has `connect_timeout`.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How PgBouncer and Supavisor say that they are full, in lower case. They have no code for it.
const POOLER_IS_FULL: [&str; 3] = ["no more connections allowed", "max client", "maxclients"];

pub(super) const STANDBY: &str = "the server is a standby, which may lack the latest changes";

/// A database on one of the URL's hosts.
pub struct Postgres {
    url: Config,
    servers: Vec<Server>,
    tls: MakeRustlsConnect,
    /// The start time of the server that the newest connection reached.
    latest_server: Arc<AtomicI64>,
    pub schema: String,
}

impl Postgres {
    pub fn new(url: &Secret, schema: &str, trust: &Trust) -> Result<Self> {
        let url: Config = url
            .expose()
            .parse()
            .map_err(|_| StoreError::unusable("not a Postgres URL"))?;
        let mut tls = trust.client_config().map_err(StoreError::Unusable)?;
        // Postgres requires this of a direct handshake. In any other, a proxy that does not know it may refuse it.
        if url.get_ssl_negotiation() == SslNegotiation::Direct {
            tls.alpn_protocols = vec![b"postgresql".to_vec()];
        }
        Ok(Self {
            servers: Server::all_of(&url),
            url,
            tls: MakeRustlsConnect::new(tls),
            latest_server: Arc::default(),
            schema: schema.to_owned(),
        })
    }

    /// Prefers a writable server, and never returns a standby.
    pub async fn connect(&self) -> Attempt {
        let mut attempts: Vec<_> = self
            .servers
            .iter()
            .map(|server| self.connect_in_time(server))
            .collect();
        if self.url.get_load_balance_hosts() == LoadBalanceHosts::Random {
            attempts.shuffle(&mut rand::rng());
        }
        let connection = first_writable(attempts).await?;
        let previous = self
            .latest_server
            .swap(connection.server_started_at, Ordering::Relaxed);
        if previous != 0 && previous != connection.server_started_at {
            log::info!("the key store's server has changed or restarted, so older connections are closed");
        }
        Ok(connection)
    }

    async fn connect_in_time(&self, server: &Server) -> Attempt {
        let deadline = self.url.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT);
        let attempt = timeout(deadline, self.connect_to(server)).await;
        match attempt.unwrap_or_else(|_| Err(failed("connecting timed out".into()))) {
            Err(ConnectError::Failed(error)) if self.servers.len() > 1 => {
                Err(failed(format!("{server}: {error}")))
            }
            attempt => attempt,
        }
    }

    async fn connect_to(&self, server: &Server) -> Attempt {
        let resolved = server.resolve(&self.url).await;
        let addresses = resolved.map_err(|error| failed(format!("error connecting to server: {error}")))?;
        first_writable(
            addresses
                .iter()
                .map(|config| PostgresConnection::open(self, config))
                .collect(),
        )
        .await
    }
}

/// Where the database is, without the login.
impl fmt::Display for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let servers: Vec<String> = self.servers.iter().map(Server::to_string).collect();
        write!(f, "Postgres at {}", servers.join(", "))
    }
}

fn failed(cause: String) -> ConnectError {
    ConnectError::Failed(StoreError::Unavailable(cause))
}

fn connect_error(error: tokio_postgres::Error) -> ConnectError {
    let is_full = error.as_db_error().is_some_and(|refusal| {
        let message = refusal.message().to_lowercase();
        *refusal.code() == SqlState::TOO_MANY_CONNECTIONS
            || POOLER_IS_FULL.iter().any(|words| message.contains(words))
    });
    if is_full {
        ConnectError::Full(error.into())
    } else {
        ConnectError::Failed(error.into())
    }
}

/// Whether the server's certificate is signed by nobody whom the gateway trusts.
fn is_from_unknown_issuer(error: &tokio_postgres::Error) -> bool {
    let tls_error = error
        .source()
        .and_then(|cause| cause.downcast_ref::<io::Error>())
        .and_then(io::Error::get_ref)
        .and_then(|cause| cause.downcast_ref());
    matches!(
        tls_error,
        Some(rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer))
    )
}

impl From<tokio_postgres::Error> for StoreError {
    /// Leaves out the server's DETAIL, which quotes rows.
    fn from(error: tokio_postgres::Error) -> Self {
        let text = error.as_db_error().map_or_else(
            || tls_failure_in_words(with_causes(&error)),
            |error| error.message().to_owned(),
        );
        let advice = if is_from_unknown_issuer(&error) {
            "; name the server's CA in store.ca_file"
        } else {
            ""
        };
        Self::Unavailable(format!("{text}{advice}"))
    }
}
