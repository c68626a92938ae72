//! Large limits, of which busy nodes reserve shares in Redis.

use std::thread;
use std::time::{Duration, Instant};

use aaf_tests::client::Request;
use aaf_tests::env::{Key, TestEnv};
use aaf_tests::gateway::Gateway;
use aaf_tests::process::Signal;
use aaf_tests::project_text;
use aaf_tests::redis::Redis;
use aaf_tests::wait::{eventually, ms, throughout};
use serde_json::Value;

/// Large enough for three nodes to hold a share each.
pub const LIMIT: usize = 4000;
const AMPLE: usize = 1_000_000;

/// Nodes on one Redis or one Cluster, and an agent's key.
struct Site {
    nodes: Vec<Gateway>,
    env: TestEnv,
    servers: Vec<Redis>,
    key: Key,
}

impl Site {
    /// `limits` are those of the route, the agent and the organization, for an hour.
    fn start(nodes: usize, limits: [usize; 3]) -> Self {
        Self::on(vec![Redis::start("")], nodes, limits, "1h")
    }

    fn on(servers: Vec<Redis>, nodes: usize, limits: [usize; 3], per: &str) -> Self {
        let address = match servers.as_slice() {
            [only] => format!("url = \"{}\"", only.url()),
            _ => format!("cluster = [\"{}\"]", servers[0].url()),
        };
        let [route, agent, org] =
            limits.map(|requests| format!("{{ requests = {requests}, per = \"{per}\" }}"));
        let env = TestEnv::new(&format!(
            r#"redis = {{ {address}, timeout = "5s" }}
            routes = [{{ path = "/metered", upstream = "firewall", auth = ["api_key"], rate_limit = {route} }}]
            limits = {{ agent_rate = {agent}, org_rate = {org} }}
            log.access = false"#
        ));
        let key = env.agent();
        let nodes: Vec<_> = (0..nodes).map(|_| env.serve()).collect();
        nodes.iter().for_each(|node| node.await_metric("redis_up", 1.0));
        Self {
            nodes,
            env,
            servers,
            key,
        }
    }

    fn request(&self, node: usize) -> Request {
        self.nodes[node].request("GET /metered").key(&self.key)
    }

    fn requests(&self) -> Vec<Request> {
        (0..self.nodes.len()).map(|node| self.request(node)).collect()
    }

    /// What the agent's window holds: the requests that are settled, and the size of each share.
    fn window(&self) -> (usize, Vec<usize>) {
        agent_window(&self.servers)
    }

    /// Keeps a node busy until it has taken a share. Returns how many requests that took.
    fn take_share(&self, node: usize) -> usize {
        let others = self.window().1.len();
        let mut admitted = 0;
        eventually("a share", || {
            admitted += send(&self.request(node), 10);
            self.window().1.len() > others
        });
        admitted
    }

    fn await_no_share(&self) {
        eventually("the shares to come back", || self.window().1.is_empty());
    }

    fn script_calls(&self) -> u32 {
        self.servers.iter().map(|server| server.calls_of("evalsha")).sum()
    }

    /// Asserts that the agent, who has had `admitted` requests, gets just the rest of `limit`.
    fn assert_rest_is_admitted(&self, mut admitted: usize, limit: usize) {
        eventually("the whole limit to be admitted", || {
            admitted += flood(&self.requests());
            admitted >= limit
        });
        self.await_no_share();
        assert_eq!([admitted + flood(&self.requests()), self.window().0], [limit; 2]);
    }
}

/// The settled requests and the sizes of the shares, in all agents' windows.
pub fn agent_window(servers: &[Redis]) -> (usize, Vec<usize>) {
    let mut slots: Vec<Value> = Vec::new();
    for server in servers {
        for name in server.names("*:agent-rate:*") {
            let window: Value = serde_json::from_str(&server.call(&["get", &name])).unwrap();
            slots.extend(window.as_array().into_iter().flatten().cloned());
        }
    }
    let (shares, settled): (Vec<_>, Vec<_>) = slots.iter().partition(|slot| slot.get("holder").is_some());
    let count = |slot: &Value| slot["count"].as_u64().unwrap() as usize;
    (
        settled.into_iter().map(count).sum(),
        shares.into_iter().map(count).collect(),
    )
}

