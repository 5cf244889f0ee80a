//! The curvature that the penalties and the proximal terms give each unknown's step.

use super::iteration::Split;
use crate::problem::Problem;

/// A step that nothing else holds gets this share of its coupling's usual penalty, since an x-step needs some.
const MIN_STIFFNESS: f64 = 1e-6;

impl Split {
    /// Stores each unknown's extra term, and sets the metrics.
    pub fn stiffen(&mut self, problem: &Problem, extra: impl Fn(usize) -> f64) {
        self.system.unknowns.iter_mut().enumerate().for_each(|(at, unknown)| unknown.extra = extra(at));
        self.set_metrics(problem);
    }

    /// From the rows' penalties, the proximal matrix and the extra terms. To be called whenever a penalty changes.
    pub fn set_metrics(&mut self, problem: &Problem) {
        let (system, step) = (&mut self.system, self.axes.step);
        let mut crowds = vec![0.0; system.rows.len()];
        for group in &self.groups {
            let unknowns: Vec<usize> = system.unknowns_of(group).collect();
            let rows: Vec<usize> = unknowns.iter().flat_map(|&it| system.terms(it)).map(|term| term.0).collect();
            rows.iter().for_each(|&row| crowds[row] += 1.0);
            for at in unknowns {
                let of_row = |(row, _): (usize, f64)| {
                    system.rows[row].penalty * (1.0 + step.proximal + step.crowding * (crowds[row] - 1.0))
                };
                let usual = problem.scales().penalties[problem.entries[system.unknowns[at].entry].coupling as usize];
                let metric = system.terms(at).map(of_row).sum::<f64>() + system.unknowns[at].extra;
                system.unknowns[at].metric = if metric > 0.0 { metric } else { MIN_STIFFNESS * usual };
            }
            rows.iter().for_each(|&row| crowds[row] = 0.0);
        }
    }
}
