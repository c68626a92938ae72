//! curl and Node, as callers of a gateway with TLS.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::project_file;
use serde_json::{Value, json};

use super::cells::{Call, Client, Framing};

/// What a client says that it received.
#[derive(Debug)]
pub struct Outcome {
    /// 0 when no header came, and 1 when the client gave up waiting.
    pub status: u16,
    pub is_whole: bool,
    headers: BTreeMap<String, String>,
    pub body: String,
}

/// Node stays running, so that its connections are used again. The site has the body in the file `body`.
pub struct Clients {
    origin: String,
    folder: PathBuf,
    node: Child,
    node_output: BufReader<ChildStdout>,
}

impl Outcome {
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }
}

impl Clients {
    pub fn start(env: &TestEnv, gateway: &Gateway) -> Self {
        let origin = format!("https://localhost:{}", gateway.address.port());
        let mut node = Command::new("node")
            .arg(project_file("tests/peers/client.js"))
            .args([&origin, "ca.pem", "body"])
            .current_dir(&env.folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let node_output = BufReader::new(node.stdout.take().unwrap());
        Self {
            origin,
            folder: env.folder.path().into(),
            node,
            node_output,
        }
    }

    /// Sends all of them at once, and returns a complaint for each wrong answer.
    pub fn run(&mut self, calls: &[Call]) -> Vec<String> {
        let (by_node, by_curl): (Vec<&Call>, Vec<&Call>) =
            calls.iter().partition(|call| call.cell.client.is_node());
        let curls: Vec<Child> = by_curl.iter().map(|call| self.start_curl(call)).collect();
        let outcomes = self
            .ask_node(&by_node)
            .into_iter()
            .chain(curls.into_iter().map(read_curl));
        let judged = by_node
            .into_iter()
            .chain(by_curl)
            .zip(outcomes)
            .map(|(call, outcome)| call.judge(&outcome));
        judged.filter_map(Result::err).collect()
    }

    fn ask_node(&mut self, calls: &[&Call]) -> Vec<Outcome> {
        let describe = |call: &&Call| {
            json!({
                "method": call.method(),
                "path": call.path(),
                "framing": format!("{:?}", call.cell.framing),
                "is_http2": call.cell.client == Client::Node2,
            })
        };
        writeln!(
            self.node.stdin.as_ref().unwrap(),
            "{}",
            Value::from_iter(calls.iter().map(describe))
        )
        .unwrap();
        let mut line = String::new();
        self.node_output.read_line(&mut line).unwrap();
        let outcomes: Vec<Value> = serde_json::from_str(&line).unwrap();
        assert_eq!(outcomes.len(), calls.len());
        let read = |outcome: &Value| Outcome {
            status: outcome["status"].as_u64().unwrap() as u16,
            is_whole: outcome["is_whole"] == true,
            headers: (outcome["headers"].as_object().unwrap().iter())
                .filter_map(|(name, value)| Some((name.clone(), value.as_str()?.into())))
                .collect(),
            body: outcome["body"].as_str().unwrap().into(),
        };
        outcomes.iter().map(read).collect()
    }

    fn start_curl(&self, call: &Call) -> Child {
        let version = match call.cell.client {
            Client::Curl10 => "--http1.0",
            Client::Curl11 => "--http1.1",
            _ => "--http2",
        };
        let framing = match call.cell.framing {
            Framing::NoBody if call.method() == "HEAD" => "--head -o /dev/null",
            Framing::NoBody => "",
            Framing::NoLength => "-X POST",
            Framing::Length => "--data-binary @body -H Expect:",
            Framing::Chunks => "-X POST -T - -H Expect:",
            // HTTP/2 has no 100 Continue here, so curl must not wait long for one.
            Framing::Expect if version == "--http2" => {
                "--data-binary @body -H Expect:100-continue --expect100-timeout 0.01"
            }
            Framing::Expect => "--data-binary @body -H Expect:100-continue --expect100-timeout 60",
            Framing::EmptyPieces | Framing::Trailers => unreachable!("curl cannot send these"),
        };
        Command::new("curl")
            .args([
                "-s",
                "-m",
                "30",
                "--noproxy",
                "*",
                "--cacert",
                "ca.pem",
                "-D",
                "/dev/stderr",
                version,
            ])
            .args(framing.split_whitespace())
            .arg(format!("{}{}", self.origin, call.path()))
            .current_dir(&self.folder)
            .stdin(File::open(self.folder.join("body")).unwrap())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    }
}

fn read_curl(curl: Child) -> Outcome {
    const TIMED_OUT: i32 = 28;
    let output = curl.wait_with_output().unwrap();
    let heads = String::from_utf8_lossy(&output.stderr);
    let last_head = heads.trim_end().rsplit("\r\n\r\n").next().unwrap();
    let status = last_head
        .split(' ')
        .nth(1)
        .and_then(|status| status.parse().ok())
        .filter(|status| *status >= 200);
    let headers = last_head.lines().filter_map(|line| line.split_once(": "));
    Outcome {
        status: if output.status.code() == Some(TIMED_OUT) {
            1
        } else {
            status.unwrap_or(0)
        },
        is_whole: output.status.success(),
        headers: headers
            .map(|(name, value)| (name.to_lowercase(), value.into()))
            .collect(),
        body: String::from_utf8_lossy(&output.stdout).into(),
    }
}

impl Drop for Clients {
    fn drop(&mut self) {
        let _ = self.node.kill();
        let _ = self.node.wait();
    }
}
