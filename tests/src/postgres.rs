//! A real Postgres server, its standbys, and PgBouncer in front of it.

mod login;
mod template;

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

use self::template::Template;
use crate::certs::Authority;
use crate::process::{self, Process, Ran, Signal, children_of, free_port};
use crate::wait::eventually;

/// Postgres and PgBouncer refuse to run as root.
const NOBODY: u32 = 65534;
pub const PASSWORD: &str = "the-postgres-password";

/// What `initdb` makes. Every server starts from a copy, so all have one system identifier.
static EMPTY_DATA: LazyLock<Template> = LazyLock::new(|| {
    let postgres = Postgres::without_data(None);
    let options = "-D data -U postgres --pwfile=password --no-sync -E UTF8 --no-locale -A scram-sha-256";
    Ran::of(postgres.command(&program("initdb")).args(options.split(' '))).assert_success();
    Template::read(&postgres.folder.path().join("data"))
});

pub struct Postgres {
    process: Option<Process>,
    pub port: u16,
    folder: TempDir,
    has_tls: bool,
}

impl Postgres {
    pub fn start() -> Self {
        Self::create(None)
    }

    /// Takes no connection without TLS.
    pub fn with_tls(authority: &Authority) -> Self {
        Self::create(Some(authority))
    }

    pub fn url(&self) -> String {
        url_at(self.port)
    }

    #[track_caller]
    pub fn sql(&self, statements: &str) -> String {
        psql(&self.url(), statements).assert_success().trim().into()
    }

