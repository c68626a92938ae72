//! Who would be newly refused or newly let in: the sums of `diff --log`.

use std::cmp::Reverse;
use std::rc::Rc;

use foldhash::HashMap;
use jiff::Timestamp;
use serde::Serialize;

use super::Entry;
use super::callers::{Callers, Who};
use super::coverage::{Coverage, Skip, as_text};
use super::judge::Judge;
use super::request::Request;
use crate::config::Config;
use crate::policy::McpMessage;

/// Past this many changes, methods and tools are not told apart, since a client can make up any number of them.
const MAX_DETAILED: usize = 100_000;

/// Takes a log's requests one by one.
pub struct Changes<'c> {
    judge: Judge<'c>,
    callers: Callers<'c>,
    tallies: HashMap<Group<'c>, Tally>,
    report: ChangesReport,
}

#[derive(Default, Serialize)]
pub struct ChangesReport {
    #[serde(flatten)]
    pub coverage: Coverage,
    pub newly_refused: u64,
    pub newly_allowed: u64,
    /// The requests that the old config decides otherwise than the gateway that logged them did.
    pub unlike_log: u64,
    /// The most frequent first.
    pub callers: Vec<Change>,
}

/// One caller's requests for one thing, which the two configs decide differently.
#[derive(Serialize)]
pub struct Change {
    pub change: Direction,
    #[serde(flatten)]
    pub who: Who,
    pub method: Option<String>,
    /// Under the config that lets them in.
    pub route: String,
    pub mcp_method: Option<String>,
    pub tool: Option<String>,
    /// Under the config that refuses them.
    pub reason: &'static str,
    pub message: String,
    pub count: u64,
    #[serde(serialize_with = "as_text")]
    pub last: Option<Timestamp>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    NewlyRefused,
    NewlyAllowed,
}

#[derive(PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Group<'c> {
    direction: Direction,
    who: Option<Rc<Who>>,
    route: &'c str,
    /// The HTTP method, the MCP method and the tool.
    names: [Option<String>; 3],
    reason: &'static str,
}

struct Tally {
    message: String,
    count: u64,
    last: Option<Timestamp>,
}

impl<'c> Changes<'c> {
    pub fn between(old: &'c Config, new: &'c Config) -> Self {
        Self {
            judge: Judge::new(old, new),
            callers: Callers::new(old, new),
            tallies: HashMap::default(),
            report: ChangesReport::default(),
        }
    }

    /// `None` stands for a damaged line.
    pub fn add(&mut self, entry: Option<&Entry<'_>>) {
        self.report.coverage.count(entry);
        if let Some(entry) = entry
            && let Err(cause) = self.compare(entry)
        {
            self.report.unlike_log += u64::from(cause == Skip::UnlikeLog);
            self.report.coverage.skip(cause, entry.route.as_deref());
        }
    }

    pub fn finish(self) -> ChangesReport {
        let mut tallies = Vec::from_iter(self.tallies);
        tallies.sort_by(|(a, of_a), (b, of_b)| (Reverse(of_a.count), a).cmp(&(Reverse(of_b.count), b)));
        let change = |(group, tally): (Group<'_>, Tally)| {
            let [method, mcp_method, tool] = group.names;
            Change {
                change: group.direction,
                who: group.who.map(Rc::unwrap_or_clone).unwrap_or_default(),
                method,
                route: group.route.into(),
                mcp_method,
                tool,
                reason: group.reason,
                message: tally.message,
                count: tally.count,
                last: tally.last,
            }
        };
        ChangesReport {
            callers: tallies.into_iter().map(change).collect(),
            ..self.report
        }
    }

    fn compare(&mut self, entry: &Entry<'_>) -> Result<(), Skip> {
        let request = Request::of(entry)?;
        let caller = self.callers.of(entry)?;
        let [before, after] = self.judge.judge(&request, caller.as_deref())?;
        self.report.unlike_log += u64::from(!before.agrees_with_log(&request));
        let (direction, route, denial) = match (before.outcome, after.outcome) {
            (Ok(_), Err(denial)) => (Direction::NewlyRefused, before.route, denial),
            (Err(denial), Ok(_)) => (Direction::NewlyAllowed, after.route, denial),
            _ => return Ok(()),
        };
        match direction {
            Direction::NewlyRefused => self.report.newly_refused += 1,
            Direction::NewlyAllowed => self.report.newly_allowed += 1,
        }

        let message = request.message.as_ref();
        let names = [
            Some(request.method.as_str()),
            message.and_then(McpMessage::method),
            message.and_then(McpMessage::tool),
        ];
        let mut group = Group {
            direction,
            who: caller.map(|caller| Rc::clone(&caller.who)),
            route: route.map_or("", |(_, route)| &route.name),
            names: names.map(|name| name.map(String::from)),
            reason: denial.reason.code(),
        };
        if self.tallies.len() >= MAX_DETAILED && !self.tallies.contains_key(&group) {
            group.names = Default::default();
        }
        let tally = self.tallies.entry(group).or_insert_with(|| Tally {
            message: denial.message.into(),
            count: 0,
            last: None,
        });
        tally.count += 1;
        tally.last = tally.last.max(entry.time);
        Ok(())
    }
}
