//! One run of wrk against one contender.

use aaf_tests::process::Ran;
use aaf_tests::project_file;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::callers::{key, key_line};
use crate::contenders::{Contender, LOAD_CORE, pinned};

/// The requests to send, in the form that `wrk.lua` describes.
pub struct Traffic {
    file: NamedTempFile,
    pub lines: usize,
    pub body: usize,
    pub connections: usize,
    pub statuses: &'static [u64],
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub requests: usize,
    /// Those that got 200.
    pub allowed: usize,
    pub per_second: f64,
    pub cpu_us: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
}

impl Traffic {
    pub fn new(lines: impl IntoIterator<Item = String>, statuses: &'static [u64]) -> Self {
        let (file, lines) = (NamedTempFile::new().unwrap(), Vec::from_iter(lines));
        std::fs::write(&file, lines.join("\n")).unwrap();
        Self {
            file,
            lines: lines.len(),
            body: 0,
            connections: 64,
            statuses,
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

    /// Starts at line `from`.
    pub fn send(&self, to: &Contender, seconds: u64, from: usize) -> Sample {
        let mut command = pinned(LOAD_CORE, "wrk");
        command.args([
            "-t1",
            &format!("-c{}", self.connections),
            &format!("-d{seconds}s"),
            "--timeout",
            "10s",
            "-s",
        ]);
        command
            .arg(project_file("benches/wrk.lua"))
            .arg(format!("http://{}", to.address))
            .arg("--");
        command
            .arg(self.file.path())
            .args([from.to_string(), self.body.to_string()]);
        let cpu_before = to.cpu_micros();
        let result: Value =
            serde_json::from_str(Ran::of(&mut command).assert_success().lines().last().unwrap()).unwrap();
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
            cpu_us: (to.cpu_micros() - cpu_before) / number("requests"),
            p50_ms: number("p50") / 1000.0,
            p99_ms: number("p99") / 1000.0,
        }
    }

    /// Sends until every line has been answered at least once.
    pub fn warm(&self, contender: &Contender) {
        let mut sent = 0;
        while sent < self.lines + self.connections {
            sent += self
                .send(contender, 1, sent)
                .requests
                .saturating_sub(self.connections);
        }
    }
}
