//! The lower level: one iteration of consensus ADMM or ALADIN on the costs `F_i(x) = f_i(x) + γ/2 ‖x - z‖²`.

use super::newton::Penalty;
use super::quadratic::{Matrix, Vector, minimise, solve};
use super::reduced::Reduced;
use crate::error::Result;
use crate::method::driver::host::Done;
use crate::method::driver::run::Run;
use crate::problem::{Entry, Point};

/// Where the B_i come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Metric {
    /// They are diagonal, and the same for all agents: `ρ I` in scaled variables.
    Penalty,
    Hessian,
    QuasiNewton,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LocalUpdate {
    /// The minimiser, found by the back end with the diagonal of B_i.
    Diagonal,
    /// The minimiser, found on the host with all of B_i.
    Exact,
    /// (12) and (13).
    Linearized,
    /// So many rounds of (33) or (35). One round is (32) or (34).
    Rounds(usize),
}

/// Which of the paper's algorithms runs, and in which form.
#[derive(Clone, Copy)]
pub(super) struct Form {
    pub metric: Metric,
    pub update: LocalUpdate,
    /// g_i is `B_i (y - x_i) - λ_i`, as step 2 prints it, even where that is not ∇F_i(x_i).
    pub implies_gradient: bool,
    /// The share of -λ_i in g_i. With 1, ALADIN's step (16) is ADMM's (17).
    pub averaging: f64,
    pub beta: f64,
}

impl Form {
    pub fn is_exact(self) -> bool {
        matches!(self.update, LocalUpdate::Diagonal | LocalUpdate::Exact)
    }
}

pub(super) struct Lower {
    pub form: Form,
    pub y: Vector,
    /// With the costs and bounds that the coordinator takes.
    pub entries: Vec<Entry>,
    /// By agent: γ for each copy, B_i and λ_i.
    pub gammas: Vec<Vector>,
    pub matrices: Vec<Matrix>,
    pub multipliers: Vec<Vector>,
    /// The variables and the slopes of the `abs` costs, as the last local update left them.
    pub local: Point,
    /// x_i and ∇f_i(x_i) of the last iteration.
    last: Option<Vec<(Vector, Vector)>>,
    /// The back end's last answers, unless it is to start afresh.
    answers: Option<Point>,
    combined: f64,
    /// The part of the last residual that came from y's own move.
    pub moved: f64,
}

impl Lower {
    /// With no multipliers. The γ and the B_i are still to be set.
    pub fn new(form: Form, entries: Vec<Entry>, reduced: &Reduced<'_>, z: &Vector, point: &Point) -> Self {
        Self {
            y: z.clone(),
            gammas: Vec::new(),
            matrices: Vec::new(),
            multipliers: reduced.views(&Vector::zeros(z.len())),
            local: point.clone(),
            last: None,
            answers: None,
            moved: 0.0,
            combined: f64::INFINITY,
            form,
            entries,
        }
    }

