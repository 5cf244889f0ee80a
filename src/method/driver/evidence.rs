//! The search for evidence that a model is infeasible or unbounded. Without it, a failed solve is `stalled`.

use crate::finish::{Aim, Newton, Steps};
use crate::interior;
use crate::method::{Ending, Monitor};
use crate::problem::{Certificate, Point, Refutation, Rigour};
use crate::progress::Progress;

/// The most steps of a search for a feasible point, and of one for a ray.
const MAX_STEPS: usize = 200;
/// The error that the search for a feasible point leaves at first, the factor by which it tightens, and how often.
const FIRST_SHARE: f64 = 1e-6;
const TIGHTENING: f64 = 1e-3;
const MAX_TIGHTENINGS: usize = 4;
/// An iterate may be on a ray once it has grown by the first factor, and is tried again each time by the second.
const RUNAWAY: (f64, f64) = (1e9, 1e3);

/// What is known about the constraints.
#[derive(Default)]
pub(crate) struct Evidence {
    has_searched: bool,
    /// A point that meets them.
    feasible: Option<Point>,
    /// They cannot be met near where the searches ended, or they miss by very little. ADMM may yet do better.
    conflict: Option<Certificate>,
}

/// Watches a run of Newton steps for an iterate that runs away.
pub(crate) struct Runaway(f64);

impl Runaway {
    pub fn new(newton: &Newton<'_, '_>) -> Self {
        Self(RUNAWAY.0 * newton.all_max_norm().max(1.0))
    }

    pub fn is_due(&mut self, newton: &Newton<'_, '_>) -> bool {
        let reach = newton.all_max_norm();
        let is_due = reach > self.0 || newton.ending() == Some(interior::Ending::Diverged);
        self.0 = if is_due { RUNAWAY.1 * reach } else { self.0 };
        is_due
    }
}