/// Sends a request until it is refused, or `most` times. Returns how many were admitted.
pub fn send(request: &Request, most: usize) -> usize {
    let mut connection = request.connect().unwrap();
    let is_admitted = |_: &usize| {
        let status = connection.exchange(request).unwrap().status;
        assert!(matches!(status, 200 | 429), "{status}");
        status == 200
    };
    (0..most).take_while(is_admitted).count()
}

/// Sends each request on three connections at once, until all are refused. Returns how many were admitted.
pub fn flood(requests: &[Request]) -> usize {
    thread::scope(|scope| {
        let each = requests.iter().flat_map(|request| [request; 3]);
        let clients: Vec<_> = each
            .map(|request| scope.spawn(|| send(request, 2 * LIMIT)))
            .collect();
        clients.into_iter().map(|client| client.join().unwrap()).sum()
    })
}

#[track_caller]
pub fn assert_nearly_all(admitted: usize) {
    assert!((LIMIT * 99 / 100..=LIMIT).contains(&admitted), "{admitted}");
}

/// The `r` of each limit in the answer to a request that is admitted.
fn remaining(request: &Request) -> Vec<usize> {
    let answer = request.send().expect(200);
    let items = answer.headers.get("ratelimit").unwrap().split(";r=").skip(1);
    items
        .map(|rest| rest.split(';').next().unwrap().parse().unwrap())
        .collect()
}

fn assert_the_least_of_three_limits_holds(servers: Vec<Redis>) {
    let site = Site::on(servers, 3, [2 * LIMIT, LIMIT, 3 * LIMIT], "1h");
    let admitted = site.take_share(0) + flood(&site.requests());
    assert_nearly_all(admitted);
    site.assert_rest_is_admitted(admitted, LIMIT);

    // The refusals have spent nothing of the other limits.
    eventually("every window to hold just what was admitted", || {
        let is_settled = |server: &Redis| {
            let names = server.names("*rate:*");
            names
                .iter()
                .all(|name| !server.call(&["get", name]).contains("holder"))
        };
        site.servers.iter().all(is_settled)
    });
    site.env
        .run(&format!(
            "agents set bot --org acme --rate-limit {}/1h",
            LIMIT + 1
        ))
        .assert_success();
    site.nodes[0].await_poll();
    assert_eq!(remaining(&site.request(0)), [LIMIT - 1, 0, 2 * LIMIT - 1]);
}

#[test]
fn a_flood_on_three_nodes_gets_the_least_of_three_limits_and_spends_no_more_of_the_others() {
    assert_the_least_of_three_limits_holds(vec![Redis::start("")]);
}

#[test]
fn so_does_a_flood_on_a_cluster() {
    assert_the_least_of_three_limits_holds(Redis::cluster().into());
}

#[test]
fn no_stretch_of_one_period_has_more_than_the_limit() {
    const PERIOD: Duration = Duration::from_secs(8);
    let site = Site::on(vec![Redis::start("")], 2, [AMPLE, LIMIT, AMPLE], "8s");
    // When each admitted request was sent and answered. It was admitted in between.
    let client = |request: Request| {
        let mut connection = request.connect().unwrap();
        let mut admitted = Vec::new();
        while admitted.len() < LIMIT * 3 / 8 {
            eventually("room", || {
                let sent = Instant::now();
                let is_admitted = connection.exchange(&request).unwrap().status == 200;
                admitted.extend(is_admitted.then(|| (sent, Instant::now())));
                is_admitted
            });
        }
        admitted
    };
    let admitted: Vec<(Instant, Instant)> = thread::scope(|scope| {
        let clients = [0, 0, 1, 1]
            .map(|node| site.request(node))
            .map(|request| scope.spawn(|| client(request)));
        clients
            .into_iter()
            .flat_map(|client| client.join().unwrap())
            .collect()
    });
    for (start, _) in &admitted {
        // Redis's clock goes by whole milliseconds.
        let end = *start + PERIOD - ms(1);
        let within = admitted
            .iter()
            .filter(|(sent, answered)| sent >= start && *answered < end);
        assert!(within.count() <= LIMIT);
    }
}

#[test]
fn a_node_that_goes_idle_or_stops_gives_its_share_back() {
    let mut site = Site::start(2, [AMPLE; 3]);
    let mut admitted = site.take_share(0);
    site.await_no_share();
    assert_eq!(site.window().0, admitted);

    admitted += site.take_share(1) + send(&site.request(1), 5);
    site.nodes[1].process.signal(Signal::TERM);
    assert!(site.nodes[1].process.wait().success());
    assert_eq!(site.window(), (admitted, Vec::new()));
}

