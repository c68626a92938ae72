//! Replaying a live gateway's log under its own config reproduces its decisions.

use std::collections::{BTreeMap, BTreeSet};

use aaf_tests::client::Request;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::unix_now;
use serde_json::{Value, json};

use super::{mcp, record, replay, tool_call};

const SETTINGS: &str = r#"scopes = ["own", "dropped"]
    agent_scopes = ["own"]
    jwt.oauth_clients = { app = ["actions:read"] }
    cors.origins = ["https://app.example"]
"#;

const ROUTES: &str = r#"
    [[groups]]
    upstream = "firewall"
    auth = ["api_key", "jwt"]
    routes = [
        { path = "/orgs/{org}/x", require = { org = "{org}" } },
        { path = "/own", any_scopes = ["own", "audit:read"], shadow_scopes = ["policies:read"] },
        { path = "/dropped", scopes = ["dropped"] },
        { path = "/shadow", scopes = ["audit:read"], shadow = true },
        { path = "/recent", auth = ["jwt"], mfa_max_age = "5m" },
        { path = "/limited", rate_limit = { requests = 1, per = "1h" } },
        { path = "/bearer", bearer_keys = true },
        { path = "/socket", websocket = true },
        { path = "/v1/actions", hosts = ["*.example.com"], scopes = ["audit:read"] },
    ]
    [[routes]]
    path = "/mcp"
    upstream = "firewall"
    auth = ["api_key", "jwt"]
    mcp.prompts = ["audit:read"]
    mcp.tools = { search = ["actions:read"], "refund_*" = { scopes = ["approvals:write"], aal = "aal2" } }
"#;

/// Sends one caller's credential.
type Credential = Box<dyn Fn(Request) -> Request>;

/// A count for each caller, method, tool, and route or reason.
type Counts = BTreeMap<String, u64>;

fn callers(env: &TestEnv, gateway: &Gateway, narrowed: Key) -> Vec<Credential> {
    let parent = env.create("--org acme --name parent --type admin --scopes admin:*");
    let minted = gateway
        .request("POST /v1/auth/child-keys")
        .key(&parent)
        .json(json!({ "label": "job", "scopes": ["audit:read"] }));
    let child = minted.send().expect(201);
    gateway.logged(&child);
    let revoked = env.create("--org acme --name revoked --type agent");
    env.revoke(&revoked);
    let suspended = env.create("--org globex --name suspended --type agent");
    env.run("agents suspend suspended --org globex").assert_success();
    gateway.await_poll();
    let keys = [
        env.agent(),
        narrowed,
        parent,
        Key::from(&child.json()),
        revoked,
        suspended,
        Key::given("aaf_unknown"),
    ];

    let person = |sub: &str, role: &str, mfa_age: i64| {
        let amr = json!([{ "method": "totp", "timestamp": unix_now() - mfa_age }]);
        json!({ "sub": sub, "aal": "aal2", "amr": amr, "app_metadata": { "role": role } })
    };
    let people = [
        person("fresh", "member", 0),
        person("stale", "owner", 3600),
        json!({ "sub": "plain", "app_metadata": { "role": ["approver", "unknown"] } }),
        json!({ "sub": "app", "client_id": "app", "app_metadata": { "role": "owner" } }),
        json!({ "sub": "alone", "aal": "aal2", "app_metadata": { "role": "owner", "org_id": null } }),
    ];
    let mut callers: Vec<Credential> = vec![Box::new(|request| request)];
    let tokens = people
        .map(|claims| env.token(claims))
        .into_iter()
        .chain([keys[0].secret.clone()]);
    callers.extend(tokens.map(|token| Box::new(move |request: Request| request.token(&token)) as Credential));
    callers.extend(keys.map(|key| Box::new(move |request: Request| request.key(&key)) as Credential));
    callers
}

