//! One attempt of the finish: its steps, its last steps, and the checks of where they lead.

use super::params::attempt::*;
use crate::finish::{Aim, Finish, Newton};
use crate::interior;
use crate::method::driver::evidence::Runaway;
use crate::method::{Ending, Monitor, Way};
use crate::problem::{Point, Verdict};
use crate::progress::Progress;
use crate::status::Status;

/// Returns the solve's ending, if the attempt comes to one.
pub(super) fn attempt(finish: &Finish<'_>, aim: Aim, start: Point, monitor: &mut Monitor<'_>) -> Option<Ending> {
    if let Some(ending) = monitor.all_limit() {
        return Some(ending);
    }
    let (mut point, share) = (start.clone(), FIRST_SHARE * monitor.settings.tolerance);
    let is_warm = aim == Aim::NearOptimum;
    let ending = finish.run(aim, &start, share, |newton| {
        // If a step is abandoned, the iterate before it is still worth a check.
        let ending = monitor.problem.ranks().all_unless_stopped(|| converge(newton, is_warm, &mut point, monitor));
        let ending = ending.unwrap_or_else(|| Some(monitor.all_stopped()));
        let has_ended_on_check = newton.ending().is_some() || monitor.ending_of_check().is_some();
        if !has_ended_on_check && ending.as_ref().is_none_or(|it| it.status != Status::Unbounded) {
            newton.write(&mut point);
            monitor.verifier.check_with(&point, Some(&mut newton.whole));
        }
        ending
    });
    // A warm attempt that a limit has cut short is taken up again.
    if monitor.verifier.is_solved() || is_warm && ending.is_some() {
        monitor.way = Some(Way::Finish);
    }
    let is_in_doubt = !is_warm && monitor.verifier.feasible_point().is_none();
    ending.or_else(|| is_in_doubt.then(|| monitor.seek_feasibility(&point, true))?)
}

fn converge(
    newton: &mut Newton<'_, '_>,
    is_warm: bool,
    point: &mut Point,
    monitor: &mut Monitor<'_>,
) -> Option<Ending> {
    let (mut runaway, mut checks, mut next_refutation) = (Runaway::new(newton), 0, 0);
    let mut last_steps: Option<LastSteps> = None;
    for step in 0..if is_warm { MAX_WARM_STEPS } else { MAX_STEPS } {
        if newton.ending().is_none() {
            newton.step();
        }
        if newton.ending() == Some(interior::Ending::Done) && checks == 0 && last_steps.is_none() {
            newton.write(point);
            last_steps = Some(LastSteps { before: point.clone(), error: f64::INFINITY });
            newton.tighten(LAST_SHARE);
        }
        let error = newton.error();
        let is_fast = last_steps.as_mut().is_none_or(|it| error <= FAST * std::mem::replace(&mut it.error, error));
        let is_over = !is_fast || newton.ending().is_some();
        let before = last_steps.take_if(|_| is_over).map(|it| it.before);
        let verdict = is_over.then(|| check(newton, point, before.as_ref(), monitor));
        let traced = monitor.tracer.as_mut().filter(|_| !is_over).map(|tracer| {
            let mut point = point.clone();
            newton.write(&mut point);
            tracer.check(&point)
        });
        let progress = Progress { residual: error.sqrt(), finishing: true, ..Progress::default() };
        monitor.count(progress, verdict.as_ref().or(traced.as_ref()));
        if let Some(ending) = monitor.ending_of_check().or_else(|| monitor.all_limit()) {
            return Some(ending);
        }

        let is_far = runaway.is_due(newton);
        // The start may be to blame, so the search for evidence is left to a cold attempt.
        if is_warm && (is_far || newton.seems_infeasible() || step == 0 && newton.is_far_from_path()) {
            break;
        }
        if is_far || (newton.seems_infeasible() && step >= next_refutation && monitor.may_refute()) {
            next_refutation = step + 2 + step / 8;
            newton.write(point);
            let ending = if is_far { monitor.follow_ray(point, true) } else { monitor.refute(point, true) };
            if ending.is_some() {
                return ending;
            }
        }
        let Some(verdict) = verdict else { continue };
        checks += 1;
        if checks == MAX_CHECKS || newton.ending().is_some_and(|ending| ending != interior::Ending::Done) {
            break;
        }
        // Last steps that were cut short have aimed too low.
        let factor = (0.2 / verdict.shortfall()).clamp(1e-3, 0.1);
        newton.tighten(if newton.ending().is_none() { factor / LAST_SHARE } else { factor });
    }
    None
}

/// The steps after the first convergence.
struct LastSteps {
    before: Point,
    /// After the latest of them.
    error: f64,
}

/// Checks the iterate, and if that fails, the one from `before` the last steps.
fn check(newton: &mut Newton<'_, '_>, point: &mut Point, before: Option<&Point>, monitor: &mut Monitor<'_>) -> Verdict {
    newton.write(point);
    let verdict = monitor.verifier.check_with(point, Some(&mut newton.whole));
    let before = before.filter(|_| monitor.ending_of_check().is_none());
    let earlier = before.map(|before| monitor.verifier.check_with(before, Some(&mut newton.whole)));
    earlier.filter(Verdict::is_solved).unwrap_or(verdict)
}