    /// Steps 1 to 3 of Algorithm 1, or 1 and 2 of Algorithm 2. The dual step that opens the next iteration in both
    /// closes this one. `point` is that of z, and `is_defined` says whether the costs have values there.
    pub fn iterate(
        &mut self,
        run: &mut Run<'_, '_>,
        reduced: &Reduced<'_>,
        (z, point): (&Vector, &Point),
        is_defined: bool,
    ) -> Result<Done> {
        let (mut done, ys, zs) = (Done::default(), reduced.views(&self.y), reduced.views(z));
        self.local.clone_from(point);
        let (xs, mut gradients) = match self.form.update {
            LocalUpdate::Exact if is_defined => self.minimise_on_host(reduced, [&ys, &zs]),
            // The back end can start outside a function's domain.
            LocalUpdate::Exact | LocalUpdate::Diagonal => {
                self.minimise_in_engine(run, reduced, [&ys, &zs], &mut done)?
            }
            LocalUpdate::Linearized => self.step_locally(reduced, [&ys, &zs], 1),
            LocalUpdate::Rounds(rounds) => self.step_locally(reduced, [&ys, &zs], rounds),
        };
        if self.form.metric == Metric::QuasiNewton {
            self.learn(&xs, &gradients, &zs);
        }
        for (gradient, multiplier) in gradients.iter_mut().zip(&self.multipliers) {
            gradient.axpy(-self.form.averaging, multiplier, 1.0 - self.form.averaging);
        }
        self.agree(reduced, &xs, &gradients);

        self.moved = 0.0;
        for (at, y) in reduced.views(&self.y).into_iter().enumerate() {
            let (apart, moved, matrix) = (&xs[at] - &y, &y - &ys[at], &self.matrices[at]);
            let linear = matrix * &apart;
            done.iteration.residual += linear.dot(&apart);
            self.moved += (matrix * &moved).dot(&moved);
            self.multipliers[at] = linear - &gradients[at];
        }
        done.iteration.residual += self.moved;
        self.combined = done.iteration.combined_residual();
        Ok(done)
    }

    /// Goes on from z, with the multipliers that hold each agent there.
    pub fn restart(&mut self, z: &Vector, gradients: Vec<Vector>) {
        let multipliers = gradients.into_iter().map(|it| it.map(|slope| if slope.is_finite() { -slope } else { 0.0 }));
        (self.y, self.multipliers, self.last, self.combined) = (z.clone(), multipliers.collect(), None, f64::INFINITY);
        self.answers = None;
    }

    /// `Σ γ/2 ‖y - z‖²`.
    pub fn proximal_term(&self, reduced: &Reduced<'_>, y: &Vector, z: &Vector) -> f64 {
        reduced.views(&(y - z)).iter().zip(&self.gammas).map(|(it, gamma)| 0.5 * it.component_mul(it).dot(gamma)).sum()
    }

    /// Returns each x_i, and ∇F_i there.
    fn minimise_in_engine(
        &mut self,
        run: &mut Run<'_, '_>,
        reduced: &Reduced<'_>,
        [ys, zs]: [&[Vector]; 2],
        done: &mut Done,
    ) -> Result<(Vec<Vector>, Vec<Vector>)> {
        // The back end keeps the gradients at its last answers, but z has taken their place for the checks.
        if let Some(answers) = self.answers.take() {
            run.engine.edit()?.point = answers;
        } else {
            let state = run.engine.state()?.clone();
            run.engine.load(state)?;
        }
        let state = run.engine.edit()?;
        for (at, agent) in reduced.agents.iter().enumerate() {
            for (copy, &link) in agent.links.iter().enumerate() {
                let (rho, gamma) = (self.matrices[at][(copy, copy)], self.gammas[at][copy]);
                (state.rho[link], state.y[link]) = (rho + gamma, self.multipliers[at][copy]);
                state.prox_centre[link] = (rho * ys[at][copy] + gamma * zs[at][copy]) / (rho + gamma);
            }
        }
        run.take_turn(None, None, self.combined, done)?;
        let state = run.engine.edit()?;
        self.local.multipliers.copy_from_slice(&state.point.multipliers);
        self.answers = Some(state.point.clone());
        let each = reduced.agents.iter().enumerate().map(|(at, agent)| {
            let x = Vector::from_iterator(agent.links.len(), agent.links.iter().map(|&link| state.u[link]));
            let gradient = self.matrices[at].diagonal().component_mul(&(&ys[at] - &x)) - &self.multipliers[at];
            (x, gradient)
        });
        Ok(each.unzip())
    }

