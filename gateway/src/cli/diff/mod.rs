//! `diff`.

use std::path::{self, Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::output::{self, Failure};
use super::{Context, Outcome, warn_of_failed_tests};
use crate::auth;
use crate::auth::{AccessChange, access_changes};
use crate::config::{Config, FileValues, JwtSettings, Loaded, Purpose, Source, StoreLocation, mask_url};
use crate::policy::{ADMIN, Scopes};
use crate::text::printable;

#[derive(Args)]
pub(super) struct Diff {
    /// The config in use
    old: PathBuf,
    /// The config that is to replace it
    new: PathBuf,
}

impl Diff {
    pub fn run(self, context: &Context) -> Outcome {
        let (old, new) = self.load_both(context)?;
        let file_values = [&old.file_values, &new.file_values];
        let mut changes = access_changes(&old.config, &new.config);
        for change in &mut changes {
            file_values.iter().for_each(|values| hide(change, values));
        }
        let is_from_file = |setting: &str| file_values.iter().any(|values| values.fills(setting));
        let notes = other_changes(&old.config, &new.config, &is_from_file);
        if context.json {
            return output::json(&json!({ "changes": changes, "notes": notes }));
        }
        changes.iter().try_for_each(print)?;
        notes.iter().try_for_each(|note| output::line(printable(note)))?;
        if changes
            .iter()
            .all(|change| change.gains.is_empty() && change.loses.is_empty())
        {
            output::line("By the routes and roles, nobody gains or loses access.")?;
        }
        Ok(())
    }

    /// The new file is to take the old one's place, so a relative path means the same in both. Either may be
    /// a pipe or a copy, and so their place is the first folder that has the files which both of them name.
    fn load_both(&self, context: &Context) -> Result<(Loaded, Loaded), Failure> {
        let old = Source::read(&self.old)?;
        let new = Source::read(&self.new)?;
        let files = [&self.old, &self.new].into_iter().filter(|path| path.is_file());
        for file in files.chain([&context.config_path]) {
            let file = path::absolute(file)?;
            let folder = file.parent().unwrap_or(Path::new("/"));
            if let Ok(old) = old.placed_in(folder).load(Purpose::Inspect, auth::trial)
                && let Ok(new) = new.placed_in(folder).load(Purpose::Inspect, auth::trial)
            {
                return Ok((warn_of_failed_tests(old), warn_of_failed_tests(new)));
            }
        }
        let old = old.load(Purpose::Inspect, auth::trial)?;
        let new = new.load(Purpose::Inspect, auth::trial)?;
        Ok((warn_of_failed_tests(old), warn_of_failed_tests(new)))
    }
}

fn hide(change: &mut AccessChange, values: &FileValues) {
    let texts = [&mut change.path, &mut change.before, &mut change.after];
    for text in texts
        .into_iter()
        .chain(&mut change.host)
        .chain(&mut change.gains)
        .chain(&mut change.loses)
    {
        *text = values.hide_in(text);
    }
}

fn print(change: &AccessChange) -> Outcome {
    let AccessChange {
        methods,
        host,
        path,
        before,
        after,
        gains,
        loses,
    } = change;
    let mut lines = vec![format!(
        "{} {}{path}",
        methods.join(", ").replace("OTHER", "any other method"),
        host.as_deref().unwrap_or_default()
    )];
    if before != after {
        lines.extend([format!("  was: {before}"), format!("  now: {after}")]);
    }
    lines.extend(gains.iter().map(|who| format!("  + gains access: {who}")));
    lines.extend(loses.iter().map(|who| format!("  - loses access: {who}")));
    lines
        .iter()
        .chain([&String::new()])
        .try_for_each(|line| output::line(printable(line)))
}

/// Changes outside the routes that bear on who gets in, or where they end up.
fn other_changes(old: &Config, new: &Config, is_from_file: &dyn Fn(&str) -> bool) -> Vec<String> {
    let mut notes = Vec::new();
    let mut compare = |setting: &str, what: &str, read: &dyn Fn(&Config) -> String| {
        if read(old) == read(new) {
            return;
        }
        if is_from_file(setting) {
            notes.push(format!(
                "{what}: changes, and is not shown because a file gives it"
            ));
        } else {
            notes.push(format!("{what}: was {}, now {}", read(old), read(new)));
        }
    };
    let list = |items: Vec<String>| {
        if items.is_empty() {
            "none".into()
        } else {
            items.join(", ")
        }
    };
    for role in old
        .policy
        .roles
        .0
        .keys()
        .chain(new.policy.roles.0.keys())
        .collect::<std::collections::BTreeSet<_>>()
    {
        compare(
            &format!("roles.{role}"),
            &format!("The scopes of role {role}"),
            &|config| {
                list(
                    config
                        .policy
                        .roles
                        .0
                        .get(role)
                        .cloned()
                        .unwrap_or_default()
                        .into(),
                )
            },
        );
    }
    for scope in old
        .policy
        .scopes
        .for_agents
        .iter()
        .chain(new.policy.scopes.for_agents.iter())
    {
        let shown = if is_from_file("agent_scopes") {
            "a scope"
        } else {
            scope
        };
        compare("agent_scopes", &format!("For agent keys, {shown}"), &|config| {
            let is_listed = config.policy.scopes.for_agents.contains(scope);
            if is_listed { "allowed" } else { "not allowed" }.into()
        });
    }
    type Reader = fn(&JwtSettings) -> String;
    let token_settings: [(&str, &str, Reader); 9] = [
        ("issuer", "The issuer of tokens", |jwt| {
            jwt.issuer.as_deref().map_or("any".into(), mask_url)
        }),
        (
            "allow_missing_issuer",
            "Tokens with no issuer are accepted",
            |jwt| jwt.allow_missing_issuer.to_string(),
        ),
        ("audience", "The audience of tokens", |jwt| {
            mask_url(&jwt.audience)
        }),
        ("jwks_url", "The source of signing keys", |jwt| {
            jwt.jwks.as_ref().map_or("none".into(), |jwks| {
                format!("{}{}", jwks.url.origin().ascii_serialization(), jwks.url.path())
            })
        }),
        ("hs256_secret", "HS256 tokens are accepted", |jwt| {
            jwt.hs256_secret.is_some().to_string()
        }),
        ("org_claim", "The claim that gives the organization", |jwt| {
            jwt.org_claim.clone()
        }),
        ("role_claim", "The claim that gives the role", |jwt| {
            jwt.role_claim.clone()
        }),
        ("allow_anonymous", "Anonymous sign-ins are accepted", |jwt| {
            jwt.allow_anonymous.to_string()
        }),
        ("oauth_clients", "The OAuth clients that are accepted", |jwt| {
            let describe = |(id, ceiling): (&String, &Scopes)| {
                if ceiling.contains(ADMIN) {
                    format!("{id:?}")
                } else {
                    format!("{id:?} with at most ({})", ceiling.as_str())
                }
            };
            let clients: Vec<String> = jwt.oauth_clients.0.iter().map(describe).collect();
            format!("[{}]", clients.join(", "))
        }),
    ];
    for (setting, what, read) in token_settings {
        compare(&format!("jwt.{setting}"), what, &|config| {
            config.jwt.as_ref().map_or("unset".into(), read)
        });
    }
    compare(
        "server.trusted_proxies",
        "The proxies that may name a client's address",
        &|config| {
            list(
                config
                    .server
                    .trusted_proxies
                    .0
                    .iter()
                    .map(ToString::to_string)
                    .collect(),
            )
        },
    );
    compare(
        "server.client_address_header",
        "The header that names a client's address",
        &|config| {
            let named = config.server.client_address_header.as_ref();
            named.map_or("x-forwarded-for".into(), ToString::to_string)
        },
    );
    compare("cors.origins", "The web origins that may call", &|config| {
        list(
            config
                .cors
                .iter()
                .flat_map(|cors| cors.origins.0.clone())
                .collect(),
        )
    });
    for name in old
        .upstreams
        .keys()
        .filter(|name| new.upstreams.contains_key(*name))
    {
        compare(
            &format!("upstreams.{name}.servers"),
            &format!("The servers of upstream {name}"),
            &|config| {
                let servers = config
                    .upstreams
                    .get(name)
                    .into_iter()
                    .flat_map(|upstream| &upstream.servers);
                list(
                    servers
                        .map(|server| {
                            format!(
                                "{}://{}:{}",
                                if server.tls { "https" } else { "http" },
                                server.host,
                                server.port
                            )
                        })
                        .collect(),
                )
            },
        );
    }
    let secret = |config: &Config| config.jwt.as_ref().and_then(|jwt| jwt.hs256_secret.clone());
    if secret(old).zip(secret(new)).is_some_and(|(old, new)| old != new) {
        notes.push("The HS256 secret changes: tokens signed with the old one lose access".into());
    }
    let query = |config: &Config| config.store.external.as_ref().map(|table| table.query.clone());
    if query(old) != query(new) || !is_same_store(&old.store.location, &new.store.location) {
        notes.push("The key store changes: keys that are not in the new one lose access".into());
    }
    notes.extend(
        old.restart_needed_for(new)
            .iter()
            .map(|setting| format!("Needs a restart: {setting}")),
    );
    notes
}

/// Another password or other TLS settings lead to the same keys. Another user may not: a pooler can choose
/// the database by it.
fn is_same_store(old: &StoreLocation, new: &StoreLocation) -> bool {
    let address = |location: &StoreLocation| {
        let StoreLocation::Postgres { url, schema, .. } = location else {
            return None;
        };
        let url: tokio_postgres::Config = url.expose().parse().ok()?;
        let servers = (
            url.get_hosts().to_vec(),
            url.get_hostaddrs().to_vec(),
            url.get_ports().to_vec(),
        );
        let names = [url.get_user(), url.get_dbname(), Some(schema)].map(|name| name.map(String::from));
        Some((servers, names))
    };
    old == new || address(old).is_some_and(|old| Some(old) == address(new))
}
