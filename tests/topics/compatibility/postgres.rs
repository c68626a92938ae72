//! The Postgres store that the release wrote.

use aaf_tests::env::Site;
use aaf_tests::postgres::Postgres;

use super::{recorded, store};

#[test]
fn the_postgres_store_opens_whole() {
    let postgres = Postgres::start();
    postgres.sql(&recorded::text("postgres.sql"));
    let site = Site::new("");
    site.write("gateway.toml", recorded::config(&site, "").replace("sqlite:data/keys.db", &postgres.url()));
    store::assert_opens_whole(&site, &recorded::json("postgres.json"));
}