#[test]
fn nodes_that_die_with_their_shares_cost_at_most_a_hundredth() {
    let mut site = Site::start(4, [AMPLE, LIMIT, AMPLE]);
    let mut admitted = 0;
    for node in [3, 2] {
        admitted += site.take_share(node);
        site.nodes[node].process.signal(Signal::KILL);
        site.nodes.pop();
    }
    assert_nearly_all(admitted + flood(&site.requests()));
}

#[test]
fn a_share_is_given_back_after_an_outage_of_redis() {
    let site = Site::start(1, [AMPLE; 3]);
    let admitted = site.take_share(0) + send(&site.request(0), 5);
    site.servers[0].signal(Signal::STOP);
    site.nodes[0].await_metric("redis_up", 0.0);
    // As long as a share lasts.
    throughout(ms(4000), || assert_eq!(site.nodes[0].metric("redis_up"), 0.0));
    site.servers[0].signal(Signal::CONT);
    site.await_no_share();
    assert_eq!(site.window().0, admitted);
}

#[test]
fn a_lowered_limit_holds_against_the_shares_of_the_old_one() {
    let site = Site::start(2, [AMPLE; 3]);
    let admitted = site.take_share(0) + send(&site.request(1), 20) + send(&site.request(0), 20);
    let limit = admitted + 10;
    site.env
        .run(&format!("agents set bot --org acme --rate-limit {limit}/1h"))
        .assert_success();
    site.nodes.iter().for_each(Gateway::await_poll);
    site.assert_rest_is_admitted(admitted, limit);
}

#[test]
fn a_limit_of_a_hundred_is_exact_beside_large_ones() {
    for limits in [[100, AMPLE, AMPLE], [AMPLE, 100, AMPLE], [AMPLE, AMPLE, 100]] {
        let site = Site::start(2, limits);
        let admitted = send(&site.request(0), 30) + flood(&site.requests());
        assert_eq!((admitted, site.window()), (100, (100, Vec::new())));
    }
}

#[test]
fn a_busy_agent_costs_redis_few_calls_and_its_headers_count_down() {
    let site = Site::start(1, [AMPLE, 2 * AMPLE, 3 * AMPLE]);
    let mut admitted = site.take_share(0);
    let before = site.script_calls();
    admitted += send(&site.request(0), 2000);
    let calls = site.script_calls() - before;
    assert!(calls < 100, "{calls} calls");
    for _ in 0..3 {
        admitted += 1;
        assert_eq!(
            remaining(&site.request(0)),
            [1, 2, 3].map(|times| times * AMPLE - admitted)
        );
    }
}

/// Runs the nodes' script on one window, for orders of events that nodes cannot be made to keep.
fn script(redis: &Redis, arguments: &str) -> Vec<u64> {
    let source = project_text("gateway/src/limits/window.lua");
    let words = ["EVAL", &source, "1", "window"].into_iter();
    let answer = redis.call(&Vec::from_iter(words.chain(arguments.split(' '))));
    answer
        .lines()
        .map(|number| number.parse().unwrap_or_else(|_| panic!("{answer}")))
        .collect()
}

#[test]
fn a_share_that_comes_back_under_an_old_period_forgets_nothing_of_the_new() {
    let redis = Redis::start("");
    assert_eq!(script(&redis, "take 1 86400000")[0], 1);
    // Under one millisecond, the request above would have lapsed.
    throughout(ms(20), || drop(script(&redis, "share 100000 1 holder 0 0 1")));
    assert_eq!(script(&redis, "take 1 86400000")[0], 0);
    assert!(redis.call(&["PTTL", "window"]).trim().parse::<u64>().unwrap() > 86_000_000);
}

#[test]
fn a_window_that_shares_fill_has_room_again_as_soon_as_a_slot_lapses() {
    let redis = Redis::start("");
    assert_eq!(script(&redis, "take 10000 60000")[0], 1);
    // It lasts far longer than the slot above.
    assert_eq!(script(&redis, "share 10000 60000 holder 0 50 600000")[0], 50);
    let [is_counted, _, wait, _] = script(&redis, "take 51 60000")[..] else {
        panic!("the answer has four numbers");
    };
    assert!(is_counted == 0 && wait <= 60_000, "{wait}");
}
