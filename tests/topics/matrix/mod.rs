//! Real clients against real servers, in each way to frame a request and each way to answer it.

mod cells;
mod clients;

use std::thread;

use aaf_tests::certs::Authority;
use aaf_tests::client::Connection;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use self::cells::Call;
use self::clients::Clients;
use crate::peers::Server;

const SEED: u64 = 9112;

fn serving(server: &Server, threads: usize) -> (TestEnv, Gateway, Authority) {
    let (env, gateway, authority) =
        crate::tls::serving(&format!("{}server.threads = {threads}", server.as_upstream()));
    env.write("body", cells::request_body());
    (env, gateway, authority)
}

#[track_caller]
fn assert_all_right(server: &Server, complaints: &[String], mut sent: Vec<String>) {
    assert!(
        complaints.is_empty(),
        "{} wrong answers:\n{}",
        complaints.len(),
        complaints.join("\n")
    );
    let mut handled = server.handled();
    handled.sort();
    sent.sort();
    let first_difference = handled.iter().zip(&sent).find(|(handled, sent)| handled != sent);
    assert_eq!(
        (first_difference, handled.len()),
        (None, sent.len()),
        "each handler runs once"
    );
}

/// With one thread there is one pool, so the second caller gets the connection that the cell left behind.
fn each_cell_alone(server: &Server) {
    let (env, gateway, authority) = serving(server, 1);
    let mut clients = Clients::start(&env, &gateway);
    let mut second_caller = Connection::open(gateway.address).with_tls(authority.client());
    let mut complaints = Vec::new();
    let mut sent = Vec::new();
    for call in cells::all().into_iter().map(Call::of) {
        complaints.extend(clients.run(std::slice::from_ref(&call)));
        // A POST, which no replay can rescue from a spoilt connection.
        let second_id = format!("after-{}", call.id);
        let second = gateway
            .request(&format!("POST /open/length?{second_id}"))
            .body("{}");
        let answer = second_caller.exchange(&second).unwrap();
        if (answer.status, answer.text()) != (200, second_id.repeat(100)) {
            complaints.push(format!(
                "the caller after {call:?} got {} {:.80}",
                answer.status,
                answer.text()
            ));
            second_caller = Connection::open(gateway.address).with_tls(authority.client());
        }
        sent.extend([call.id, second_id]);
    }
    assert_all_right(server, &complaints, sent);
}

fn all_cells_mixed(server: &Server) {
    let (env, gateway, _) = serving(server, 2);
    let mut cells = cells::all();
    cells.shuffle(&mut StdRng::seed_from_u64(SEED));
    let calls: Vec<Call> = cells.into_iter().map(Call::of).collect();
    let run_share = |share: &[Call]| {
        let mut clients = Clients::start(&env, &gateway);
        share
            .chunks(6)
            .flat_map(|at_once| clients.run(at_once))
            .collect::<Vec<_>>()
    };
    let (first, second) = calls.split_at(calls.len() / 2);
    let complaints = thread::scope(|scope| {
        let other = scope.spawn(|| run_share(first));
        [run_share(second), other.join().unwrap()].concat()
    });
    assert_all_right(
        server,
        &complaints,
        calls.into_iter().map(|call| call.id).collect(),
    );
}

#[test]
fn each_cell_against_node() {
    each_cell_alone(&Server::node());
}

#[test]
fn each_cell_against_uvicorn() {
    each_cell_alone(&Server::uvicorn());
}

#[test]
fn each_cell_against_gunicorn() {
    each_cell_alone(&Server::gunicorn());
}

#[test]
fn cells_mixed_against_node() {
    all_cells_mixed(&Server::node());
}

#[test]
fn cells_mixed_against_uvicorn() {
    all_cells_mixed(&Server::uvicorn());
}

#[test]
fn cells_mixed_against_gunicorn() {
    all_cells_mixed(&Server::gunicorn());
}
