//! A running `aaf-gateway serve`.

use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::time::Instant;

use serde_json::Value;

use crate::client::{Request, Response};
use crate::env::Key;
use crate::process::{self, Process, Signal};
use crate::wait::{eventually, ms, wait_for};

pub struct Gateway {
    pub process: Process,
    pub address: SocketAddr,
    pub admin: SocketAddr,
    /// The process that took over in an upgrade.
    pub successor: Option<u32>,
}

impl Gateway {
    pub fn start(command: &mut Command, access_log: Option<Stdio>) -> Self {
        let mut process = Process::start_with(command, access_log);
        let line = process.announced("is listening on ");
        let mut addresses = line
            .split("://")
            .skip(1)
            .map(|rest| rest.split(',').next().unwrap().parse().unwrap());
        Self {
            process,
            address: addresses.next().unwrap(),
            admin: addresses.next().unwrap(),
            successor: None,
        }
    }

    /// `line` is a method and a target.
    pub fn request(&self, line: &str) -> Request {
        Request::new(self.address, line)
    }

    /// The status that a key gets on a route that takes any.
    #[track_caller]
    pub fn try_key(&self, key: &Key) -> u16 {
        self.request("GET /any/thing").key(key).status()
    }

    #[track_caller]
    pub fn try_token(&self, token: &str) -> u16 {
        self.request("GET /any/thing").token(token).status()
    }

    pub fn admin_page(&self, path: &str) -> Response {
        Request::new(self.admin, &format!("GET {path}")).send()
    }

    /// The sum of the series whose name, without `aaf_gateway_`, and labels start with `series`.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        self.find_metric(series)
            .unwrap_or_else(|| panic!("there is no series {series}"))
    }

    pub fn find_metric(&self, series: &str) -> Option<f64> {
        let page = self.admin_page("/metrics").text();
        let start = format!("aaf_gateway_{series}");
        let rests = page
            .lines()
            .filter_map(|line| line.strip_prefix(&start))
            .filter(|rest| !rest.starts_with('_'));
        rests
            .filter_map(|rest| rest.rsplit(' ').next()?.parse::<f64>().ok())
            .reduce(|sum, value| sum + value)
    }

    #[track_caller]
    pub fn lookups(&self, tier: &str) -> f64 {
        self.metric(&format!("key_lookups_total{{tier=\"{tier}\"}}"))
    }

    #[track_caller]
    pub fn await_metric(&self, series: &str, value: f64) {
        eventually(&format!("{series} = {value}"), || {
            self.find_metric(series) == Some(value)
        });
    }

    /// Waits until the node has read all that is in the store's change log at this moment.
    #[track_caller]
    pub fn await_poll(&self) {
        // The metric is rounded down to a millisecond.
        let asked = Instant::now() + ms(1);
        eventually("a poll of the store", || {
            // Read before the metric, so that a shorter lag proves a poll that began after `asked`.
            let waited = asked.elapsed();
            self.metric("change_feed_lag_seconds") < waited.as_secs_f64()
        });
    }

    #[track_caller]
    pub fn await_log(&self, text: &str) {
        eventually(text, || self.process.stderr().contains(text));
    }

    pub fn access_log(&self) -> Vec<Value> {
        let text = self.process.stdout();
        let whole = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn logged(&self, response: &Response) -> Value {
        let id = response.headers.get("x-request-id").unwrap();
        wait_for("the access log line", || {
            self.access_log()
                .into_iter()
                .find(|line| line["request_id"] == id)
        })
    }

    /// Sends SIGHUP, and waits until a reload has been accepted.
    #[track_caller]
    pub fn reload(&self) {
        let reloads = || self.process.stderr().matches("\"reloaded ").count();
        let before = reloads();
        self.process.signal(Signal::HUP);
        eventually("a reload", || reloads() > before);
    }

    /// Sends SIGUSR2, and waits until the old process has gone.
    #[track_caller]
    pub fn upgrade(&mut self) {
        self.process.signal(Signal::USR2);
        self.await_successor();
    }

    /// Waits until a new process has taken over, and the old one has gone.
    #[track_caller]
    pub fn await_successor(&mut self) {
        self.successor = Some(wait_for("a successor", || {
            self.process
                .stderr()
                .split_once(" has taken over")?
                .0
                .rsplit(' ')
                .next()?
                .parse()
                .ok()
        }));
        assert!(self.process.wait().success());
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(id) = self.successor {
            process::send(id, Signal::KILL);
        }
    }
}
