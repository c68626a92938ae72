//! No sequence of mint, edit, rotate, suspend and revoke leaves a child with anything that its parent lacks.

use std::collections::BTreeSet;

use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::{me, revoke_itself, seconds, try_mint};

const SCOPES: [&str; 4] = ["actions:read", "policies:read", "audit:read", "admin:*"];
/// Each needs the scope in the same place above.
const ROUTES: [&str; 3] = ["GET /v1/actions", "GET /v1/policies", "GET /v1/audit"];
const STEPS: usize = 120;

struct Family {
    env: TestEnv,
    gateway: Gateway,
    random: StdRng,
    parents: Vec<Key>,
    children: Vec<Child>,
    /// Which kinds of outcome the checks have met.
    seen: BTreeSet<String>,
}

struct Child {
    key: Key,
    parent: Key,
    /// The answer to its minting.
    terms: Value,
    is_revoked: bool,
}

fn satisfies(scopes: &Value, scope: &str) -> bool {
    scopes
        .as_array()
        .unwrap()
        .iter()
        .any(|held| held == scope || held == "admin:*")
}

impl Family {
    fn some_scopes(&mut self) -> Vec<&'static str> {
        let count = self.random.random_range(1..=3);
        SCOPES.sample(&mut self.random, count).copied().collect()
    }

    fn one_of(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(&mut self.random).unwrap()
    }

    /// A step may be refused, as an edit that would extend a revoked key is.
    fn step(&mut self) {
        let newest = &self.parents[self.parents.len().saturating_sub(2)..];
        let parent = newest.choose(&mut self.random).unwrap().clone();
        let id = &parent.id;
        let command = match self.random.random_range(0..20) {
            0..=6 => return self.mint(parent),
            7 => return self.revoke_child(),
            8..=10 => format!("keys edit {id} --scopes {}", self.some_scopes().join(",")),
            11 | 12 => format!(
                "keys edit {id} --expires {}",
                self.one_of(&["10m", "2h", "never"])
            ),
            13 => format!("keys rotate {id} --overlap {}", self.one_of(&["0s", "20m"])),
            14 => {
                self.parents.push(self.env.admin("acme", "admin:*"));
                format!("keys revoke {id}")
            }
            15 => self
                .one_of(&[
                    "agents suspend operator --org acme",
                    "orgs suspend acme",
                    "agents set operator --org acme --allow-from 10.0.0.0/8",
                ])
                .into(),
            _ => {
                for lift in ["orgs resume acme", "agents resume operator --org acme"] {
                    self.env.run(lift).assert_success();
                }
                "agents set operator --org acme --allow-from none".into()
            }
        };
        let ran = self.env.run(&format!("{command} --json"));
        assert!(ran.code <= 1, "{command}: {}", ran.stderr);
        if ran.code == 0 && command.starts_with("keys rotate") {
            self.parents.push(Key::from(&ran.json()));
        }
        self.gateway.await_poll();
    }

    fn mint(&mut self, parent: Key) {
        let scopes = Some(self.some_scopes()).filter(|_| self.random.random_bool(0.5));
        let body = json!({ "label": "a", "scopes": scopes, "ttl": self.one_of(&["15m", "24h"]) });
        let answer = try_mint(&self.gateway, &parent, body);
        if answer.status == 201 {
            let terms = answer.json();
            self.children.push(Child {
                key: Key::from(&terms),
                parent,
                terms,
                is_revoked: false,
            });
        }
    }

    fn revoke_child(&mut self) {
        if let Some(child) = self.children.last_mut() {
            child.is_revoked |= revoke_itself(&self.gateway, &child.key).status == 200;
        }
    }

    /// Each child has exactly what both its own terms and its parent allow.
    fn check(&mut self, when: &str) {
        for child in self.children.iter().rev().take(8) {
            let of_parent = me(&self.gateway, &child.parent);
            let own = me(&self.gateway, &child.key);
            assert_eq!(
                own.status,
                if child.is_revoked { 401 } else { of_parent.status },
                "{when}"
            );
            self.seen
                .insert(format!("{} under {}", own.status, of_parent.status));
            if own.status != 200 {
                continue;
            }
            let of_parent = of_parent.json();
            let own = own.json();
            let ends = [&child.terms["expires_at"], &of_parent["expires_at"]];
            let end = ends.into_iter().filter(|end| !end.is_null()).map(seconds).min();
            assert_eq!(Some(seconds(&own["expires_at"])), end, "{when}");
            assert_eq!(own["limits"], of_parent["limits"], "{when}");
            let may =
                |scope| satisfies(&child.terms["scopes"], scope) && satisfies(&of_parent["scopes"], scope);
            assert_eq!(
                SCOPES.map(|scope| satisfies(&own["scopes"], scope)),
                SCOPES.map(may),
                "{when}"
            );
            for (route, scope) in ROUTES.into_iter().zip(SCOPES) {
                assert_eq!(
                    self.gateway.request(route).key(&child.key).status() == 200,
                    may(scope),
                    "{when}"
                );
            }
            let narrowed = ["scopes", "expires_at"]
                .into_iter()
                .filter(|field| own[field] != child.terms[field]);
            self.seen.extend(narrowed.map(|field| format!("less {field}")));
        }
    }
}

#[test]
fn no_sequence_leaves_a_child_with_anything_that_its_parent_lacks() {
    let seed = 1;
    let (env, gateway) = TestEnv::serving("log.access = false");
    let mut family = Family {
        parents: vec![env.admin("acme", "admin:*")],
        env,
        gateway,
        random: StdRng::seed_from_u64(seed),
        children: Vec::new(),
        seen: BTreeSet::new(),
    };
    for step in 0..STEPS {
        family.step();
        family.check(&format!("seed {seed}, step {step}"));
    }
    let all = [
        "200 under 200",
        "401 under 200",
        "401 under 401",
        "403 under 403",
        "less scopes",
        "less expires_at",
    ];
    assert!(
        all.iter().all(|outcome| family.seen.contains(*outcome)),
        "too little happened: {:?}",
        family.seen
    );
}
