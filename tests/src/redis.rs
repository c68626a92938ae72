//! Real Redis servers: alone, under Sentinel, and as a Cluster.

use std::fs;
use std::net::TcpStream;
use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, Ran, Signal, free_port};
use crate::wait::eventually;

pub struct Redis {
    process: Option<Process>,
    pub port: u16,
    folder: TempDir,
    is_sentinel: bool,
}

impl Redis {
    /// `settings` are lines of `redis.conf`.
    pub fn start(settings: &str) -> Self {
        Self::create(
            &format!("save \"\"\nrdbcompression no\nrepl-diskless-sync-delay 0\n{settings}"),
            false,
        )
    }

    /// Watches `master` under the name `main`.
    pub fn sentinel(master: &Self) -> Self {
        let timing = "sentinel down-after-milliseconds main 1000\nsentinel failover-timeout main 3000";
        Self::create(
            &format!("sentinel monitor main 127.0.0.1 {} 1\n{timing}", master.port),
            true,
        )
    }

    pub fn cluster() -> [Self; 3] {
        let nodes =
            [(); 3].map(|()| Self::start(&format!("cluster-enabled yes\ncluster-port {}", free_port())));
        let addresses = nodes.iter().map(|node| format!("127.0.0.1:{}", node.port));
        Ran::of(
            Command::new("redis-cli")
                .args(["--cluster", "create"])
                .args(addresses)
                .arg("--cluster-yes"),
        )
        .assert_success();
        let is_formed = |node: &Self| node.call(&["cluster", "info"]).contains("cluster_state:ok");
        eventually("the cluster to form", || nodes.iter().all(is_formed));
        nodes
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub fn call(&self, words: &[&str]) -> String {
        Ran::of(
            Command::new("redis-cli")
                .args(["-p", &self.port.to_string()])
                .args(words),
        )
        .stdout
        .trim()
        .into()
    }

    pub fn names(&self, pattern: &str) -> Vec<String> {
        self.call(&["keys", pattern]).lines().map(String::from).collect()
    }

    /// How often it has been sent `command`, with or without success.
    pub fn calls_of(&self, command: &str) -> u32 {
        let statistics = self.call(&["info", "commandstats"]);
        let calls = statistics.split_once(&format!("cmdstat_{command}:calls="));
        calls.map_or(0, |(_, rest)| rest.split(',').next().unwrap().parse().unwrap())
    }

    /// Saves the data, which the next restart then brings back, and returns it.
    pub fn save(&self) -> Vec<u8> {
        assert_eq!(self.call(&["save"]), "OK");
        fs::read(self.folder.path().join("dump.rdb")).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        self.process.iter().for_each(|process| process.signal(signal));
    }

    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn restart(&mut self) {
        self.kill();
        let mut command = Command::new("redis-server");
        command
            .arg("./redis.conf")
            .args(self.is_sentinel.then_some("--sentinel"))
            .current_dir(&self.folder);
        let process = self.process.insert(Process::start(&mut command));
        eventually("Redis to listen", || {
            assert!(!process.has_ended(), "{}", process.stdout());
            TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        });
    }

    fn create(settings: &str, is_sentinel: bool) -> Self {
        let mut redis = Self {
            process: None,
            port: free_port(),
            folder: TempDir::new().unwrap(),
            is_sentinel,
        };
        let config = format!("bind 127.0.0.1\nport {}\n{settings}\n", redis.port);
        fs::write(redis.folder.path().join("redis.conf"), config).unwrap();
        redis.restart();
        redis
    }
}