    /// PgBouncer in transaction mode with few server connections, and its URL.
    pub fn pooler(&self) -> (Process, String) {
        let port = free_port();
        let config = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user=postgres password={PASSWORD}\n[pgbouncer]\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
             pool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 1\n",
            self.port
        );
        fs::write(self.folder.path().join("pgbouncer.ini"), config).unwrap();
        let mut process = Process::start(self.command(Path::new("pgbouncer")).arg("pgbouncer.ini"));
        process.announced("process up");
        (process, url_at(port))
    }

    /// Gives a user a password that is quick to log in with.
    pub fn set_password(&self, user: &str, password: &str) {
        self.sql(&format!(
            "ALTER USER {user} PASSWORD '{}'",
            login::verifier(password)
        ));
    }

    /// Locks tables against all use, until the result is dropped.
    #[track_caller]
    pub fn lock(&self, tables: &str) -> Process {
        let take = format!("SET client_connection_check_interval = 50; BEGIN; LOCK {tables}");
        let mut psql = Command::new(program("psql"));
        psql.args([&self.url(), "-X", "-v", "ON_ERROR_STOP=1"]);
        for step in [&take, "\\warn locked", "SELECT pg_sleep(120)"] {
            psql.args(["-c", step]);
        }
        let mut holder = Process::start(&mut psql);
        holder.announced("locked");
        holder
    }

    /// Adds a user who may create a schema, and to whom limits on connections apply. It logs in with a plain password.
    pub fn add_user(&self, name: &str) {
        let path = self.folder.path().join("data/pg_hba.conf");
        let rules = fs::read_to_string(&path).unwrap();
        fs::write(path, format!("host all {name} 127.0.0.1/32 password\n{rules}")).unwrap();
        self.sql(&format!(
            "CREATE USER {name} PASSWORD '{PASSWORD}'; GRANT CREATE ON DATABASE postgres TO {name}; SELECT pg_reload_conf()"
        ));
    }

    /// A streaming standby of this server, which must be one without TLS.
    pub fn standby(&self) -> Self {
        let mut standby = Self::without_data(None);
        let options = "-D data --checkpoint=fast --no-sync --write-recovery-conf -d";
        Ran::of(
            standby
                .command(&program("pg_basebackup"))
                .args(options.split(' '))
                .arg(self.url()),
        )
        .assert_success();
        standby.restart();
        standby
    }

    /// Waits until this standby has replayed all that `primary` has written so far.
    #[track_caller]
    pub fn catch_up_with(&self, primary: &Self) {
        let position = primary.sql("SELECT pg_current_wal_flush_lsn()");
        let has_replayed = format!("SELECT pg_last_wal_replay_lsn() >= '{position}'");
        eventually("the standby to catch up", || self.sql(&has_replayed) == "t");
    }

    /// This standby receives nothing more, so it lacks whatever its primary commits from here on.
    #[track_caller]
    pub fn stop_replicating(&self) {
        self.sql("ALTER SYSTEM SET primary_conninfo = ''; SELECT pg_reload_conf()");
        eventually("replication to stop", || {
            self.sql("SELECT count(*) FROM pg_stat_wal_receiver") == "0"
        });
    }

    /// Makes this standby a primary.
    #[track_caller]
    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    /// Restarts this server as a standby that follows nobody, as an old primary may come back after a failover.
    pub fn demote(&mut self) {
        self.kill();
        let data = self.folder.path().join("data");
        fs::write(data.join("standby.signal"), "").unwrap();
        fs::write(data.join("postgresql.auto.conf"), "").unwrap();
        self.restart();
    }

    /// To the server and each of its processes.
    pub fn signal(&self, signal: Signal) {
        if let Some(server) = &self.process {
            server.signal(signal);
            children_of(server.id())
                .into_iter()
                .for_each(|child| process::send(child, signal));
        }
    }

    /// The SQL that puts a schema back as it is at this moment.
    pub fn dump(&self, schema: &str) -> String {
        Ran::of(Command::new(program("pg_dump")).args(["--clean", "--schema", schema, &self.url()]))
            .assert_success()
    }

    /// In good order: its standbys get all that it has committed.
    pub fn shut_down(&mut self) {
        if let Some(mut server) = self.process.take() {
            server.signal(Signal::INT);
            server.wait();
        }
    }

    /// As a crash would: the next start has to recover.
    pub fn kill(&mut self) {
        self.signal(Signal::CONT);
        if let Some(mut server) = self.process.take() {
            server.signal(Signal::QUIT);
            server.wait();
        }
    }

    pub fn restart(&mut self) {
        self.kill();
        let mut command = self.command(&program("postgres"));
        command.args([
            "-D",
            "data",
            "-h",
            "127.0.0.1",
            "-k",
            "",
            "-p",
            &self.port.to_string(),
            "-F",
        ]);
        if self.has_tls {
            command.args([
                "--ssl=on",
                "--ssl_cert_file=../cert.pem",
                "--ssl_key_file=../key.pem",
            ]);
        }
        let server = self.process.insert(Process::start(&mut command));
        // The server keeps its id on the first line of this file, and its state on the last.
        let status_file = self.folder.path().join("data/postmaster.pid");
        eventually("Postgres to be ready", || {
            assert!(!server.has_ended(), "{}", server.stderr());
            let status = fs::read_to_string(&status_file).unwrap_or_default();
            status.starts_with(&format!("{}\n", server.id())) && status.trim_end().ends_with("ready")
        });
    }

    fn create(authority: Option<&Authority>) -> Self {
        let mut postgres = Self::without_data(authority);
        EMPTY_DATA.write(&postgres.folder.path().join("data"), is_root().then_some(NOBODY));
        if postgres.has_tls {
            let rule = "hostssl all all 127.0.0.1/32 scram-sha-256\n";
            fs::write(postgres.folder.path().join("data/pg_hba.conf"), rule).unwrap();
        }
        postgres.restart();
        postgres
    }

    fn without_data(authority: Option<&Authority>) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("password"), login::verifier(PASSWORD)).unwrap();
        authority.inspect(|authority| authority.write_files(folder.path()));
        let files = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
        for path in files.chain([folder.path().into()]) {
            fs::set_permissions(&path, Permissions::from_mode(0o700)).unwrap();
            chown(path, is_root().then_some(NOBODY), None).unwrap();
        }
        Self {
            process: None,
            port: free_port(),
            folder,
            has_tls: authority.is_some(),
        }
    }

    fn command(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder);
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The URL of a server that is reached at `port`, such as a relay's.
pub fn url_at(port: u16) -> String {
    format!("postgres://postgres:{PASSWORD}@127.0.0.1:{port}/postgres")
}

pub fn psql(url: &str, statements: &str) -> Ran {
    Ran::with_input(
        Command::new(program("psql")).args([url, "-XAtq", "-v", "ON_ERROR_STOP=1"]),
        statements,
    )
}

/// Debian keeps these off the PATH.
fn program(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    let folders = versions
        .map(|version| version.path().join("bin"))
        .filter(|bin| bin.join("initdb").exists());
    folders
        .max()
        .map_or_else(|| name.into(), |folder| folder.join(name))
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}
