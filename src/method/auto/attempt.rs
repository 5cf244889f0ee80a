//! One attempt of the finish: its steps, its last steps, and the checks of where they lead.

use std::ops::ControlFlow;

use super::params::attempt::*;
use crate::finish::{Aim, Finish, Newton, PredictorCorrector, Steps};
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
        let mut watch = Watch { runaway: Runaway::new(newton), is_warm, next_refutation: 0 };
        drive(newton, is_warm, &mut point, monitor, |newton, step, point, monitor| {
            watch.after(step, newton, point, monitor)
        })
    });
    let is_in_doubt = !is_warm && monitor.verifier.feasible_point().is_none();
    ending.or_else(|| is_in_doubt.then(|| monitor.seek_feasibility(&point, true))?)
}

/// As [`attempt`], for a quadratic programme in one process. It leaves the search for evidence to the general method.
pub(super) fn attempt_quadratic(
    finish: &Finish<'_>,
    aim: Aim,
    mut point: Point,
    monitor: &mut Monitor<'_>,
) -> Option<Ending> {
    if let Some(ending) = monitor.all_limit() {
        return Some(ending);
    }
    let mut steps = PredictorCorrector::new(finish, aim, &point, FIRST_SHARE * monitor.settings.tolerance)?;
    drive(&mut steps, aim == Aim::NearOptimum, &mut point, monitor, |_, _, _, _| ControlFlow::Continue(()))
}

/// Takes the steps, and calls `watch` after each that has not ended the solve.
fn drive<'a, 'm, S: Steps<'a>>(
    steps: &mut S,
    is_warm: bool,
    point: &mut Point,
    monitor: &mut Monitor<'m>,
    watch: impl FnMut(&mut S, usize, &mut Point, &mut Monitor<'m>) -> ControlFlow<Option<Ending>>,
) -> Option<Ending> {
    let most = if is_warm { MAX_WARM_STEPS } else { MAX_STEPS };
    // If a step is abandoned, the iterate before it is still worth a check.
    let ending = monitor.problem.ranks().all_unless_stopped(|| converge(steps, most, point, monitor, watch));
    let ending = ending.unwrap_or_else(|| Some(monitor.all_stopped()));
    let has_ended_on_check = steps.ending().is_some() || monitor.ending_of_check().is_some();
    if !has_ended_on_check && ending.as_ref().is_none_or(|it| it.status != Status::Unbounded) {
        steps.write(point);
        monitor.verifier.check_with(point, steps.whole());
    }
    // A warm attempt that a limit has cut short is taken up again.
    if monitor.verifier.is_solved() || is_warm && ending.is_some() {
        monitor.way = Some(Way::Finish);
    }
    ending
}

fn converge<'a, 'm, S: Steps<'a>>(
    steps: &mut S,
    most: usize,
    point: &mut Point,
    monitor: &mut Monitor<'m>,
    mut watch: impl FnMut(&mut S, usize, &mut Point, &mut Monitor<'m>) -> ControlFlow<Option<Ending>>,
) -> Option<Ending> {
    let (mut checks, mut last_steps): (usize, Option<LastSteps>) = (0, None);
    for step in 0..most {
        if steps.ending().is_none() {
            steps.step();
        }
        if steps.ending() == Some(interior::Ending::Done) && checks == 0 && last_steps.is_none() {
            steps.write(point);
            last_steps = Some(LastSteps { before: point.clone(), error: f64::INFINITY });
            steps.tighten(LAST_SHARE);
        }
        let error = steps.error();
        let is_fast = last_steps.as_mut().is_none_or(|it| error <= FAST * std::mem::replace(&mut it.error, error));
        let is_over = !is_fast || steps.ending().is_some();
        let before = last_steps.take_if(|_| is_over).map(|it| it.before);
        let verdict = is_over.then(|| check(steps, point, before.as_ref(), monitor));
        let traced = monitor.tracer.as_mut().filter(|_| !is_over).map(|tracer| {
            let mut point = point.clone();
            steps.write(&mut point);
            tracer.check(&point)
        });
        let progress = Progress { residual: error.sqrt(), finishing: true, ..Progress::default() };
        monitor.count(progress, verdict.as_ref().or(traced.as_ref()));
        if let Some(ending) = monitor.ending_of_check().or_else(|| monitor.all_limit()) {
            return Some(ending);
        }
        if let ControlFlow::Break(ending) = watch(steps, step, point, monitor) {
            return ending;
        }
        let Some(verdict) = verdict else { continue };
        checks += 1;
        if checks == MAX_CHECKS || steps.ending().is_some_and(|ending| ending != interior::Ending::Done) {
            break;
        }
        // Last steps that were cut short have aimed too low.
        let factor = (0.2 / verdict.shortfall()).clamp(1e-3, 0.1);
        steps.tighten(if steps.ending().is_none() { factor / LAST_SHARE } else { factor });
    }
    None
}

/// Looks for steps that run away, or cannot meet the constraints.
struct Watch {
    runaway: Runaway,
    is_warm: bool,
    next_refutation: usize,
}

impl Watch {
    fn after(
        &mut self,
        step: usize,
        newton: &Newton<'_, '_>,
        point: &mut Point,
        monitor: &mut Monitor<'_>,
    ) -> ControlFlow<Option<Ending>> {
        let is_far = self.runaway.is_due(newton);
        // The start may be to blame, so the search for evidence is left to a cold attempt.
        if self.is_warm && (is_far || newton.seems_infeasible() || step == 0 && newton.is_far_from_path()) {
            return ControlFlow::Break(None);
        }
        if is_far || (newton.seems_infeasible() && step >= self.next_refutation && monitor.may_refute()) {
            self.next_refutation = step + 2 + step / 8;
            newton.write(point);
            let ending = if is_far { monitor.follow_ray(point, true) } else { monitor.refute(point, true) };
            if ending.is_some() {
                return ControlFlow::Break(ending);
            }
        }
        ControlFlow::Continue(())
    }
}

/// The steps after the first convergence.
struct LastSteps {
    before: Point,
    /// After the latest of them.
    error: f64,
}

/// Checks the iterate, and if that fails, the one from `before` the last steps.
fn check<'a>(
    steps: &mut impl Steps<'a>,
    point: &mut Point,
    before: Option<&Point>,
    monitor: &mut Monitor<'_>,
) -> Verdict {
    steps.write(point);
    let verdict = monitor.verifier.check_with(point, steps.whole());
    let before = before.filter(|_| monitor.ending_of_check().is_none());
    let earlier = before.map(|before| monitor.verifier.check_with(before, steps.whole()));
    earlier.filter(Verdict::is_solved).unwrap_or(verdict)
}
