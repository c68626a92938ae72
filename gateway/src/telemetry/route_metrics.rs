//! The series that are labelled with a route. They exist for as long as the config has that route.

use std::collections::HashSet;
use std::sync::{LazyLock, OnceLock};
use std::time::Duration;

use parking_lot::RwLock;
use prometheus::{Histogram, IntCounter};

use super::metrics::METRICS;
use crate::policy::{Reason, Route};

/// The label of requests that match no route.
pub const UNROUTED: &str = "none";

const STATUS_CLASSES: [&str; 6] = ["none", "1xx", "2xx", "3xx", "4xx", "5xx"];
/// Routes whose request counters exist before their first request. Each adds 13 series to every scrape.
const MAX_ROUTES_AT_ZERO: usize = 500;
/// The denials that shadow mode lets in.
const SHADOWED: [Reason; 3] = [Reason::ScopeMissing, Reason::AalTooLow, Reason::MfaTooOld];

/// The names of the routes in use. A series is created only under this lock, so that a request which outlives its
/// route cannot bring that route's series back.
static PUBLISHED: LazyLock<RwLock<HashSet<String>>> = LazyLock::new(RwLock::default);

/// How a request ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The upstream or a built-in service answered.
    Allowed,
    /// The gateway refused it with a 4xx, or in the answer to its MCP message.
    Denied,
    /// The gateway answered 502, 503 or 504.
    Failed,
    /// It ended without a whole answer.
    Aborted,
}

/// One route's series. Each is looked up once, at its first use. A histogram exists only from then on.
pub struct RouteMetrics {
    route: String,
    series: [OnceLock<Box<OutcomeSeries>>; Outcome::ALL.len()],
}

#[derive(Default)]
struct OutcomeSeries {
    duration: OnceLock<Option<Histogram>>,
    by_status: [OnceLock<Option<IntCounter>>; STATUS_CLASSES.len()],
}

/// Makes these the routes in use: starts their counters, and removes the series of every other route.
pub fn publish(routes: &[Route]) {
    let mut published = PUBLISHED.write();
    let mut names = HashSet::from([UNROUTED.to_owned()]);
    start_at_zero(UNROUTED);
    for route in routes {
        if names.len() <= MAX_ROUTES_AT_ZERO {
            start_at_zero(&route.name);
        }
        start_shadow_at_zero(route);
        names.insert(route.name.clone());
    }
    published.difference(&names).for_each(|name| remove(name));
    *published = names;
}

/// Creates a route's request counters, so that a rate over them sees the first request.
fn start_at_zero(route: &str) {
    for outcome in Outcome::ALL {
        for class in outcome.status_classes() {
            METRICS
                .requests
                .with_label_values(&[route, outcome.as_str(), class]);
        }
    }
}

fn start_shadow_at_zero(route: &Route) {
    let Some(rule) = route.rule() else { return };
    let can_occur = |reason: &Reason| match reason {
        Reason::ScopeMissing => rule.shadow || !rule.shadow_scopes.is_empty(),
        Reason::MfaTooOld => rule.shadow && rule.mfa_max_age.is_some(),
        _ => rule.shadow,
    };
    for reason in SHADOWED.into_iter().filter(can_occur) {
        METRICS
            .shadow_denials
            .with_label_values(&[route.name.as_str(), reason.code()]);
    }
}

/// Removing a series fails only if it never existed.
fn remove(route: &str) {
    for outcome in Outcome::ALL.map(Outcome::as_str) {
        let _ = METRICS.durations.remove_label_values(&[route, outcome]);
        for class in STATUS_CLASSES {
            let _ = METRICS.requests.remove_label_values(&[route, outcome, class]);
        }
    }
    for reason in SHADOWED {
        let _ = METRICS
            .shadow_denials
            .remove_label_values(&[route, reason.code()]);
    }
}

impl Outcome {
    pub(super) const ALL: [Self; 4] = [Self::Allowed, Self::Denied, Self::Failed, Self::Aborted];

    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Denied => "denied",
            Self::Failed => "failed",
            Self::Aborted => "aborted",
        }
    }

    fn status_classes(self) -> &'static [&'static str] {
        match self {
            Self::Allowed => &["1xx", "2xx", "3xx", "4xx", "5xx"],
            Self::Denied => &["4xx"],
            Self::Failed => &["5xx"],
            Self::Aborted => &STATUS_CLASSES,
        }
    }
}

impl RouteMetrics {
    pub fn new(route: &str) -> Self {
        Self {
            route: route.to_owned(),
            series: Default::default(),
        }
    }

    pub fn record(&self, outcome: Outcome, status: u16, duration: Duration) {
        let Some(series) = self.series.get(outcome as usize) else {
            return;
        };
        let series = series.get_or_init(Box::default);
        let (route, outcome) = (self.route.as_str(), outcome.as_str());

        let look_up = || METRICS.durations.with_label_values(&[route, outcome]);
        if let Some(histogram) = series.duration.get_or_init(|| self.if_published(look_up)) {
            histogram.observe(duration.as_secs_f64());
        }

        let mut classes = series.by_status.iter().zip(STATUS_CLASSES);
        let Some((counter, class)) = classes.nth(usize::from(status / 100).min(5)) else {
            return;
        };
        let look_up = || METRICS.requests.with_label_values(&[route, outcome, class]);
        if let Some(counter) = counter.get_or_init(|| self.if_published(look_up)) {
            counter.inc();
        }
    }

    pub fn count_shadow_denial(&self, reason: Reason) {
        let labels = [self.route.as_str(), reason.code()];
        self.if_published(|| METRICS.shadow_denials.with_label_values(&labels).inc());
    }

    fn if_published<T>(&self, look_up: impl FnOnce() -> T) -> Option<T> {
        let published = PUBLISHED.read();
        published.contains(&self.route).then(look_up)
    }
}
