//! Contenders take turns, so that whatever else the machine is doing falls on all of them alike.

use crate::contenders::Contender;
use crate::wrk::Sample;

pub struct Table {
    pub title: &'static str,
    /// The name and the median requests a second.
    pub rows: Vec<(&'static str, f64)>,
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

/// `turn` gets a contender's index and the round. The last column compares the first contender with each, round
/// by round.
pub fn race(
    title: &'static str,
    rounds: usize,
    contenders: &[&Contender],
    mut turn: impl FnMut(usize, usize) -> Sample,
) -> Table {
    let mut samples = vec![Vec::new(); contenders.len()];
    for round in 0..rounds {
        for index in (0..contenders.len()).map(|place| (place + round) % contenders.len()) {
            samples[index].push(turn(index, round));
        }
    }
    println!(
        "\n### {title}\n\n| Proxy | Requests/s | Range | CPU µs | Busy | p50 ms | p99 ms | MB | First row ÷ this |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    let mut rows = Vec::new();
    for (contender, own) in contenders.iter().zip(&samples) {
        let of = |field: fn(&Sample) -> f64| median(own.iter().map(field));
        let [least, rate, most] =
            [0.0, 0.5, 1.0].map(|share| quantile(own.iter().map(|sample| sample.per_second), share));
        println!(
            "| {} | {rate:.0} | {least:.0}–{most:.0} | {:.1} | {:.0}% | {:.1} | {:.1} | {:.0} | {:.2} |",
            contender.name,
            of(|sample| sample.cpu_us),
            of(|sample| sample.cpu_us * sample.per_second / 1e4),
            of(|sample| sample.p50_ms),
            of(|sample| sample.p99_ms),
            contender.resident_mb(),
            median(
                samples[0]
                    .iter()
                    .zip(own)
                    .map(|(first, this)| first.per_second / this.per_second)
            ),
        );
        rows.push((contender.name, rate));
    }
    Table { title, rows }
}
