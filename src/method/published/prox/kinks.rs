//! Small dense quadratic problems with `abs` costs of linear terms.

use super::quadratic::{Matrix, Vector};

/// A row whose unit normal is this near the span of others depends on them.
const DEPENDENT: f64 = 1e-8;
const ROUNDING: f64 = 1e-14;

/// An agent's `abs` costs, to first order in a step d: `Σ weight |value + normalᵀ d|`.
#[derive(Clone)]
pub(super) struct Kinks {
    /// A column for each.
    pub normals: Matrix,
    pub values: Vector,
    pub weights: Vector,
}

/// The cost `max(low r, high r)` of `r = value + normalᵀ u`, with a unit normal. A bound has an infinite side.
struct Row {
    normal: Vector,
    length: f64,
    value: f64,
    low: f64,
    high: f64,
    slope: f64,
}

impl Kinks {
    pub fn cost(&self, step: &Vector) -> f64 {
        (self.normals.tr_mul(step) + &self.values).abs().dot(&self.weights)
    }

    /// For a step in these variables alone.
    pub fn along(&self, variables: &[usize]) -> Self {
        Self { normals: self.normals.select_rows(variables), ..self.clone() }
    }

    /// The slope of the piece that applies, and 0 on a kink.
    pub fn slopes(&self) -> Vector {
        self.weights.zip_map(&self.values, |weight, value| if value == 0.0 { 0.0 } else { weight.copysign(value) })
    }

    /// Minimises `dᵀ H d / 2 + gradientᵀ d` plus these costs, for d within `limits`. Returns d and each kink's slope.
    pub fn minimise(&self, hessian: Matrix, gradient: &Vector, limits: &[[f64; 2]]) -> Option<(Vector, Vector)> {
        // In u = Lᵀ d the Hessian is the identity.
        let (factor, size, signs) = (hessian.cholesky()?.unpack(), gradient.len(), self.slopes());
        let row = |normal: Vector, value: f64, [low, high, slope]: [f64; 3]| {
            let normal = factor.solve_lower_triangular(&normal)?;
            let length = Some(normal.norm()).filter(|&length| length > 0.0).unwrap_or(1.0);
            let [low, high, slope] = [low, high, slope].map(|it| it * length);
            Some(Row { normal: normal / length, length, value: value / length, low, high, slope })
        };
        let mut rows = Vec::new();
        for (at, &weight) in self.weights.iter().enumerate() {
            rows.push(row(self.normals.column(at).into_owned(), self.values[at], [-weight, weight, signs[at]])?);
        }
        let sides = limits.iter().enumerate().flat_map(|(at, &[low, high])| {
            [(at, low, [f64::NEG_INFINITY, 0.0, 0.0]), (at, high, [0.0, f64::INFINITY, 0.0])]
        });
        let sides: Vec<_> = sides.filter(|side| side.1.is_finite()).collect();
        for &(at, limit, slopes) in &sides {
            rows.push(row(Vector::from_fn(size, |other, _| f64::from(other == at)), -limit, slopes)?);
        }
        let mut step =
            factor.tr_solve_lower_triangular(&nearest(&factor.solve_lower_triangular(&-gradient)?, &mut rows))?;
        let (kinks, bounds) = rows.split_at(self.weights.len());
        sides.iter().zip(bounds).filter(|(_, row)| row.slope != 0.0).for_each(|(side, _)| step[side.0] = side.1);
        Some((step, Vector::from_iterator(kinks.len(), kinks.iter().map(|row| row.slope / row.length))))
    }
}

