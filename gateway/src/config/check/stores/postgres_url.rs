//! From a URL as libpq and hosting providers write it to one that the driver takes.
//!
//! No message repeats a value, or any text that may be the tail of a password.

use std::os::unix::ffi::OsStrExt;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, percent_encode, utf8_percent_encode};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslNegotiation};

use crate::config::Secret;
use crate::config::check::is_loopback;
use crate::text::quoted;

const UNREADABLE: &str = "not a Postgres URL: write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with the \
                          password percent-encoded or in `store.password`";
const STRAY_AT: &str =
    "the URL has an `@` too many: write it as %40, or put the password in `store.password`";

/// The parameters that the driver reads as libpq does.
const DRIVER_PARAMETERS: [&str; 17] = [
    "application_name",
    "channel_binding",
    "connect_timeout",
    "dbname",
    "host",
    "hostaddr",
    "keepalives",
    "keepalives_idle",
    "keepalives_interval",
    "keepalives_retries",
    "load_balance_hosts",
    "options",
    "password",
    "port",
    "sslnegotiation",
    "tcp_user_timeout",
    "user",
];

/// A checked `store.url`.
pub struct PostgresUrl {
    /// It holds the password, and its `sslmode` is `require` or `disable`.
    pub for_driver: Secret,
    pub root_cert: Option<String>,
    /// libpq takes a blank in a list of hosts for its default socket, and the driver for a name.
    pub has_blank_host: bool,
}

/// What the URL's query asks for.
#[derive(Default)]
struct Parameters {
    /// Each is `name=value`, still encoded.
    for_driver: Vec<String>,
    tls: Option<bool>,
    root_cert: Option<String>,
}

impl PostgresUrl {
    /// Reduces libpq's TLS modes to two, verified or off. `password` is `store.password`.
    pub fn parse(url: &str, password: Option<&str>) -> Result<Self, String> {
        let (base, query) = split_query(url)?;
        let mut parameters = Parameters::parse(query)?;
        let base = parameters.take_servers_from(base)?;
        let Parameters {
            mut for_driver,
            tls,
            root_cert,
        } = parameters;
        let config: Config = format!("{base}?{}", for_driver.join("&"))
            .parse()
            .map_err(|_| UNREADABLE)?;
        check_hosts(&config)?;
        if let Some(password) = password {
            if config.get_password().is_some_and(|own| !own.is_empty()) {
                return Err("the URL has a password, and `store.password` is set too: keep one".into());
            }
            for_driver.push(format!(
                "password={}",
                utf8_percent_encode(password, NON_ALPHANUMERIC)
            ));
        }
        let has_tls = tls.unwrap_or_else(|| is_remote(&config));
        if !has_tls && config.get_ssl_negotiation() == SslNegotiation::Direct {
            return Err("the URL's parameter `sslnegotiation` is direct, which needs sslmode=require".into());
        }
        let mode = if has_tls { "require" } else { "disable" };
        for_driver.push(format!("sslmode={mode}"));
        Ok(Self {
            for_driver: format!("{base}?{}", for_driver.join("&")).as_str().into(),
            root_cert,
            has_blank_host: config.get_hostaddrs().is_empty() && config.get_hosts().iter().any(is_blank),
        })
    }
}

impl Parameters {
    fn parse(query: &str) -> Result<Self, String> {
        let mut parameters = Self::default();
        let mut follows_password = false;
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            match parameters.add(name, value) {
                Ok(()) => follows_password |= name == "password",
                Err(_) if pair.contains('@') => return Err(STRAY_AT.into()),
                Err(problem) if follows_password => {
                    return Err(format!("a parameter after `password` in the URL {problem}"));
                }
                Err(_) if query.contains('@') => return Err(STRAY_AT.into()),
                Err(problem) => return Err(format!("the URL's parameter {} {problem}", quoted(name))),
            }
        }
        Ok(parameters)
    }

    /// Moves the hosts and ports of `base` into the parameters, and returns what is left of it. As in libpq, a
    /// `host` or a `port` in the query replaces them, where the driver would add to them.
    fn take_servers_from(&mut self, base: &str) -> Result<String, &'static str> {
        let written: Config = base.parse().map_err(|_| UNREADABLE)?;
        if !self.has("host") {
            self.for_driver
                .extend(written.get_hosts().iter().map(|host| match host {
                    Host::Tcp(name) => host_parameter(name.as_bytes()),
                    Host::Unix(folder) => host_parameter(folder.as_os_str().as_bytes()),
                }));
        }
        if !self.has("port") {
            self.for_driver
                .extend(written.get_ports().iter().map(|port| format!("port={port}")));
        }
        let (scheme, rest) = base.split_once("://").ok_or(UNREADABLE)?;
        let (login, place) = rest.split_at(rest.find('@').map_or(0, |at| at + 1));
        let database = place.split_once('/').map_or("", |(_, database)| database);
        Ok(format!("{scheme}://{login}/{database}"))
    }

    fn has(&self, name: &str) -> bool {
        self.for_driver.iter().any(|pair| is_named(pair, name))
    }

    /// An error goes on from the parameter's name.
    fn add(&mut self, name: &str, value: &str) -> Result<(), &'static str> {
        match (name, value) {
            ("sslmode", "disable") => self.tls = Some(false),
            ("sslmode", "require" | "verify-ca" | "verify-full") => self.tls = Some(true),
            ("sslmode", "allow" | "prefer") | ("sslrootcert", "system") => {}
            ("sslmode", _) => return Err("must be disable, require, verify-ca or verify-full"),
            ("sslrootcert", path) => {
                self.root_cert = Some(percent_decode_str(path).decode_utf8_lossy().into_owned());
            }
            // These ask for what the gateway does anyway.
            ("target_session_attrs", "any" | "primary")
            | ("gssencmode", "disable" | "prefer")
            | ("pgbouncer" | "supa", _) => {}
            ("target_session_attrs", "read-write") => self.pass_on(name, value)?,
            ("target_session_attrs", _) => {
                return Err("must be primary, read-write or any: a standby may lack a revocation");
            }
            ("keepalives_count", _) => self.pass_on("keepalives_retries", value)?,
            ("schema" | "search_path" | "currentSchema", _) => {
                return Err("is not supported: set `store.schema`, or name the schema in `store.query`");
            }
            ("connection_limit" | "pool_timeout" | "pool_max_conns", _) => {
                return Err("is not supported: `store.max_lookups` sets the number of connections");
            }
            _ if DRIVER_PARAMETERS.contains(&name) => self.pass_on(name, value)?,
            _ => return Err("is not supported: remove it"),
        }
        Ok(())
    }

    fn pass_on(&mut self, name: &str, value: &str) -> Result<(), &'static str> {
        // The driver would take any `@` for the end of a login.
        let pair = format!("{name}={}", value.replace('@', "%40"));
        format!("postgres://?{pair}")
            .parse::<Config>()
            .map_err(|_| "has a value that cannot be used")?;
        // As in libpq, the last of a repeated parameter holds.
        self.for_driver.retain(|earlier| !is_named(earlier, name));
        if name == "host" {
            // The driver would take the whole list for one name.
            let list: Vec<u8> = percent_decode_str(value).collect();
            self.for_driver
                .extend(list.split(|byte| *byte == b',').map(host_parameter));
        } else {
            self.for_driver.push(pair);
        }
        Ok(())
    }
}

