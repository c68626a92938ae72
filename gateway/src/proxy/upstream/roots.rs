//! The authorities that verify an upstream which has no `ca_file`.

use std::sync::LazyLock;

use pingora::server::configuration::ServerConf;

/// pingora panics when the system's certificates cannot be read. An empty file in their place trusts nobody.
static STAND_IN: LazyLock<Option<String>> = LazyLock::new(|| {
    pingora::tls::load_platform_certs_incl_env_into_store(&mut rustls::RootCertStore::empty()).err()?;
    log::warn!("the system's CA certificates cannot be read, so an HTTPS upstream needs its own ca_file");
    Some("/dev/null".into())
});

/// What every pingora connector starts from.
pub(in crate::proxy) fn base_conf() -> ServerConf {
    ServerConf {
        ca_file: STAND_IN.clone(),
        ..ServerConf::default()
    }
}
