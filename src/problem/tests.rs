//! Derivatives against finite differences, and families against the model's text.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::compile::tests::problem;
use crate::simd::Lanes;
use crate::simd::WIDE;

const EVERY_FUNCTION: &str = "
shared s[j in 0..2]
total t[j in 0..2] <= 1
agent a[i in 0..8] {
  var x[j in 0..4]
  let inner = sum((j + i + 1) * x[j] * s[j % 2] for j in 0..4) / 9
  minimize sqrt(x[0]) * exp(-x[1]) + log(x[2] + s[0]) / cos(x[3] / 2) + tan(x[0] * x[1] / 3) - sin(inner)
  minimize tanh(x[0] - s[1]) * atan(x[2] * x[3]) + softplus(inner - 2) + x[0]^x[1] + 2^x[2] + x[3]^-1.5 + x[1]^3
  minimize min(x[0], 3 * x[1] + 1) * max(x[2], s[0] - 2) - abs(x[3] - 2)^3
  for j in 0..3 { minimize if (i + j) % 2 == 0 then (inner - x[j])^2 else x[j] / x[j + 1] }
  inner^2 + x[0] * x[0] <= s[1] * x[3]
  x[1] * exp(inner) == 1
  for j in 0..4 { t[j % 2] += x[j]^2 * inner - s[0] }
}";

#[test]
fn first_and_second_derivatives_match_finite_differences() {
    const STEP: f64 = 1e-5;
    let problem = problem(EVERY_FUNCTION);
    let [family] = &problem.families[..] else { panic!("both arms of an `if` make one family") };
    let (shape, plan) = (&family.shape, family.derivatives(Order::Full).unwrap());
    let outputs = shape.variables()..shape.cost_slot() + 1;
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut rows = |count: usize| -> Vec<Lanes<WIDE>> {
        (0..count).map(|_| Lanes::from_fn(|_| random.random_range(0.5..1.5))).collect()
    };
    let (x, weights) = (rows(shape.variables()), rows(outputs.len()));
    let at = |x: &[Lanes<WIDE>]| {
        let (mut scratch, mut work) = (Scratch::default(), vec![Lanes::ZERO; plan.work()]);
        let mut sweep = Sweep::new(family, 0, &mut scratch);
        let values = sweep.evaluate(x)[outputs.clone()].to_vec();
        sweep.seed().1[outputs.clone()].copy_from_slice(&weights);
        let gradient = sweep.gradient().to_vec();
        sweep.seed().1[outputs.clone()].copy_from_slice(&weights);
        sweep.differentiate(plan, &mut work);
        (values, gradient, work)
    };
    let assert_slope = |found: Lanes<WIDE>, above: Lanes<WIDE>, below: Lanes<WIDE>| {
        let expected = (above - below) / (2.0 * STEP);
        assert!((found - expected).abs().le((expected.abs() + 1.0) * 1e-6).all(), "{found:?} is not {expected:?}");
    };
    let (_, gradient, work) = at(&x);
    for variable in 0..x.len() {
        let [above, below] = [STEP, -STEP].map(|step| {
            let mut moved = x.clone();
            moved[variable] += Lanes::splat(step);
            at(&moved)
        });
        let weighted =
            |values: &[Lanes<WIDE>]| values.iter().zip(&weights).fold(Lanes::ZERO, |sum, (&a, &b)| sum + a * b);
        assert_slope(gradient[variable], weighted(&above.0), weighted(&below.0));
        for output in 0..outputs.len() {
            let slope = plan.of_output(output).find(|entry| entry.0 == variable);
            assert_slope(slope.map_or(Lanes::ZERO, |entry| work[entry.1]), above.0[output], below.0[output]);
        }
        for other in 0..x.len() {
            let place = plan.hessian_places.binary_search(&(variable.max(other) as u32, variable.min(other) as u32));
            assert_slope(
                place.map_or(Lanes::ZERO, |place| work[plan.hessian()][place]),
                above.1[other],
                below.1[other],
            );
        }
    }
}

#[test]
fn code_follows_the_text_and_not_the_data() {
    let instructions = |agents: usize, terms: usize| {
        let problem = problem(&format!(
            "shared w[j in 0..{terms}]
             agent a[i in 0..{agents}] {{ for k in 0..{terms} {{ minimize log(1 + sum(sin(i + j * k) * w[j] for j in 0..{terms})^2) }} }}"
        ));
        let patterns = problem.families.iter().flat_map(|family| family.patterns.iter());
        patterns.map(|pattern| pattern.second.instructions.len()).sum::<usize>()
    };
    assert_eq!(instructions(3, 5), instructions(200, 40));
}

#[test]
fn sets_are_recognised_as_they_are_written() {
    for (constraint, set) in [
        ("2 * x[0] - 1 <= 3", Some(Set::Bounds)),
        ("x[0] + 2 * x[1] == 1 - x[2]", Some(Set::Plane(0))),
        ("1 <= sum(x[j] for j in 0..3) / 2 <= 4", Some(Set::Plane(0))),
        ("4 >= sum((x[j] - j)^2 for j in 0..3)", Some(Set::Ball(0))),
        ("x[0] * x[0] + x[1]^2 == 1", Some(Set::Ball(0))),
        ("x[0] * x[1] <= 1", None),
        ("x[0]^2 - x[1]^2 <= 1", None),
        ("x[0] + x[1] <= 1; x[1] + x[2] <= 1", None),
    ] {
        let problem =
            problem(&format!("agent a {{ var x[j in 0..3]; minimize exp(x[0] + x[1] + x[2]); {constraint} }}"));
        assert_eq!(problem.families[0].structure.as_ref().map(|structure| structure.set), set, "{constraint}");
    }
}

#[test]
fn a_factor_needs_linear_constraints_and_a_cost_that_is_convex_or_can_be_linearized() {
    for (body, is_programme) in [
        ("minimize x[0] + abs(x[1] - x[2])", true),
        ("minimize (x[0] - x[1])^2 + x[2]", true),
        ("minimize x[0]^2 + x[1]^2 + 3 * x[0] * x[1]", false),
        ("minimize x[0]^2 - i * x[1]^2", false),
        ("minimize exp(x[0])", true),
        ("minimize log(x[0])", false),
        ("x[0] * x[1] <= 1", false),
    ] {
        let problem =
            problem(&format!("agent a[i in 0..9] {{ var x[j in 0..3]; x[0] + x[1] <= 1; x[1] + x[2] == 1; {body} }}"));
        problem.plan_programs();
        assert_eq!(problem.families[0].program().is_some(), is_programme, "{body}");
    }
}

#[test]
fn coefficients_share_a_row_only_if_every_agent_has_them_alike() {
    for (factor, rows) in [("2", 3), ("(if i == 20 then 3 else 2)", 7)] {
        let problem = problem(&format!(
            "agent a[i in 0..40] {{ var x[j in 0..3]; x[0] + 2 * x[1] <= 1; x[1] + {factor} * x[2] == 1 }}"
        ));
        problem.plan_programs();
        let (family, program) = (&problem.families[0], problem.families[0].program().unwrap());
        assert_eq!(program.coefficients.numbers(0).len(), rows * family.lanes);
    }
}
