//! The Postgres store that each release wrote.

use aaf_tests::env::TestEnv;
use aaf_tests::postgres::Postgres;

use super::recorded::Release;
use super::store;

#[test]
fn the_postgres_store_opens_whole() {
    for release in Release::each() {
        let postgres = Postgres::start();
        let dump = release.dump("postgres");
        postgres.sql(&dump.sql);
        let env = TestEnv::new("");
        env.write(
            "gateway.toml",
            release
                .config(&env, "")
                .replace("sqlite:data/keys.db", &postgres.url()),
        );
        store::assert_opens_whole(&env, &dump.contents);
    }
}
