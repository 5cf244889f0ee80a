use std::fmt::Write;

use super::{Aim, Estimate, Finish, PredictorCorrector, Steps, Whole};
use crate::compile::tests::problem;
use crate::matpower::Grid;
use crate::problem::{Point, Problem};
use crate::{Backend, Data, Model, Settings, Solution, Solver, Status};

/// Takes the steps to their end, and counts them.
fn converge<'a>(steps: &mut impl Steps<'a>, point: &mut Point) -> usize {
    let count = (0..100).take_while(|_| steps.ending().is_none().then(|| steps.step()).is_some()).count();
    steps.write(point);
    count
}

fn verified_objective(problem: &Problem, point: &Point) -> f64 {
    let verdict = problem.verify(point, 1e-6);
    assert!(verdict.error() <= 1e-6, "{verdict:?}");
    verdict.objective
}

/// The objective that the general method reaches by itself from the model's start.
fn by_newton(problem: &Problem) -> f64 {
    let (finish, mut point) = (Finish::plan(problem).unwrap(), problem.start());
    finish.run(Aim::Optimum, &problem.start(), 1e-12, |newton| converge(newton, &mut point));
    verified_objective(problem, &point)
}

/// The point that the predictor and corrector reach, and their steps.
fn by_predictor(problem: &Problem, aim: Aim, mut point: Point) -> (Point, usize) {
    let finish = Finish::plan(problem).unwrap();
    let count = converge(&mut PredictorCorrector::new(&finish, aim, &point, 1e-11).unwrap(), &mut point);
    (point, count)
}

/// Both methods, where both apply.
fn finish_alone(text: &str) -> f64 {
    let problem = problem(text);
    let objective = by_newton(&problem);
    if problem.is_quadratic() {
        let other = verified_objective(&problem, &by_predictor(&problem, Aim::Optimum, problem.start()).0);
        assert!((other / objective - 1.0).abs() <= 1e-6, "{text}: {other} against {objective}");
    }
    objective
}

fn solve(text: &str, settings: Settings) -> Solution {
    Solver::new(&Model::new(text).unwrap(), &Data::new(), settings.backend(Backend::Cpu)).unwrap().solve().unwrap()
}

#[test]
fn every_kind_of_coupling_reaches_its_optimum() {
    for (text, optimum) in [
        ("shared w; agent a[i in 0..11] { minimize (w - i)^2 }", 110.0),
        ("shared w <= 4; agent a[i in 0..11] { minimize (w - i)^2 }", 121.0),
        ("shared w; minimize 200 * abs(w); agent a[i in 0..11] { minimize (w - i)^2 }", 385.0),
        ("shared w; agent a[i in 0..11] { var v; v == w; minimize (v - i)^2 }", 110.0),
        ("shared w; agent a[i in 0..11] { w == 3; minimize (w - i)^2 }", 154.0),
        ("shared w; agent a[i in 0..5] { minimize abs(w - i^2) }", 24.0),
        ("total t == 20; agent a[i in 0..10] { var v; minimize v^2; t += v }", 40.0),
        ("total t <= 10; agent a[i in 0..10] { var v start 0.5; minimize -v; t += v^2 }", -10.0),
        ("total t; minimize (t - 11)^2; agent a[i in 0..10] { var v; minimize v^2; t += v }", 11.0),
        ("total t; minimize exp(t); agent a[i in 0..10] { var v; minimize (v - 0.5)^2; t += v }", 3.5),
        ("shared w; total t >= 20; agent a[i in 0..10] { minimize w^2; t += w }", 40.0),
        // Some agents reach one entry by two subscripts.
        ("shared w[i in 0..3]; agent a[i in 0..3, j in 0..3] { minimize (w[i] + w[j] - i - j - 2)^2 + 1 }", 9.0),
    ] {
        let found = finish_alone(text);
        assert!((found - optimum).abs() <= 1e-6 * f64::abs(optimum), "{text}: {found}");
    }
}

/// Batteries whose load goes into their feeder's total and, in another unit, into the grid's.
const HOMES: &str = "
    total feeder[f in 0..3, t in 0..24] <= 20
    total grid[t in 0..24]
    minimize sum(PRICE * (3 + sin(t / 4)) * grid[t] + grid[t]^2 for t in 0..24)
    agent home[h in 0..45] {
      var power[t in 0..24] in [-2, 2]
      var stored[t in 0..24] in [0, 5 + h % 4]
      for t in 0..24 {
        stored[t] == (if t == 0 then 2 else 0.98 * stored[t - 1]) + power[t]
        minimize 0.001 * power[t]^2
        feeder[h % 3, t] += power[t] + 1 + 0.5 * cos(h + t)
        grid[t] += SHARE * (power[t] + 1 + 0.5 * cos(h + t))
      }
    }";

