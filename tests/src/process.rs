//! Child processes, their output, and ports for them.

use std::fs;
use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

pub use rustix::process::Signal;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, kill_process, setrlimit};
use serde_json::Value;
use socket2::{Domain, Socket, Type};
use tempfile::NamedTempFile;

use crate::wait::wait_for;

/// A running program, which is killed when this is dropped.
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

/// A program that has run to its end.
#[derive(Debug)]
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        Self::start_with(command, None)
    }

    /// `output` takes the place of the file that collects standard output.
    pub fn start_with(command: &mut Command, output: Option<Stdio>) -> Self {
        let stdout = NamedTempFile::new().unwrap();
        let stderr = NamedTempFile::new().unwrap();
        command.stdout(output.unwrap_or_else(|| stdout.reopen().unwrap().into()));
        command.stderr(stderr.reopen().unwrap()).stdin(Stdio::null());
        Self {
            child: spawn(command),
            stdout,
            stderr,
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        send(self.id(), signal);
    }

    pub fn stdout(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stdout).unwrap()).into()
    }

    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.stderr).unwrap()).into()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        wait_for("the process to end", || self.child.try_wait().unwrap())
    }

    /// Waits until standard error has a whole line with `marker`, and returns what follows the marker.
    #[track_caller]
    pub fn announced(&mut self, marker: &str) -> String {
        wait_for(marker, || {
            assert!(!self.has_ended(), "the process ended early: {}", self.stderr());
            Some(self.stderr().split_once(marker)?.1.split_once('\n')?.0.to_owned())
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let stderr = self.stderr();
            let lines: Vec<&str> = stderr.lines().collect();
            let last = lines[lines.len().saturating_sub(15)..].join("\n");
            eprintln!("--- the last words of process {}\n{last}", self.id());
        }
    }
}

impl Ran {
    pub fn of(command: &mut Command) -> Self {
        Self::with_input(command, "")
    }

    pub fn with_input(command: &mut Command, input: &str) -> Self {
        let mut child = spawn(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .stderr(Stdio::piped()),
        );
        // A program that fails early does not read it.
        let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        let output = child.wait_with_output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn assert_success(self) -> String {
        assert_eq!(self.code, 0, "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.assert_success()).unwrap()
    }

    /// Asserts exit status 1 with `cause` in the output, and returns all of the output.
    #[track_caller]
    pub fn fails(self, cause: &str) -> String {
        let said = self.stdout + &self.stderr;
        assert!(
            self.code == 1 && said.contains(cause),
            "wanted {cause:?}, got status {}:\n{said}",
            self.code
        );
        said
    }
}

/// A binary of this workspace, from the same build as the running one.
pub fn binary(name: &str) -> PathBuf {
    let own = std::env::current_exe().unwrap();
    let found = own
        .ancestors()
        .skip(1)
        .take(2)
        .map(|folder| folder.join(name))
        .find(|path| path.is_file());
    found.unwrap_or_else(|| panic!("{name} is not built: run `cargo build --workspace`"))
}

/// A port below the range that the kernel hands out, so it stays free while its server is restarted.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    wait_for("a free port", || {
        let offset = std::process::id() * 997 + NEXT.fetch_add(1, Ordering::Relaxed);
        let port = 10_000 + (offset % 20_000) as u16;
        // The probe does not listen. A child that another thread is starting holds a copy of it for a
        // moment, and a listening copy would keep the server from binding.
        let probe = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        probe.set_reuse_address(true).unwrap();
        probe
            .bind(&SocketAddr::from(([127, 0, 0, 1], port)).into())
            .ok()
            .map(|()| port)
    })
}

pub fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum,
            maximum,
        },
    )
    .unwrap();
}

/// Only for processes that this rig started, and their children.
/// The same command, run by a shell after `setup`.
pub fn in_shell(setup: &str, command: &Command) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("{setup}; exec \"$@\""), "sh"]);
    shell.arg(command.get_program()).args(command.get_args());
    shell
        .current_dir(command.get_current_dir().unwrap())
        .env_remove("AAF_GATEWAY_CONFIG");
    shell
}

pub fn send(id: u32, signal: Signal) {
    let _ = kill_process(Pid::from_raw(id as i32).unwrap(), signal);
}

pub fn children_of(parent: u32) -> Vec<u32> {
    let ids = fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    ids.filter(|id| status_number(*id, "PPid") == Some(parent.into()))
        .collect()
}

/// A number from `/proc/ID/status`, such as `VmRSS` in KiB.
pub fn status_number(id: u32, field: &str) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{id}/status")).ok()?;
    let value = status
        .lines()
        .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))?;
    value.split_whitespace().next()?.parse().ok()
}

fn spawn(command: &mut Command) -> Child {
    for name in ["http_proxy", "https_proxy", "all_proxy"] {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    command.spawn().unwrap_or_else(|error| {
        panic!(
            "cannot run {:?}: {error}; `make test` installs what tests need",
            command.get_program()
        )
    })
}
