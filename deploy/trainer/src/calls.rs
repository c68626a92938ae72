//! The requests to train on: mostly agents with keys, some people with tokens, and some who are refused.

use aaf_tests::env::TestEnv;
use aaf_tests::sha256_hex;
use serde_json::json;

const AGENTS: usize = 199;
const PEOPLE: usize = 53;

/// A request in no particular version of HTTP, and the status that it must get.
#[derive(Clone)]
pub struct Call {
    pub method: &'static str,
    pub target: String,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    pub status: u16,
}

impl Call {
    fn get(target: &str) -> Self {
        Self {
            method: "GET",
            target: target.into(),
            headers: vec![
                ("user-agent", "trainer/1".into()),
                ("accept", "application/json".into()),
            ],
            body: Vec::new(),
            status: 200,
        }
    }

    fn post(target: &str, length: usize) -> Self {
        let call = Self::get(target).header("content-type", "application/json");
        Self {
            method: "POST",
            body: vec![b'7'; length],
            ..call
        }
    }

    fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    fn key(self, key: &str) -> Self {
        self.header("x-agent-key", key)
    }

    fn token(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    fn refused(self, status: u16) -> Self {
        Self { status, ..self }
    }
}

pub fn keys_csv() -> String {
    let rows: String = (0..AGENTS)
        .map(|agent| format!("{},team-{},bot-{agent},agent\n", key(agent), agent % 7))
        .collect();
    format!("key,org,name,type\n{rows}")
}

pub fn mix(env: &TestEnv, count: usize) -> Vec<Call> {
    let sign_in = |person: usize| {
        env.token(json!({ "sub": format!("person-{person}"), "app_metadata": { "role": "approver" } }))
    };
    let tokens: Vec<String> = (0..PEOPLE).map(sign_in).collect();
    let expired = env.token(json!({ "exp": 1 }));
    let call = |number: usize| {
        let agent = key(number % AGENTS);
        let person = &tokens[number % PEOPLE];
        let action = format!("/v1/actions/act_{number}");
        // The stride scatters each kind's share of a hundred calls.
        match number * 37 % 100 {
            0..22 => Call::post("/v1/actions", 200 + number % 3000).key(&agent),
            22..28 => Call::post("/v1/actions", 600)
                .key(&agent)
                .header("x-agent-id", "planner"),
            28 => Call::post("/v1/actions", 40_000).key(&agent),
            29..49 => Call::get(&action).key(&agent),
            49..56 => Call::get("/v1/actions?status=pending").key(&agent),
            56..59 => Call::get("/v1/actions?limit=500").key(&agent),
            59..62 => Call::get("/v1/actions?follow=true").key(&agent),
            62..76 => Call::get("/v1/approvals")
                .token(person)
                .header("cookie", "theme=dark"),
            76..80 => Call::post(&format!("/v1/approvals/{number}/approve"), 80).token(person),
            80..83 => Call::get(&action).token(&sign_in(number)),
            83..85 => Call::get("/forgot-password"),
            85..91 => Call::get(&action).key("another-service's-key").refused(401),
            91..94 => Call::get(&action).key(&key(AGENTS + number)).refused(401),
            94..96 => Call::get(&action).refused(401),
            96 => Call::get("/v1/approvals").token(&expired).refused(401),
            97 => Call::get("/v1/audit").key(&agent).refused(403),
            _ => Call::get("/favicon.ico").refused(404),
        }
    };
    (0..count).map(call).collect()
}

fn key(agent: usize) -> String {
    format!("aaf_{}", &sha256_hex(&format!("agent {agent}"))[..43])
}
