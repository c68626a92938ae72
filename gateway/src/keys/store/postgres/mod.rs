//! Postgres. Each statement is unnamed and takes one round trip, and no state outlives a transaction,
//! so a transaction-mode pooler can stand in between.

use std::error::Error;
use std::fmt;
use std::time::Duration;

use bytes::BytesMut;
use tokio::task::AbortHandle;
use tokio_postgres::config::Host;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::value::{Row, Value};
use super::{Result, StoreError};
use crate::config::{Secret, Trust};
use crate::text::with_causes;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const CANCEL_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct Postgres {
    config: Config,
    tls: MakeRustlsConnect,
    pub schema: String,
}

pub(super) struct PostgresConnection {
    client: Client,
    driver: AbortHandle,
    tls: MakeRustlsConnect,
    pub table_prefix: String,
}

impl Postgres {
    pub fn new(url: &Secret, schema: &str, trust: &Trust) -> Result<Self> {
        let mut config: Config = url.expose().parse().map_err(|_| StoreError("not a Postgres URL".into()))?;
        config.keepalives_idle(Duration::from_secs(30));
        if config.get_application_name().is_none() {
            config.application_name("aaf-gateway");
        }
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(trust.client_config().map_err(StoreError)?),
            schema: schema.to_owned(),
        })
    }

    pub async fn connect(&self) -> Result<PostgresConnection> {
        let connecting = tokio::time::timeout(CONNECT_TIMEOUT, self.config.connect(self.tls.clone()));
        let (client, connection) =
            connecting.await.map_err(|_| StoreError("connecting timed out".into()))??;
        let driver = tokio::spawn(connection).abort_handle();
        Ok(PostgresConnection {
            client,
            driver,
            tls: self.tls.clone(),
            table_prefix: format!("\"{}\".", self.schema),
        })
    }
}

/// Where the database is, without the login.
impl fmt::Display for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.config.get_hosts().first() {
            Some(Host::Tcp(host)) => {
                write!(f, "Postgres at {host}:{}", self.config.get_ports().first().unwrap_or(&5432))
            }
            _ => f.write_str("Postgres"),
        }
    }
}

impl PostgresConnection {
    pub fn is_open(&self) -> bool {
        !self.client.is_closed()
    }

    /// Closing the socket does not stop a statement that waits for a lock, and enough of those would use up the
    /// server's connections. A pooler passes the cancellation on only while this connection is open.
    pub async fn cancel_and_close(self) {
        let cancel = async {
            self.client.cancel_token().cancel_query(self.tls.clone()).await?;
            self.client.batch_execute("").await
        };
        let _ = tokio::time::timeout(CANCEL_TIMEOUT, cancel).await;
    }

    pub async fn query(&self, sql: &str, parameters: &[Value]) -> Result<Vec<Row>> {
        self.query_typed(sql, parameters.iter().map(|value| (value, types_of(value).0)).collect()).await
    }

    /// `rows` lie end to end. Each column of them is one parameter, an array.
    pub async fn query_by_column(&self, sql: &str, rows: &[Value], width: usize) -> Result<Vec<Row>> {
        let column =
            |(index, first)| (Vec::from_iter(rows.iter().skip(index).step_by(width)), types_of(first).1);
        self.query_typed(sql, rows.iter().take(width).enumerate().map(column).collect()).await
    }

    async fn query_typed(&self, sql: &str, parameters: Vec<(impl ToSql + Sync, Type)>) -> Result<Vec<Row>> {
        let parameters: Vec<(&(dyn ToSql + Sync), Type)> =
            parameters.iter().map(|(value, kind)| (value as _, kind.clone())).collect();
        self.client.query_typed(sql, &parameters).await?.iter().map(from_postgres).collect()
    }
}

/// Left alone, the driver would wait for the answers that a frozen server still owes.
impl Drop for PostgresConnection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// Its own, and that of an array of it.
fn types_of(value: &Value) -> (Type, Type) {
    match value {
        Value::Int(_) => (Type::INT8, Type::INT8_ARRAY),
        Value::Text(_) => (Type::TEXT, Type::TEXT_ARRAY),
        Value::Bytes(_) => (Type::BYTEA, Type::BYTEA_ARRAY),
    }
}

impl ToSql for Value {
    fn to_sql(
        &self,
        kind: &Type,
        out: &mut BytesMut,
    ) -> std::result::Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Self::Int(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    /// Each variant checks for itself.
    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

fn from_postgres(row: &tokio_postgres::Row) -> Result<Row> {
    let values = row.columns().iter().enumerate().map(|(index, column)| {
        Ok(match *column.type_() {
            Type::INT8 => Value::Int(row.try_get(index)?),
            Type::BYTEA => row.try_get::<_, Option<_>>(index)?.map_or(Value::Int(None), Value::Bytes),
            _ => Value::Text(row.try_get(index)?),
        })
    });
    Ok(Row(values.collect::<Result<Vec<_>>>()?.into_iter()))
}

impl From<tokio_postgres::Error> for StoreError {
    /// Leaves out the server's DETAIL, which quotes rows.
    fn from(error: tokio_postgres::Error) -> Self {
        let text =
            error.as_db_error().map_or_else(|| with_causes(&error), |error| error.message().to_owned());
        let advice =
            if text.contains("UnknownIssuer") { "; name the server's CA in store.ca_file" } else { "" };
        Self(format!("{text}{advice}"))
    }
}