fn is_named(pair: &str, name: &str) -> bool {
    pair.split('=').next() == Some(name)
}

fn host_parameter(host: &[u8]) -> String {
    format!("host={}", percent_encode(host, NON_ALPHANUMERIC))
}

/// Splits at the `?` that follows the login, since a password may hold one too.
fn split_query(url: &str) -> Result<(&str, &str), &'static str> {
    let login_end = url
        .find('@')
        .filter(|at| !url.get(..*at).is_some_and(has_query))
        .map_or(0, |at| at + 1);
    let after_login = url.get(login_end..).unwrap_or_default();
    let (place, query) = after_login.split_once('?').unwrap_or((after_login, ""));
    if place.contains('@') {
        return Err(STRAY_AT);
    }
    Ok((url.get(..login_end + place.len()).unwrap_or_default(), query))
}

fn has_query(text: &str) -> bool {
    let Some((_, query)) = text.split_once('?') else {
        return false;
    };
    let mut names = query.split('&').filter_map(|pair| Some(pair.split_once('=')?.0));
    names.any(|name| DRIVER_PARAMETERS.contains(&name))
}

fn check_hosts(config: &Config) -> Result<(), &'static str> {
    let hosts = config.get_hosts().len();
    let addresses = config.get_hostaddrs().len();
    let ports = config.get_ports().len();
    if addresses == 0 && config.get_hosts().iter().all(is_blank) {
        Err("the URL names no host")
    } else if hosts > 0 && addresses > 0 && hosts != addresses {
        Err("the URL's parameter `hostaddr` needs one address for each host")
    } else if ports > 1 && ports != hosts.max(addresses) {
        Err("the URL's parameter `port` needs one port, or one for each host")
    } else {
        Ok(())
    }
}

fn is_blank(host: &Host) -> bool {
    matches!(host, Host::Tcp(name) if name.is_empty())
}

fn is_remote(config: &Config) -> bool {
    let is_remote_name = |host: &Host| matches!(host, Host::Tcp(name) if !is_loopback(name));
    config.get_hosts().iter().any(is_remote_name)
        || config
            .get_hostaddrs()
            .iter()
            .any(|address| !address.is_loopback())
}

#[cfg(test)]
mod tests {
    use tokio_postgres::config::SslMode;

    use super::*;

    fn config(url: &str) -> Config {
        PostgresUrl::parse(url, None)
            .unwrap()
            .for_driver
            .expose()
            .parse()
            .unwrap()
    }

    #[test]
    fn tls_is_on_if_any_name_or_address_is_remote() {
        for (url, mode) in [
            ("postgres://u@localhost/db", SslMode::Disable),
            ("postgres://u@/db?hostaddr=127.0.0.1", SslMode::Disable),
            ("postgres://u@localhost,db.test/db", SslMode::Require),
            ("postgres://u@localhost/db?hostaddr=192.0.2.1", SslMode::Require),
            ("postgres://u@/db?hostaddr=::1,2001:db8::1", SslMode::Require),
            ("postgres://u@%2Frun/db?hostaddr=192.0.2.1", SslMode::Require),
            (
                "postgres://u@/db?hostaddr=192.0.2.1&sslmode=disable",
                SslMode::Disable,
            ),
        ] {
            assert_eq!(config(url).get_ssl_mode(), mode, "{url}");
        }
    }

    #[test]
    fn a_password_is_found_wherever_its_end_is_certain() {
        for (url, password) in [
            (
                "postgres://u:a?b/c#d&e=f@db.test/db?application_name=x@y",
                "a?b/c#d&e=f",
            ),
            ("postgres://db.test/db?sslmode=require&user=u&password=a@b", "a@b"),
            ("postgres://u:a%40b@db.test", "a@b"),
        ] {
            assert_eq!(config(url).get_password(), Some(password.as_bytes()));
            assert_eq!(config(url).get_hosts(), [Host::Tcp("db.test".into())]);
        }
    }
}
