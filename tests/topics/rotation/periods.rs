//! Lengths of time, wherever one is typed for a key.

use aaf_tests::env::TestEnv;
use serde_json::json;

#[test]
fn a_capital_m_is_refused_as_ambiguous_everywhere() {
    let (env, gateway) = TestEnv::serving("");
    let admin = env.admin("acme", "admin:*");
    for period in ["6M", "1w6M"] {
        for command in [
            "create --org a --name b --type agent --expires",
            &format!("rotate {} --expires", admin.id),
            &format!("rotate {} --overlap", admin.id),
            "import keys.csv --expires",
            "list --expiring",
        ] {
            let ran = env.run(&format!("keys {command} {period}"));
            assert!(
                ran.code == 2 && ran.stderr.contains("ambiguous"),
                "{command}: {}",
                ran.stderr
            );
        }
        env.write(
            "keys.csv",
            format!("key,org,name,type,expires_at\naaf_a,acme,a,agent,{period}\n"),
        );
        env.run("keys import keys.csv").fails("ambiguous");

        let rotate = gateway.request(&format!("POST /v1/keys/{}/rotate", admin.id));
        for request in [
            gateway
                .request("POST /v1/keys")
                .json(json!({ "name": "a", "expires_at": period })),
            rotate.clone().json(json!({ "expires_at": period })),
            rotate.json(json!({ "overlap": period })),
            gateway.request(&format!("GET /v1/keys?expiring={period}")),
        ] {
            assert!(
                request
                    .key(&admin)
                    .send()
                    .error(400, "BAD_REQUEST")
                    .contains("ambiguous")
            );
        }
    }
    for (period, hours) in [("120m", 2), ("2D", 48)] {
        let issued = env.run(&format!(
            "keys create --json --org a --name b --type agent --expires {period}"
        ));
        assert_eq!(super::hours_until(&issued.json()["expires_at"]), hours);
    }
}
