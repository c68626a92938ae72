//! What `check` says of a certificate's dates.

use std::fs;

use aaf_tests::certs::{Authority, dated_pem};
use aaf_tests::env::TestEnv;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use super::pem_files::READERS;

fn in_days(days: i32) -> (i32, u8, u8) {
    let date = TimeZone::UTC.to_datetime(Timestamp::now()).date() + days.days();
    (
        date.year().into(),
        date.month().unsigned_abs(),
        date.day().unsigned_abs(),
    )
}

#[test]
fn check_warns_of_any_certificate_that_has_expired_or_will_within_14_days() {
    let env = TestEnv::new("");
    Authority::create().write_files(env.folder.path());
    let leaf = fs::read_to_string(env.path("cert.pem")).unwrap();
    let warnings = |reader: &str, from, until| {
        env.configure(reader);
        env.write("bundle.pem", leaf.clone() + &dated_pem(from, until));
        env.run("check --json").json()["warnings"].to_string()
    };
    let place = format!(
        "the certificate on line {} of this file",
        leaf.lines().count() + 1
    );
    let long_ago = (2020, 1, 1);
    for reader in READERS {
        let said = warnings(reader, long_ago, (2021, 2, 3));
        assert!(
            said.contains(&format!("{place} expired at 2021-02-03T00:00:00Z")),
            "{said}"
        );
    }
    let tls = READERS[0];
    assert!(warnings(tls, long_ago, in_days(14)).contains(&format!("{place} expires soon")));
    assert!(warnings(tls, in_days(2), in_days(90)).contains(&format!("{place} is not valid until")));
    for far_off in [in_days(16), (9999, 12, 31)] {
        assert!(!warnings(tls, long_ago, far_off).contains("certificate"));
    }
}
