//! `diff` names every change that bears on who gets in.

use aaf_tests::certs::{Authority, p256_key_pem};
use aaf_tests::env::TestEnv;
use serde_json::{Value, json};

const NOBODY: &str = "By the routes and roles, nobody gains or loses access.\n";

/// Each setting outside the routes that `diff` compares, with a value that differs from that of [`base`].
const COMPARED: &[(&str, &str)] = &[
    ("agent_scopes", r#"["own"]"#),
    ("roles", r#"{ viewer = [] }"#),
    ("server.listen", r#""127.0.0.1:1""#),
    ("server.admin_listen", r#""127.0.0.1:1""#),
    ("server.trusted_proxies", r#"["10.0.0.2"]"#),
    ("server.client_address_header", r#""CF-Connecting-IP""#),
    ("server.proxy_protocol", "true"),
    ("store.url", r#""postgres://gateway@127.0.0.1/other""#),
    ("store.schema", r#""other""#),
    ("store.query", r#""SELECT * FROM api_keys WHERE digest = $1""#),
    ("store.query_ttl", r#""1h""#),
    ("store.secret", r#""a-secret-of-more-than-thirty-two-bytes""#),
    ("store.max_stale", r#""1h""#),
    ("jwt.issuer", r#""https://other.example""#),
    ("jwt.allow_missing_issuer", "true"),
    ("jwt.audience", r#""other""#),
    ("jwt.jwks_url", r#""https://other.example/jwks""#),
    ("jwt.jwks_ca_file", r#""cert.pem""#),
    ("jwt.hs256_secret", r#""a-secret-of-more-than-thirty-two-bytes""#),
    ("jwt.org_claim", r#""org""#),
    ("jwt.role_claim", r#""roles""#),
    ("jwt.allow_anonymous", "true"),
    ("jwt.oauth_clients", "{ app = [] }"),
    ("limits.max_body", r#""1MiB""#),
    ("limits.max_headers", r#""64KiB""#),
    ("limits.max_target", r#""1KiB""#),
    ("limits.max_connections", "10"),
    ("limits.max_connections_per_address", "10"),
    ("limits.max_requests_per_caller", "10"),
    ("limits.mcp_memory", r#""1GiB""#),
    ("limits.failed_lookups", r#"{ requests = 1, per = "1m" }"#),
    ("limits.agent_rate", r#"{ requests = 1, per = "1m" }"#),
    ("limits.org_rate", r#"{ requests = 1, per = "1m" }"#),
    ("cors.origins", r#"["https://other.example"]"#),
    ("cors.allow_credentials", "true"),
    ("assertion.key_files", r#"["assertion.pem"]"#),
    ("upstreams.NAME.servers", r#"["https://127.0.0.1:2"]"#),
    ("upstreams.NAME.base_path", r#""/v2""#),
    ("upstreams.NAME.headers", r#"{ Authorization = "Bearer theirs" }"#),
    ("upstreams.NAME.send_identity", "false"),
    ("key_api.hosts", r#"["admin.example"]"#),
    ("key_api.auth", r#"["jwt"]"#),
    ("key_api.rate_limit", r#"{ requests = 1, per = "1m" }"#),
    ("self_service.hosts", r#"["admin.example"]"#),
    ("self_service.auth", r#"["jwt"]"#),
    ("self_service.rate_limit", r#"{ requests = 1, per = "1m" }"#),
    ("upstreams.NAME.ca_file", r#""cert.pem""#),
];

/// Each field of a route, with what stands in [`base`] and what replaces it.
const ROUTE_FIELDS: &[(&str, &str, &str)] = &[
    ("path", "/ours", "/theirs"),
    ("upstream", r#""ours","#, r#""firewall","#),
    ("auth", r#"["api_key", "jwt"]"#, r#"["jwt"]"#),
    ("public", r#"auth = ["api_key", "jwt"]"#, "public = true"),
    ("resource", "", r#""https://api.example/ours""#),
    ("websocket", "websocket = true", "websocket = false"),
    (
        "keep_authorization",
        "public = true",
        "public = true, keep_authorization = true",
    ),
    ("hosts", "", r#"["api.example"]"#),
    ("methods", "", r#"["GET"]"#),
    ("scopes", "", r#"["own"]"#),
    ("any_scopes", "", r#"["own"]"#),
    ("aal", "", r#""aal1""#),
    ("mfa_max_age", "", r#""1m""#),
    ("allow_oauth_clients", "", "false"),
    ("shadow", "", "true"),
    ("shadow_scopes", "", r#"["own"]"#),
    ("bearer_keys", "", "true"),
    ("forward_credentials", "", "true"),
    ("websocket_credentials", "", "true"),
    ("websocket_origins", "", r#"["https://other.example"]"#),
    ("rate_limit", "", r#"{ requests = 1, per = "1m" }"#),
    ("max_body", "", "1"),
    ("strip_prefix", "", r#""/ours""#),
    ("require.org", "", r#"["acme"]"#),
    ("require.subject", "", r#"["user-1"]"#),
    ("require.agent", "", r#"["bot"], require.org = ["acme"]"#),
];

/// Each field of `mcp`, with a value to add to a route that has one open tool.
const MCP_FIELDS: &[(&str, &str)] = &[
    ("resources", "[]"),
    ("prompts", "[]"),
    ("methods", r#"["tasks/get"]"#),
    ("tools.NAME.scopes", r#"["own"]"#),
    ("tools.NAME.aal", r#""aal2""#),
    ("tools.NAME.rate_limit", r#"{ requests = 1, per = "1m" }"#),
    ("tools.NAME.require.org", r#"["acme"]"#),
    ("tools.NAME.require.subject", r#"["user-1"]"#),
    (
        "tools.NAME.require.agent",
        r#"["bot"], mcp.tools.NAME.require.org = ["acme"]"#,
    ),
];

/// The fields of an issuer, as they stand before each change of [`ISSUER_FIELDS`].
const ISSUER: &str = r#"issuer = "https://a.example"
audience = "api"
max_scopes = ["actions:read"]
mfa.claim = "amr"
mfa.any_of = "mfa"
agents = [{ org = "acme", name = "bot", scopes = [], claims.uid = "1" }]
"#;

/// Each field of an issuer, with what stands in [`ISSUER`] and what replaces it. An empty text is added to.
const ISSUER_FIELDS: &[(&str, &str, &str)] = &[
    ("issuer", "a.example", "b.example"),
    ("audience", "api", "other"),
    ("max_scopes", "actions:read", "audit:read"),
    ("mfa.claim", "amr", "acr"),
    ("mfa.any_of", r#""mfa""#, "'pwd'"),
    ("agents.org", "acme", "globex"),
    ("agents.name", "bot", "other"),
    ("agents.scopes", " scopes = []", " scopes = ['actions:read']"),
    ("agents.claims", "uid", "oid"),
    ("jwks_url", "", "'https://a.example/jwks'"),
    ("jwks_file", "", "'keys.json'"),
    ("ca_file", "", "'cert.pem'"),
    ("token_file", "", "'cert.pem'"),
    ("claims", "", "{ tid = '1' }"),
    ("subject_claim", "", "'uid'"),
    ("client_claim", "", "'cid'"),
    ("org", "", "'acme'"),
    ("org_claim", "", "'org'"),
    ("scope_claim", "", "'scp'"),
    ("role_claim", "", "'roles'"),
];

/// Settings that change nobody's access, by cause. A name that ends in a dot stands for all below it.
const HARMLESS: &[&str] = &[
    // A declared scope grants nothing.
    "scopes",
    // These stand for routes, which are compared. The console is a public page.
    "groups.",
    "console.",
    // What is reported or tried.
    "log.",
    "tracing.",
    "tests.",
    // How long something may take.
    "limits.header_timeout",
    "limits.idle_timeout",
    "limits.body_timeout",
    "limits.min_body_rate",
    "limits.write_timeout",
    "server.drain_timeout",
    "server.shutdown_delay",
    "server.tcp_keepalive",
    "routes.timeouts.",
    "upstreams.NAME.timeouts.",
    "upstreams.NAME.idle_timeout",
    "jwt.jwks_refresh",
    "cors.max_age",
    "assertion.ttl",
    // How the gateway proves who it is.
    "tls.",
    "upstreams.NAME.cert_file",
    "upstreams.NAME.key_file",
    "upstreams.NAME.audience",
    "assertion.issuer",
    // Which of a service's servers gets a request, and under what name.
    "upstreams.NAME.balance",
    "upstreams.NAME.health_path",
    "upstreams.NAME.health_host",
    "upstreams.NAME.health_interval",
    "upstreams.NAME.resolve_interval",
    "upstreams.NAME.preserve_host",
    // These need a restart, which `diff` says, and lead to the same keys.
    "server.threads",
    "store.password",
    "store.ca_file",
    "store.cache_size",
    "store.max_lookups",
    "redis.",
    // It only permits a `jwks_url`, which is compared.
    "jwt.jwks_allow_http",
    "jwt.cache_memory",
    "cors.expose_headers",
];

fn base() -> String {
    r#"scopes = ["own"]
    server.trusted_proxies = ["10.0.0.1"]
    store.url = "postgres://gateway@127.0.0.1/keys"
    cors.origins = ["https://app.example"]
    console = "unset"
    upstreams.ours.servers = ["https://127.0.0.1:1"]
    routes = [
        { path = "/ours", upstream = "ours", auth = ["api_key", "jwt"], websocket = true },
        { path = "/page", upstream = "firewall", public = true},
    ]
    "#
    .into()
}

/// The dotted name of every setting in the schema.
fn setting_names() -> Vec<String> {
    let schema = TestEnv::new("").run("schema").json();
    names_in(&schema, &schema, "")
}

fn names_in(root: &Value, table: &Value, prefix: &str) -> Vec<String> {
    let mut names = Vec::new();
    for (field, property) in table["properties"].as_object().unwrap() {
        let places = [
            (".", property),
            (".", &property["items"]),
            (".NAME.", &property["additionalProperties"]),
        ];
        let inner = places
            .into_iter()
            .find_map(|(separator, place)| Some((separator, table_at(root, place)?)));
        match inner {
            Some((separator, inner)) => {
                names.extend(names_in(root, inner, &format!("{prefix}{field}{separator}")))
            }
            None => names.push(format!("{prefix}{field}")),
        }
    }
    names
}

/// The table of settings that a schema refers to. A rate counts as one value.
fn table_at<'a>(root: &'a Value, schema: &Value) -> Option<&'a Value> {
    let places = [schema, &schema["anyOf"][0], &schema["allOf"][0]];
    let reference = places.into_iter().find_map(|place| place["$ref"].as_str())?;
    let table = root.pointer(reference.trim_start_matches('#'))?;
    (table["properties"].is_object() && !reference.ends_with("/RateLimit")).then_some(table)
}

fn diff(env: &TestEnv, changes: &str) -> String {
    env.write("new.toml", env.config_with(changes));
    env.run("diff gateway.toml new.toml").assert_success()
}

/// A change of where a request goes, or with what, is named. Any other must not end in "nobody".
#[track_caller]
fn assert_compared(name: &str, printed: &str) {
    // An upstream with its own headers takes no TRACE, which would echo them.
    let lets_the_same_in = (name.starts_with("upstream") && !name.ends_with(".headers"))
        || name == "strip_prefix"
        || name.ends_with("listen")
        || [
            "agent_scopes",
            "assertion.key_files",
            "forward_credentials",
            "keep_authorization",
            "shadow_scopes",
        ]
        .contains(&name);
    assert_ne!(printed, NOBODY, "{name}");
    assert_eq!(printed.contains(NOBODY), lets_the_same_in, "{name}: {printed}");
}

#[test]
fn every_setting_is_compared_or_marked_as_harmless() {
    let is_harmless = |name: &str| {
        HARMLESS
            .iter()
            .any(|entry| name == *entry || (entry.ends_with('.') && name.starts_with(entry)))
    };
    for name in setting_names() {
        let is_compared = COMPARED.iter().any(|(compared, _)| *compared == name)
            || ROUTE_FIELDS
                .iter()
                .any(|(field, ..)| name == format!("routes.{field}"))
            || ISSUER_FIELDS
                .iter()
                .any(|(field, ..)| name == format!("issuers.NAME.{field}"))
            || MCP_FIELDS
                .iter()
                .any(|(field, _)| name == format!("routes.mcp.{field}"));
        assert!(
            is_compared != is_harmless(&name),
            "teach `diff` about {name}, or mark it as harmless"
        );
    }

    let env = TestEnv::new(&base());
    Authority::create().write_files(env.folder.path());
    env.write("assertion.pem", p256_key_pem());
    assert_eq!(diff(&env, &base()), NOBODY);
    for (name, value) in COMPARED {
        let name = name.replace("NAME", "ours");
        let base = base();
        let others = base
            .lines()
            .filter(|line| !line.trim().starts_with(&format!("{name} =")));
        let needed = if name == "store.query_ttl" {
            "store.query = 'SELECT $1'\n"
        } else {
            ""
        };
        let changes = format!("{needed}{name} = {value}\n{}", Vec::from_iter(others).join("\n"));
        assert_compared(&name, &diff(&env, &changes));
    }
    for (field, old, new) in ROUTE_FIELDS {
        let changes = match *old {
            "" => base().replace("true },", &format!("true, {field} = {new} }},")),
            _ => base().replace(old, new),
        };
        assert_compared(field, &diff(&env, &changes));
    }
    env.write(
        "keys.json",
        json!({ "keys": [env.issuer.signer.jwk()] }).to_string(),
    );
    env.configure(&format!("[issuers.a]\n{ISSUER}"));
    for (field, old, new) in ISSUER_FIELDS {
        let fields = match *old {
            "" => format!("{ISSUER}{field} = {new}"),
            _ => ISSUER.replace(old, new),
        };
        assert_compared(field, &diff(&env, &format!("[issuers.a]\n{fields}")));
    }
    let with_mcp = |rules: &str| {
        format!(
            r#"scopes = ["own"]
        routes = [{{ path = "/mcp", upstream = "firewall", auth = ["api_key", "jwt"], {rules} }}]"#
        )
    };
    env.configure(&with_mcp("mcp.tools.NAME = []"));
    for (field, value) in MCP_FIELDS {
        let tool = if field.starts_with("tools") {
            ""
        } else {
            ", mcp.tools.NAME = []"
        };
        assert_compared(
            field,
            &diff(&env, &with_mcp(&format!("mcp.{field} = {value}{tool}"))),
        );
    }
}

#[test]
fn it_names_the_setting_and_says_who_gains() {
    let route =
        |aal: &str| format!(r#"routes = [{{ path = "/ours", upstream = "firewall", auth = ["jwt"]{aal} }}]"#);
    let proxied =
        |flag: bool| format!("server = {{ trusted_proxies = [\"10.0.0.1\"], proxy_protocol = {flag} }}");
    for (old, new, said) in [
        (
            proxied(true),
            proxied(false),
            "server.proxy_protocol: was true, now false; a trusted proxy's HTTP clients gain access",
        ),
        (
            r#"limits.agent_rate = { requests = 5, per = "1m" }"#.into(),
            String::new(),
            "limits.agent_rate: was 5 per 1m, now none; agents with no rate of their own gain room",
        ),
        (
            r#"jwt.oauth_clients.app = ["actions:read"]"#.into(),
            r#"jwt.oauth_clients.app = ["actions:read", "approvals:write"]"#.into(),
            "POST /v1/approvals/*/approve\n  + gains access: the OAuth client app for people in role admin\n",
        ),
        (
            route(""),
            route(r#", aal = "aal1""#),
            "+ gains access: people in role admin without MFA, in an organization that requires it\n",
        ),
    ] {
        let printed = diff(&TestEnv::new(&old), &new);
        assert!(printed.contains(said) && !printed.contains(NOBODY), "{printed}");
    }
}

#[test]
fn a_wildcard_to_the_key_api_shows_the_calls_that_it_serves() {
    let route = r#"routes = [{ hosts = ["keys.example"], path = "/v1/keys/{*rest}", upstream = "builtin:keys", auth = ["api_key"], scopes = ["SCOPE"] }]"#;
    let printed = diff(
        &TestEnv::new(&route.replace("SCOPE", "admin:*")),
        &route.replace("SCOPE", "audit:read"),
    );
    assert!(
        printed.contains("POST keys.example/v1/keys/*/rotate\n"),
        "{printed}"
    );
    assert!(
        !printed.contains("suspend") && !printed.contains("/edit"),
        "{printed}"
    );
}