fn requests(gateway: &Gateway) -> Vec<Request> {
    let lines = "GET /v1/actions,POST /v1/actions,PUT /v1/actions,GET /V1/actions,GET /nowhere,GET /open/a,GET /v1/keys,\
        POST /v1/auth/child-keys,POST /v1/organizations,POST /v1/mfa/recovery-codes/generate,GET /orgs/%61cme/x,\
        GET /orgs/globex/x,GET /own,GET /dropped,GET /shadow,GET /recent,GET /limited,GET /limited,GET /bearer";
    let mut requests = Vec::from_iter(lines.split(',').map(|line| gateway.request(line)));
    let messages = [
        tool_call("search"),
        tool_call("refund_order"),
        tool_call("unlisted"),
        mcp("ping", json!({})),
        mcp("resources/read", json!({})),
        mcp("completion/complete", json!({ "ref": { "type": "ref/prompt" } })),
        json!({ "jsonrpc": "2.0", "id": 1, "result": {} }),
    ];
    requests.extend(messages.map(|message| gateway.request("POST /mcp").json(message)));
    for origin in [
        "https://app.example",
        "https://other.example",
        "http://gateway.test",
    ] {
        let handshake = gateway
            .request("GET /socket")
            .header("Connection", "Upgrade")
            .header("Upgrade", "websocket");
        requests.push(handshake.header("Origin", origin));
    }
    requests.push(gateway.request("GET /v1/actions").host("Eu.Example.com:8443"));
    requests
}

/// `item` is a line of the log, or a change that a replay lists.
fn add(counts: &mut Counts, item: &Value, last_field: &str) {
    let caller = ["agent", "name", "subject"]
        .into_iter()
        .find_map(|field| item[field].as_str());
    let key = json!([
        caller,
        item["method"],
        item["mcp_method"],
        item["tool"],
        item[last_field]
    ]);
    *counts.entry(key.to_string()).or_default() += item["count"].as_u64().unwrap_or(1);
}

#[test]
fn every_decision_that_is_not_skipped_is_reproduced() {
    let env = TestEnv::new(&SETTINGS.replace(r#"["own"]"#, r#"["own", "dropped"]"#));
    let narrowed = env.create("--org acme --name narrowed --type agent --scopes own,dropped");
    env.configure(&format!("{SETTINGS}{ROUTES}"));
    let gateway = env.serve();
    let callers = callers(&env, &gateway, narrowed);
    let all = callers
        .iter()
        .flat_map(|caller| requests(&gateway).into_iter().map(caller));
    let log = record(&env, &gateway, all);

    // Controls are not replayed, so the suspended agent's lines show nothing of the rules.
    let is_suspended = |item: &&Value| item["agent"] == "suspended" || item["name"] == "suspended";
    let lacks_caller = |line: &&Value| line["status"] == 401 && line["subject"].is_null();
    let (mut let_in, mut refused, mut reasons) = (Counts::new(), Counts::new(), BTreeSet::new());
    for line in log
        .iter()
        .filter(|line| !is_suspended(line) && !lacks_caller(line))
    {
        let reason = line["reason"].as_str().unwrap();
        reasons.insert(reason);
        if ["ok", "rate_limited", "key_request_invalid"].contains(&reason) || line["upstream_ms"].is_number()
        {
            add(&mut let_in, line, "route");
        } else {
            add(&mut refused, line, "reason");
        }
    }
    let wanted = "aal_too_low caller_mismatch child_key_not_allowed key_revoked mcp_method_not_allowed method_not_allowed \
        mfa_too_old no_route oauth_client_not_allowed ok org_missing origin_not_allowed path_ambiguous rate_limited \
        scope_missing tool_not_allowed";
    assert!(
        wanted.split(' ').all(|reason| reasons.contains(reason)),
        "{reasons:?}"
    );

    // Against a config that refuses all and one that lets all in, each decision shows as a change.
    let changes_from = |path: &str, last_field: &str| {
        let unset = ["routes", "groups", "tests", "key_api", "self_service", "console"]
            .map(|name| format!("{name} = 'unset'\n"));
        let route = format!("[[routes]]\npath = '{path}'\nupstream = 'firewall'\npublic = true");
        env.write(
            "other.toml",
            env.config_with(&(unset.concat() + SETTINGS)) + &route,
        );
        let mut counts = Counts::new();
        let replay = replay(&env, "other.toml", "gateway.toml");
        for change in replay["callers"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|change| !is_suspended(change))
        {
            add(&mut counts, change, last_field);
        }
        counts
    };
    assert_eq!(changes_from("/unused", "route"), let_in);
    assert_eq!(changes_from("/{**all}", "reason"), refused);

    let own = replay(&env, "gateway.toml", "gateway.toml");
    assert_eq!(own["requests"], log.len());
    assert_eq!(
        [&own["newly_refused"], &own["newly_allowed"], &own["unlike_log"]],
        [0, 0, 0]
    );
    let unread_messages = log
        .iter()
        .filter(|line| line["reason"] == "agent_suspended" && line["path"] == "/mcp");
    assert_eq!(
        own["skipped"],
        log.iter().filter(lacks_caller).count() + unread_messages.count()
    );
}
