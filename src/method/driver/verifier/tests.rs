//! Points whose faults are known, put before the verifier.

use super::Verifier;
use crate::compile::tests::problem;
use crate::problem::{Point, Problem, Rigour, Verdict};

const TOLERANCE: f64 = 1e-4;

/// The private variables and the rows' multipliers go agent by agent. The others go by entry.
#[derive(Default)]
struct At<'a> {
    variables: &'a [f64],
    multipliers: &'a [f64],
    entries: &'a [f64],
    prices: &'a [f64],
}

impl At<'_> {
    fn point(&self, problem: &Problem) -> Point {
        let (mut point, mut variables, mut multipliers) =
            (problem.start(), self.variables.iter(), self.multipliers.iter());
        for family in &problem.families {
            let (shape, rows) = (&family.shape, family.shape.rows.len());
            for agent in 0..family.agents.len() {
                for (at, value) in (0..shape.declared()).zip(&mut variables) {
                    point.variables[family.starts.variables + family.place(agent, at, shape.variables())] = *value;
                }
                for (row, value) in (0..rows).zip(&mut multipliers) {
                    point.multipliers[family.starts.rows + family.place(agent, row, rows)] = *value;
                }
            }
        }
        point.entries[..self.entries.len()].copy_from_slice(self.entries);
        point.prices[..self.prices.len()].copy_from_slice(self.prices);
        point
    }

    /// With the gap, even if the point fails another test.
    fn verdict(&self, model: &str) -> Verdict {
        let problem = problem(model);
        let mut verifier = Verifier::new(&problem, TOLERANCE);
        verifier.check(&self.point(&problem));
        verifier.conclude(true).1
    }
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-3 * expected.abs(), "{found} is not {expected}");
}

const BLEND: &str = "agent a { var x >= 0; var y >= 0; minimize 2 * x + y; x + y >= 50; x >= y }";

#[test]
fn a_kkt_point_passes_with_no_gap() {
    let verdict = At { variables: &[25.0, 25.0], multipliers: &[-1.5, -0.5], ..At::default() }.verdict(BLEND);
    assert!(verdict.is_solved());
    assert_eq!((verdict.objective, verdict.error(), verdict.gap.value()), (75.0, 0.0, 0.0));
}

#[test]
fn a_known_miss_is_measured_with_what_it_buys() {
    let verdict = At { variables: &[24.0, 24.0], multipliers: &[-1.5, -0.5], ..At::default() }.verdict(BLEND);
    assert!(!verdict.is_solved());
    assert_near(verdict.violation, 2.0 / 50.0);
    assert_near(verdict.miss, 2.0 / 48.0);
    assert_near(verdict.gap.value(), 75.0 - verdict.objective);
}

#[test]
fn a_row_is_judged_on_its_own_scale() {
    for model in [
        "agent a { var x; 1e-6 * x <= 4e-6 }",
        "agent a { var x; 1e9 + x <= 1e9 + 4 }",
        "total t <= 1e9 + 4; agent a { var x; t += x }; agent base { t += 1e9 }",
    ] {
        let [met, missed] = [4.0, 8.0].map(|x| At { variables: &[x], ..At::default() }.verdict(model));
        assert!(met.is_solved() && missed.violation < TOLERANCE && !missed.is_solved(), "{model}");
        assert_near(missed.miss, 0.5);
    }
}

#[test]
fn a_multiplier_of_the_wrong_sign_does_not_count() {
    // It would cancel the cost's slope, which leads away from the limit.
    let verdict = At { variables: &[3.0], multipliers: &[-4.0], ..At::default() }
        .verdict("agent a { var x; minimize (x - 1)^2; x <= 3 }");
    assert_eq!((verdict.violation, verdict.stationarity), (0.0, 1.0));
    assert_near(verdict.gap.value(), 4.0);
}

#[test]
fn a_multiplier_with_slack_does_not_count() {
    let of_row = At { variables: &[2.0], multipliers: &[6.0], ..At::default() };
    let of_total = At { variables: &[2.0], prices: &[6.0], ..At::default() };
    for verdict in [
        of_row.verdict("agent a { var x; minimize (x - 5)^2; x <= 3 }"),
        of_total.verdict("total t <= 3; agent a { var x; minimize (x - 5)^2; t += x }"),
    ] {
        assert!(verdict.stationarity > 0.1 && verdict.gap.value() >= 9.0 - 4.0, "{verdict:?}");
    }
}

#[test]
fn the_gap_sees_what_a_tiny_gradient_hides() {
    // The best line of slope 0.001 through (2020, 0), (2021, 1) and (2022, 2), which a line fits exactly.
    let model = "shared b[k in 0..2]; agent a[y in 2020..2023] { minimize (b[0] + b[1] * y - (y - 2020))^2 }";
    let slope = 1.0 / 2021.0 + 2.0 / 3.0 / 2021.0_f64.powi(3);
    let verdict = At { entries: &[0.0, slope], ..At::default() }.verdict(model);
    assert!(verdict.objective > 1.9 && !verdict.is_solved());
    assert_near(verdict.gap.value(), verdict.objective);
}

