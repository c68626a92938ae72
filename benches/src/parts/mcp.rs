//! What reading MCP messages and filtering lists costs, for the first gateway.

use aaf_tests::client::Request;
use aaf_tests::env::Key;
use aaf_tests::mock::{Mock, reply};
use serde_json::{Value, json};

use crate::callers::key;
use crate::contenders::Contender;
use crate::options::Bench;
use crate::race::take_turns;
use crate::site::{Setup, Site};

/// The same upstream with and without `mcp`.
const ROUTES: &str = r#"
[[groups]]
upstream = "tools"
auth = ["api_key"]
routes = [
  { path = "/plain" },
  { path = "/mcp", mcp.tools = { search = ["actions:read"], "even_*" = ["actions:read"] } },
]
"#;

const RESULT: &str = r#"{"id":1,"jsonrpc":"2.0","result":{"content":[{"type":"text","text":"Order 7"}]}}"#;
const LIST_SIZES: [usize; 3] = [50, 500, 5000];

pub fn run(bench: &Bench) {
    let lists = LIST_SIZES.map(list_of);
    // Unlike nginx, it reads a large body before it answers. The query chooses a list.
    let server = Mock::start(0, None, move |seen, to| match seen.target.split_once('?') {
        Some((_, index)) => reply(to, 200, &lists[index.parse::<usize>().unwrap()]),
        None => reply(to, 200, RESULT),
    });
    let site = Site::new(bench, 1);
    let setup = Setup {
        settings: format!("upstreams.tools.servers = [\"{}\"]", server.url()),
        routes: ROUTES.into(),
        ..Setup::default()
    };
    let gateway = site.gateway(&bench.builds[0], &setup);

    println!("\n### MCP: CPU time for a request, on one connection\n");
    println!("| Request | Without `mcp`, µs | With, µs | Ratio | With, for each KB or tool, µs |");
    println!("|---|--:|--:|--:|--:|");
    // The small calls come first, since the mock keeps its first few thousand requests.
    for (kilobytes, requests) in [(1, 10_000), (100, 1000), (1000, 200), (10_000, 20)] {
        let times = compare(bench, &gateway, "", &call_of(kilobytes * 1000), requests);
        print_row(&format!("`tools/call`, {kilobytes} KB"), times, kilobytes);
    }
    let list = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/list" });
    for (index, tools) in LIST_SIZES.into_iter().enumerate() {
        let times = compare(bench, &gateway, &format!("?{index}"), &list, 100_000 / tools);
        print_row(&format!("`tools/list`, {tools} tools"), times, tools);
    }
}

fn print_row(name: &str, [plain, checked]: [f64; 2], units: usize) {
    let (ratio, each) = (checked / plain, checked / units as f64);
    println!("| {name} | {plain:.1} | {checked:.1} | {ratio:.2} | {each:.2} |");
}

/// The median CPU time of one request, without `mcp` and with it.
fn compare(bench: &Bench, gateway: &Contender, rest: &str, message: &Value, requests: usize) -> [f64; 2] {
    let posts = ["/plain", "/mcp"].map(|route| {
        let post = Request::new(gateway.address, &format!("POST {route}{rest}"));
        post.key(&Key::given(&key(0))).json(message.clone())
    });
    let mut connection = gateway.connect();
    let mut times = take_turns(bench.rounds, posts.len(), |index, _| {
        let before = gateway.cpu_times();
        for _ in 0..requests {
            let answer = connection.exchange(&posts[index]).unwrap().expect(200);
            // A refusal has status 200 too.
            assert!(!answer.body.starts_with(br#"{"jsonrpc""#), "{}", answer.text());
        }
        gateway.cpu_micros_since(&before) / requests as f64
    });
    [0, 1].map(|index| {
        times[index].sort_by(f64::total_cmp);
        times[index][bench.rounds / 2]
    })
}

/// A call of about this size, whose arguments are short records.
fn call_of(bytes: usize) -> Value {
    let record = json!({ "order": 1234567, "note": "Two lamps and a shade, to be left with the neighbour if nobody is in" });
    let records = vec![&record; (bytes - 90) / (record.to_string().len() + 1)];
    let params = json!({ "name": "search", "arguments": { "records": records } });
    json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params })
}

/// Every other tool is refused.
fn list_of(tools: usize) -> String {
    let tool = |number: usize| {
        json!({
            "name": format!("{}_{number}", ["even", "odd"][number % 2]),
            "description": "Finds the orders of one customer, newest first. ".repeat(4),
            "inputSchema": { "type": "object", "properties": { "customer": { "type": "string" } } },
        })
    };
    let result = json!({ "tools": Vec::from_iter((0..tools).map(tool)) });
    format!(r#"{{"id":1,"jsonrpc":"2.0","result":{result}}}"#)
}
