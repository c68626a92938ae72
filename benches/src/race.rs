//! Contenders take turns, so that whatever else the machine is doing falls on all of them alike.

use crate::contenders::Contender;

/// What one turn measured.
#[derive(Clone, Copy)]
pub struct Sample {
    pub requests: usize,
    /// Those that got 200.
    pub allowed: usize,
    pub per_second: f64,
    /// The proxy's CPU time for each request.
    pub cpu_us: f64,
    pub p50_ms: f64,
    pub p99_ms: f64,
}

/// A race's result, for the chart.
pub struct Table {
    pub title: String,
    pub rows: Vec<Row>,
}

pub struct Row {
    pub name: String,
    pub is_peer: bool,
    /// The reference's CPU time for a request, divided by this contender's.
    pub ratio: f64,
}

/// `share` is from 0 to 1.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

pub fn median_of(samples: &[Sample], field: fn(&Sample) -> f64) -> f64 {
    median(samples.iter().map(field))
}

/// One's figure divided by the other's, round by round.
pub fn ratios(one: &[Sample], other: &[Sample], field: fn(&Sample) -> f64) -> Vec<f64> {
    one.iter()
        .zip(other)
        .map(|(one, other)| field(one) / field(other))
        .collect()
}

/// The median, and then the least and the most.
pub fn with_range(values: &[f64]) -> String {
    let [least, middle, most] = [0.0, 0.5, 1.0].map(|share| quantile(values.iter().copied(), share));
    format!("{middle:.2} ({least:.2}–{most:.2})")
}

/// Each player's results, by round. `turn` gets a player's index and the round. Each round has another starter.
pub fn take_turns<T>(rounds: usize, players: usize, mut turn: impl FnMut(usize, usize) -> T) -> Vec<Vec<T>> {
    let mut results: Vec<Vec<T>> = (0..players).map(|_| Vec::new()).collect();
    for round in 0..rounds {
        for index in (0..players).map(|place| (place + round) % players) {
            results[index].push(turn(index, round));
        }
    }
    results
}

/// Prints a table that compares each contender with the peer that took the least CPU time, or without a peer with
/// the last contender.
pub fn race(
    title: &str,
    rounds: usize,
    contenders: &[Contender],
    turn: impl FnMut(usize, usize) -> Sample,
) -> Table {
    let samples = take_turns(rounds, contenders.len(), turn);
    let cpu_us = |index: &usize| median_of(&samples[*index], |sample| sample.cpu_us);
    let peers = (0..contenders.len()).filter(|index| contenders[*index].is_peer());
    let fastest = peers.min_by(|one, other| cpu_us(one).total_cmp(&cpu_us(other)));
    let reference = fastest.unwrap_or(contenders.len() - 1);
    println!(
        "\n### {title}\n\n| Proxy | CPU of {} ÷ this | CPU µs | Requests/s | Busy | p50 ms | p99 ms | MB |",
        contenders[reference].name
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|");
    let mut rows = Vec::new();
    for (contender, own) in contenders.iter().zip(&samples) {
        let ratios = ratios(&samples[reference], own, |sample| sample.cpu_us);
        println!(
            "| {} | {} | {:.1} | {:.0} | {:.0}% | {:.2} | {:.2} | {:.0} |",
            contender.name,
            with_range(&ratios),
            median_of(own, |sample| sample.cpu_us),
            median_of(own, |sample| sample.per_second),
            median_of(own, |sample| sample.cpu_us * sample.per_second / 1e4),
            median_of(own, |sample| sample.p50_ms),
            median_of(own, |sample| sample.p99_ms),
            contender.resident_mb(),
        );
        rows.push(Row {
            name: contender.name.clone(),
            is_peer: contender.is_peer(),
            ratio: median(ratios),
        });
    }
    Table {
        title: title.into(),
        rows,
    }
}
