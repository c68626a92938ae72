//! What an agent can reach, and what its organization must not learn by asking.

use aaf_tests::env::TestEnv;
use serde_json::{Value, json};

use super::Admin;

const ROUTES: &str = r#"
[[groups]]
upstream = "firewall"
auth = ["api_key"]
routes = [
  { path = "/orgs/{org}/{**rest}", require = { org = "{org}" }, methods = ["GET"] },
  { path = "/orgs/{org}/{**rest}", require = { org = "{org}" }, scopes = ["actions:write"] },
  { path = "/orgs/{org}/hidden-payroll", scopes = ["audit:read"] },
  { path = "/bots/{org}/{name}:run", require = { org = "{org}", agent = "{name}" }, methods = ["POST"] },
  { path = "/by-key/{id}", require = { subject = "{id}" }, methods = ["DELETE"] },
  { path = "/partners", require = { org = ["acme", "hidden-partner"] }, methods = ["PUT"] },
  { path = "/hidden-staff", require = { org = ["internal"] } },
  { path = "/hidden-people", auth = ["jwt"] },
  { path = "/hidden-bot", require = { org = ["acme"], agent = ["another"] } },
  { path = "/trial", scopes = ["audit:read"], shadow = true, methods = ["PUT"] },
  { path = "/site", hosts = ["acme.example.com", "*.shared.example.com"], require = { org = ["acme"] }, methods = ["PUT"] },
  { path = "/site", hosts = ["hidden.example.com"], require = { org = ["globex"] } },
  { path = "/t/{org}", hosts = ["acme.example.com", "hidden.example.com"], require = { org = "{org}" }, methods = ["PUT"] },
  { path = "/t/acme", hosts = ["hidden.example.com"], require = { org = ["internal"] } },
]

[[routes]]
path = "/hidden-webhook"
upstream = "firewall"
public = true

[[routes]]
path = "/mcp/{org}"
methods = ["POST"]
upstream = "firewall"
auth = ["api_key"]
mcp.resources = ["actions:read"]
mcp.prompts = ["audit:read"]
mcp.tools.search = ["actions:read"]
mcp.tools."report_*" = []
mcp.tools.refund = ["actions:write"]
mcp.tools.hidden_audit = ["audit:read"]
mcp.tools.hidden_staff = { scopes = [], require = { org = ["internal"] } }
mcp.tools.export = { scopes = [], require = { org = "{org}" } }
"#;

fn serve() -> (TestEnv, Admin) {
    let env = TestEnv::new(ROUTES);
    let admin = Admin {
        key: env.admin("acme", "admin:*"),
        gateway: env.serve(),
    };
    (env, admin)
}

/// A line for each path, such as `PUT acme.example.com/site`, with any MCP tools and methods after it.
fn reach(admin: &Admin, name: &str) -> Vec<String> {
    let line = |open: &Value| {
        let words = |list: &Value| {
            list.as_array()
                .into_iter()
                .flatten()
                .map(|word| word.as_str().unwrap().to_owned())
                .collect::<Vec<_>>()
        };
        let host = open["host"].as_str().unwrap_or_default();
        let request = format!(
            "{} {host}{}",
            words(&open["methods"]).join(","),
            open["path"].as_str().unwrap()
        );
        [
            vec![request],
            words(&open["mcp"]["tools"]),
            words(&open["mcp"]["methods"]),
        ]
        .concat()
        .join(" ")
    };
    let answer = admin.get(&format!("/agent/reach?name={name}"));
    answer["routes"].as_array().unwrap().iter().map(line).collect()
}

#[test]
fn a_tenant_sees_what_its_agent_may_call_and_nothing_else() {
    let (_env, admin) = serve();
    let body = json!({ "name": "my bot", "scopes": ["actions:read"] });
    let key = admin.call("POST ", body).expect(201).json();
    let by_key = format!("DELETE /by-key/{}", key["id"].as_str().unwrap());
    let expected = [
        "GET,HEAD,POST,PUT,PATCH,DELETE,OPTIONS /any/{*rest}",
        "POST /bots/acme/my%20bot:run",
        &by_key,
        "POST /mcp/acme export",
        "POST /mcp/{org} report_* search resources/read",
        "GET,HEAD /orgs/acme/{**rest}",
        "PUT /partners",
        "PUT /trial",
        "GET,HEAD /v1/actions",
        "GET,HEAD /v1/actions/{id}",
        "POST /v1/auth/child-keys",
        "GET,HEAD /v1/auth/me",
        "POST /v1/auth/revoke",
        "PUT *.shared.example.com/site",
        "PUT acme.example.com/site",
        "PUT acme.example.com/t/acme",
    ];
    assert_eq!(reach(&admin, "my+bot"), expected);
    assert!(
        !admin
            .get("/agent/reach?name=my+bot")
            .to_string()
            .contains("hidden")
    );

    // `admin:*` has every scope, and still meets no `require`.
    let of_admin = reach(&admin, "operator").join("\n");
    for open in [
        "POST /v1/keys/{id}/rotate",
        "GET,HEAD /v1/keys/agent/reach",
        "hidden-payroll",
        "hidden_audit",
    ] {
        assert!(of_admin.contains(open), "{open} is not in {of_admin}");
    }
    assert_eq!(of_admin.matches("hidden").count(), 2, "{of_admin}");
}

#[test]
fn it_follows_the_agents_keys_and_controls() {
    let (env, admin) = serve();
    env.create("--org acme --name bot --type agent --scopes actions:read");
    let narrow = reach(&admin, "bot");
    let writer = env.create("--org acme --name bot --type agent --scopes actions:write");
    let wide = reach(&admin, "bot").join("\n");
    assert!(
        wide.contains("GET,HEAD,POST,PUT,PATCH,DELETE,OPTIONS /orgs/acme/{**rest}"),
        "{wide}"
    );
    assert!(wide.contains("report_* search refund"), "{wide}");
    env.revoke(&writer);
    assert_eq!(reach(&admin, "bot"), narrow);

    // The list says where the agent may call from, and not what.
    admin.ok(
        "PATCH /agent?name=bot",
        json!({ "allow_from": ["2001:db8::/32"] }),
    );
    assert_eq!(reach(&admin, "bot"), narrow);
    admin.ok("POST /agent/suspend?name=bot", json!({}));
    assert_eq!(reach(&admin, "bot"), ["POST /v1/auth/revoke"]);
    admin.ok("POST /revoke", json!({ "name": "bot" }));
    assert_eq!(reach(&admin, "bot"), [""; 0]);
}
