//! The hosts of a URL, and the choice among them.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::net::lookup_host;
use tokio::time::timeout;
use tokio_postgres::Config;
use tokio_postgres::config::Host;

use super::PostgresConnection;
use crate::store::StoreError;
use crate::store::pool::ConnectError;

/// How long a host is tried alone before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const DEFAULT_PORT: u16 = 5432;
const KEEPALIVE_IDLE: Duration = Duration::from_secs(30);

pub(super) type Attempt = Result<PostgresConnection, ConnectError>;

/// One entry of the URL's list of hosts.
pub(super) struct Server {
    /// Its certificate must have this name.
    host: Host,
    /// From `hostaddr`, which takes the place of DNS.
    address: Option<IpAddr>,
    port: u16,
}

impl Server {
    pub fn all_of(url: &Config) -> Vec<Self> {
        let count = url.get_hosts().len().max(url.get_hostaddrs().len());
        let ports = url.get_ports();
        let server = |index: usize| {
            let address = url.get_hostaddrs().get(index).copied();
            let host = match (url.get_hosts().get(index), address) {
                (Some(Host::Tcp(name)), _) if !name.is_empty() => Host::Tcp(name.clone()),
                (_, Some(address)) => Host::Tcp(address.to_string()),
                (host, None) => host?.clone(),
            };
            let port = ports
                .get(index)
                .or(ports.first())
                .copied()
                .unwrap_or(DEFAULT_PORT);
            Some(Self { host, address, port })
        };
        (0..count).filter_map(server).collect()
    }

    /// The driver's settings for each address that this server has at present.
    pub async fn resolve(&self, url: &Config) -> std::io::Result<Vec<Config>> {
        let mut config = without_hosts(url);
        config.port(self.port);
        let name = match &self.host {
            Host::Tcp(name) => name,
            Host::Unix(folder) => return Ok(vec![config.host_path(folder).clone()]),
        };
        config.host(name);
        let addresses: Vec<IpAddr> = match self.address {
            Some(address) => vec![address],
            None => lookup_host((name.as_str(), self.port))
                .await?
                .map(|socket| socket.ip())
                .collect(),
        };
        Ok(addresses
            .into_iter()
            .map(|address| config.clone().hostaddr(address).clone())
            .collect())
    }
}

impl std::fmt::Display for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.host {
            Host::Tcp(name) => write!(f, "{name}:{}", self.port),
            Host::Unix(folder) => write!(f, "{}:{}", folder.display(), self.port),
        }
    }
}

/// Starts the attempts in their order, and returns the first connection that can write. One that cannot is
/// returned only if no better one has come by the end of the last head start.
///
/// The order is never changed by what worked last: nodes and commands must choose the same server.
pub(super) async fn first_writable(attempts: Vec<impl Future<Output = Attempt>>) -> Attempt {
    let mut waiting = attempts.into_iter();
    let mut running = FuturesUnordered::new();
    let mut read_only = None;
    let mut is_full = false;
    let mut causes: Vec<String> = Vec::new();
    loop {
        running.extend(waiting.next());
        match timeout(HEAD_START, running.next()).await {
            Ok(Some(Ok(connection))) if connection.is_writable => return Ok(connection),
            Ok(Some(Ok(connection))) => read_only = read_only.or(Some(connection)),
            Ok(Some(Err(error))) => {
                is_full |= matches!(error, ConnectError::Full(_));
                causes.push(error.to_string());
            }
            Ok(None) => break,
            Err(_) if waiting.len() == 0 && (read_only.is_some() || is_full) => break,
            Err(_) => {}
        }
    }
    causes.dedup();
    let error = StoreError::Unavailable(causes.join("; "));
    // The server that is full may be the writable one.
    if is_full {
        Err(ConnectError::Full(error))
    } else {
        read_only.ok_or(ConnectError::Failed(error))
    }
}

/// Copies the settings except for the hosts, since the driver has no way to remove one.
fn without_hosts(url: &Config) -> Config {
    let mut config = Config::new();
    config
        .application_name(url.get_application_name().unwrap_or("aaf-gateway"))
        .ssl_mode(url.get_ssl_mode())
        .ssl_negotiation(url.get_ssl_negotiation())
        .channel_binding(url.get_channel_binding())
        .target_session_attrs(url.get_target_session_attrs())
        .keepalives(url.get_keepalives())
        .keepalives_idle(url.get_keepalives_idle().min(KEEPALIVE_IDLE));
    if let Some(user) = url.get_user() {
        config.user(user);
    }
    if let Some(password) = url.get_password() {
        config.password(password);
    }
    if let Some(database) = url.get_dbname() {
        config.dbname(database);
    }
    if let Some(options) = url.get_options() {
        config.options(options);
    }
    if let Some(limit) = url.get_tcp_user_timeout() {
        config.tcp_user_timeout(*limit);
    }
    if let Some(interval) = url.get_keepalives_interval() {
        config.keepalives_interval(interval);
    }
    if let Some(retries) = url.get_keepalives_retries() {
        config.keepalives_retries(retries);
    }
    config
}
