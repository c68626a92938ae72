//! One run of wrk against one contender.

use aaf_tests::client::Request;
use aaf_tests::process::Ran;
use aaf_tests::project_file;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::callers::{key, key_line};
use crate::contenders::{Contender, pinned};
use crate::options::Bench;
use crate::race::Sample;

const WARMING_CONNECTIONS: usize = 32;

/// The requests to send, in the form that `wrk.lua` describes.
pub struct Traffic {
    file: NamedTempFile,
    lines: Vec<String>,
    body: usize,
    pub connections: usize,
    statuses: &'static [u16],
    /// Whether to stop before a line would be sent again.
    is_once: bool,
    /// The most requests a second.
    rate: Option<usize>,
}

impl Traffic {
    pub fn new(lines: impl IntoIterator<Item = String>, statuses: &'static [u16]) -> Self {
        let lines = Vec::from_iter(lines);
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, lines.join("\n")).unwrap();
        Self {
            file,
            lines,
            body: 0,
            connections: 64,
            statuses,
            is_once: false,
            rate: None,
        }
    }

    pub fn keys(numbers: impl Iterator<Item = usize>) -> Self {
        Self::new(numbers.map(|number| key_line(&key(number))), &[200])
    }

    pub fn with_body(self, body: usize) -> Self {
        Self { body, ..self }
    }

    pub fn over(self, connections: usize) -> Self {
        Self { connections, ..self }
    }

    pub fn once(self) -> Self {
        Self {
            is_once: true,
            ..self
        }
    }

    pub fn at_most(self, rate: Option<usize>) -> Self {
        Self { rate, ..self }
    }

    /// One turn, which starts at line `from`.
    pub fn send(&self, bench: &Bench, to: &Contender, from: usize) -> Sample {
        self.send_for(bench.seconds, bench, to, from)
    }

    pub fn send_for(&self, seconds: usize, bench: &Bench, to: &Contender, from: usize) -> Sample {
        // Each connection may have a request under way, and start another, before wrk stops.
        let most_answers = if self.is_once {
            self.lines.len() - 3 * self.connections
        } else {
            0
        };
        let pause_ms = self
            .rate
            .map_or(0, |rate| (self.connections * 1000).div_ceil(rate));
        let mut command = pinned(&bench.load_cores, "wrk");
        command
            .args(["-t1", "--timeout", "10s"])
            .args([format!("-c{}", self.connections), format!("-d{seconds}s")])
            .arg("-s")
            .arg(project_file("benches/wrk.lua"))
            .args([&to.url(), "--"])
            .arg(self.file.path())
            .args([from, self.body, most_answers, pause_ms].map(|number| number.to_string()));
        let before = to.cpu_times();
        let output = Ran::of(&mut command).assert_success();
        let cpu_micros = to.cpu_micros_since(&before);

        let result: Value = serde_json::from_str(output.lines().last().unwrap()).unwrap();
        let number = |name: &str| result[name].as_f64().unwrap();
        let is_right = |status: &String| self.statuses.contains(&status.parse().unwrap());
        let are_right = result["statuses"].as_object().unwrap().keys().all(is_right);
        assert!(
            are_right && number("broken") == 0.0 && number("requests") > 0.0,
            "{}: {result}",
            to.name
        );
        Sample {
            requests: number("requests") as usize,
            allowed: result["statuses"]["200"].as_u64().unwrap_or(0) as usize,
            per_second: number("requests") / number("micros") * 1e6,
            cpu_us: cpu_micros / number("requests"),
            p50_ms: number("p50") / 1000.0,
            p99_ms: number("p99") / 1000.0,
        }
    }

    /// Sends each line once, which fills the contender's caches.
    pub fn warm(&self, contender: &Contender) {
        std::thread::scope(|scope| {
            for share in self.lines.chunks(self.lines.len().div_ceil(WARMING_CONNECTIONS)) {
                scope.spawn(|| self.send_each(share, contender));
            }
        });
    }

    fn send_each(&self, lines: &[String], contender: &Contender) {
        let mut connection = contender.connect();
        for line in lines {
            let (path, header) = line.split_once(' ').unwrap();
            let (name, value) = header.split_once(": ").unwrap();
            let request = Request::new(contender.address, &format!("GET {path}")).header(name, value);
            let status = connection.exchange(&request).unwrap().status;
            assert!(self.statuses.contains(&status), "{}: {status}", contender.name);
        }
    }
}
