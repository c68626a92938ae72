//! Follows a page as its reader would. The first line of a fenced block says what to do with it:
//!
//! | Fence | The reader |
//! |---|---|
//! | `bash` | Runs it, and it must succeed. Variables carry over to later blocks |
//! | `text` or `json`, right after `bash` | Holds what that block printed to this, apart from keys, ids and times |
//! | `bash background` | Starts its one command as in another terminal, and waits for "is listening on" |
//! | `toml file=NAME`, `toml append=NAME` | Saves it, or adds it to the file. Any language will do. A running gateway is given time to reload |
//! | Any other, such as `console` | Only reads it |
//!
//! Each port of `127.0.0.1` on the page becomes a free one. `guides.rs` follows every guide in this way.

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::process::Command;

use aaf_tests::env::TestEnv;
use aaf_tests::process::{Process, Ran, binary, free_port};
use aaf_tests::project_text;
use aaf_tests::wait::eventually;
use serde_json::Value;

/// Each step has a shell of its own, and this file carries the variables from one to the next.
const VARIABLES: &str = "variables.sh";
const LOOPBACK: &str = "127.0.0.1:";

pub struct Reader<'a> {
    env: &'a TestEnv,
    steps: VecDeque<Step>,
    /// What the page has started. It is killed with the reader.
    programs: Vec<Process>,
}

#[derive(Debug)]
enum Step {
    Run { script: String, shown: Option<String> },
    Start { command: String },
    Save { name: String, text: String },
    Append { name: String, text: String },
}

impl<'a> Reader<'a> {
    pub fn of_page(env: &'a TestEnv, page: &str) -> Self {
        Self::with_ports(env, page, &[])
    }

    /// For a page that talks to servers of the test's own. Each pair is a port on the page, and the real one.
    pub fn with_ports(env: &'a TestEnv, page: &str, ports: &[(u16, u16)]) -> Self {
        Self::of_text(env, &on_free_ports(&project_text(page), ports))
    }

    /// Takes the text as it is, ports too.
    pub fn of_text(env: &'a TestEnv, text: &str) -> Self {
        env.write(VARIABLES, "");
        Self {
            env,
            steps: steps(text),
            programs: Vec::new(),
        }
    }

    pub fn set(&self, name: &str, value: &str) {
        self.output(&format!("{name}='{value}'"));
    }

    pub fn get(&self, name: &str) -> String {
        self.output(&format!("printf %s \"${name}\""))
    }

    /// Goes on through the next `bash` block, which must have `holding` in it, and returns what that printed.
    #[track_caller]
    pub fn run(&mut self, holding: &str) -> String {
        loop {
            let step = self.steps.pop_front().expect("the page has no more steps");
            if let Step::Run { script, .. } = &step {
                assert!(script.contains(holding), "the next step is {script}");
            }
            if let Some(printed) = self.take(step) {
                return printed;
            }
        }
    }

    /// Takes all the steps that are left, of which there must be some.
    #[track_caller]
    pub fn finish(mut self) {
        assert!(!self.steps.is_empty(), "the page has no steps");
        while let Some(step) = self.steps.pop_front() {
            self.take(step);
        }
    }

    #[track_caller]
    pub fn assert_finished(self) {
        assert!(
            self.steps.is_empty(),
            "these steps were not run: {:#?}",
            self.steps
        );
    }

    /// Returns what a `bash` block printed.
    #[track_caller]
    fn take(&mut self, step: Step) -> Option<String> {
        match step {
            Step::Run { script, shown } => {
                let printed = self.output(&script);
                if let Some(shown) = shown {
                    assert_same(&shown, &printed);
                }
                return Some(printed);
            }
            Step::Start { command } => {
                let mut program = Process::start(&mut self.shell(&format!("exec {command}")));
                program.announced("is listening on ");
                self.programs.push(program);
            }
            Step::Save { name, text } => self.save(&name, &text),
            Step::Append { name, text } => {
                let before = fs::read_to_string(self.env.path(&name)).unwrap();
                self.save(&name, &format!("{before}\n{text}"));
            }
        }
        None
    }

    fn save(&self, name: &str, text: &str) {
        let reloads = |gateway: &Process| gateway.stderr().matches("reloaded the config").count();
        let reads_it =
            |program: &&Process| name == "gateway.toml" && !program.stderr().contains("upstream-stub");
        let gateways = self.programs.iter().filter(reads_it);
        let before = Vec::from_iter(gateways.map(|gateway| (gateway, reloads(gateway))));
        self.env.write(name, format!("{text}\n"));
        for (gateway, count) in before {
            eventually("a reload", || reloads(gateway) > count);
        }
    }