impl Monitor<'_> {
    /// Whether [`Self::refute`] can still find anything.
    pub(crate) fn may_refute(&self) -> bool {
        self.evidence.feasible.is_none() && self.verifier.feasible_point().is_none() && self.problem.has_linear_rows()
    }

    /// Ends the solve if the point's multipliers prove that the constraints miss by more than the tolerance. If they
    /// nearly do, better ones are sought.
    pub(crate) fn refute(&mut self, point: &Point, is_finish: bool) -> Option<Ending> {
        let certificate = match self.problem.refute(point, Rigour::Global) {
            Refutation::Certain(certificate) => certificate,
            Refutation::Likely => return self.seek_feasibility(point, is_finish),
            Refutation::None => return None,
        };
        if certificate.margin <= self.settings.tolerance {
            self.evidence.conflict = Some(certificate);
            return None;
        }
        self.verifier.check(point);
        Some(Ending::of_certificate(self.problem, &certificate))
    }

    /// `infeasible`, if there is a certificate, and it is a proof or no point has met the constraints.
    pub(crate) fn conflict(&self) -> Option<Ending> {
        let is_met = self.evidence.feasible.is_some() || self.verifier.feasible_point().is_some();
        let holds = |it: &&Certificate| it.rigour == Rigour::Global || !is_met;
        self.evidence.conflict.as_ref().filter(holds).map(|it| Ending::of_certificate(self.problem, it))
    }

    /// Seeks a feasible point from `near` and from the model's start, unless one is known. With `is_finish`, the steps
    /// count as the finish's, and what they find may become the answer.
    pub(crate) fn seek_feasibility(&mut self, near: &Point, is_finish: bool) -> Option<Ending> {
        if self.evidence.feasible.is_some() || std::mem::replace(&mut self.evidence.has_searched, true) {
            return None;
        }
        let (finish, mut conflict) = (self.verifier.finish().filter(|finish| finish.is_direct())?, None);
        for (count, mut point) in [near.clone(), self.problem.start()].into_iter().enumerate() {
            let found = finish.run(Aim::Feasibility, &point.clone(), FIRST_SHARE, |newton| {
                self.lessen_excess(newton, &mut point, is_finish)
            });
            match found {
                Found::Ending(ending) => return Some(ending),
                Found::Feasible => {
                    let is_solved = is_finish && self.verifier.check(&point).is_solved();
                    self.evidence.feasible = Some(point);
                    return is_solved.then_some(Ending::SOLVED);
                }
                Found::Conflict(certificate) if count == 0 || conflict.is_some() => {
                    self.verifier.check(&point);
                    conflict = Some(certificate);
                }
                Found::Conflict(_) | Found::Nothing => {}
            }
        }
        self.evidence.conflict = self.evidence.conflict.take().or(conflict);
        None
    }

    fn lessen_excess(&mut self, newton: &mut Newton<'_, '_>, point: &mut Point, is_finish: bool) -> Found {
        let (mut tightenings, mut is_feasible) = (0, false);
        for step in 1..=MAX_STEPS {
            if let Some(ending) = self.take_step(newton, is_finish) {
                return Found::Ending(ending);
            }
            if newton.ending().is_none() && step % 4 > 0 {
                continue;
            }
            newton.write(point);
            // A ray needs a start that is feasible to many digits.
            let infeasibility = self.problem.verify(point, self.settings.tolerance).infeasibility();
            is_feasible = infeasibility <= self.settings.tolerance;
            if infeasibility <= 1e-6 * self.settings.tolerance {
                break;
            }
            if let Some(ending) = (!is_feasible).then(|| self.refute(point, is_finish)).flatten() {
                return Found::Ending(ending);
            }
            let Some(ending) = newton.ending() else { continue };
            if let Some(certificate) = self.problem.refute(point, Rigour::Local).certificate().filter(|_| !is_feasible)
            {
                return Found::Conflict(certificate);
            }
            tightenings += 1;
            if ending != interior::Ending::Done || tightenings > MAX_TIGHTENINGS {
                break;
            }
            newton.tighten(TIGHTENING);
        }
        if is_feasible { Found::Feasible } else { Found::Nothing }
    }

    /// Returns the ending that a limit imposes instead.
    pub(crate) fn take_step(&mut self, newton: &mut Newton<'_, '_>, is_finish: bool) -> Option<Ending> {
        self.all_limit().or_else(|| {
            if newton.ending().is_none() {
                newton.step();
            }
            if is_finish {
                self.count(Progress { residual: newton.error().sqrt(), finishing: true, ..Progress::default() }, None);
            }
            None
        })
    }

    /// `unbounded`, if a ray leads from a feasible point towards `far`. The search for that point may end the solve too.
    pub(crate) fn follow_ray(&mut self, far: &Point, is_finish: bool) -> Option<Ending> {
        if let Some(ending) = self.seek_feasibility(&self.problem.start(), is_finish) {
            return Some(ending);
        }
        let origin = self.evidence.feasible.as_ref().or(self.verifier.feasible_point())?.clone();
        let (problem, tolerance) = (self.problem, self.settings.tolerance);
        // The search for feasibility ignores the costs, and at its point they may be so large as to hide any fall.
        let onwards = || {
            let best = self.verifier.feasible_point()?;
            Some((problem.follow_ray(best, [&problem.start(), best], tolerance)?, best.clone()))
        };
        let found = problem.follow_ray(&origin, [&origin, far], tolerance);
        let (leader, origin) = found.map(|leader| (leader, origin)).or_else(onwards)?;
        self.verifier.best = None;
        self.verifier.check(&origin);
        Some(Ending::of_ray(self.problem, leader))
    }

    /// For a model with an entry whose own cost has no lower bound.
    pub fn end_by_entry(&mut self, entry: usize) -> Ending {
        let (start, name) = (self.problem.start(), self.problem.describe_entry(entry));
        if !self.verifier.check(&start).is_feasible() {
            if let Some(ending) = self.seek_feasibility(&start, false).or_else(|| self.conflict()) {
                return ending;
            }
            let Some(feasible) = self.evidence.feasible.take() else {
                return Ending::stalled(format!("nothing limits {name}, but no feasible point was found"));
            };
            self.verifier.check(&feasible);
        }
        Ending::unbounded(format!("nothing limits {name}, and its cost falls without end"))
    }

    /// Gives a method's stall at `last` its true cause, if there is evidence for one.
    pub(crate) fn examine(&mut self, stall: Ending, last: &Point) -> Ending {
        let is_met = self.verifier.feasible_point().is_some();
        let found = self.refute(last, false).or_else(|| (!is_met).then(|| self.seek_feasibility(last, false))?);
        found.or_else(|| self.conflict()).or_else(|| self.seek_ray(last)).unwrap_or(stall)
    }

    /// If the finish has run, it has tried its own iterates, which leaves the method's.
    fn seek_ray(&mut self, last: &Point) -> Option<Ending> {
        let has_origin = self.evidence.feasible.is_some() || self.verifier.feasible_point().is_some();
        if !has_origin {
            return None;
        }
        let Some(finish) = self.verifier.finish().filter(|finish| finish.is_direct() && self.finish_iterations == 0)
        else {
            return self.follow_ray(last, false);
        };
        let mut point = self.problem.start();
        finish.run(Aim::Optimum, &point.clone(), FIRST_SHARE, |newton| {
            let mut runaway = Runaway::new(newton);
            for _ in 0..MAX_STEPS {
                if newton.ending().is_some() || self.take_step(newton, false).is_some() {
                    break;
                }
                if runaway.is_due(newton) {
                    newton.write(&mut point);
                    if let Some(ending) = self.follow_ray(&point, false) {
                        return Some(ending);
                    }
                }
            }
            None
        })
    }
}

enum Found {
    Feasible,
    Conflict(Certificate),
    Nothing,
    Ending(Ending),
}
