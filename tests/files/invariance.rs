//! A random convex model has one optimum, however it is named, ordered and scaled.

use consort::{Backend, Data, Model, Settings, Solver};
use proptest::prelude::*;
use proptest::sample::subsequence;
use proptest::test_runner::RngSeed;

// Each capital letter is a name, and `$` before one is its unit. `$` before `K` or `C` is that of costs or constraints.
const COUPLINGS: [&str; 2] = ["shared S[J in 0..2] in [-2 * $S, 2 * $S]", "total T[J in 0..3] <= 0.8 * len(U) * $T"];
const VARS: [&str; 2] = ["var X[J in 0..3] in [0, R.cap * $X]", "var Y"];
const ALWAYS: [&str; 4] = [
    "minimize $K * sum((X[J] / $X - R.a - J)^2 for J in 0..3)",
    "minimize $K * ((Y / $Y - R.b * S[0] / $S)^2 + (Y / $Y - 1)^2)",
    "minimize $K * sum((S[J] / $S - R.a + J)^2 for J in 0..2)",
    "for J in 0..3 { T[J] += $T * X[J] / $X }",
];
/// The point `X = 0.2, S = 0, Y = 0.2` meets them all.
const SOMETIMES: [&str; 7] = [
    "minimize $K * softplus(R.b * X[0] / $X - S[1] / $S)",
    "minimize $K * R.cap * abs(Y / $Y - 0.5)",
    "minimize $K * exp(Y / $Y - X[2] / $X)",
    "$C * sum(X[J] / $X for J in 0..3) >= $C * 0.5",
    "$C * ((Y / $Y)^2 + (X[0] / $X)^2) <= $C",
    "$C * Y / $Y == $C * (X[1] / $X - S[1] / $S)",
    "if R.a > 0.5 { T[0] += $T * (Y / $Y)^2 }",
];
const TOP_COSTS: [&str; 3] = [
    "minimize $K * sum(abs(S[J] / $S - 0.1) for J in 0..2)",
    "minimize $K * sum(0.1 * (T[J] / $T)^2 for J in 0..3)",
    "minimize $K * 0.1 * (T[1] / $T - T[2] / $T + S[0] / $S)^2",
];
const OTHER_NAMES: [&str; 10] = ["zeta", "a", "b", "größe", "x1", "_", "total_2", "Ω", "minimum", "cap"];

#[derive(Clone, Debug)]
struct Sketch {
    /// The couplings, the top-level costs, the vars and the agent's statements.
    sections: [Vec<&'static str>; 4],
    rows: Vec<[f64; 3]>,
    names: Vec<(char, &'static str)>,
    units: Vec<(char, f64)>,
}

fn sketch() -> impl Strategy<Value = Sketch> {
    let some = |lines: &'static [&'static str]| subsequence(lines, 0..=lines.len());
    let rows = prop::collection::vec([0.0..1.0, -1.0..1.0, 0.5..3.0], 1..20);
    (some(&TOP_COSTS), some(&SOMETIMES), rows).prop_map(|(costs, statements, rows)| Sketch {
        sections: [COUPLINGS.to_vec(), costs, VARS.to_vec(), [&ALWAYS, &statements[..]].concat()],
        rows,
        names: Vec::new(),
        units: "KCSTXY".chars().map(|of| (of, 1.0)).collect(),
    })
}

/// A sketch, and the same in another order.
fn reordered() -> impl Strategy<Value = (Sketch, Sketch)> {
    sketch().prop_flat_map(|sketch| {
        let sections = sketch.sections.clone().map(|lines| Just(lines).prop_shuffle());
        (sections, Just(sketch.rows.clone()).prop_shuffle())
            .prop_map(move |(sections, rows)| (sketch.clone(), Sketch { sections, rows, ..sketch.clone() }))
    })
}

impl Sketch {
    fn text(&self) -> String {
        let [couplings, costs, vars, body] = self.sections.each_ref().map(|lines| lines.join("\n"));
        let text = format!("table U(a, b, cap)\n{couplings}\n{costs}\nagent A[R in U] {{\n{vars}\n{body}\n}}");
        let text = self.units.iter().fold(text, |text, (of, unit)| text.replace(&format!("${of}"), &unit.to_string()));
        self.names.iter().fold(text, |text, (letter, name)| text.replace(*letter, name))
    }

    fn optimum(&self) -> f64 {
        let table = self.names.iter().find(|name| name.0 == 'U').map_or("U", |name| name.1);
        let data = ["a", "b", "cap"].into_iter().enumerate().fold(Data::new(), |data, (at, column)| {
            data.numbers(table, column, self.rows.iter().map(|row| row[at]).collect::<Vec<_>>())
        });
        let settings = Settings::new().backend(Backend::Cpu).threads(1).tolerance(1e-6).max_iterations(5000);
        let solution = Solver::new(&Model::new(&self.text()).unwrap(), &data, settings).unwrap().solve().unwrap();
        assert!(
            solution.is_solved(),
            "{} {:?}\n{}\n{:?}",
            solution.status(),
            solution.message(),
            self.text(),
            self.rows
        );
        solution.objective() / self.units[0].1
    }
}

#[track_caller]
fn assert_same_optimum(sketch: &Sketch, changed: &Sketch, within: f64) {
    let (before, after) = (sketch.optimum(), changed.optimum());
    assert!((after - before).abs() <= within * before, "{after} is not {before}\n{}", changed.text());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn renaming_keeps_the_optimum_exactly(sketch in sketch(), names in Just(OTHER_NAMES.to_vec()).prop_shuffle()) {
        let names = "AJRSTUXY".chars().zip(names).collect();
        assert_same_optimum(&sketch, &Sketch { names, ..sketch.clone() }, 0.0);
    }

    #[test]
    fn reordering_keeps_the_optimum((sketch, reordered) in reordered()) {
        assert_same_optimum(&sketch, &reordered, 2e-5);
    }

    #[test]
    fn rescaling_keeps_the_optimum(sketch in sketch(), exponents in prop::array::uniform6(-3.0..4.0)) {
        let units = sketch.units.iter().zip(exponents).map(|(&(of, _), exponent)| (of, 10_f64.powf(exponent))).collect();
        // A violation is divided by at least 1, so small units admit a less exact answer.
        assert_same_optimum(&sketch, &Sketch { units, ..sketch.clone() }, 2e-4);
    }
}
