//! Other people's HTTP servers, as upstreams. Their handlers are in `tests/peers`.

use std::net::TcpStream;
use std::process::Command;

use aaf_tests::process::{Process, Signal, children_of, free_port, send};
use aaf_tests::project_file;
use aaf_tests::wait::eventually;

pub struct Server {
    process: Process,
    port: u16,
}

impl Server {
    pub fn node() -> Self {
        Self::start("node server.js PORT")
    }

    pub fn uvicorn() -> Self {
        Self::start("uvicorn apps:asgi --port PORT --lifespan off --no-access-log --no-proxy-headers")
    }

    /// With threads, since its default worker keeps no connection open.
    pub fn gunicorn() -> Self {
        Self::start(
            "gunicorn apps:wsgi --bind 127.0.0.1:PORT --threads 8 --keep-alive 30 --no-control-socket",
        )
    }

    pub fn fastapi() -> Self {
        Self::start("uvicorn fastapi_app:app --port PORT")
    }

    pub fn express() -> Self {
        Self::start("node express-app.js PORT")
    }

    pub fn websockets() -> Self {
        Self::start("node ws-server.js PORT")
    }

    pub fn mcp() -> Self {
        Self::start("node mcp-server.js PORT")
    }

    pub fn openid_provider() -> Self {
        Self::start("node oidc-provider.js PORT")
    }

    /// The shop of `tests/peers/mcp`, on the second major version of the TypeScript SDK.
    pub fn mcp_shop() -> Self {
        Self::start("node mcp/server.js 2 PORT")
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    fn start(command_line: &str) -> Self {
        let port = free_port();
        let command_line = command_line.replace("PORT", &port.to_string());
        let (program, arguments) = command_line.split_once(' ').unwrap();
        let mut command = Command::new(program);
        command
            .args(arguments.split(' '))
            .current_dir(project_file("tests/peers"));
        Self::run(command, port)
    }

    /// Runs a command that takes its port as the last argument.
    pub fn listening(mut command: Command) -> Self {
        let port = free_port();
        command.arg(port.to_string());
        Self::run(command, port)
    }

    fn run(mut command: Command, port: u16) -> Self {
        let mut process = Process::start(command.env("PYTHONDONTWRITEBYTECODE", "1"));
        eventually("the server to listen", || {
            assert!(!process.has_ended(), "{}", process.stderr());
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        Self { process, port }
    }

    /// The line of a config that makes this the upstream.
    pub fn as_upstream(&self) -> String {
        format!(
            "upstreams.firewall.servers = [\"http://127.0.0.1:{}\"]\n",
            self.port
        )
    }

    /// The id of each request that its handler has begun on.
    pub fn handled(&self) -> Vec<String> {
        self.process.stdout().lines().map(String::from).collect()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Stopped first, so that it starts no worker in place of those that are killed.
        self.process.signal(Signal::STOP);
        for worker in children_of(self.process.id()) {
            send(worker, Signal::KILL);
        }
    }
}
