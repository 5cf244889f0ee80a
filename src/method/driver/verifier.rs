//! The one test of a point, whatever method found it, and the best point so far.

#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::sync::Arc;

use crate::finish::{Estimate, Finish, Symbolic, Whole};
use crate::problem::{Point, Problem, Verdict};

/// A norm is tried at 0 if it is within these shares of the tolerance, one after the other.
const ZERO_SHARES: [f64; 2] = [1.0, 1e-2];

pub(crate) struct Verifier<'a> {
    problem: &'a Problem,
    tolerance: f64,
    /// Planned when it is first needed. The inner None is a finish that does not fit in memory.
    finish: Option<Option<Arc<Finish<'a>>>>,
    /// From the last solve, for that plan.
    pub earlier: Option<Symbolic>,
    pub best: Option<(Point, Verdict)>,
    /// A better point near the saddle that the last check found.
    pub escape: Option<Point>,
    /// The checks that passed all but the Newton system's gap.
    pub misled: usize,
    /// A gap had to be taken from the Hessian's diagonal, since its Newton system could not be solved.
    pub has_guessed: bool,
}

impl<'a> Verifier<'a> {
    pub fn new(problem: &'a Problem, tolerance: f64) -> Self {
        Self {
            problem,
            tolerance,
            finish: None,
            earlier: None,
            best: None,
            escape: None,
            misled: 0,
            has_guessed: false,
        }
    }

    pub fn finish(&mut self) -> Option<Arc<Finish<'a>>> {
        self.finish.get_or_insert_with(|| Finish::replan(self.problem, self.earlier.take()).map(Arc::new)).clone()
    }

    pub fn is_planned(&self) -> bool {
        self.finish.is_some() || self.earlier.is_some()
    }

    /// For the next solve.
    pub fn symbolic(&self) -> Option<Symbolic> {
        self.finish.as_ref().map_or(self.earlier.clone(), |finish| Some(finish.as_ref()?.symbolic.clone()))
    }

    pub fn adopt(&mut self, finish: Option<Finish<'a>>) {
        self.finish.get_or_insert(finish.map(Arc::new));
    }

    /// Verifies a point, and keeps it if it is the best so far.
    pub fn check(&mut self, point: &Point) -> Verdict {
        self.check_with(point, None)
    }

    /// As [`Self::check`], and solves the gap's Newton system in `whole`.
    pub fn check_with(&mut self, point: &Point, whole: Option<&mut Whole<'_>>) -> Verdict {
        let point = self.problem.with_apexes(point).map_or(Cow::Borrowed(point), Cow::Owned);
        let point = self.problem.with_tight_epigraphs(point);
        let mut verdict = self.problem.verify(&point, self.tolerance);
        self.escape = None;
        if verdict.awaits_gap() {
            self.complete(&point, &mut verdict, whole);
            self.misled += usize::from(!verdict.is_solved());
        }
        if self.best.as_ref().is_none_or(|(_, best)| self.rank(&verdict) <= self.rank(best)) {
            // Two copies at once would be the peak of a large solve's memory.
            self.best = None;
            let mut point = point.into_owned();
            if !verdict.has_multipliers {
                point.multipliers.fill(0.0);
            }
            self.best = Some((point, verdict.clone()));
        }
        verdict
    }

    /// Replaces the verdict's gain by that of the Newton system. A stop leaves the gap unknown, and so the point unsolved.
    fn complete(&mut self, point: &Point, verdict: &mut Verdict, whole: Option<&mut Whole<'_>>) {
        let ranks = self.problem.ranks();
        let estimate = ranks.all_unless_stopped(|| {
            ranks.all_abandon_in(crate::stop::poll);
            match whole {
                Some(whole) => whole.estimate_gain(point, verdict),
                None => self.finish().and_then(|finish| Whole::new(&finish).estimate_gain(point, verdict)),
            }
        });
        let gap = &mut verdict.gap;
        gap.is_known &= estimate.is_some();
        let Some(estimate) = estimate else { return };
        match estimate {
            Some(Estimate::Gain(gain)) if gap.is_known && gap.complementarity + gap.gain <= gain => {}
            Some(Estimate::Gain(gain)) => (gap.complementarity, gap.gain) = (0.0, gain),
            Some(Estimate::Saddle(better, gain)) => (gap.gain, self.escape) = (gain, Some(*better)),
            Some(Estimate::AtLeast(gain)) => (gap.gain, self.has_guessed) = (gap.gain.max(gain), true),
            None => self.has_guessed = true,
        }
        gap.is_known = true;
    }

    /// Solved points come first, then feasible ones by their objective, then the rest by their infeasibility.
    fn rank(&self, verdict: &Verdict) -> (u8, f64) {
        match verdict {
            _ if verdict.is_solved() => (0, verdict.shortfall()),
            _ if !verdict.objective.is_finite() || verdict.violation.is_nan() => (3, 0.0),
            _ if verdict.is_feasible() => (1, self.problem.sense() * verdict.objective),
            _ => (2, verdict.violation + self.tolerance * verdict.miss),
        }
    }

    pub fn is_solved(&self) -> bool {
        self.best.as_ref().is_some_and(|(_, verdict)| verdict.is_solved())
    }

    /// The best point, if it meets the constraints.
    pub fn feasible_point(&self) -> Option<&Point> {
        self.best.as_ref().filter(|(_, verdict)| verdict.is_feasible()).map(|(point, _)| point)
    }

    /// The point for the answer. With `has_time`, an unsolved one gets its gap too.
    pub fn conclude(&mut self, has_time: bool) -> (Point, Verdict) {
        if self.best.is_none() {
            self.check(&self.problem.start());
        }
        let (point, mut verdict) = self.best.take().unwrap_or_default();
        if has_time && !verdict.gap.is_known && verdict.error().is_finite() {
            self.complete(&point, &mut verdict, None);
        }
        if !verdict.is_solved() {
            return (point, verdict);
        }
        // An interior-point method leaves every variable a little off its bound, and every norm off 0.
        let snapped = self.problem.ranks().anywhere(verdict.can_snap()).then(|| {
            let mut snapped = point.clone();
            verdict.snap(&mut snapped);
            snapped
        });
        let (point, verdict) = snapped.and_then(|it| self.still_solved(it, &verdict)).unwrap_or((point, verdict));
        let zeroed = ZERO_SHARES.iter().find_map(|share| {
            let zeroed = self.problem.with_small_norms_zeroed(&point, &verdict.lengths, share * self.tolerance)?;
            self.still_solved(zeroed, &verdict)
        });
        zeroed.unwrap_or((point, verdict))
    }

    /// `snapped` is a little downhill from the point of `verdict`, whose gain therefore serves.
    fn still_solved(&self, snapped: Point, verdict: &Verdict) -> Option<(Point, Verdict)> {
        let snapped = self.problem.with_tight_epigraphs(Cow::Owned(snapped)).into_owned();
        let mut found = self.problem.verify(&snapped, self.tolerance);
        if !found.is_solved() {
            let (gap, earlier) = (&mut found.gap, verdict.gap);
            (gap.complementarity, gap.gain, gap.is_known) = (earlier.complementarity, earlier.gain, true);
        }
        found.is_solved().then_some((snapped, found))
    }
}
