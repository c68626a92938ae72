//! The operator and the callers of a fault run, who write down all that they do and see.

use std::net::SocketAddr;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Mutex, MutexGuard};
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::json;

use super::disk;
use super::history::{Answer, Credential, End, History, Life, Span};
use super::pauses::{Means, Switch};
use crate::client::Request;
use crate::env::{Key, TestEnv};
use crate::gateway::Gateway;
use crate::process::Ran;
use crate::unix_now;
use crate::wait::ms;

pub(super) const CREATE_KEY: &str = "keys create --json --org acme --name bot --type agent";
/// The agents that are shut out and let in again. Each has one key, made before any other.
const PAUSED_AGENTS: usize = 6;
const OVERLAP: Duration = Duration::from_secs(1);

pub(super) struct Traffic<'a> {
    pub env: &'a TestEnv,
    /// Held while a command runs, so that a fault can keep the operator waiting.
    pub operator: Mutex<()>,
    pub is_disk_full: AtomicBool,
    pub is_over: AtomicBool,
    history: Mutex<History>,
    /// Each node's public and admin address.
    addresses: Mutex<Vec<(SocketAddr, SocketAddr)>>,
    deadline: Instant,
}

impl<'a> Traffic<'a> {
    pub fn new(env: &'a TestEnv, nodes: &[Gateway], longest: Duration) -> Self {
        let traffic = Self {
            env,
            operator: Mutex::default(),
            is_disk_full: AtomicBool::new(false),
            is_over: AtomicBool::new(false),
            history: Mutex::default(),
            addresses: Mutex::default(),
            deadline: Instant::now() + longest,
        };
        traffic.send_to(nodes);
        for agent in 0..PAUSED_AGENTS {
            let key = env.create(&format!("--org acme --name paused-{agent} --type agent"));
            traffic.add(Credential::Key(key), None);
        }
        // One agent for each means starts shut out, so that even a slow run tries them all.
        (0..Means::ALL.len()).for_each(|agent| traffic.switch(agent));
        traffic
    }

    pub fn send_to(&self, nodes: &[Gateway]) {
        *self.addresses.lock().unwrap() = nodes.iter().map(|node| (node.address, node.admin)).collect();
    }

