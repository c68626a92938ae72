//! `balance = "caller"`.

mod mcp;

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use aaf_tests::client::Request;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::mock::{Mock, reply};
use aaf_tests::process::free_port;
use aaf_tests::wait::eventually;
use serde_json::json;

/// It answers with its port.
fn replica(port: u16) -> Mock {
    Mock::start(port, None, move |_, to| reply(to, 200, &port.to_string()))
}

fn by_caller<'a>(replicas: impl IntoIterator<Item = &'a Mock>) -> String {
    let servers: Vec<String> = replicas.into_iter().map(Mock::url).collect();
    format!("[upstreams.firewall]\nservers = {servers:?}\nbalance = \"caller\"\nhealth_interval = \"100ms\"")
}

#[track_caller]
fn server_of(request: &Request) -> u16 {
    request.send().expect(200).text().parse().unwrap()
}

#[test]
fn an_agent_a_person_or_an_address_has_one_server_on_every_node() {
    let replicas = [(); 3].map(|()| replica(free_port()));
    let (env, first) = TestEnv::serving(&by_caller(&replicas));
    env.configure(&by_caller(replicas.iter().rev()));
    let second = env.serve();
    let admin = env.admin("acme", "admin:*");
    let mut used = [(); 3].map(|()| BTreeSet::new());
    for number in 2..22 {
        let agent = json!({ "name": format!("bot-{number}"), "type": "agent" });
        let new_key = || {
            Key::from(
                &first
                    .request("POST /v1/keys")
                    .key(&admin)
                    .json(agent.clone())
                    .send()
                    .expect(201)
                    .json(),
            )
        };
        let new_token =
            |session| env.token(json!({ "sub": format!("person-{number}"), "session_id": session }));
        let pairs = [
            [&first, &second].map(|node| node.request("GET /any/a").key(&new_key())),
            [(&first, "a"), (&second, "b")]
                .map(|(node, session)| node.request("GET /any/a").token(&new_token(session))),
            [&first, &second].map(|node| node.request("GET /open/a").from(number)),
        ];
        for ([one, other], used) in pairs.into_iter().zip(&mut used) {
            let server = server_of(&one);
            assert_eq!([&one, &other].map(server_of), [server; 2]);
            used.insert(server);
        }
    }
    assert!(used.iter().all(|servers| servers.len() > 1), "{used:?}");
}

#[test]
fn only_the_callers_of_a_lost_server_move_and_they_return_with_it() {
    let mut replicas = Vec::from([(); 3].map(|()| replica(free_port())));
    let (_env, gateway) = TestEnv::serving(&by_caller(&replicas));
    let servers = || -> Vec<u16> {
        (2..30)
            .map(|host| server_of(&gateway.request("POST /open/a").from(host)))
            .collect()
    };
    let before = servers();
    let lost = before[0];
    replicas.retain(|replica| replica.address.port() != lost);
    gateway.await_metric("upstream_servers{state=\"unhealthy\"", 1.0);
    let during = servers();
    assert!(
        before
            .iter()
            .zip(&during)
            .all(|(was, is)| (was == is) == (*was != lost))
    );
    assert_eq!(servers(), during);
    replicas.push(replica(lost));
    eventually("the callers to return", || servers() == before);
}

#[test]
fn a_stale_connection_does_not_move_a_caller() {
    let drops_next = Arc::new(AtomicBool::new(false));
    let replicas = [(); 2].map(|()| {
        let port = free_port();
        let drops_next = Arc::clone(&drops_next);
        Mock::start(port, None, move |_, to| match drops_next.swap(false, SeqCst) {
            true => Err(ErrorKind::ConnectionAborted.into()),
            false => reply(to, 200, &port.to_string()),
        })
    });
    let (_env, gateway) = TestEnv::serving(&format!(
        "server.threads = 1\n{}\nidle_timeout = \"1m\"",
        by_caller(&replicas)
    ));
    let request = gateway.request("GET /open/a");
    let server = server_of(&request);
    drops_next.store(true, SeqCst);
    assert_eq!(server_of(&request), server);
    assert!(!drops_next.load(SeqCst));
}
