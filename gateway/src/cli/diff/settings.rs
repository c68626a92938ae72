//! The changes outside the routes that bear on who gets in, or on where they end up.

use std::collections::BTreeSet;
use std::fmt::Display;

use crate::config::{Config, JwtSettings, Limits, UpstreamSettings, mask_url};
use crate::policy::{ADMIN, OauthCeilings, Rate, Scopes, period};

/// A line for each such setting that differs between two configs.
pub(super) struct Notes<'a> {
    pub(super) configs: [&'a Config; 2],
    pub(super) is_from_file: &'a dyn Fn(&str) -> bool,
    pub lines: Vec<String>,
    /// Whether one of them lets callers in or shuts them out in a way that no route's entry shows.
    pub change_access: bool,
}

impl<'a> Notes<'a> {
    /// The value of a setting that `is_from_file` is not shown.
    pub fn between(old: &'a Config, new: &'a Config, is_from_file: &'a dyn Fn(&str) -> bool) -> Self {
        let mut notes = Self {
            configs: [old, new],
            is_from_file,
            lines: Vec::new(),
            change_access: false,
        };
        notes.compare_grants();
        notes.compare_upstreams();
        let explained_by_routes = notes.lines.len();
        notes.compare_tokens();
        notes.compare_issuers();
        notes.compare_addresses();
        notes.compare_limits();
        notes.compare_stores();
        notes.change_access = notes.lines.len() > explained_by_routes;
        let restarts = old.restart_needed_for(new).into_iter();
        notes
            .lines
            .extend(restarts.map(|setting| format!("Needs a restart: {setting}")));
        notes
    }

    fn compare_grants(&mut self) {
        let policies = self.configs.map(|config| &config.policy);
        let roles: BTreeSet<&String> = policies.iter().flat_map(|policy| policy.roles.0.keys()).collect();
        for role in roles {
            self.compare(
                &format!("roles.{role}"),
                &format!("The scopes of role {role}"),
                |config| list(config.policy.roles.0.get(role).into_iter().flat_map(Scopes::iter)),
            );
        }
        let agent_scopes: BTreeSet<&str> = policies
            .iter()
            .flat_map(|policy| policy.scopes.for_agents.iter())
            .collect();
        for scope in agent_scopes {
            let shown = if (self.is_from_file)("agent_scopes") {
                "a scope"
            } else {
                scope
            };
            self.compare("agent_scopes", &format!("For agent keys, {shown}"), |config| {
                let is_listed = config.policy.scopes.for_agents.contains(scope);
                if is_listed { "allowed" } else { "not allowed" }.into()
            });
        }
        self.compare_jwt("oauth_clients", "The OAuth clients that are accepted", |jwt| {
            let OauthCeilings { listed, others } = &jwt.oauth_clients;
            let listed = listed
                .iter()
                .map(|(id, ceiling)| describe_client(&format!("{id:?}"), ceiling));
            let others = others.iter().map(|ceiling| describe_client("any other", ceiling));
            let clients: Vec<String> = listed.chain(others).collect();
            format!("[{}]", clients.join(", "))
        });
    }

    fn compare_upstreams(&mut self) {
        let [old, new] = self.configs.map(|config| &config.upstreams);
        for (name, before, after) in old
            .iter()
            .filter_map(|(name, before)| Some((name, before, new.get(name)?)))
        {
            self.compare(
                &format!("upstreams.{name}.servers"),
                &format!("The servers of upstream {name}"),
                |config| {
                    config
                        .upstreams
                        .get(name)
                        .map(describe_servers)
                        .unwrap_or_default()
                },
            );
            self.compare(
                &format!("upstreams.{name}.base_path"),
                &format!("The base path of upstream {name}"),
                |config| {
                    list(
                        config
                            .upstreams
                            .get(name)
                            .map(|upstream| &upstream.base_path)
                            .filter(|path| !path.is_empty()),
                    )
                },
            );
            self.compare(
                &format!("upstreams.{name}.send_identity"),
                &format!("Upstream {name} is told who calls"),
                |config| list(config.upstreams.get(name).map(|upstream| upstream.send_identity)),
            );
            if before.headers != after.headers {
                self.lines.push(format!(
                    "The headers of upstream {name} change, and are not shown"
                ));
            }
            if before.trust != after.trust {
                self.lines
                    .push(format!("The certificates that vouch for upstream {name} change"));
            }
        }
        self.compare("assertion", "Identities are signed", |config| {
            config.assertion.is_some().to_string()
        });
    }

