//! The lower level: one iteration of consensus ADMM or ALADIN on the costs `F_i(x) = f_i(x) + γ/2 ‖x - z‖²`.

use super::quadratic::{Matrix, Vector, convexified, minimise, solve};
use super::reduced::Reduced;
use crate::error::Result;
use crate::method::driver::host::Done;
use crate::method::driver::run::Run;
use crate::problem::Entry;
use crate::simd::AlignedVec;

/// Where the B_i come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Metric {
    /// `ρ I`, with ADMM's dual step.
    Admm,
    Exact,
    QuasiNewton,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LocalUpdate {
    /// The minimiser, found by the back end with the diagonal of B_i.
    Exact,
    /// (12) and (13).
    Linearized,
    /// So many rounds of (33) or (35). One round is (32) or (34).
    Rounds(usize),
}

pub(super) struct Lower {
    pub metric: Metric,
    pub update: LocalUpdate,
    pub gamma: f64,
    pub beta: f64,
    pub y: Vector,
    /// With the costs and bounds that the coordinator takes.
    pub entries: Vec<Entry>,
    /// By agent.
    pub matrices: Vec<Matrix>,
    pub multipliers: Vec<Vector>,
    /// x_i and ∇f_i(x_i) of the last iteration.
    pub last: Option<Vec<(Vector, Vector)>>,
    pub combined: f64,
}

impl Lower {
    /// Steps 1 to 3 of Algorithm 1, or 1 and 2 of Algorithm 2. `variables` are those at z.
    pub fn iterate(
        &mut self,
        run: &mut Run<'_, '_>,
        reduced: &Reduced<'_>,
        z: &Vector,
        variables: &AlignedVec,
    ) -> Result<Done> {
        let (mut done, ys, zs) = (Done::default(), reduced.views(&self.y), reduced.views(z));
        let (xs, gradients) = match self.update {
            LocalUpdate::Exact => self.minimise_locally(run, reduced, [&ys, &zs], &mut done)?,
            _ => self.step_locally(reduced, [&ys, &zs], &mut variables.clone()),
        };
        if self.metric == Metric::QuasiNewton {
            self.learn(&xs, &gradients, &zs);
        }
        // ADMM's step (17) is ALADIN's (16) with -λ_i for g_i.
        let gradients =
            if self.metric == Metric::Admm { self.multipliers.iter().map(|it| -it).collect() } else { gradients };
        self.agree(reduced, &xs, &gradients);

        for (at, y) in reduced.views(&self.y).into_iter().enumerate() {
            let (apart, moved, matrix) = (&xs[at] - &y, &y - &ys[at], &self.matrices[at]);
            let linear = matrix * &apart;
            done.iteration.residual += linear.dot(&apart) + (matrix * &moved).dot(&moved);
            self.multipliers[at] = linear - &gradients[at];
        }
        self.combined = done.iteration.combined_residual();
        Ok(done)
    }

    /// Goes on from z, with the multipliers that hold each agent there.
    pub fn restart(&mut self, z: &Vector, gradients: Vec<Vector>) {
        let multipliers = gradients.into_iter().map(|it| it.map(|slope| if slope.is_finite() { -slope } else { 0.0 }));
        (self.y, self.multipliers, self.last, self.combined) = (z.clone(), multipliers.collect(), None, f64::INFINITY);
    }

    /// Returns each x_i, and ∇F_i there.
    fn minimise_locally(
        &self,
        run: &mut Run<'_, '_>,
        reduced: &Reduced<'_>,
        [ys, zs]: [&[Vector]; 2],
        done: &mut Done,
    ) -> Result<(Vec<Vector>, Vec<Vector>)> {
        let state = run.engine.edit()?;
        for (at, agent) in reduced.agents.iter().enumerate() {
            for (copy, &link) in agent.links.iter().enumerate() {
                let rho = self.matrices[at][(copy, copy)];
                (state.rho[link], state.y[link]) = (rho + self.gamma, self.multipliers[at][copy]);
                state.prox_centre[link] = (rho * ys[at][copy] + self.gamma * zs[at][copy]) / (rho + self.gamma);
            }
        }
        run.take_turn(None, None, self.combined, done)?;
        let state = run.engine.edit()?;
        let each = reduced.agents.iter().enumerate().map(|(at, agent)| {
            let x = Vector::from_iterator(agent.links.len(), agent.links.iter().map(|&link| state.u[link]));
            let gradient = self.matrices[at].diagonal().component_mul(&(&ys[at] - &x)) - &self.multipliers[at];
            (x, gradient)
        });
        Ok(each.unzip())
    }

