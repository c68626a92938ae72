//! For generated configs, callers and changes, a new request, an open stream, `explain` and `diff` agree on who
//! gets in.

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read};

use aaf_tests::client::{Connection, Request};
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Ran;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::streams::assert_cut;

const SEED: u64 = 20;
const ROUNDS: usize = 10;
/// The last is only ever served by `/p/{*rest}`.
const AREAS: [&str; 3] = ["a", "b", "c"];
const SCOPE_SETS: [&str; 4] = [
    "[]",
    r#"["x:read"]"#,
    r#"["actions:read"]"#,
    r#"["x:read", "actions:read"]"#,
];

enum Credential {
    None,
    Key(Key),
    Token(String),
}

struct Caller {
    credential: Credential,
    /// How `explain` is told of this caller. `None` has it read the real credential.
    described: Option<&'static str>,
    /// The names under which `diff` can list this caller.
    listed_as: Vec<String>,
}

/// The parts of a config that a round may change.
struct Config {
    parts: BTreeMap<&'static str, String>,
}

impl Config {
    const PARTS: [&str; 6] = [
        "/p/a/{id}",
        "/p/b/{id}",
        "/p/{*rest}",
        "roles.reader",
        "jwt.oauth_clients.app",
        "agent_scopes",
    ];

    fn change(&mut self, part: &'static str, random: &mut StdRng) {
        let mut pick = |choices: &[&'static str]| *choices.choose(random).unwrap();
        let value = match part {
            "agent_scopes" => pick(&SCOPE_SETS[..2]).into(),
            _ if !part.starts_with('/') => pick(&SCOPE_SETS).into(),
            _ => match pick(&[
                "absent", "public", "posts", "guarded", "guarded", "guarded", "guarded", "guarded",
            ]) {
                "absent" => String::new(),
                "public" => "public = true".into(),
                "posts" => r#"public = true, methods = ["POST"]"#.into(),
                _ => format!(
                    "auth = {}, scopes = {}{}",
                    pick(&[
                        r#"["api_key"]"#,
                        r#"["jwt"]"#,
                        r#"["api_key", "jwt"]"#,
                        r#"["api_key", "jwt"]"#
                    ]),
                    pick(&SCOPE_SETS[..3]),
                    pick(&[
                        "",
                        "",
                        r#", aal = "aal2""#,
                        ", shadow = true",
                        ", require = { org = [\"globex\"] }",
                        ", allow_oauth_clients = false"
                    ]),
                ),
            },
        };
        self.parts.insert(part, value);
    }

    /// Each round has a route of its own, whose stream shows that the round's changes have taken effect. It names
    /// `GET`, since `diff` lists the methods that no route names as `OTHER`.
    fn text(&self, round: usize) -> String {
        let mut settings = String::from("scopes = [\"x:read\"]\n");
        let mut routes = format!(
            r#"{{ path = "/round-{round}/events", upstream = "firewall", public = true, methods = ["GET"] }}"#
        );
        for (part, value) in self.parts.iter().filter(|(_, value)| !value.is_empty()) {
            if part.starts_with('/') {
                routes += &format!(r#", {{ path = "{part}", upstream = "firewall", {value} }}"#);
            } else {
                settings += &format!("{part} = {value}\n");
            }
        }
        format!("{settings}routes = [{routes}]")
    }

    /// Leaves out the shipped routes and tests, which hundreds of commands would spend most of their time loading.
    fn install(&self, env: &TestEnv, round: usize) {
        let own: toml::Table = self.text(round).parse().unwrap();
        let mut whole: toml::Table = env.config_with(&self.text(round)).parse().unwrap();
        for shipped in ["tests", "groups", "key_api", "self_service", "console"] {
            whole.remove(shipped);
        }
        whole.insert("routes".into(), own["routes"].clone());
        env.write("gateway.toml", whole.to_string());
    }

    fn has_route_for(&self, area: &str) -> bool {
        self.parts
            .get(format!("/p/{area}/{{id}}").as_str())
            .is_some_and(|rule| !rule.is_empty())
    }
}

impl Caller {
    fn request(&self, gateway: &Gateway, target: &str) -> Request {
        let request = gateway.request(&format!("GET {target}"));
        match &self.credential {
            Credential::None => request,
            Credential::Key(key) => request.key(key),
            Credential::Token(token) => request.token(token),
        }
    }

    fn explain(&self, env: &TestEnv, path: &str) -> Value {
        let command = format!(
            "explain GET {path} --json {}",
            self.described.unwrap_or("--stdin")
        );
        match (&self.credential, self.described) {
            (Credential::Key(key), None) => Ran::with_input(&mut env.command(&command), &key.secret).json(),
            _ => env.run(&command).json(),
        }
    }
}

/// The first is the one whose key and controls the rounds change.
fn callers(env: &TestEnv) -> Vec<Caller> {
    let key = |options: &str| Credential::Key(env.create(&format!("--org acme {options}")));
    let reader = |mut claims: Value| {
        claims["app_metadata"] = json!({ "role": "reader" });
        Credential::Token(env.token(claims))
    };
    let caller = |credential, described, name: &str, suffix: &str| Caller {
        credential,
        described,
        listed_as: vec![name.into(), format!("{name}{suffix}")],
    };
    let person = "people in role reader";
    let app = "the OAuth client app for people in role reader";
    vec![
        Caller {
            credential: key("--name changing --type admin --scopes x:read"),
            described: None,
            listed_as: Vec::new(),
        },
        caller(Credential::None, Some(""), "anyone with no credential", ""),
        caller(
            key("--name plain --type agent"),
            Some("--type agent"),
            "agent keys",
            "",
        ),
        Caller {
            credential: key("--name wide --type agent --scopes x:read,actions:read,actions:write"),
            described: None,
            listed_as: Vec::new(),
        },
        caller(reader(json!({})), Some("--role reader"), person, " without MFA"),
        caller(
            reader(json!({ "aal": "aal2" })),
            Some("--role reader --aal aal2"),
            person,
            " with MFA",
        ),
        caller(
            reader(json!({ "client_id": "app" })),
            Some("--role reader --client-id app"),
            app,
            " without MFA",
        ),
    ]
}

/// Whether `diff` says that the caller gains or loses `GET` in this area. `None` if it says neither.
fn gain_by_diff(diff: &Value, caller: &Caller, sample: &str) -> Option<bool> {
    let is_about = |change: &&Value| {
        change["path"] == sample && change["methods"].as_array().unwrap().contains(&json!("GET"))
    };
    let change = diff["changes"].as_array().unwrap().iter().find(is_about)?;
    let lists = |field: &str| {
        caller
            .listed_as
            .iter()
            .any(|name| change[field].as_array().unwrap().contains(&json!(name)))
    };
    (lists("gains") || lists("loses")).then(|| lists("gains"))
}

/// `None` if the request is refused. Its first event has been read.
fn try_stream(request: Request) -> Option<Connection> {
    let mut stream = request.start();
    (stream.head().unwrap().status == 200).then(|| {
        stream.chunk().unwrap();
        stream
    })
}

fn is_open(stream: &mut Connection) -> bool {
    stream.socket.set_nonblocking(true).unwrap();
    let read = stream.socket.read(&mut [0]);
    stream.socket.set_nonblocking(false).unwrap();
    read.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

#[test]
fn a_request_a_stream_explain_and_diff_agree_on_who_gets_in() {
    let random = &mut StdRng::seed_from_u64(SEED);
    let mut config = Config {
        parts: BTreeMap::new(),
    };
    Config::PARTS
        .into_iter()
        .for_each(|part| config.change(part, random));
    config.parts.insert("agent_scopes", SCOPE_SETS[1].into());
    let env = TestEnv::new("");
    config.install(&env, 0);
    let gateway = env.serve();
    let callers = callers(&env);
    let Credential::Key(changing) = &callers[0].credential else {
        unreachable!()
    };
    let cells = Vec::from_iter(callers.iter().flat_map(|caller| AREAS.map(|area| (caller, area))));
    let stream_of = |caller: &Caller, area: &str| {
        try_stream(caller.request(&gateway, &format!("/p/{area}/events?100000")))
    };
    let mut streams = Vec::from_iter(cells.iter().map(|(caller, area)| stream_of(caller, area)));
    let mut outcomes = BTreeMap::<(bool, bool), usize>::new();

    for round in 1..=ROUNDS {
        let sentinel =
            try_stream(gateway.request(&format!("GET /round-{}/events?100000", round - 1))).unwrap();
        let had_route = AREAS.map(|area| config.has_route_for(area));
        std::fs::copy(env.path("gateway.toml"), env.path("old.toml")).unwrap();
        let command = match random.random_range(0..5) {
            0 => "agents suspend changing --org acme".into(),
            1 | 2 => "agents resume changing --org acme".into(),
            _ => format!(
                "keys edit {} --scopes {}",
                changing.id,
                ["x:read", "actions:read", "admin:*"].choose(random).unwrap()
            ),
        };
        env.run(&command).assert_success();
        gateway.await_poll();
        // A stream that this change has cut stays cut, whatever the reload then allows.
        for ((caller, area), stream) in cells.iter().zip(&mut streams).take(AREAS.len()) {
            if caller.request(&gateway, &format!("/p/{area}/plain")).status() != 200 {
                stream.take().into_iter().for_each(assert_cut);
            }
        }
        Config::PARTS
            .sample(random, 2)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|part| config.change(part, random));
        config.install(&env, round);
        gateway.reload();
        let diff = env.run("diff old.toml gateway.toml --json").json();
        assert_cut(sentinel);

        for (index, ((caller, area), stream)) in cells.iter().zip(&mut streams).enumerate() {
            let case = format!(
                "round {round}, caller {}, area {area}:\n{}",
                index / AREAS.len(),
                config.text(round)
            );
            let path = format!("/p/{area}/plain");
            let answer = caller.request(&gateway, &path).send();
            let (was_in, is_in) = (stream.is_some(), answer.status == 200);
            *outcomes.entry((was_in, is_in)).or_default() += 1;

            let explained = caller.explain(&env, &path);
            assert_eq!(
                explained["reason"],
                gateway.logged(&answer)["reason"],
                "explain, in {case}"
            );
            if !caller.listed_as.is_empty() {
                let has_own_route = had_route[index % AREAS.len()] || config.has_route_for(area);
                let sample = if has_own_route {
                    format!("/p/{area}/*")
                } else {
                    "/p/*".into()
                };
                let shift = (was_in != is_in).then_some(is_in);
                assert_eq!(
                    gain_by_diff(&diff, caller, &sample),
                    shift,
                    "diff, in {case}\n{diff:#}"
                );
            }
            match stream.take() {
                Some(lost) if !is_in => assert_cut(lost),
                Some(mut kept) => assert!(is_open(&mut kept), "a stream was cut, in {case}"),
                None => {}
            }
            *stream = stream_of(caller, area);
            assert_eq!(stream.is_some(), is_in, "{case}");
        }
    }
    assert!(
        outcomes.len() == 4 && outcomes.values().all(|count| *count >= 10),
        "too little was tried: {outcomes:?}"
    );
}
