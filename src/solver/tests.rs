//! Solves that are stopped at any of their polls.

use std::time::Duration;

use crate::ranks::tests::on_threads;
use crate::{Backend, Data, Finish, Model, Settings, Solver, Status};

/// With y = x², each agent minimises x⁴ + (x − 3)², whose slope is 0 at x = 1. The total does not bind.
const CURVED: &str = "total all <= 100
    agent a[i in 0..9] { var x; var y; y >= x^2; minimize y^2 + (x - 3)^2; all += x }";
/// s is the mean of 0..9, and each x halfway to it.
const BOXED: &str = "shared s
    agent a[i in 0..9] { var x in [-20, 20]; minimize (x - i)^2 + (x - s)^2 }";
/// The start is a peak, where all but the gap's Newton system says that it is solved.
const PEAK: &str = "agent a { var x in [-2, 2]; var y in [-2, 2]; minimize x^2 + y^2 - 3 * x * y }";
const CONFLICT: &str = "total all >= 10
    agent a[i in 0..3] { var x; var y; x^2 + y^2 <= 1; x + y <= 1; minimize y; all += x }";
const RAY: &str = "shared s
    agent a[i in 0..3] { var x; var y; x + y >= s; x - y <= 1; minimize (s - i)^2 - y }";

fn solver(text: &str, settings: Settings) -> Solver {
    Solver::new(&Model::new(text).unwrap(), &Data::new(), settings.backend(Backend::Cpu).threads(1)).unwrap()
}

/// With the status and the optimum.
fn cases() -> [(&'static str, Settings, Status, f64); 6] {
    let without_finish = || Settings::new().finish(Finish::Off);
    [
        (CURVED, Settings::new(), Status::Solved, 45.0),
        (CURVED, without_finish(), Status::Solved, 45.0),
        (BOXED, without_finish(), Status::Solved, 30.0),
        (PEAK, Settings::new(), Status::Solved, -4.0),
        (CONFLICT, Settings::new(), Status::Infeasible, f64::NAN),
        (RAY, Settings::new(), Status::Unbounded, f64::NAN),
    ]
}

#[test]
fn a_stop_on_one_rank_ends_all_alike() {
    for (text, settings, status, _) in cases() {
        let mut poll = 1;
        loop {
            let statuses = on_threads(2, |ranks| {
                let mut solver = solver(text, Settings { ranks, ..settings.clone() });
                solver.pool.stop_at_poll(if ranks.index() == poll % 2 { poll } else { 0 });
                solver.solve().unwrap().status()
            });
            if statuses != [Status::TimeLimit; 2] {
                assert_eq!(statuses, [status; 2], "{text} at {poll}");
                break;
            }
            poll += 1 + poll / 3;
        }
        assert!(poll > 1, "{text}");
    }
}

#[test]
fn a_stop_at_any_poll_makes_no_false_claim_and_the_next_solve_is_right() {
    for (text, settings, status, optimum) in cases() {
        let (mut poll, mut abandoned) = (1, 0);
        loop {
            let mut solver = solver(text, settings.clone());
            solver.pool.stop_at_poll(poll);
            let mut answer = solver.solve().unwrap();
            let is_stopped = answer.status() == Status::TimeLimit;
            abandoned += usize::from(solver.pool.has_lost_work());
            if is_stopped {
                assert!(answer.objective().is_finite(), "{text} at {poll}");
                answer = solver.solve().unwrap();
            }
            assert_eq!(answer.status(), status, "{text} at {poll}: {:?}", answer.message());
            assert!(optimum.is_nan() || (answer.objective() - optimum).abs() < 0.02, "{text} at {poll}: {answer:?}");
            if !is_stopped {
                break;
            }
            poll += 1 + poll / 4;
        }
        assert!(abandoned > 3, "{text}: {abandoned}");
    }
}

#[test]
fn a_limit_is_for_each_solve_and_a_step_that_it_cost_gets_more_time() {
    let mut solver = solver(CURVED, Settings::new().time_limit(Duration::ZERO));
    solver.grace = Duration::ZERO;
    let answer = solver.solve().unwrap();
    assert_eq!((answer.status(), answer.iterations(), answer.objective()), (Status::TimeLimit, 0, 81.0));
    assert!(solver.grace > Duration::ZERO);
}

#[test]
fn an_interrupt_ends_a_set_up_that_would_take_hours() {
    let model = Model::new("agent a[i in 0..10^5, j in 0..10^5 where i + j == 7] { var x; minimize x^2 }").unwrap();
    let made = crate::interruptible(|| true, || Solver::new(&model, &Data::new(), Settings::new()));
    assert!(made.unwrap_err().to_string().contains("interrupted"));
}
