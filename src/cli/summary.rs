//! The few lines that end a solve.

use super::destination::Destination;
use crate::matpower::Grid;
pub(super) use crate::rounding::rounded;
use crate::{Series, Solution, Status};

const MAX_NAMES: usize = 8;
/// A longer series is shown by its range.
const MAX_NUMBERS: usize = 5;

pub(super) fn summary(solution: &Solution, grid: Option<&Grid>, destination: &Destination<'_>) -> String {
    let reason = solution.message().or(advice(solution.status())).map(|reason| format!(": {reason}"));
    let finish = match solution.finish_iterations() {
        0 => String::new(),
        steps => format!(", {steps} of them in the finish"),
    };
    let (method, backend) = (solution.method(), solution.backend());
    let (setup, solve) = (solution.setup_seconds(), solution.solve_seconds());
    let mut text = aligned(&[
        ("status", format!("{}{}", solution.status(), reason.unwrap_or_default())),
        ("objective", rounded(solution.objective(), 8)),
        ("violation", rounded(solution.violation(), 2)),
        ("stationarity", rounded(solution.stationarity(), 2)),
        ("gap", if solution.gap().is_nan() { "unknown".to_owned() } else { rounded(solution.gap(), 2) }),
        ("iterations", format!("{}{finish} (method {method}, backend {backend})", solution.iterations())),
        ("seconds", format!("{setup:.3} to set up, {solve:.3} to solve")),
    ]);
    if let Some(grid) = grid {
        text += &format!("\n{}", aligned(&super::grid::summary(grid, solution)));
    }
    if matches!(destination, Destination::Nowhere) && solution.values().len() > 0 {
        let shown: Vec<_> = solution.values().take(MAX_NAMES).map(|(name, series)| (name, glimpse(series))).collect();
        text += &format!("\n{}", aligned(&shown));
        if shown.len() < solution.values().len() || solution.values().any(|(_, all)| all.numbers.len() > MAX_NUMBERS) {
            text += "\nFor the whole answer, add --output FILE.json or --output DIR/\n";
        }
    }
    text
}

pub(super) fn without_point(stopped: &Solution) -> String {
    let status = format!("{}: {}", stopped.status(), stopped.message().unwrap_or_default());
    aligned(&[("status", status), ("seconds", format!("{:.3}", stopped.setup_seconds()))])
}

fn advice(status: Status) -> Option<&'static str> {
    match status {
        Status::IterationLimit => Some("raise --max-iterations, or loosen --tol"),
        Status::TimeLimit => Some("raise --time-limit, or loosen --tol"),
        _ => None,
    }
}

fn aligned(rows: &[(&str, String)]) -> String {
    let width = rows.iter().map(|(name, _)| name.chars().count()).fold("stationarity".len(), usize::max);
    rows.iter().map(|(name, text)| format!("{name:width$}  {text}\n")).collect()
}

fn glimpse(series: &Series) -> String {
    let numbers = series.numbers();
    let extreme = |pick: fn(f64, f64) -> f64| rounded(numbers.iter().copied().fold(f64::NAN, pick), 5);
    match numbers.len() {
        0 => "no values".to_owned(),
        1..=MAX_NUMBERS => numbers.iter().map(|&number| rounded(number, 5)).collect::<Vec<_>>().join(", "),
        count => format!("{count} values, from {} to {}", extreme(f64::min), extreme(f64::max)),
    }
}