fn homes(price: &str, share: &str) -> String {
    HOMES.replace("PRICE", price).replace("SHARE", share)
}

#[test]
fn a_quantity_in_two_totals_is_one_column_and_alike_agents_are_summed_first() {
    let shape = |text: &str| {
        let problem = problem(text);
        let elimination = &Finish::plan(&problem).unwrap().symbolic.eliminations[0];
        (elimination.twins.len(), elimination.terms.classes.as_ref().map(|it| it.firsts.len()))
    };
    // A ratio that differs between the agents, however little, gives no twins.
    let (twinned, apart) = (homes("1", "0.01"), homes("1", "(0.01 + 1e-13 * h)"));
    assert_eq!([shape(&twinned), shape(&apart)], [(24, Some(3)), (0, Some(3))]);
    assert!((finish_alone(&twinned) / finish_alone(&apart) - 1.0).abs() < 1e-7);
}

#[test]
fn the_predictor_and_corrector_take_few_steps_and_fewer_from_a_similar_optimum() {
    let [first, second] = ["1", "1.01"].map(|price| problem(&homes(price, "0.01")));
    let (optimum, cold) = by_predictor(&first, Aim::Optimum, first.start());
    let (point, warm) = by_predictor(&second, Aim::NearOptimum, optimum);
    assert!(cold <= 22 && warm < cold, "{cold} {warm}");
    assert!((verified_objective(&second, &point) / by_newton(&second) - 1.0).abs() < 1e-7);
}

#[test]
fn a_concave_cost_is_left_to_the_general_method() {
    let problem = problem("total t <= 5; agent a[i in 0..10] { var v in [0, 1] start 0.4; minimize -v^2; t += v }");
    let finish = Finish::plan(&problem).unwrap();
    assert!(PredictorCorrector::new(&finish, Aim::Optimum, &problem.start(), 1e-6).is_none());
}

#[test]
fn the_fill_does_not_depend_on_how_the_agents_are_drawn() {
    let work = |agents: &str, each: &str| {
        let problem = problem(&format!(
            "shared p[s in 0..200, g in 0..12]
             agent state[s in 0..200] {{ minimize (sum(p[s, g] for g in 0..12) - 5 - sin(s))^2 }}
             agent unit[{agents}] {{ var base in [0, 1]; minimize base^2
               for s in {each} {{ p[s, g] - base <= 0.1; base - p[s, g] <= 0.1 }} }}"
        ));
        by_newton(&problem);
        Finish::plan(&problem).unwrap().all_algebra()
    };
    // One agent for all of a unit's states has a border of 200, whose clique alone would take 200³ / 6 operations.
    let (wide, narrow) = (work("g in 0..12", "0..200"), work("g in 0..12, k in 0..200", "k..k + 1"));
    assert!(wide < 3.0 * narrow, "{wide} against {narrow}");
}

#[test]
fn iterations_on_the_schur_complement_give_the_gap_that_its_factor_does() {
    let problem = problem(
        "shared h[i in 0..60]; total all == 0
         agent spring[i in 1..60] { var y; y == h[i] - h[i - 1]; minimize y^2 + 1e-3 * (h[i] - sin(i))^2; all += y }",
    );
    let (point, mut finish) = (problem.start(), Finish::plan(&problem).unwrap());
    let gain = |finish: &Finish<'_>| match Whole::new(finish).estimate_gain(&point, &problem.verify(&point, 1e-4)) {
        Some(Estimate::Gain(gain)) => gain,
        _ => panic!("the system was not solved"),
    };
    let by_factor = gain(&finish);
    std::sync::Arc::get_mut(&mut finish.symbolic.complement).unwrap().direct = None;
    assert!(by_factor > 0.0 && (gain(&finish) / by_factor - 1.0).abs() < 1e-3, "{} {by_factor}", gain(&finish));
}

/// Springs between neighbours, with one edge held at 0 and the opposite one at 1.
const SHEET: &str = "
    param n = 50
    shared h[i in 0..n + 1, j in 0..n] in [if i % n then -inf else i / n, if i % n then inf else i / n]
    agent along[i in 0..n, j in 0..n] { minimize (h[i + 1, j] - h[i, j])^2 }
    agent across[i in 1..n, j in 1..n] { minimize (h[i, j] - h[i, j - 1])^2 }";

