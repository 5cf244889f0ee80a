//! The report's plots.

use super::Record;
use super::plot::{Line, Marks, Plot};
use crate::compile::Instance;
use crate::problem::Verdict;
use crate::progress::Progress;

const MAX_TOTALS: usize = 12;

pub(super) fn iterations(record: &Record) -> String {
    let mut kept = record.history.kept.clone();
    // A certificate can end a solve before any check.
    let is_unchecked = kept.iter().all(|it| it.objective.is_none());
    if let Some(last) = kept.last_mut().filter(|_| is_unchecked) {
        let Verdict { objective, violation, stationarity, .. } = record.verdict;
        (last.objective, last.violation, last.stationarity) = (Some(objective), Some(violation), Some(stationarity));
    }
    let (Some(first), Some(last)) = (kept.first(), kept.last()) else { return String::new() };
    let line = |name: &str, figure: &dyn Fn(&Progress) -> Option<f64>| {
        Line::new(name, kept.iter().filter_map(|it| Some([it.iteration as f64, figure(it)?])))
    };
    // The finish has a residual of its own, and no penalty.
    let gap_unless = |is_shown: bool, figure: f64| Some(if is_shown { figure } else { f64::NAN });
    let across = |height: f64| [first, last].map(|it| [it.iteration as f64, height]);
    let outer = kept.windows(2).filter(|pair| pair[1].outer > pair[0].outer).map(|pair| [pair[1].iteration as f64; 2]);
    let finish = kept.chunk_by(|a, b| a.finishing == b.finishing).filter(|run| run[0].finishing);
    let finish = finish.map(|run| [run[0].iteration as f64 - 1.0, run[run.len() - 1].iteration as f64]);
    let marks = vec![
        Marks { name: "the finish".into(), spans: finish.collect() },
        Marks { name: "outer iteration".into(), spans: outer.collect() },
    ];
    let plot = |title: &str, log_y: bool, lines: Vec<Line>| Plot {
        title: title.into(),
        x_label: "iteration".into(),
        log_y,
        lines,
        marks: marks.clone(),
        ..Plot::default()
    };
    let residuals = vec![
        line("the method's residual", &|it| gap_unless(!it.finishing, it.residual)),
        line("the finish's residual", &|it| gap_unless(it.finishing, it.residual)),
    ];
    let errors = vec![
        line("violation", &|it| it.violation),
        line("stationarity", &|it| it.stationarity),
        Line::limit("tolerance", across(record.tolerance)),
    ];
    let objective =
        vec![line("objective", &|it| it.objective), Line::limit("the answer's", across(record.verdict.objective))];
    let penalty = line("geometric mean over the couplings", &|it| gap_unless(!it.finishing, it.penalty));
    let plots = [
        plot("Residuals", true, residuals),
        plot("Verified errors", true, errors),
        plot("Objective", false, objective),
        plot("Penalty", true, vec![penalty]),
    ];
    grid(&plots)
        + "<p class=\"note\">The errors and the objective are known only for the iterations that were checked.</p>\n"
}

pub(super) fn totals(problem: &Instance, verdict: &Verdict) -> String {
    let context = &problem.context;
    let all = context.program.couplings.iter().zip(&context.couplings);
    let totals: Vec<_> = all.filter(|(total, layout)| total.is_total && !layout.range().is_empty()).collect();
    let mut plots = Vec::new();
    for (total, layout) in totals.iter().take(MAX_TOTALS) {
        let label = |at: usize| context.label(&total.array.indices, layout.indices.tuple(at).iter().copied());
        let points = |figure: &dyn Fn(usize) -> f64| -> Vec<_> {
            layout.range().enumerate().map(|(place, entry)| [place as f64, figure(entry)]).collect()
        };
        let (name, x_names) = (&total.array.name, (0..layout.indices.len()).map(label).collect());
        let frame = Plot { x_label: "entry".into(), x_names, ..Plot::default() };
        let lines = vec![
            Line::new(name, points(&|entry| verdict.entries[entry])),
            Line::limit("upper bound", points(&|entry| problem.entries[entry].high)),
            Line::limit("lower bound", points(&|entry| problem.entries[entry].low)),
        ];
        plots.push(Plot { title: format!("{name} and its bounds"), lines, ..frame.clone() });
        let prices = points(&|entry| 0.0 - problem.sense() * verdict.bound_multipliers[entry]);
        let lines = vec![Line::new("change in the objective per unit rise of the bounds", prices)];
        plots.push(Plot { title: format!("Price of {name}"), lines, ..frame });
    }
    match totals.len() {
        0 => String::new(),
        1..=MAX_TOTALS => grid(&plots),
        count => {
            format!("{}<p class=\"note\">These are the first {MAX_TOTALS} of {count} totals.</p>\n", grid(&plots))
        }
    }
}

fn grid(plots: &[Plot]) -> String {
    format!("<div class=\"plots\">\n{}</div>\n", plots.iter().map(Plot::svg).collect::<String>())
}