/// Minimises `‖u - centre‖² / 2` plus the rows' costs, by a dual active-set method. The active rows are at 0 and stay
/// independent, and each step raises the dual objective, so many kinks through one point do not make it cycle.
fn nearest(centre: &Vector, rows: &mut [Row]) -> Vector {
    let point = |rows: &[Row]| rows.iter().fold(centre.clone(), |u, row| u - &row.normal * row.slope);
    let mut active: Vec<usize> = Vec::new();
    for _ in 0..20 * (rows.len() + centre.len()) {
        let (u, terms) = (point(rows), centre.norm() + rows.iter().map(|row| row.slope.abs()).sum::<f64>());
        let misses = (0..rows.len()).filter(|at| !active.contains(at)).filter_map(|at| {
            let (row, miss) = (&rows[at], rows[at].normal.dot(&u) + rows[at].value);
            let has_room = if miss > 0.0 { row.slope < row.high } else { row.slope > row.low };
            (has_room && miss.abs() > ROUNDING * terms).then_some((at, miss))
        });
        let Some((entering, miss)) = misses.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) else { break };
        if enter(rows, &mut active, entering, miss).is_none() {
            break;
        }
    }
    point(rows)
}

/// Moves a row's slope until the row is at 0 or the slope at its limit, while the active rows stay at 0 or leave.
fn enter(rows: &mut [Row], active: &mut Vec<usize>, entering: usize, miss: f64) -> Option<()> {
    let (sign, mut miss) = (miss.signum(), miss.abs());
    loop {
        let (mut rest, mut rates) = (rows[entering].normal.clone(), vec![(entering, sign)]);
        if !active.is_empty() {
            let normals = Matrix::from_fn(rest.len(), active.len(), |row, column| rows[active[column]].normal[row]);
            let (q, r) = normals.qr().unpack();
            let within = q.tr_mul(&rest);
            rates.extend(active.iter().zip(&r.solve_upper_triangular(&within)?).map(|(&at, rate)| (at, -sign * rate)));
            rest -= q * within;
        }
        let fall = if rest.norm() > DEPENDENT { rest.norm_squared() } else { 0.0 };
        let stops = rates.iter().filter(|(_, rate)| rate.abs() > ROUNDING).map(|&(at, rate)| {
            let limit = if rate > 0.0 { rows[at].high } else { rows[at].low };
            (((limit - rows[at].slope) / rate).max(0.0), at, limit)
        });
        let (room, blocking, limit) = stops.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let needed = if fall > 0.0 { miss / fall } else { f64::INFINITY };
        let length = Some(room.min(needed)).filter(|length| length.is_finite())?;
        rates.iter().for_each(|&(at, rate)| rows[at].slope += length * rate);
        if needed < room {
            active.push(entering);
            return Some(());
        }
        (rows[blocking].slope, miss) = (limit, (miss - length * fall).max(0.0));
        if blocking == entering {
            return Some(());
        }
        active.retain(|&at| at != blocking);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn the_step_and_the_slopes_meet_the_optimality_conditions() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        for case in 0..200 {
            let (size, count) = (1 + case % 4, 1 + case % 11);
            // Small whole numbers give repeated rows, and many kinks through one point.
            let mut whole =
                |rows, columns| Matrix::from_fn(rows, columns, |_, _| f64::from(random.random_range(-2..3)));
            let (root, gradient) = (whole(size, size), whole(size, 1).column(0) * 3.0);
            let hessian = (root.tr_mul(&root) + Matrix::identity(size, size)) * 0.1_f64.powi(case as i32 % 5);
            let (normals, values) = (whole(size, count), whole(count, 1).column(0).into_owned());
            let kinks = Kinks { normals, values, weights: Vector::from_element(count, 1.5) };
            let (step, slopes) =
                kinks.minimise(hessian.clone(), &gradient, &vec![[-0.5, f64::INFINITY]; size]).unwrap();
            for (value, slope) in (kinks.normals.tr_mul(&step) + &kinks.values).iter().zip(&slopes) {
                assert!(slope.abs() <= 1.5 + 1e-9 && 1.5 * value.abs() - slope * value < 1e-7, "{case}");
            }
            for (&value, slope) in step.iter().zip(&(&hessian * &step + gradient + &kinks.normals * slopes)) {
                assert!(
                    value >= -0.5 - 1e-8 && if value == -0.5 { *slope > -1e-7 } else { slope.abs() < 1e-7 },
                    "{case}"
                );
            }
        }
    }
}
