//! The verifier runs the solver's own tapes, so those are compared with the syntax tree's evaluator on random models.

use std::borrow::Cow;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{Context, Instance};
use crate::lang::tree::Statement;
use crate::problem::{Scratch, Sweep};
use crate::simd::with_lanes;
use crate::{Data, Model};

pub(crate) fn problem(text: &str) -> Instance {
    let model = Model::new(text).unwrap();
    let tables = Data::new().load(&model.program.tables, None).unwrap();
    Instance::new(Context::new(model.source.clone(), model.program.clone(), tables, &[]).unwrap()).unwrap()
}

/// Every form of expression, kept within its functions' domains. `i` and `k` are indices, and `e` is a `let`.
fn expression(leaves: &'static [&'static str]) -> impl Strategy<Value = String> {
    const UNARY: &[&str] = &[
        "-A",
        "abs(A)",
        "sin(A)",
        "cos(A)",
        "tanh(A)",
        "atan(A)",
        "asin(0.9 * sin(A))",
        "acos(0.9 * cos(A))",
        "sinh(sin(A))",
        "cosh(sin(A))",
        "asinh(A)",
        "acosh(2 + A^2)",
        "atanh(0.9 * sin(A))",
        "log10(1 + A^2)",
        "softplus(A)",
        "exp(sin(A))",
        "tan(sin(A))",
        "sqrt(1 + A^2)",
        "log(1 + abs(A))",
        "A^3",
        "(1 + abs(A))^-1.5",
        "max(0, A)^2",
        "(i - 2) * A",
        "A / (k + 2)",
        "sum((k - 1) * A for k in 0..3)",
        "sum(A for k in 0..i % 4 where k != 1)",
        "max(A for k in 0..3)",
        "min(A + cos(n) for n in 0..1 + 20 * (i % 3))",
        "logsumexp(A for k in 0..1 + i % 3)",
        "huber(A, 0.3 * i)",
        "twice(A)",
    ];
    const BINARY: &[&str] = &[
        "A + B",
        "A - B",
        "A * B",
        "A / (2 + sin(B))",
        "(2 + cos(A))^sin(B)",
        "max(A, B)",
        "min(A, B)",
        "max(A, B, 0.1)",
        "logsumexp(900 * sin(A), B) / 900",
        "atan2(A, B + 0.01)",
        "norm(A, B, 0.01)",
        "(abs(A) + abs(B))^2",
        "if (i + k) % 2 == 0 then A else B",
    ];
    prop::sample::select(leaves).prop_map(str::to_owned).prop_recursive(4, 16, 2, |inner| {
        let forms = prop_oneof![prop::sample::select(UNARY), prop::sample::select(BINARY)];
        (forms, inner.clone(), inner).prop_map(|(form, a, b)| format!("({})", form.replace('A', &a).replace('B', &b)))
    })
}

const PLAIN: &[&str] = &["x[0]", "x[k]", "x[(i + k) % 3]", "s[i % 2]", "i", "0.7", "0"];
const WITH_LET: &[&str] = &["x[1]", "x[k]", "s[k % 2]", "e", "e", "k", "2.5", "each[k]", "run[k + 3]", "run[0]"];

proptest! {
    #![proptest_config(Config { cases: 120, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_tapes_agree_with_the_tree(
        [named, entry] in [(); 2].map(|()| expression(PLAIN)),
        [cost, left, right, part] in [(); 4].map(|()| expression(WITH_LET)),
        sense in prop::sample::select(&["minimize", "maximize"][..]),
        starts in [-2.0..2.0, -2.0..2.0],
    ) {
        let problem = problem(&format!(
            "shared s[j in 0..2] start {} * (j - 0.3); total t <= 1
             agent a[i in 0..5] {{
               var x[j in 0..3] start {} + sin(i + 2 * j)
               fn twice(v) = v + sin(v)
               let k = 1; let e = {named}
               let each[k in 0..3] = {entry}
               let run[n in 0..6] = if n == 0 then e else sin(run[n - 1]) * each[n % 3] + sum(run[m] for m in 0..n) / 9
               {sense} {cost}; x[0] + {left} <= x[1] + {right}; t += {part}
             }}",
            starts[0], starts[1],
        ));
        let point = problem.with_tight_epigraphs(Cow::Owned(problem.start()));
        let verdict = problem.verify(&point, 1e-4);
        let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-9 * b.abs().max(1.0);
        let (members, mut sums) = (&problem.declarations[0], [0.0; 2]);
        let mut evaluator = members.evaluator(&problem.context);
        evaluator.entry_values = &verdict.entries;
        for (at, agent) in problem.places(0) {
            problem.enter(&mut evaluator, &point, (at, agent));
            let family = &problem.families[at];
            for statement in &members.agent(&problem.context.program).body {
                evaluator.define(statement).unwrap();
                match statement {
                    Statement::Cost(cost) => sums[0] += evaluator.value(cost).unwrap(),
                    Statement::Contribute { amount, .. } => sums[1] += evaluator.value(amount).unwrap(),
                    Statement::Constraint(constraint) => {
                        let [left, right] = [0, 1].map(|side| evaluator.value(&constraint.sides[side]).unwrap());
                        let row = family.shape.rows.iter().position(|row| row.right_side.is_some()).unwrap();
                        let (mut for_sweep, mut own, block) = (Scratch::default(), Scratch::default(), agent / family.lanes);
                        let found = with_lanes!(family.lanes, L => {
                            let x = own.rows::<L>(family.shape.variables());
                            problem.agreed(at, block, &point.variables, &verdict.entries, x);
                            Sweep::new(family, block, &mut for_sweep).evaluate(x)[family.shape.row_slots()][row].0[agent % family.lanes]
                        });
                        prop_assert!(is_near(found, left - right), "a row is {found}, not {}", left - right);
                    }
                    _ => {}
                }
            }
        }
        prop_assert!(is_near(verdict.objective, sums[0]), "the objective is {}, not {}", verdict.objective, sums[0]);
        prop_assert!(is_near(verdict.entries[2], sums[1]), "the total is {}, not {}", verdict.entries[2], sums[1]);
    }
}