    fn minimise_on_host(&mut self, reduced: &Reduced<'_>, [ys, zs]: [&[Vector]; 2]) -> (Vec<Vector>, Vec<Vector>) {
        let penalties = (0..ys.len()).map(|at| Penalty {
            matrix: &self.matrices[at] + Matrix::from_diagonal(&self.gammas[at]),
            linear: (&ys[at] - &zs[at]).component_mul(&self.gammas[at]) + &self.multipliers[at],
            centre: ys[at].clone(),
        });
        let xs = reduced.minimise(&penalties.collect::<Vec<_>>(), &mut self.local);
        let gradients = self.implied_gradients(&xs, ys);
        (xs, gradients)
    }

    /// Step 2 of Algorithm 1.
    fn implied_gradients(&self, xs: &[Vector], ys: &[Vector]) -> Vec<Vector> {
        (0..xs.len()).map(|at| &self.matrices[at] * (&ys[at] - &xs[at]) - &self.multipliers[at]).collect()
    }

    /// From gradients alone.
    fn step_locally(
        &mut self,
        reduced: &Reduced<'_>,
        [ys, zs]: [&[Vector]; 2],
        rounds: usize,
    ) -> (Vec<Vector>, Vec<Vector>) {
        // (12) linearizes the proximal term too.
        let kept = f64::from(self.form.update != LocalUpdate::Linearized);
        let mut slopes_at = |xs: &[Vector]| {
            reduced.go_to(xs, &mut self.local);
            reduced.gradients(&self.local)
        };
        let mut xs = ys.to_vec();
        for _ in 0..rounds {
            crate::stop::poll();
            let each = slopes_at(&xs).into_iter().enumerate().map(|(at, slope)| {
                let force = (&zs[at] - &ys[at]).component_mul(&self.gammas[at]) - &self.multipliers[at] - slope;
                let step = solve(
                    &self.matrices[at] + Matrix::from_diagonal(&self.gammas[at]) * kept,
                    &Matrix::from_column_slice(force.len(), 1, force.as_slice()),
                );
                Vector::from_fn(force.len(), |copy, _| {
                    let entry = &self.entries[reduced.agents[at].positions[copy]];
                    (ys[at][copy] + step.as_ref().map_or(0.0, |step| step[copy])).clamp(entry.low, entry.high)
                })
            });
            xs = each.collect();
        }
        let gradients = if self.form.implies_gradient || self.form.averaging == 1.0 {
            self.implied_gradients(&xs, ys)
        } else {
            // The first line of (14). Its last is the gradient at y here, which doubles each of ALADIN's steps.
            let each = slopes_at(&xs).into_iter().enumerate();
            each.map(|(at, slope)| slope + (&xs[at] - &zs[at]).component_mul(&self.gammas[at])).collect()
        };
        (xs, gradients)
    }

    /// (16), with the entries' own costs and bounds.
    fn agree(&mut self, reduced: &Reduced<'_>, xs: &[Vector], gradients: &[Vector]) {
        let (size, is_diagonal) = (self.y.len(), self.form.metric == Metric::Penalty);
        let (mut linear, mut sum) = (&self.y * self.form.beta, Matrix::zeros(size, if is_diagonal { 1 } else { size }));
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
            self.y = Vector::from_fn(size, |at, _| self.entries[at].minimiser(sum[at] + self.form.beta, linear[at]));
        } else {
            minimise(&(sum + Matrix::identity(size, size) * self.form.beta), &linear, &self.entries, &mut self.y);
        }
    }

    /// BFGS, with Powell's damping.
    fn learn(&mut self, xs: &[Vector], gradients: &[Vector], zs: &[Vector]) {
        let slope = |at: usize| &gradients[at] - (&xs[at] - &zs[at]).component_mul(&self.gammas[at]);
        let now: Vec<_> = (0..xs.len()).map(|at| (xs[at].clone(), slope(at))).collect();
        let each = self.matrices.iter_mut().zip(&self.gammas).zip(&now).zip(self.last.iter().flatten());
        for (((matrix, gamma), now), last) in each {
            let step = &now.0 - &last.0;
            let (change, expected) = (&now.1 - &last.1 + step.component_mul(gamma), &*matrix * &step);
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
