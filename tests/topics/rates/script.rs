//! The script that counts in Redis is sent only to a server that lacks it.

use aaf_tests::env::TestEnv;
use aaf_tests::redis::Redis;
use aaf_tests::wait::eventually;

/// Runs `lose_script` twice, and checks each time that two nodes keep one count and send the script once a server.
fn assert_sent_once(servers: &mut [Redis], address: &str, lose_script: fn(&mut Redis)) {
    let env = TestEnv::new(&format!(
        r#"redis = {{ {address}, timeout = "5s" }}
        limits.agent_rate = {{ requests = 5, per = "1h" }}"#
    ));
    let nodes = [env.serve(), env.serve()];
    for name in ["first", "second"] {
        let key = env.create(&format!("--org acme --name {name} --type agent"));
        servers.iter_mut().for_each(lose_script);
        // A node that has subscribed again has noticed a restart.
        eventually("both nodes to be connected", || {
            let clients = |server: &Redis| server.call(&["client", "list"]).matches(" sub=1 ").count();
            servers.iter().map(clients).sum::<usize>() >= nodes.len()
        });
        nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
        for server in servers.iter() {
            server.call(&["config", "resetstat"]);
        }
        let statuses = [0, 1, 0, 1, 0, 1].map(|node| nodes[node].try_key(&key));
        assert_eq!(statuses, [200, 200, 200, 200, 200, 429]);
        let calls = |command| servers.iter().map(|server| server.calls_of(command)).sum::<u32>();
        assert_eq!([calls("eval"), calls("evalsha")], [1, 6]);
    }
}

fn flush(server: &mut Redis) {
    assert_eq!(server.call(&["script", "flush"]), "OK");
}

#[test]
fn after_script_flush_and_after_a_restart() {
    for lose_script in [flush, Redis::restart] {
        let redis = Redis::start("");
        let address = format!("url = \"{}\"", redis.url());
        assert_sent_once(&mut [redis], &address, lose_script);
    }
}

#[test]
fn on_a_cluster() {
    let mut cluster = Redis::cluster();
    let address = format!("cluster = [\"{}\"]", cluster[0].url());
    assert_sent_once(&mut cluster, &address, flush);
}

#[test]
fn nodes_keep_one_count_under_an_acl_that_allows_only_eval() {
    let redis = Redis::start("");
    assert_eq!(redis.call(&["acl", "setuser", "default", "-evalsha"]), "OK");
    let env = TestEnv::new(&format!(
        r#"redis = {{ url = "{}", timeout = "5s" }}
        limits.agent_rate = {{ requests = 2, per = "1h" }}"#,
        redis.url()
    ));
    let key = env.agent();
    let nodes = [env.serve(), env.serve()];
    nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
    assert_eq!([0, 1, 0].map(|node| nodes[node].try_key(&key)), [200, 200, 429]);
}