/// Every kind of number that may differ among agents of one shape. `MORE` stands for another statement.
const ALIKE: &str = "
shared level[k in 0..7] in [-k, 1e20]
total drawn[g in 0..5, t in 0..3] <= 9
agent one[i in 0..20, j in 0..20] {
  let n = 20 * i + j
  var x[t in 0..3] in [-sin(n + t)^2, if n % 3 == t and j > 4 or i == 2 then 0 else 1e21 * (j % 2) + 2] start cos(n)
  for t in 0..3 {
    let cost = sum(max(i - k, t) for k in 0..4)
    minimize cost * x[t] + (x[t] - level[n % 7] - (if t == 0 then n else x[t - 1]))^2 + 2 * abs(x[t] - i)
    -n <= x[t] + level[(n + 1) % 7] <= (if j == 3 then inf else 5)
    drawn[j % 5, t] += x[t] / (1 + n)
    drawn[0, t] += 0.25
  }
  MORE
}";

/// A shape that depends on the agent, in the text alone.
const ONE_BY_ONE: &str = "if i < 0 { minimize x[0] }";

fn numbers(problem: &Instance) -> Vec<Vec<f64>> {
    let tables = problem.families.iter().flat_map(|it| {
        let data = it.data.iter().filter(|data| !data.stored().is_empty());
        [&it.low, &it.high, &it.start, &it.row_low, &it.row_high].into_iter().chain(data)
    });
    let segments = problem.links.segments.iter().map(|segment| segment.number().into()).collect();
    let offsets = problem.entries.iter().map(|entry| entry.offset).collect();
    tables.map(|table| table.stored().to_vec()).chain([segments, offsets]).collect()
}

#[test]
fn agents_in_lockstep_get_the_numbers_that_they_get_one_by_one() {
    let model = Model::new(&ALIKE.replace("MORE", "")).unwrap();
    let Instance { context, declarations, .. } = problem(&ALIKE.replace("MORE", ""));
    let (agent, members) = (&context.program.agents[0], &declarations[0]);
    let script = super::lower::lower(agent, members.evaluator(&context)).1;
    assert!(super::lockstep::differing_locals(agent, &script, &members.locals, model.program.locals + 1).is_some());

    // After the first, some agents have another shape: links that coincide, links that do not, and a row left out.
    for more in
        ["", "minimize level[n % 5]^2", "drawn[i % 5, 0] += x[1]", "x[0] + x[1] <= (if n == 77 then inf else 3)"]
    {
        let [found, expected] =
            ["", ONE_BY_ONE].map(|last| problem(&ALIKE.replace("MORE", &format!("{more}\n{last}"))));
        assert!(numbers(&found) == numbers(&expected), "{more}");
    }
}

#[test]
fn an_error_among_agents_in_lockstep_names_its_agent() {
    for (more, cause) in [
        ("var y in [0, if n == 77 then -1 else 1]", "no number lies within"),
        ("minimize sqrt(abs(n - 77) - 0.5) * x[0]", "NaN"),
        ("minimize level[if n == 77 then 7 else n % 7]", "does not exist"),
        ("minimize level[if n == 77 then 0.5 else n % 7]", "whole number"),
        ("x[0] + x[1] <= (if n == 77 then -inf else 1)", "no number can meet"),
    ] {
        let model = Model::new(&ALIKE.replace("MORE", more)).unwrap();
        let error = crate::Solver::new(&model, &Data::new(), crate::Settings::new()).unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("one[3,17]"), "{error}");
    }
}

/// The optimum depends on the derivative, which finite differences of the function on data have to confirm.
#[test]
fn functions_have_their_derivatives_and_take_no_names() {
    for name in ["asin", "acos", "sinh", "cosh", "asinh", "acosh", "atanh", "log10"] {
        let base = f64::from(name == "acosh");
        let model = format!(
            "param {name} = {base} + 0.6
             agent a {{ var x in [{base} + 0.1, {base} + 0.9]; minimize ({name}(x) - {name}({name}))^2 + 1e-3 * x }}"
        );
        let settings = crate::Settings::new().tolerance(1e-9);
        let found = crate::Solver::new(&Model::new(&model).unwrap(), &Data::new(), settings).unwrap().solve().unwrap();
        let function = |x: f64| problem(&format!("shared v in [{name}({x}), inf]")).entries[0].low;
        let x = found.value("a.x").unwrap().numbers()[0];
        let slope = (function(x + 1e-6) - function(x - 1e-6)) / 2e-6;
        assert!((2.0 * (function(x) - function(base + 0.6)) * slope + 1e-3).abs() < 1e-7, "{name}: {x}");
    }
}
