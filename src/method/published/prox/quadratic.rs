//! Small dense quadratic problems, with a bound and a kink on each unknown.

use nalgebra::{DMatrix, DVector};

use crate::problem::Entry;

pub(super) type Matrix = DMatrix<f64>;
pub(super) type Vector = DVector<f64>;

const MAX_ROUNDS: usize = 200;

/// The matrix with each eigenvalue replaced by its size, and by at least `least`.
pub(super) fn convexified(matrix: Matrix, least: f64) -> Matrix {
    crate::stop::poll();
    let size = matrix.nrows();
    if size == 0 || !matrix.norm().is_finite() {
        return Matrix::identity(size, size) * least;
    }
    if (&matrix - Matrix::identity(size, size) * least).cholesky().is_some() {
        return matrix;
    }
    let mut parts = matrix.symmetric_eigen();
    parts.eigenvalues.apply(|value| *value = value.abs().max(least));
    parts.recompose()
}

/// `matrix⁻¹ side`, for a positive definite matrix.
pub(super) fn solve(matrix: Matrix, side: &Matrix) -> Option<Matrix> {
    if matrix.is_empty() { Some(side.clone()) } else { Some(matrix.cholesky()?.solve(side)) }
}

/// Minimises `vᵀ H v / 2 - pullᵀ v` plus the entries' costs, within their bounds, starting at `v`. Each round finds
/// the unknowns that lie on a bound or a kink by coordinate descent, and takes a Newton step in the others.
pub(super) fn minimise(hessian: &Matrix, linear: &Vector, entries: &[Entry], v: &mut Vector) {
    let mut last_free = None;
    for _ in 0..MAX_ROUNDS {
        crate::stop::poll();
        for (at, entry) in entries.iter().enumerate() {
            let others = hessian.column(at).dot(v) - hessian[(at, at)] * v[at];
            v[at] = entry.minimiser(hessian[(at, at)], linear[at] - others);
        }
        let stops = |entry: &Entry| [entry.low, entry.high, if entry.weight > 0.0 { entry.kink } else { f64::NAN }];
        let free: Vec<usize> = (0..v.len()).filter(|&at| !stops(&entries[at]).contains(&v[at])).collect();
        if last_free.as_ref() == Some(&free) {
            return;
        }
        let mut reduced = hessian.select_rows(&free).select_columns(&free);
        let side = Matrix::from_fn(free.len(), 1, |row, _| {
            let (at, entry) = (free[row], &entries[free[row]]);
            reduced[(row, row)] += entry.curvature;
            let own = entry.curvature * v[at] + entry.slope + entry.weight.copysign(v[at] - entry.kink);
            linear[at] - hessian.column(at).dot(v) - own
        });
        let Some(step) = solve(reduced, &side) else { continue };
        let reaches = free
            .iter()
            .zip(&step)
            .flat_map(|(&at, step)| stops(&entries[at]).map(|stop| ((stop - v[at]) / step, at, stop)));
        let blocked = reaches.filter(|reach| reach.0 > 0.0 && reach.0 < 1.0).min_by(|a, b| a.0.total_cmp(&b.0));
        free.iter().zip(&step).for_each(|(&at, step)| v[at] += blocked.map_or(1.0, |reach| reach.0) * step);
        if let Some((_, at, stop)) = blocked {
            v[at] = stop;
        }
        last_free = blocked.is_none().then_some(free);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_single_unknown_can_do_better() {
        let root = Matrix::from_fn(6, 6, |row, column| ((row * 7 + column * column) as f64).sin() + 2.0);
        let (hessian, linear) = (root.transpose() * &root, Vector::from_fn(6, |row, _| 3.0 * (row as f64).cos()));
        let entry = Entry { low: -0.4, high: f64::INFINITY, weight: 0.8, ..Entry::default() };
        let mut v = Vector::zeros(6);
        minimise(&hessian, &linear, &[entry; 6], &mut v);
        for (&value, slope) in v.iter().zip(&(&hessian * &v - &linear)) {
            match value {
                0.0 => assert!(slope.abs() <= 0.8 + 1e-9),
                -0.4 => assert!(slope - 0.8 >= -1e-9),
                _ => assert!((slope + 0.8_f64.copysign(value)).abs() < 1e-9 && value > -0.4),
            }
        }
        assert!(v.iter().any(|&value| value > 0.0) && v.iter().any(|&value| value <= 0.0));
    }
}
