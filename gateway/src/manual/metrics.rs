//! The page of metrics, from their help.

use super::{assert_page, table};
use crate::telemetry::metrics::Metrics;

const INTRODUCTION: &str = "\
The admin listener serves these at `/metrics`, each with the prefix `aaf_gateway_`. There are [alerts](alerts.md) on
them, and a [Grafana dashboard](../deploy/grafana.json).

No label takes its value from a client. Counters start at 0, so that `rate()` sees their first event. A reload that
removes or renames a route removes its series.";

#[test]
fn the_page_is_current() {
    let mut metrics = Metrics::descriptions();
    metrics.sort_by(|one, other| one.fq_name.cmp(&other.fq_name));
    let rows = metrics.into_iter().map(|metric| {
        let name = metric.fq_name.trim_start_matches("aaf_gateway_");
        let labels = Vec::from_iter(metric.variable_labels.iter().map(|label| format!("`{label}`")));
        [format!("`{name}`"), labels.join(", "), metric.help]
    });
    let text = format!(
        "{INTRODUCTION}\n\n{}",
        table(["Metric", "Labels", "Meaning"], rows)
    );
    assert_page(
        "reference/metrics.md",
        "Metrics",
        "gateway/src/telemetry/metrics.rs",
        &text,
    );
}