    pub fn history(&self) -> MutexGuard<'_, History> {
        self.history.lock().unwrap()
    }

    /// Records a violation unless `holds`.
    pub fn require(&self, holds: bool, violation: &str) {
        if !holds {
            self.history().violations.push(violation.into());
        }
    }

    pub fn command(&self, arguments: &str) -> Command {
        let command = self.env.command(arguments);
        if self.is_disk_full.load(SeqCst) {
            disk::with_no_room(&command)
        } else {
            command
        }
    }

    /// Makes keys, children and tokens, ends them in each way that there is, and shuts agents out for a while.
    pub fn operate(&self, mut random: StdRng) {
        let mut valid: Vec<usize> = Vec::new();
        let mut children: Vec<usize> = Vec::new();
        let mut switches = 0;
        while self.goes_on() {
            let turn = self.operator.lock().unwrap();
            let made = if random.random_bool(0.3) {
                self.switch(switches % PAUSED_AGENTS);
                switches += 1;
                None
            } else if valid.len() >= 5 && random.random_bool(0.6) {
                let life = valid.swap_remove(random.random_range(0..valid.len()));
                self.end(life, &mut random)
            } else if random.random_bool(0.3) {
                Some(self.sign_in())
            } else {
                self.create()
            };
            let parent = made.unwrap_or_else(|| random.random_range(0..PAUSED_AGENTS));
            children.extend(self.mint(parent, &mut random));
            if !children.is_empty() && random.random_bool(0.2) {
                let child = children.swap_remove(random.random_range(0..children.len()));
                self.end(child, &mut random);
            }
            drop(turn);
            valid.extend(made);
            sleep(ms(100));
        }
    }

    /// Uses mostly the newest credentials and the agents that are paused, since those are the ones that change.
    pub fn call(&self, node: usize, mut random: StdRng) {
        while self.goes_on() {
            let (address, admin) = self.addresses.lock().unwrap()[node];
            let count = self.history().lives.len();
            let oldest = if random.random_bool(0.7) {
                count.saturating_sub(20)
            } else {
                0
            };
            if random.random_bool(0.1) {
                self.probe(admin);
            } else if random.random_bool(0.2) {
                self.ask(address, random.random_range(0..PAUSED_AGENTS));
            } else {
                self.ask(address, random.random_range(oldest..count));
            }
            sleep(ms(5));
        }
    }

    /// Returns whether an answer came. A node that was killed gives none.
    pub fn ask(&self, address: SocketAddr, life: usize) -> bool {
        let request = match &self.history().lives[life].credential {
            Credential::Key(key) => Request::new(address, "GET /v1/actions").key(key),
            Credential::Token { token, .. } => Request::new(address, "GET /any/thing").token(token),
        };
        let sent = Instant::now();
        let Ok(response) = request.try_send() else {
            return false;
        };
        let answer = Answer {
            life,
            span: Span::since(sent),
            status: response.status,
        };
        self.history().answers.push(answer);
        true
    }

    fn goes_on(&self) -> bool {
        !self.is_over.load(SeqCst) && Instant::now() < self.deadline
    }

    fn probe(&self, admin: SocketAddr) {
        let sent = Instant::now();
        if let Ok(page) = Request::new(admin, "GET /readyz").try_send() {
            let probe = (Span::since(sent), page.json()["status"] == "ready");
            self.history().probes.push(probe);
        }
    }

    fn create(&self) -> Option<usize> {
        let begun = Instant::now();
        let ran = Ran::of(&mut self.command(CREATE_KEY));
        (ran.code == 0).then(|| self.add_key(ran, begun))
    }

    fn sign_in(&self) -> usize {
        let subject = format!("person-{}", self.history().lives.len());
        let token = self
            .env
            .token(json!({ "sub": subject, "exp": unix_now() + 86_400 }));
        self.add(Credential::Token { subject, token }, None)
    }

    /// `None` if `parent` is a token, or the node refuses.
    fn mint(&self, parent: usize, random: &mut StdRng) -> Option<usize> {
        let Credential::Key(key) = self.history().lives[parent].credential.clone() else {
            return None;
        };
        let request = self.to_any_node("POST /v1/auth/child-keys", random).key(&key);
        let begun = Instant::now();
        // With its scope named, so that a parent which lacks that mints nothing.
        let sent = request
            .json(json!({ "label": "run", "ttl": "24h", "scopes": ["actions:read"] }))
            .try_send();
        let minted = sent.ok().filter(|response| response.status == 201)?;
        let life = Life {
            credential: Credential::Key(Key::from(&minted.json())),
            creation: Some(Span::since(begun)),
            end: None,
            parent: Some(parent),
            switches: Vec::new(),
        };
        let lives = &mut self.history().lives;
        lives.push(life);
        Some(lives.len() - 1)
    }

    fn revoke_itself(&self, life: usize, key: &Key, random: &mut StdRng) {
        let request = self.to_any_node("POST /v1/auth/revoke", random).key(key);
        let begun = Instant::now();
        let end = |acknowledged| {
            Some(End {
                begun,
                acknowledged,
                overlap: None,
            })
        };
        self.history().lives[life].end = end(None);
        if request.try_send().is_ok_and(|response| response.status == 200) {
            self.history().lives[life].end = end(Some(Instant::now()));
        }
    }

    fn to_any_node(&self, line: &str, random: &mut StdRng) -> Request {
        let (address, _) = *self.addresses.lock().unwrap().choose(random).unwrap();
        Request::new(address, line)
    }

    /// Returns the successor, if a key was rotated.
    fn end(&self, life: usize, random: &mut StdRng) -> Option<usize> {
        let credential = self.history().lives[life].credential.clone();
        let is_child = self.history().lives[life].parent.is_some();
        let (arguments, overlap) = match credential {
            Credential::Token { subject, .. } => (format!("users revoke {subject}"), None),
            Credential::Key(key) if random.random_bool(if is_child { 0.5 } else { 0.2 }) => {
                self.revoke_itself(life, &key, random);
                return None;
            }
            Credential::Key(key) if !is_child && random.random_bool(0.5) => (
                format!("keys rotate {} --json --overlap {}s", key.id, OVERLAP.as_secs()),
                Some(OVERLAP),
            ),
            Credential::Key(key) => (format!("keys revoke {}", key.id), None),
        };
        let begun = Instant::now();
        self.history().lives[life].end = Some(End {
            begun,
            acknowledged: None,
            overlap,
        });
        let ran = Ran::of(&mut self.command(&arguments));
        if ran.code != 0 {
            return None;
        }
        self.history().lives[life].end = Some(End {
            begun,
            acknowledged: Some(Instant::now()),
            overlap,
        });
        overlap.map(|_| self.add_key(ran, begun))
    }

    /// Shuts an agent out, or lets it in again if the last command was to shut it out.
    fn switch(&self, agent: usize) {
        let shuts_out = self.history().lives[agent]
            .switches
            .last()
            .is_none_or(|last| !last.shuts_out);
        let means = Means::ALL[agent % Means::ALL.len()];
        let key_id = self.history().lives[agent].credential.name().to_owned();
        let arguments = means.command(shuts_out, &format!("paused-{agent}"), &key_id);
        let begun = Instant::now();
        let ran = Ran::of(&mut self.command(&arguments));
        self.history().lives[agent].switches.push(Switch {
            means,
            shuts_out,
            begun,
            acknowledged: (ran.code == 0).then(Instant::now),
        });
    }

    fn add_key(&self, issued: Ran, begun: Instant) -> usize {
        self.add(
            Credential::Key(Key::from(&issued.json())),
            Some(Span::since(begun)),
        )
    }

    fn add(&self, credential: Credential, creation: Option<Span>) -> usize {
        let lives = &mut self.history().lives;
        lives.push(Life {
            credential,
            creation,
            end: None,
            parent: None,
            switches: Vec::new(),
        });
        lives.len() - 1
    }
}
