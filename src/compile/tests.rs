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
    ];
    const BINARY: &[&str] = &[
        "A + B",
        "A - B",
        "A * B",
        "A / (2 + sin(B))",
        "(2 + cos(A))^sin(B)",
        "max(A, B)",
        "min(A, B)",
        "(abs(A) + abs(B))^2",
        "if (i + k) % 2 == 0 then A else B",
    ];
    prop::sample::select(leaves).prop_map(str::to_owned).prop_recursive(4, 16, 2, |inner| {
        let forms = prop_oneof![prop::sample::select(UNARY), prop::sample::select(BINARY)];
        (forms, inner.clone(), inner).prop_map(|(form, a, b)| format!("({})", form.replace('A', &a).replace('B', &b)))
    })
}

const PLAIN: &[&str] = &["x[0]", "x[k]", "x[(i + k) % 3]", "s[i % 2]", "i", "0.7", "0"];
const WITH_LET: &[&str] = &["x[1]", "x[k]", "s[k % 2]", "e", "e", "k", "2.5"];

proptest! {
    #![proptest_config(Config { cases: 300, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_tapes_agree_with_the_tree(
        named in expression(PLAIN),
        [cost, left, right, part] in [(); 4].map(|()| expression(WITH_LET)),
        sense in prop::sample::select(&["minimize", "maximize"][..]),
        starts in [-2.0..2.0, -2.0..2.0],
    ) {
        let problem = problem(&format!(
            "shared s[j in 0..2] start {} * (j - 0.3); total t <= 1
             agent a[i in 0..5] {{
               var x[j in 0..3] start {} + sin(i + 2 * j)
               let k = 1; let e = {named}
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