    fn compare_tokens(&mut self) {
        self.compare_jwt("issuer", "The issuer of tokens", |jwt| {
            jwt.issuer.as_deref().map_or("any".into(), mask_url)
        });
        self.compare_jwt(
            "allow_missing_issuer",
            "Tokens with no issuer are accepted",
            |jwt| jwt.allow_missing_issuer.to_string(),
        );
        self.compare_jwt("audience", "The audience of tokens", |jwt| {
            mask_url(&jwt.audience)
        });
        self.compare_jwt("jwks_url", "The source of signing keys", |jwt| {
            list(
                jwt.jwks
                    .iter()
                    .filter_map(|jwks| jwks.source.url().map(without_query)),
            )
        });
        self.compare_jwt("hs256_secret", "HS256 tokens are accepted", |jwt| {
            jwt.hs256_secret.is_some().to_string()
        });
        self.compare_jwt("org_claim", "The claim that gives the organization", |jwt| {
            jwt.org_claim.clone()
        });
        self.compare_jwt("role_claim", "The claim that gives the role", |jwt| {
            jwt.role_claim.clone()
        });
        self.compare_jwt("allow_anonymous", "Anonymous sign-ins are accepted", |jwt| {
            jwt.allow_anonymous.to_string()
        });
        self.note_if_replaced(
            "The HS256 secret changes: tokens signed with the old one lose access",
            |config| config.jwt.as_ref()?.hs256_secret.as_ref(),
        );
        self.note_if_replaced(
            "The query of jwt.jwks_url changes: it may give other signing keys",
            |config| Some(config.jwt.as_ref()?.jwks.as_ref()?.source.url()?.query()),
        );
        self.note_if_replaced(
            "jwt.jwks_ca_file changes: a server that it vouches for chooses the signing keys",
            |config| Some(&config.jwt.as_ref()?.jwks.as_ref()?.trust),
        );
    }

    fn compare_addresses(&mut self) {
        self.compare(
            "server.trusted_proxies",
            "The proxies that may name a client's address",
            |config| list(&config.server.trusted_proxies.0),
        );
        self.compare(
            "server.client_address_header",
            "The header that names a client's address",
            |config| {
                let named = config.server.client_address_header.as_ref();
                named.map_or("x-forwarded-for".into(), ToString::to_string)
            },
        );
        if self.compare("server.proxy_protocol", "server.proxy_protocol", |config| {
            config.server.proxy_protocol.to_string()
        }) {
            let [_, new] = self.configs;
            self.add_effect(if new.server.proxy_protocol {
                "a trusted proxy that sends no PROXY preamble loses access, and one that does gains it"
            } else {
                "a trusted proxy's HTTP clients gain access, and name their own address unless it sets X-Forwarded-For"
            });
        }
        self.compare("cors.origins", "The web origins that may call", |config| {
            list(config.cors.iter().flat_map(|cors| &cors.origins.0))
        });
        self.compare(
            "cors.allow_credentials",
            "Those origins may send cookies",
            |config| {
                config
                    .cors
                    .as_ref()
                    .is_some_and(|cors| cors.allow_credentials)
                    .to_string()
            },
        );
    }

    fn compare_limits(&mut self) {
        self.compare_limit(
            "agent_rate",
            "agents with no rate of their own",
            |limits| limits.agent_rate,
            pace_and_burst,
        );
        self.compare_limit(
            "org_rate",
            "organizations with no rate of their own",
            |limits| limits.org_rate,
            pace_and_burst,
        );
        self.compare_limit(
            "failed_lookups",
            "addresses that send unknown keys",
            |limits| Some(limits.failed_lookups),
            pace_and_burst,
        );
        type Count = fn(&Limits) -> Option<usize>;
        let counts: [(&str, &str, Count); 7] = [
            ("max_connections", "clients of a full node", |limits| {
                limits.max_connections
            }),
            ("max_requests_per_caller", "busy agents and people", |limits| {
                limits.max_requests_per_caller
            }),
            ("max_connections_per_address", "busy addresses", |limits| {
                limits.max_connections_per_address
            }),
            ("max_body", "requests with large bodies", |limits| {
                limits.max_body.try_into().ok()
            }),
            ("mcp_memory", "large MCP messages", |limits| {
                limits.mcp_memory.try_into().ok()
            }),
            ("max_headers", "requests with large headers", |limits| {
                Some(limits.max_headers)
            }),
            ("max_target", "requests with long targets", |limits| {
                Some(limits.max_target)
            }),
        ];
        for (setting, who, read) in counts {
            self.compare_limit(setting, who, read, |count| [count as f64; 2]);
        }
    }

