//! Random convex models, built around a KKT point and then written in awkward units. The optimum and the price stay.

use consort::{Backend, Data, Finish, Settings, Status};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::solver;

/// Each agent has two variables `v`, which it sees as `x = shift + unit × v`, and one row on both.
const MODEL: &str = "
table t(unit, low0, low1, high0, high1, slope0, slope1, square, growth, part0, part1, mix, limit)
param need = 0; param shift = 0; param first = 0; param cost = 1; param constant = 0; param row = 1; param offset = 0
param leak = 0
total supply >= offset + row * need
agent base { supply += offset }
agent leak { var w >= 0; minimize cost * leak * w; supply += row * w }
agent plant[p in t] {
  var x in [shift + p.unit * p.low0, shift + p.unit * p.high0] start first
  var y in [shift + p.unit * p.low1, shift + p.unit * p.high1] start first
  let u = (x - shift) / p.unit
  let v = (y - shift) / p.unit
  minimize constant + cost * (p.slope0 * u + p.slope1 * v + p.square * (u^2 + v^2) / 2 + p.growth * softplus(u))
  offset + row * (u + p.mix * v) <= offset + row * p.limit
  supply += row * (p.part0 * u + p.part1 * v)
}";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Disguise {
    CostUnits,
    Units,
    OneGiant,
    FarStart,
    Constant,
    Shift,
    RowUnits,
    RowOffset,
    HugeBounds,
}

struct Case {
    data: Data,
    optimum: f64,
    /// The size of the objective's terms, less the constant.
    scale: f64,
    price: f64,
}

fn case(disguise: Disguise, seed: u64) -> Case {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let agents = [2, 9, 40][seed as usize % 3];
    let big = 10.0_f64.powi(random.random_range(3..10));
    let (either, price) = (if random.random() { big } else { big.recip() }, random.random_range(1.0..3.0));
    let (square, growth) = ([0.0, 1.0, 0.0][seed as usize / 3 % 3], [0.0, 0.0, 1.0][seed as usize / 3 % 3]);
    let (mut rows, mut optimum, mut scale, mut need) = (Vec::new(), 0.0, 0.0, 0.0);
    for agent in 0..agents {
        // Nothing holds the first agent, which makes the price unique.
        let mut multiplier = || if agent > 0 && random.random_bool(0.3) { random.random_range(0.3..1.0) } else { 0.0 };
        let (of_low, of_row) = ([multiplier(), multiplier()], multiplier());
        let [u, v, part0, part1, mix] = [(); 5].map(|()| random.random_range(1.0..2.0_f64));
        let slope0 = of_low[0] + price * part0 - of_row - square * u - growth / (1.0 + (-u).exp());
        let slope1 = of_low[1] + price * part1 - of_row * mix - square * v;
        optimum += slope0 * u + slope1 * v + square * (u * u + v * v) / 2.0 + growth * u.exp().ln_1p();
        scale += (slope0 * u).abs() + (slope1 * v).abs();
        need += part0 * u + part1 * v;
        let unit = match disguise {
            Disguise::Units => either,
            Disguise::OneGiant if agent == 1 => big,
            _ => 1.0,
        };
        let room = match disguise {
            Disguise::FarStart => f64::INFINITY,
            Disguise::HugeBounds => [1e9, 1e30][seed as usize % 2],
            _ => 1.0,
        };
        let [low0, low1] = [u - f64::from(of_low[0] == 0.0), v - f64::from(of_low[1] == 0.0)];
        let limit = u + mix * v + f64::from(of_row == 0.0);
        rows.push([unit, low0, low1, u + room, v + room, slope0, slope1, square, growth, part0, part1, mix, limit]);
    }
    let names = "unit low0 low1 high0 high1 slope0 slope1 square growth part0 part1 mix limit".split(' ').enumerate();
    let data = names.fold(Data::new(), |data, (at, name)| {
        data.numbers("t", name, rows.iter().map(|row| row[at]).collect::<Vec<_>>())
    });
    let value = |wanted: Disguise, value: f64, otherwise: f64| if disguise == wanted { value } else { otherwise };
    let (cost, row) = (value(Disguise::CostUnits, either, 1.0), value(Disguise::RowUnits, either, 1.0));
    let constant = value(Disguise::Constant, big, 0.0);
    let data = data.param("need", need).param("cost", cost).param("row", row).param("constant", constant);
    let data = data.param("first", value(Disguise::FarStart, big, 0.0)).param("leak", 10.0 * price);
    let data =
        data.param("shift", value(Disguise::Shift, big, 0.0)).param("offset", value(Disguise::RowOffset, big, 0.0));
    Case {
        data,
        optimum: cost * optimum + constant * f64::from(agents),
        scale: cost * scale,
        price: price * cost / row,
    }
}

fn cases() -> impl Iterator<Item = (String, Case)> {
    use Disguise::*;
    let all = [CostUnits, Units, OneGiant, FarStart, Constant, Shift, RowUnits, RowOffset, HugeBounds];
    all.into_iter().zip(0..).flat_map(|(disguise, at)| {
        (9 * at..9 * at + 9).map(move |seed| (format!("{disguise:?}, seed {seed}"), case(disguise, seed)))
    })
}

fn settings() -> Settings {
    Settings::new().backend(Backend::Cpu).max_iterations(3000)
}

#[test]
fn a_disguised_model_is_solved_at_its_optimum_or_not_called_solved() {
    let mut solved_without_finish = 0;
    for (name, case) in cases() {
        for finish in [Finish::Auto, Finish::Off] {
            let solution = solver(MODEL, &case.data, settings().finish(finish)).solve().unwrap();
            if finish == Finish::Off && matches!(solution.status(), Status::Stalled | Status::IterationLimit) {
                continue;
            }
            assert!(solution.is_solved(), "{name}: {} {:?}", solution.status(), solution.message());
            let (error, price) = (solution.objective() - case.optimum, solution.price("supply").unwrap().numbers()[0]);
            assert!(error.abs() <= 5e-4 * case.scale, "{name}: {} is not {}", solution.objective(), case.optimum);
            assert!((price / case.price - 1.0).abs() <= 0.01, "{name}: the price {price} is not {}", case.price);
            solved_without_finish += usize::from(finish == Finish::Off);
        }
    }
    assert!(solved_without_finish >= 70, "{solved_without_finish} of 81");
}

#[test]
fn a_disguised_model_with_a_ray_or_without_a_feasible_point_is_told() {
    let capped = MODEL.replace("var w >= 0", "var w in [0, 1]");
    for (name, Case { data, .. }) in cases().step_by(2) {
        if std::env::var("CD").is_ok() && !name.ends_with(" 28") {
            continue;
        } // DEBUG
        let solution = solver(MODEL, &data.clone().param("leak", -0.1), settings()).solve().unwrap();
        assert_eq!(solution.status(), Status::Unbounded, "{name}: {:?}", solution.message());
        let solution = solver(&capped, &data.param("need", 1000.0), settings()).solve().unwrap();
        assert_eq!(solution.status(), Status::Infeasible, "{name}: {:?}", solution.message());
    }
}
