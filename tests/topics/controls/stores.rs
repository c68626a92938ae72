//! An empty store of either kind, for tests that run on both.

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::postgres::Postgres;
use serde_json::Value;

pub struct Store {
    pub env: TestEnv,
    pub postgres: Option<Postgres>,
}

macro_rules! on_both_stores {
    ($($test:ident),* $(,)?) => {
        mod sqlite { $(#[test] fn $test() { super::$test(&super::Store::sqlite()) })* }
        mod postgres { $(#[test] fn $test() { super::$test(&super::Store::postgres()) })* }
    };
}
pub(crate) use on_both_stores;

impl Store {
    pub fn sqlite() -> Self {
        Self {
            env: TestEnv::new(""),
            postgres: None,
        }
    }

    pub fn postgres() -> Self {
        let postgres = Postgres::start();
        Self {
            env: TestEnv::new(&format!("store.url = \"{}\"", postgres.url())),
            postgres: Some(postgres),
        }
    }

    /// `@` stands before the name of a table.
    pub fn execute(&self, sql: &str) {
        match &self.postgres {
            Some(postgres) => drop(postgres.sql(&sql.replace('@', "aaf_gateway."))),
            None => {
                std::fs::create_dir_all(self.env.path("data")).unwrap();
                let connection = rusqlite::Connection::open(self.env.path("data/keys.db")).unwrap();
                connection.execute_batch(&sql.replace('@', "")).unwrap();
            }
        }
    }

    /// How many `rows` there are: a table, and perhaps a condition.
    pub fn count(&self, rows: &str) -> i64 {
        let sql = format!("SELECT count(*) FROM {rows}");
        match &self.postgres {
            Some(postgres) => postgres.sql(&sql.replace('@', "aaf_gateway.")).parse().unwrap(),
            None => {
                let connection = self.env.sqlite("data/keys.db");
                connection
                    .query_row(&sql.replace('@', ""), [], |row| row.get(0))
                    .unwrap()
            }
        }
    }

    #[track_caller]
    pub fn json(&self, command: &str) -> Value {
        self.env.run(&format!("{command} --json")).json()
    }

    /// One field of each item that a command lists.
    #[track_caller]
    pub fn column(&self, command: &str, field: &str) -> Vec<Value> {
        let items = self.json(command);
        items
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item[field].clone())
            .collect()
    }

    #[track_caller]
    pub fn key(&self, key: &Key) -> Value {
        self.json(&format!("keys show {}", key.id))
    }

    /// Imports `count` agents of `org`, named `bot-0` and on.
    #[track_caller]
    pub fn import_agents(&self, org: &str, count: usize) {
        let rows: String = (0..count)
            .map(|number| format!("aaf_{org}_{number},{org},bot-{number},agent\n"))
            .collect();
        self.env.write("agents.csv", format!("key,org,name,type\n{rows}"));
        self.env.run("keys import agents.csv").assert_success();
    }
}