    /// As [`Self::minimise_locally`], from gradients alone.
    fn step_locally(
        &self,
        reduced: &Reduced<'_>,
        [ys, zs]: [&[Vector]; 2],
        variables: &mut [f64],
    ) -> (Vec<Vector>, Vec<Vector>) {
        let (rounds, shift) =
            if let LocalUpdate::Rounds(rounds) = self.update { (rounds, self.gamma) } else { (1, 0.0) };
        let mut slopes_at = |xs: &[Vector]| {
            reduced.go_to(xs, variables);
            reduced.gradients(variables)
        };
        let mut xs = ys.to_vec();
        for _ in 0..rounds {
            let each = slopes_at(&xs).into_iter().enumerate().map(|(at, slope)| {
                let (size, force) = (slope.len(), (&zs[at] - &ys[at]) * self.gamma - &self.multipliers[at] - slope);
                let step = solve(
                    &self.matrices[at] + Matrix::identity(size, size) * shift,
                    &Matrix::from_column_slice(size, 1, force.as_slice()),
                );
                Vector::from_fn(size, |copy, _| {
                    let entry = &self.entries[reduced.agents[at].positions[copy]];
                    (ys[at][copy] + step.as_ref().map_or(0.0, |step| step[copy])).clamp(entry.low, entry.high)
                })
            });
            xs = each.collect();
        }
        // The first line of (14). Its last would be the gradient at y, and would double each of ALADIN's steps.
        let slopes = if self.metric == Metric::Admm { Vec::new() } else { slopes_at(&xs) };
        let gradients =
            slopes.into_iter().enumerate().map(|(at, slope)| slope + (&xs[at] - &zs[at]) * self.gamma).collect();
        (xs, gradients)
    }

    /// (16), with the entries' own costs and bounds.
    fn agree(&mut self, reduced: &Reduced<'_>, xs: &[Vector], gradients: &[Vector]) {
        let (size, is_diagonal) = (self.y.len(), self.metric == Metric::Admm);
        let (mut linear, mut sum) = (&self.y * self.beta, Matrix::zeros(size, if is_diagonal { 1 } else { size }));
        for (at, agent) in reduced.agents.iter().enumerate() {
            let (matrix, positions) = (&self.matrices[at], &agent.positions);
            for (row, own) in (matrix * &xs[at] - &gradients[at]).iter().enumerate() {
                linear[positions[row]] += own;
                if is_diagonal {
                    sum[positions[row]] += matrix[(row, row)];
                } else {
                    (0..positions.len())
                        .for_each(|column| sum[(positions[row], positions[column])] += matrix[(row, column)]);
                }
            }
        }
        if is_diagonal {
            self.y = Vector::from_fn(size, |at, _| self.entries[at].minimiser(sum[at] + self.beta, linear[at]));
        } else {
            minimise(&(sum + Matrix::identity(size, size) * self.beta), &linear, &self.entries, &mut self.y);
        }
    }

    /// `B_i = ∇²f_i + γ I`, made positive definite where γ is too small for that.
    pub fn take_hessians(&mut self, hessians: Vec<Matrix>) {
        let shifted = |hessian: Matrix| Matrix::identity(hessian.nrows(), hessian.nrows()) * self.gamma + hessian;
        self.matrices = hessians.into_iter().map(|hessian| convexified(shifted(hessian), 0.05 * self.gamma)).collect();
    }

    /// BFGS, with Powell's damping.
    fn learn(&mut self, xs: &[Vector], gradients: &[Vector], zs: &[Vector]) {
        let now: Vec<_> =
            (0..xs.len()).map(|at| (xs[at].clone(), &gradients[at] - (&xs[at] - &zs[at]) * self.gamma)).collect();
        for ((matrix, now), last) in self.matrices.iter_mut().zip(&now).zip(self.last.iter().flatten()) {
            let step = &now.0 - &last.0;
            let (change, expected) = (&now.1 - &last.1 + &step * self.gamma, &*matrix * &step);
            let (s_dot_y, expected_bend) = (step.dot(&change), step.dot(&expected));
            if expected_bend > 1e-20 * (&*matrix * &now.0).dot(&now.0) && s_dot_y.is_finite() {
                let share =
                    if s_dot_y < 0.2 * expected_bend { 0.8 * expected_bend / (expected_bend - s_dot_y) } else { 1.0 };
                let change = expected.lerp(&change, share);
                *matrix +=
                    &change * change.transpose() / step.dot(&change) - &expected * expected.transpose() / expected_bend;
            }
        }
        self.last = Some(now);
    }
}
