//! What the contenders of one part share, and how a gateway is started there.

use std::process::{Command, Stdio};
use std::sync::Arc;

use aaf_tests::certs::Authority;
use aaf_tests::env::TestEnv;
use aaf_tests::gateway::Gateway;
use aaf_tests::issuer::ISSUER;
use aaf_tests::process::{Ran, free_port};
use aaf_tests::{project_text, sha256_hex};

use crate::callers::keys_csv;
use crate::contenders::{Contender, Running, pinned};
use crate::options::{Bench, Build};
use crate::peers;

/// An upstream, a token issuer, a certificate, and a store of the same keys for each gateway binary.
pub struct Site<'a> {
    bench: &'a Bench,
    pub env: TestEnv,
    pub upstream: Contender,
    authority: Arc<Authority>,
}

/// How a proxy is configured. The default is one thread, plain HTTP and no log.
pub struct Setup {
    pub threads: usize,
    pub tls: bool,
    /// An access log, to a file.
    pub log: bool,
    /// In place of the proxies' usual cores.
    pub cores: Option<String>,
    /// For a gateway: more settings, as dotted keys.
    pub settings: String,
    /// For a gateway: more `[[routes]]` tables.
    pub routes: String,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            threads: 1,
            tls: false,
            log: false,
            cores: None,
            settings: String::new(),
            routes: String::new(),
        }
    }
}

impl Setup {
    /// What people really run.
    pub fn production() -> Self {
        Self {
            threads: 2,
            tls: true,
            log: true,
            ..Self::default()
        }
    }

    pub fn with_settings(settings: &str) -> Self {
        Self {
            settings: settings.into(),
            ..Self::default()
        }
    }
}

impl<'a> Site<'a> {
    /// Each binary makes its own store, since one may not know another's schema.
    pub fn new(bench: &'a Bench, keys: usize) -> Self {
        let site = Self {
            bench,
            env: TestEnv::new(""),
            upstream: peers::upstream(&bench.load_cores),
            authority: Arc::new(Authority::create()),
        };
        site.authority.write_files(site.env.folder.path());
        site.env.write("keys.csv", keys_csv(keys));
        for build in &bench.builds {
            let mut import = Command::new(&build.path);
            import.args(["keys", "import", "keys.csv"]);
            site.configure(&mut import, build, &Setup::default());
            Ran::of(&mut import).assert_success();
        }
        site
    }

    /// Every gateway, then each version of HAProxy and of nginx.
    pub fn everyone(&self, setup: &Setup) -> Vec<Contender> {
        let mut all = self.gateways(setup);
        all.extend(self.haproxies(setup));
        all.extend(self.nginxes(setup));
        all
    }

    pub fn gateways(&self, setup: &Setup) -> Vec<Contender> {
        self.bench
            .builds
            .iter()
            .map(|build| self.gateway(build, setup))
            .collect()
    }

    pub fn gateway(&self, build: &Build, setup: &Setup) -> Contender {
        self.serve(pinned(self.cores(setup), &build.path), build, setup, None)
    }

    /// `command` runs the build's binary. `access_log` takes the place of the log's file.
    pub fn serve(
        &self,
        mut command: Command,
        build: &Build,
        setup: &Setup,
        access_log: Option<Stdio>,
    ) -> Contender {
        command.arg("serve");
        self.configure(&mut command, build, setup);
        let gateway = Gateway::start(&mut command, access_log);
        Contender {
            name: build.name.clone(),
            address: gateway.address,
            authority: self.authority(setup),
            id: gateway.process.id(),
            workers: Vec::new(),
            running: Running::Gateway(gateway),
        }
    }

    pub fn cores<'s>(&'s self, setup: &'s Setup) -> &'s str {
        setup.cores.as_ref().unwrap_or(&self.bench.proxy_cores)
    }

    pub fn authority(&self, setup: &Setup) -> Option<Arc<Authority>> {
        setup.tls.then(|| Arc::clone(&self.authority))
    }

    /// Writes a config, and points `command` at it.
    fn configure(&self, command: &mut Command, build: &Build, setup: &Setup) {
        let Setup {
            threads,
            log,
            settings,
            routes,
            ..
        } = setup;
        let store = sha256_hex(&build.name);
        let issuer = self.env.issuer.server.url();
        let upstream = self.upstream.url();
        let tls = if setup.tls {
            r#"tls = { cert_file = "cert.pem", key_file = "key.pem" }"#
        } else {
            ""
        };
        let policy = project_text("benches/policy.toml");
        let config = format!(
            r#"server = {{ listen = "127.0.0.1:0", admin_listen = "127.0.0.1:0", threads = {threads} }}
            store.url = "sqlite:{store}.db"
            jwt = {{ issuer = "{ISSUER}", jwks_url = "{issuer}/jwks" }}
            upstreams.firewall.servers = ["{upstream}"]
            log.access = {log}
            {tls}
            {settings}
            {policy}
            {routes}"#
        );
        let file = format!("{}.toml", free_port());
        self.env.write(&file, config);
        command.args(["--config", &file]).current_dir(&self.env.folder);
    }
}