    #[track_caller]
    fn output(&self, script: &str) -> String {
        let ran = Ran::of(&mut self.shell(script));
        assert_eq!(ran.code, 0, "{script}\n{}{}", ran.stdout, ran.stderr);
        ran.stdout
    }

    fn shell(&self, script: &str) -> Command {
        let gateway = binary("aaf-gateway");
        let binaries = gateway.parent().unwrap().display();
        let path = format!("{binaries}:{}", std::env::var("PATH").unwrap());
        let script = format!(". ./{VARIABLES}\nset -a\n{script}\nexport -p > {VARIABLES}");
        let mut shell = Command::new("bash");
        shell
            .args(["-euo", "pipefail", "-c", &script])
            .current_dir(&self.env.folder)
            .env_clear()
            .env("PATH", path);
        shell
    }
}

fn steps(page: &str) -> VecDeque<Step> {
    // Prose and fenced blocks alternate.
    let parts: Vec<&str> = page.split("```").collect();
    let shown_after = |index: usize| {
        let next = parts
            .get(index + 2)
            .filter(|_| parts[index + 1].trim().is_empty())?;
        next.strip_prefix("text\n")
            .or(next.strip_prefix("json\n"))
            .map(dedent)
    };
    let mut steps = VecDeque::new();
    for (index, block) in parts.iter().enumerate().skip(1).step_by(2) {
        let (fence, body) = block.split_once('\n').unwrap();
        let text = dedent(body);
        steps.push_back(match fence.split([' ', '=']).collect::<Vec<_>>()[..] {
            ["bash"] => Step::Run {
                script: text,
                shown: shown_after(index),
            },
            ["bash", "background"] => Step::Start { command: text },
            [_, "file", name] => Step::Save {
                name: name.into(),
                text,
            },
            [_, "append", name] => Step::Append {
                name: name.into(),
                text,
            },
            [_] => continue,
            _ => panic!("the reader does not know the fence `{fence}`"),
        });
    }
    steps
}

fn on_free_ports(text: &str, given: &[(u16, u16)]) -> String {
    let mut ports = BTreeMap::from_iter(given.iter().copied());
    let mut pieces = text.split(LOOPBACK);
    let mut moved = pieces.next().unwrap().to_owned();
    for piece in pieces {
        let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit());
        moved += &match piece[..piece.len() - rest.len()].parse() {
            Ok(port) => format!("{LOOPBACK}{}{rest}", ports.entry(port).or_insert_with(free_port)),
            Err(_) => format!("{LOOPBACK}{piece}"),
        };
    }
    moved
}

/// A page may lay JSON out for reading. Any other output must be the same line for line.
#[track_caller]
fn assert_same(shown: &str, printed: &str) {
    let shown = mask(shown);
    let printed = mask(printed);
    match serde_json::from_str::<Value>(&shown) {
        Ok(shown) => assert_eq!(shown, serde_json::from_str::<Value>(&printed).unwrap()),
        Err(_) => assert_eq!(shown.trim_end(), printed.trim_end()),
    }
}

/// Replaces what differs from run to run: keys, their ids and hints, request ids and times.
fn mask(text: &str) -> String {
    let is_separator = |c: char| c.is_whitespace() || matches!(c, '"' | ',');
    let mut masked = String::new();
    for piece in text.split_inclusive(is_separator) {
        let word = piece.trim_end_matches(is_separator);
        masked += placeholder(word).unwrap_or(word);
        masked += &piece[word.len()..];
    }
    masked
}

fn placeholder(word: &str) -> Option<&'static str> {
    let is_hex = |text: &str, length| text.len() == length && text.chars().all(|c| c.is_ascii_hexdigit());
    let is_key_id = |prefix| word.strip_prefix(prefix).is_some_and(|rest| is_hex(rest, 24));
    match word {
        _ if word.starts_with("aaf_...") => Some("HINT"),
        _ if word.starts_with("aaf_") => Some("KEY"),
        _ if is_key_id("key_") => Some("KEY_ID"),
        _ if is_key_id("key:key_") => Some("ACTOR"),
        _ if is_hex(word, 32) => Some("REQUEST_ID"),
        _ if word.parse::<jiff::Timestamp>().is_ok() => Some("TIME"),
        _ => None,
    }
}

/// Removes the indentation of a block in a list, which is that of its closing fence.
pub fn dedent(block: &str) -> String {
    let (body, indentation) = block.rsplit_once('\n').unwrap();
    let lines = body
        .lines()
        .map(|line| line.strip_prefix(indentation).unwrap_or(line));
    lines.collect::<Vec<_>>().join("\n")
}
