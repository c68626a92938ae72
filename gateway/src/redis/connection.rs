//! One connection to Redis, whatever stands behind it: a server, Sentinels or a Cluster.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, ErrorKind, FromRedisValue,
    IntoConnectionInfo, ProtocolVersion, PushInfo, PushKind, RedisConnectionInfo, RedisResult,
    TlsCertificates, Value,
};
use tokio::sync::mpsc;

use crate::config::{RedisSettings, RedisTopology, Secret};

const SENTINEL_TIMEOUT: Duration = Duration::from_millis(500);

/// Carries commands and the subscription. Clones share it.
#[derive(Clone)]
pub(super) enum Connection {
    Server(MultiplexedConnection),
    Cluster(Box<ClusterConnection>),
}

/// The master's host and port, as a Sentinel gives them.
pub(super) type Master = (String, u16);

impl Connection {
    /// Connects and subscribes. RESP3 lets commands and messages share the connection.
    pub async fn open(
        settings: &RedisSettings,
        channel: &str,
        messages: mpsc::Sender<Vec<u8>>,
    ) -> RedisResult<(Self, Option<Master>)> {
        let on_push = move |push: PushInfo| {
            if push.kind == PushKind::Message
                && let Some(Value::BulkString(payload)) = push.data.into_iter().nth(1)
            {
                // A full queue loses the message, which the poll of the store makes up for.
                let _ = messages.try_send(payload);
            }
            Ok::<(), ()>(())
        };
        let mut nodes = settings
            .urls
            .iter()
            .map(|url| data_node(settings, url))
            .collect::<RedisResult<Vec<_>>>()?;
        if settings.topology == RedisTopology::Cluster {
            let mut builder = ClusterClient::builder(nodes)
                .use_protocol(ProtocolVersion::RESP3)
                .push_sender(on_push);
            builder = builder
                .tcp_settings(tcp())
                .retries(2)
                .connection_timeout(Duration::from_secs(1));
            if let Some(certificates) = certificates(settings) {
                builder = builder.certs(certificates);
            }
            let mut connection = builder.build()?.get_async_connection().await?;
            connection.subscribe(channel).await?;
            return Ok((Self::Cluster(Box::new(connection)), None));
        }
        let mut node = nodes
            .pop()
            .ok_or((ErrorKind::InvalidClientConfig, "no Redis URL"))?;
        let master = current_master(settings).await?;
        if let Some((host, port)) = master.clone() {
            let address = match node.addr() {
                ConnectionAddr::TcpTls { .. } => ConnectionAddr::TcpTls {
                    host,
                    port,
                    insecure: false,
                    tls_params: None,
                },
                _ => ConnectionAddr::Tcp(host, port),
            };
            node = node.set_addr(address);
        }
        let config = AsyncConnectionConfig::new()
            .set_push_sender(on_push)
            .set_response_timeout(None);
        let mut connection = client(settings, node)?
            .get_multiplexed_async_connection_with_config(&config)
            .await?;
        connection.subscribe(channel).await?;
        Ok((Self::Server(connection), master))
    }

    /// Has no deadline: the caller sets one.
    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> RedisResult<T> {
        match self.clone() {
            Self::Server(mut connection) => command.query_async(&mut connection).await,
            // Boxed, so that calls to a single server do not carry this future's size.
            Self::Cluster(mut connection) => Box::pin(command.query_async(&mut *connection)).await,
        }
    }
}

/// Asks the Sentinels one after another, each with a deadline, so that a frozen one hides none of the others.
/// `None` when there are no Sentinels.
pub(super) async fn current_master(settings: &RedisSettings) -> RedisResult<Option<Master>> {
    let RedisTopology::Sentinel { master } = &settings.topology else {
        return Ok(None);
    };
    let mut failure = (ErrorKind::Client, "no Sentinel knows this master").into();
    for url in &settings.urls {
        let ask = async {
            let sentinel = client(settings, url.expose().into_connection_info()?)?;
            let mut connection = sentinel.get_multiplexed_async_connection().await?;
            redis::cmd("SENTINEL")
                .arg("GET-MASTER-ADDR-BY-NAME")
                .arg(master)
                .query_async(&mut connection)
                .await
        };
        match tokio::time::timeout(SENTINEL_TIMEOUT, ask).await {
            Ok(Ok(Some(address))) => return Ok(Some(address)),
            Ok(Err(error)) => failure = error,
            Ok(Ok(None)) | Err(_) => {}
        }
    }
    Err(failure)
}

fn data_node(settings: &RedisSettings, url: &Secret) -> RedisResult<ConnectionInfo> {
    let node = url.expose().into_connection_info()?;
    let mut login = match settings.topology {
        // The password in a Sentinel's URL is that Sentinel's own.
        RedisTopology::Sentinel { .. } => RedisConnectionInfo::default(),
        _ => node.redis_settings().clone(),
    };
    if let Some(username) = &settings.username {
        login = login.set_username(username);
    }
    if let Some(password) = &settings.password {
        login = login.set_password(password.expose());
    }
    Ok(node
        .set_redis_settings(login.set_protocol(ProtocolVersion::RESP3))
        .set_tcp_settings(tcp()))
}

fn client(settings: &RedisSettings, node: ConnectionInfo) -> RedisResult<Client> {
    match certificates(settings).filter(|_| matches!(node.addr(), ConnectionAddr::TcpTls { .. })) {
        Some(certificates) => Client::build_with_tls(node, certificates),
        None => Client::open(node),
    }
}

fn certificates(settings: &RedisSettings) -> Option<TlsCertificates> {
    let pem = &settings.trust.pem;
    (!pem.is_empty()).then(|| TlsCertificates {
        client_tls: None,
        root_cert: Some(pem.clone()),
    })
}

fn tcp() -> TcpSettings {
    TcpSettings::default().set_nodelay(true)
}
