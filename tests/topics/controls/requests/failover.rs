//! Suspensions that the store loses.

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::postgres::{Postgres, url_at};
use aaf_tests::process::Signal;
use aaf_tests::relay::Relay;
use aaf_tests::wait::{eventually, ms, throughout};

use super::change;

const LOST: &str = "store_history_lost_total";
const RESTORED: &str = "revocations_restored_total";

/// A store behind an address that can move.
struct Movable {
    env: TestEnv,
    address: Relay,
    primary: Postgres,
}

impl Movable {
    fn start() -> Self {
        let primary = Postgres::start();
        let address = Relay::to(primary.port);
        let env = TestEnv::new(&format!("store.url = \"{}\"", url_at(address.port)));
        Self {
            env,
            address,
            primary,
        }
    }

    /// A primary that has what this one has so far, and gets nothing more.
    fn fork(&self) -> Postgres {
        let standby = self.primary.standby();
        standby.catch_up_with(&self.primary);
        standby.stop_replicating();
        standby.promote();
        standby
    }

    fn fail_over_to(&mut self, new: Postgres) {
        self.primary.kill();
        self.address.point_at(new.port);
        self.primary = new;
    }
}

#[test]
fn a_lost_suspension_holds_all_along_and_is_written_again_once() {
    let mut site = Movable::start();
    let suspended = [
        site.env.agent(),
        site.env.create("--org globex --name bot --type agent"),
    ];
    let resumed = site.env.create("--org acme --name resumed --type agent");
    let nodes = [site.env.serve(), site.env.serve()];
    let lagging = site.fork();
    for command in [
        "agents suspend bot --org acme",
        "orgs suspend globex",
        "agents suspend resumed --org acme",
        "agents resume resumed --org acme",
    ] {
        change(&site.env, &nodes, command);
    }
    site.fail_over_to(lagging);
    throughout(ms(2000), || {
        for node in &nodes {
            assert!(suspended.iter().all(|key| node.try_key(key) != 200));
        }
    });
    nodes.iter().for_each(|node| node.await_metric(LOST, 1.0));
    let restored = || nodes.iter().map(|node| node.metric(RESTORED)).sum::<f64>();
    eventually("both to be written again", || restored() == 2.0);
    let newcomer = site.env.serve();
    for node in nodes.iter().chain([&newcomer]) {
        assert_eq!(suspended.each_ref().map(|key| node.try_key(key)), [403, 403]);
        assert_eq!(node.try_key(&resumed), 200);
    }
    change(&site.env, &nodes, "agents resume bot --org acme");
    assert_eq!(
        nodes.each_ref().map(|node| node.try_key(&suspended[0])),
        [200, 200]
    );
    assert_eq!(restored(), 2.0);
}

#[test]
fn a_lost_suspension_is_never_written_over_a_later_resume() {
    let mut site = Movable::start();
    let key = site.env.agent();
    let witness = site.env.create("--org acme --name witness --type agent");
    let node = site.env.serve();
    let lagging = site.fork();
    change(&site.env, [&node], "agents suspend bot --org acme");
    change(&site.env, [&node], "agents suspend witness --org acme");
    node.process.signal(Signal::STOP);
    site.fail_over_to(lagging);
    site.env.run("agents resume bot --org acme").assert_success();
    node.process.signal(Signal::CONT);
    node.await_metric(RESTORED, 1.0);
    let nodes = [node, site.env.serve()];
    nodes.iter().for_each(Gateway::await_poll);
    for node in &nodes {
        assert_eq!([node.try_key(&key), node.try_key(&witness)], [200, 403]);
    }
}
