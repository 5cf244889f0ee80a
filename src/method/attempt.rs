//! One attempt of the finish: its steps, its last steps, and the checks of where they lead.

use super::evidence::Runaway;
use super::{Ending, Monitor};
use crate::finish::{Aim, Finish, Newton};
use crate::interior;
use crate::problem::{Point, Verdict};
use crate::progress::Progress;

const MOST_STEPS: usize = 400;
/// How often it may converge to a point that fails its check.
const MOST_CHECKS: usize = 8;
/// The error that it first aims at, in tolerances of the cost's size.
const FIRST_SHARE: f64 = 0.3;
/// Once it has converged, it aims this much lower, for as long as each step cuts the error by `FAST`.
const LAST_SHARE: f64 = 1e-7;
const FAST: f64 = 0.2;

/// Returns the solve's ending, if the attempt comes to one.
pub(super) fn attempt(finish: &Finish<'_>, start: Point, monitor: &mut Monitor<'_>) -> Option<Ending> {
    if let Some(ending) = monitor.limit() {
        return Some(ending);
    }
    let (mut point, share) = (start.clone(), FIRST_SHARE * monitor.settings.tolerance);
    let ending = finish.run(Aim::Optimum, &start, share, |newton| {
        let ending = converge(newton, &mut point, monitor);
        if !monitor.verifier.is_solved() && monitor.verifier.escape.is_none() {
            newton.write(&mut point);
            monitor.verifier.check_with(&point, Some(&mut newton.whole));
        }
        ending
    });
    ending.or_else(|| monitor.verifier.feasible_point().is_none().then(|| monitor.seek_feasibility(&point, true))?)
}

fn converge(newton: &mut Newton<'_, '_>, point: &mut Point, monitor: &mut Monitor<'_>) -> Option<Ending> {
    let (mut runaway, mut checks, mut next_refutation) = (Runaway::new(newton), 0, 0);
    // The error at the last step, while the last steps are being taken.
    let (mut last_error, mut has_converged) = (None, false);
    for step in 0..MOST_STEPS {
        if newton.ending().is_none() {
            newton.step();
        }
        if newton.ending() == Some(interior::Ending::Done) && !std::mem::replace(&mut has_converged, true) {
            newton.write(point);
            last_error = Some(f64::INFINITY);
            newton.tighten(LAST_SHARE);
        }
        let error = newton.error();
        let is_slow = last_error.replace(error).is_some_and(|last| !(error <= FAST * last));
        let is_over = has_converged && checks == 0 && is_slow || newton.ending().is_some();
        let verdict = is_over.then(|| check(newton, point, monitor, has_converged && checks == 0));
        monitor.count(Progress { residual: error.sqrt(), finishing: true, ..Progress::default() }, verdict.as_ref());
        if let Some(ending) = monitor.ending_of_check().or_else(|| monitor.limit()) {
            return Some(ending);
        }

        let is_refutable = newton.is_strained() && step >= next_refutation;
        let is_far = runaway.is_due(newton);
        if is_refutable || is_far {
            next_refutation = step + 2 + step / 8;
            newton.write(point);
            let ending = if is_far { monitor.follow_ray(point, true) } else { monitor.refute(point) };
            if ending.is_some() {
                return ending;
            }
        }
        checks += usize::from(is_over);
        match (verdict, newton.ending()) {
            _ if checks >= MOST_CHECKS => break,
            (Some(verdict), Some(interior::Ending::Done)) => newton.tighten((0.2 / verdict.shortfall()).clamp(1e-3, 0.1)),
            (Some(_), None) => newton.evaluate(),
            (None, _) => {}
            (Some(_), Some(_)) => break,
        }
    }
    None
}

/// Checks the iterate. If that fails, and `has_earlier`, also the one in `point` from before the last steps.
fn check(newton: &mut Newton<'_, '_>, point: &mut Point, monitor: &mut Monitor<'_>, has_earlier: bool) -> Verdict {
    let earlier = has_earlier.then(|| point.clone());
    newton.write(point);
    let verdict = monitor.verifier.check_with(point, Some(&mut newton.whole));
    match earlier.filter(|_| monitor.ending_of_check().is_none()) {
        Some(earlier) => Some(monitor.verifier.check_with(&earlier, Some(&mut newton.whole)))
            .filter(Verdict::is_solved)
            .unwrap_or(verdict),
        None => verdict,
    }
}
