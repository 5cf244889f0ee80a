//! The table and the plot of a comparison.

use super::trial::Trial;
use crate::report::plot::{Line, Plot};
use crate::rounding::rounded;
use crate::{Solution, Status};

const COLUMNS: [&str; 10] =
    ["method", "status", "iterations", "seconds", "gap", "violation", "messages", "stationarity", "error", "ended"];
const NOTES: &str = "
Iterations and messages count up to the first point that passes the test of `solved`, if one does.
Seconds are those of a whole solve without a trace, which checks only now and then, and ended at the iteration shown.
The gap, violation and stationarity are those of its answer. The error is the least that was verified.
";
/// An objective within this many of its own gaps of 0 cannot be told from it.
const NEAR_ZERO: f64 = 10.0;
/// A gap at a start with no scale can be 10¹⁷, which would flatten every curve.
const MAX_PLOTTED: f64 = 100.0;

/// `sense` is -1 for a model that maximises.
pub(super) fn table(trials: &[Trial], reference: Option<&Solution>, sense: f64) -> String {
    let size = reference.filter(|it| it.objective().abs() > NEAR_ZERO * it.gap()).map(|it| it.objective().abs());
    let row = |trial: &Trial| {
        let solution = &trial.solution;
        let gap = reference.map(|it| sense * (solution.objective() - it.objective()) / size.unwrap_or(1.0) + 0.0);
        [
            solution.method().to_owned(),
            solution.status().to_string(),
            trial.iterations().to_string(),
            format!("{:.3}", solution.solve_seconds()),
            gap.map_or("-".to_owned(), |gap| format!("{gap:+.1e}")),
            format!("{:.1e}", solution.violation()),
            trial.messages.to_string(),
            format!("{:.1e}", solution.stationarity()),
            if trial.errors.is_empty() { "-".to_owned() } else { format!("{:.1e}", trial.least_error()) },
            solution.iterations().to_string(),
        ]
    };
    let rows: Vec<_> = std::iter::once(COLUMNS.map(str::to_owned)).chain(trials.iter().map(row)).collect();
    let of_gap = match reference {
        Some(it) => format!(
            "The gap is the objective's {} distance from {}, found by `{}`. A positive one is worse.\n",
            if size.is_some() { "relative" } else { "absolute" },
            rounded(it.objective(), 8),
            it.method()
        ),
        None => "No method solved the model, so there are no gaps.\n".to_owned(),
    };
    aligned(&rows) + NOTES + &of_gap
}

/// The two columns of words go to the left, and the numbers to the right.
fn aligned(rows: &[[String; COLUMNS.len()]]) -> String {
    let padded = |(column, cell): (usize, &String)| {
        let width = rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
        if column < 2 { format!("{cell:width$}") } else { format!("{cell:>width$}") }
    };
    rows.iter().map(|row| row.iter().enumerate().map(padded).collect::<Vec<_>>().join("  ") + "\n").collect()
}

pub(super) fn errors_by_iteration(trials: &[Trial], tolerance: f64) -> Plot {
    // A long run that came to nothing would squeeze the others into a corner.
    let widest = trials.iter().filter_map(|trial| trial.first_within).max().map_or(usize::MAX, |it| 2 * it.max(1));
    let line = |trial: &Trial| {
        let cut_by = match trial.solution.status() {
            _ if trial.first_within.is_some() => None,
            _ if trial.iterations() > widest => Some("plot's limit"),
            Status::TimeLimit => Some("time limit"),
            Status::IterationLimit => Some("iteration limit"),
            _ => None,
        };
        let shown = trial.errors.iter().take_while(|&&(iteration, _)| iteration <= widest);
        Line {
            cut_by,
            ..Line::new(trial.solution.method(), shown.map(|&(at, error)| [at as f64, error.min(MAX_PLOTTED)]))
        }
    };
    let mut lines: Vec<Line> = trials.iter().map(line).collect();
    let last = lines.iter().filter_map(|line| line.points.last()).map(|point| point[0]).fold(1.0, f64::max);
    lines.push(Line::limit("tolerance", [[1.0, tolerance], [last, tolerance]]));
    let (title, x_label) = ("The verified error: violation, stationarity and gap".to_owned(), "iteration".to_owned());
    Plot { title, x_label, log_y: true, lines, ..Plot::default() }
}
