//! One connection to Postgres, and values on their way through it.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use bytes::BytesMut;
use tokio_postgres::types::{Format, IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::driver::Driver;
use super::{Postgres, STANDBY, connect_error};
use crate::store::pool::ConnectError;
use crate::store::value::{Row, Value};
use crate::store::{Result, StoreError};

const CANCEL_TIMEOUT: Duration = Duration::from_secs(1);

/// A connection to a server that was no standby when it was opened.
pub struct PostgresConnection {
    client: Client,
    /// This must come after `client`, since fields are dropped in order.
    _driver: Driver,
    tls: MakeRustlsConnect,
    pub(super) is_writable: bool,
    /// When the server started, in Unix microseconds. It tells one server from another.
    pub(super) server_started_at: i64,
    latest_server: Arc<AtomicI64>,
}

impl PostgresConnection {
    /// `config` names one address.
    pub(super) async fn open(
        postgres: &Postgres,
        config: &Config,
    ) -> std::result::Result<Self, ConnectError> {
        let (client, driver) = config
            .connect(postgres.tls.clone())
            .await
            .map_err(connect_error)?;
        let mut connection = Self {
            client,
            _driver: Driver::spawn(driver),
            tls: postgres.tls.clone(),
            is_writable: false,
            server_started_at: 0,
            latest_server: Arc::clone(&postgres.latest_server),
        };
        let sql = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only') = 'off', \
                   (extract(epoch FROM pg_postmaster_start_time()) * 1000000)::bigint";
        let server = connection
            .client
            .query_typed_one(sql, &[])
            .await
            .map_err(connect_error)?;
        let is_standby: bool = server.try_get(0).map_err(connect_error)?;
        if is_standby {
            return Err(ConnectError::Failed(StoreError::unavailable(STANDBY)));
        }
        connection.is_writable = server.try_get(1).map_err(connect_error)?;
        connection.server_started_at = server.try_get(2).map_err(connect_error)?;
        Ok(connection)
    }

    /// False once it is closed, or a newer connection has reached another server.
    pub fn is_current(&self) -> bool {
        !self.client.is_closed() && self.server_started_at == self.latest_server.load(Ordering::Relaxed)
    }

    /// Cancels the running statement, and then closes the connection. Closing alone does not stop a statement that
    /// waits for a lock, and enough of those would use up the server's connections. A pooler passes the cancellation on
    /// only while this connection is open.
    pub async fn cancel_and_close(self) {
        let cancel = async {
            self.client.cancel_token().cancel_query(self.tls.clone()).await?;
            self.client.batch_execute("").await
        };
        let _ = tokio::time::timeout(CANCEL_TIMEOUT, cancel).await;
    }

    pub async fn query(&self, sql: &str, parameters: &[Value]) -> Result<Vec<Row>> {
        self.query_typed(
            sql,
            parameters
                .iter()
                .map(|value| (value, types_of(value).0))
                .collect(),
        )
        .await
    }

    /// Runs a statement that takes one array for each column. `rows` holds the values row after row.
    pub async fn query_by_column(&self, sql: &str, rows: &[Value], width: usize) -> Result<Vec<Row>> {
        let column = |(index, first)| {
            (
                Vec::from_iter(rows.iter().skip(index).step_by(width)),
                types_of(first).1,
            )
        };
        self.query_typed(sql, rows.iter().take(width).enumerate().map(column).collect())
            .await
    }

    async fn query_typed(&self, sql: &str, parameters: Vec<(impl ToSql + Sync, Type)>) -> Result<Vec<Row>> {
        let parameters: Vec<(&(dyn ToSql + Sync), Type)> = parameters
            .iter()
            .map(|(value, kind)| (value as _, kind.clone()))
            .collect();
        self.client
            .query_typed(sql, &parameters)
            .await?
            .iter()
            .map(from_postgres)
            .collect()
    }
}

/// The Postgres type of a value, and the type of an array of such values.
fn types_of(value: &Value) -> (Type, Type) {
    match value {
        Value::Int(_) => (Type::INT8, Type::INT8_ARRAY),
        Value::Text(_) => (Type::TEXT, Type::TEXT_ARRAY),
        Value::Bytes(_) => (Type::BYTEA, Type::BYTEA_ARRAY),
        Value::Untyped(_) => (Type::UNKNOWN, Type::TEXT_ARRAY),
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
            Self::Untyped(text) => text.to_sql_checked(kind, out),
        }
    }

    /// Every type has a text form, whichever the server chooses.
    fn encode_format(&self, kind: &Type) -> Format {
        if *kind == Type::UNKNOWN {
            Format::Text
        } else {
            Format::Binary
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
            Type::BYTEA => row
                .try_get::<_, Option<_>>(index)?
                .map_or(Value::Int(None), Value::Bytes),
            _ => Value::Text(row.try_get(index)?),
        })
    });
    Ok(Row(values.collect::<Result<Vec<_>>>()?.into_iter()))
}