    fn compare_stores(&mut self) {
        self.compare(
            "store.max_stale",
            "How long a node that cannot reach the store lets known keys in",
            |config| period::in_parts(config.store.max_stale),
        );
        self.compare(
            "store.query_ttl",
            "How long a key outlives its row in the external table",
            |config| {
                list(
                    config
                        .store
                        .external
                        .as_ref()
                        .map(|table| period::in_parts(table.ttl)),
                )
            },
        );
        self.note_if_replaced(
            "The secret that seals MCP sessions changes: open sessions get 404",
            |config| Some(&config.session_secret),
        );
        let [old, new] = self.configs.map(|config| &config.store);
        if !old.has_same_keys(new) {
            self.lines
                .push("The key store changes: keys that are not in the new one lose access".into());
        }
    }

    /// Adds a line if the two configs read differently, and returns whether they do.
    pub(super) fn compare(&mut self, setting: &str, what: &str, read: impl Fn(&Config) -> String) -> bool {
        let [old, new] = self.configs.map(read);
        if old == new {
            return false;
        }
        self.lines.push(if (self.is_from_file)(setting) {
            format!("{what}: changes, and is not shown because a file gives it")
        } else {
            format!("{what}: was {old}, now {new}")
        });
        true
    }

    fn compare_jwt(&mut self, setting: &str, what: &str, read: impl Fn(&JwtSettings) -> String) {
        self.compare(&format!("jwt.{setting}"), what, |config| {
            config.jwt.as_ref().map_or("unset".into(), &read)
        });
    }

    /// `size` gives what a limit allows in the long run, and at once. `who` are those whom the limit holds back.
    fn compare_limit<T: Display>(
        &mut self,
        setting: &str,
        who: &str,
        read: impl Fn(&Limits) -> Option<T>,
        size: impl Fn(T) -> [f64; 2],
    ) {
        let setting = format!("limits.{setting}");
        if self.compare(&setting, &setting, |config| list(read(&config.limits))) {
            let [old, new] = self
                .configs
                .map(|config| read(&config.limits).map_or([f64::INFINITY; 2], &size));
            let verb = match (
                new[0] < old[0] || new[1] < old[1],
                new[0] > old[0] || new[1] > old[1],
            ) {
                (true, false) => "lose",
                (false, true) => "gain",
                _ => "may gain or lose",
            };
            self.add_effect(&format!("{who} {verb} room"));
        }
    }

    /// For a value that is not shown, and that both configs have.
    pub(super) fn note_if_replaced<T: PartialEq>(
        &mut self,
        line: &str,
        read: impl Fn(&'a Config) -> Option<T>,
    ) {
        if matches!(self.configs.map(read), [Some(old), Some(new)] if old != new) {
            self.lines.push(line.into());
        }
    }

    /// Says in the last line whom the change affects.
    fn add_effect(&mut self, effect: &str) {
        if let Some(line) = self.lines.last_mut() {
            *line += &format!("; {effect}");
        }
    }
}

/// The query may hold an API key.
pub(super) fn without_query(url: &url::Url) -> String {
    url.origin().ascii_serialization() + url.path()
}

pub(super) fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() {
        "none".into()
    } else {
        items.join(", ")
    }
}

fn pace_and_burst(rate: Rate) -> [f64; 2] {
    let requests = f64::from(rate.requests);
    [requests / rate.per.as_secs_f64(), requests]
}

fn describe_client(who: &str, ceiling: &Scopes) -> String {
    if ceiling.contains(ADMIN) {
        who.into()
    } else {
        format!("{who} with at most ({})", ceiling.as_str())
    }
}

fn describe_servers(upstream: &UpstreamSettings) -> String {
    list(upstream.servers.iter().map(|server| {
        let scheme = if server.tls { "https" } else { "http" };
        format!("{scheme}://{}:{}", server.host, server.port)
    }))
}