#[test]
fn neither_a_constant_nor_the_start_nor_the_units_loosen_the_test() {
    for (start, constant, unit) in
        [(0.0, 0.0, 1.0), (1e9, 0.0, 1.0), (0.0, 1e9, 1.0), (0.0, 0.0, 1e-9), (1e9, 1e3, 1e9)]
    {
        let model = format!("agent a {{ var x >= 1e-6 start {start}; minimize {constant} + {unit} * (1 / x + x) }}");
        let [right, wrong] = [1.0, 1.1].map(|x| At { variables: &[x], ..At::default() }.verdict(&model));
        assert!(right.is_solved() && !wrong.is_solved(), "{model}");
        assert!((0.5..2.0).contains(&(wrong.gap.value() / unit / (1.0 / 1.1 + 1.1 - 2.0))), "{model}");
    }
}

#[test]
fn a_giant_that_can_give_no_more_does_not_hide_a_shortfall() {
    let model = "total s >= 1e8 + 25
        agent giant { var x >= 0; x <= 1e8; s += x }
        agent small { var x in [0, 100]; minimize 10 * x; s += x }";
    let verdict = At { variables: &[1e8, 0.0], ..At::default() }.verdict(model);
    assert!(verdict.error() < TOLERANCE && !verdict.is_solved());
    assert_near(verdict.gap.value(), 250.0);
}

#[test]
fn a_price_has_to_be_right_beside_one_that_is_far_larger() {
    let model = "total s[k in 0..2] >= 2
        agent a[k in 0..2] { var x >= 0; minimize (if k then 1e9 else 1) * x^2; s[k] += x }";
    let passes =
        |price: f64| At { variables: &[2.0, 2.0], prices: &[price, -4e9], ..At::default() }.verdict(model).is_solved();
    assert!(passes(-4.0) && !passes(-4.2));
}

#[test]
fn a_thin_margin_on_a_long_ray_is_no_optimum() {
    let model = "total s == 10
        agent buy { var x >= 0; minimize 100 * x; s += x }
        agent sell { var y >= 0; y <= 1e6; minimize -100.001 * y; s -= y }";
    for price in [-100.0, -100.0005, -100.002] {
        let verdict = At { variables: &[10.0, 0.0], prices: &[price], ..At::default() }.verdict(model);
        assert!(!verdict.is_solved() && verdict.gap.value() > 100.0, "{verdict:?}");
    }
}

#[test]
fn a_saddle_is_shown_by_a_better_point_and_a_corner_is_not() {
    for (cost, is_saddle) in [("x * y", false), ("-x * y", true), ("-x * y * z", true), ("x * y * z", false)] {
        let problem =
            problem(&format!("agent a {{ var x in [0, 1]; var y in [0, 1]; var z in [0, 1]; minimize {cost} }}"));
        let mut verifier = Verifier::new(&problem, TOLERANCE);
        assert_eq!(verifier.check(&problem.start()).is_solved(), !is_saddle, "{cost}");
        let better = verifier.escape.map(|point| problem.verify(&point, TOLERANCE).objective);
        assert_eq!(better.is_some_and(|cost| cost < -0.01), is_saddle, "{cost}");
    }
}

#[test]
fn a_certificate_needs_pulls_that_cancel_and_rows_that_miss() {
    let refutes = |limit: f64, multipliers: &[f64]| {
        let problem = problem(&format!("agent a {{ var x; var y; x + y >= 2; 2 * x + 2 * y <= {limit} }}"));
        let point = At { variables: &[0.5, 0.5], multipliers, ..At::default() }.point(&problem);
        problem.refute(&point, Rigour::Global).certificate().is_some()
    };
    assert!(refutes(2.0, &[-2.0, 1.0]));
    assert!(!refutes(2.0, &[-2.0, 1.001]) && !refutes(2.0, &[2.0, -1.0]) && !refutes(2.0, &[-2.0, 0.0]));
    assert!(!refutes(4.0, &[-2.0, 1.0]));
}

#[test]
fn the_tangent_of_a_curved_row_proves_nothing() {
    let problem = problem("agent a { var x in [0, 1]; x^2 >= 0.5 }");
    let point = At { variables: &[0.1], multipliers: &[-1.0], ..At::default() }.point(&problem);
    for rigour in [Rigour::Global, Rigour::Local] {
        assert!(problem.refute(&point, rigour).certificate().is_none());
    }
}

#[test]
fn a_ray_needs_a_feasible_origin_and_a_cost_that_keeps_falling() {
    for (body, is_ray) in [
        ("minimize -x; x - y <= 1", true),
        ("minimize -log(x)", true),
        ("minimize 1 / x", false),
        ("minimize x - y", false),
        ("minimize 1e-25 * x^2 - x", false),
        ("minimize -x; 1.000001 * x - y <= 1", false),
        ("minimize -x; y - x >= 1", false),
    ] {
        let problem = problem(&format!("agent a {{ var x >= 1; var y >= 1; {body} }}"));
        let far = At { variables: &[1e10, 1e10], ..At::default() }.point(&problem);
        assert_eq!(
            problem.follow_ray(&problem.start(), [&problem.start(), &far], TOLERANCE).is_some(),
            is_ray,
            "{body}"
        );
    }
}
