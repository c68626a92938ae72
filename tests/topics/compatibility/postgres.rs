//! The Postgres store that the release wrote.

use aaf_tests::env::TestEnv;
use aaf_tests::postgres::Postgres;

use super::{recorded, store};

#[test]
fn the_postgres_store_opens_whole() {
    let postgres = Postgres::start();
    postgres.sql(&recorded::text("postgres.sql"));
    let env = TestEnv::new("");
    env.write(
        "gateway.toml",
        recorded::config(&env, "").replace("sqlite:data/keys.db", &postgres.url()),
    );
    store::assert_opens_whole(&env, &recorded::json("postgres.json"));
}