#[test]
fn a_stiff_network_is_handed_over_with_the_same_bits_on_any_threads() {
    let [one, three] = [1, 3].map(|threads| solve(SHEET, Settings::new().tolerance(1e-8).threads(threads)));
    assert!(one.is_solved() && (one.objective() - 1.0).abs() < 1e-8);
    assert!(one.finish_iterations() > 0 && one.iterations() < 50);
    assert_eq!(one.value("h").unwrap().numbers(), three.value("h").unwrap().numbers());
    assert_eq!(solve(SHEET, Settings::new().finish(crate::Finish::Off).max_iterations(50)).finish_iterations(), 0);
}

#[test]
fn finish_now_takes_no_admm_iteration() {
    let text = "shared w; agent a[i in 0..11] { minimize exp(w - i) - w }";
    let [usual, now] = [crate::Finish::Auto, crate::Finish::Now].map(|it| solve(text, Settings::new().finish(it)));
    assert!(usual.iterations() > usual.finish_iterations());
    assert!(now.is_solved() && now.iterations() == now.finish_iterations());
}

#[test]
fn admm_goes_on_after_a_failed_finish_and_names_the_cause() {
    let text = "shared w[i in 0..41] in [if i == 40 then 50 else -inf, if i == 0 then 0 else inf]
                agent step[i in 0..40] { (w[i + 1] - w[i])^2 <= 1; minimize (w[i + 1] - w[i])^2 }";
    let solution = solve(text, Settings::new());
    assert!(solution.finish_iterations() > 0);
    assert_eq!(solution.status(), Status::Infeasible, "{:?}", solution.message());
}

/// A ring of short lines with one phase shifter, across which a flat start drives many times the lines' rating.
fn ring(load_at_7: f64) -> Solution {
    let mut tables = [String::new(), String::new(), String::new(), String::new()];
    for bus in 1..=40 {
        let (kind, load) = (if bus == 1 { 3 } else { 1 }, if bus == 7 { load_at_7 } else { 10.0 });
        let (shift, reactance) = if bus == 20 { (8.0, 0.001) } else { (0.0, 0.02) };
        writeln!(tables[0], "{bus} {kind} {load} 3 0 0 1 1 0 230 1 1.06 0.94").unwrap();
        writeln!(tables[1], "{bus} {} 0.0005 {reactance} 0 80 0 0 1 {shift} 1 -30 30", bus % 40 + 1).unwrap();
        if bus % 8 == 1 {
            writeln!(tables[2], "{bus} 0 0 100 -100 1 100 1 300 0").unwrap();
            writeln!(tables[3], "2 0 0 3 0.01 {} 0", 10 + bus).unwrap();
        }
    }
    let matrices = ["bus", "branch", "gen", "gencost"].iter().zip(tables);
    let matrices: String = matrices.map(|(name, rows)| format!("mpc.{name} = [\n{rows}];\n")).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("function mpc = ring\nmpc.version = '2';\nmpc.baseMVA = 100;\n{matrices}")).unwrap();
    let (text, data) = Grid::read(file.path()).unwrap().model();
    let settings = Settings::new().backend(Backend::Cpu).tolerance(1e-8);
    Solver::new(&Model::new(&text).unwrap(), &data, settings).unwrap().solve().unwrap()
}

#[test]
fn the_example_grid_keeps_its_iteration_counts() {
    let (text, data) =
        Grid::read(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/grid/town.m").as_ref()).unwrap().model();
    for (finish, most) in [(crate::Finish::Auto, 43), (crate::Finish::Off, 350)] {
        let settings = Settings::new().backend(Backend::Cpu).finish(finish);
        let solution = Solver::new(&Model::new(&text).unwrap(), &data, settings).unwrap().solve().unwrap();
        assert!(solution.is_solved() && solution.iterations() <= most, "{}", solution.iterations());
    }
}

#[test]
fn a_grid_is_finished_and_its_prices_are_the_cost_of_more_load() {
    let [less, usual, more] = [9.9, 10.0, 10.1].map(ring);
    assert!(usual.is_solved() && (1..50).contains(&usual.finish_iterations()));
    let (price, rise) = (usual.price("p").unwrap().numbers()[6], (more.objective() - less.objective()) / 0.002);
    assert!((price / rise - 1.0).abs() < 1e-3, "{price} against {rise}");
}
