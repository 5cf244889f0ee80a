//! Cases that are solved: their endings, and their multipliers against a moved limit.

use super::{assert_near, town};
use crate::matpower::columns::{branch, bus, generator};
use crate::matpower::script::Matrix;
use crate::matpower::{Grid, Point};
use crate::{Backend, Finish, Model, Settings, Solution, Solver, Status};

pub(super) fn solve(grid: &Grid, settings: Settings) -> Solution {
    let (text, data) = grid.model();
    Solver::new(&Model::new(&text).unwrap(), &data, settings.backend(Backend::Cpu)).unwrap().solve().unwrap()
}

pub(super) fn written(grid: &Grid, solution: &Solution) -> String {
    let mut bytes = Vec::new();
    grid.write_solved(solution, "1st try", &mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

/// The cost, and the matrices `bus`, `gen` and `branch`.
fn optimum(statements: &str, settings: Settings) -> (f64, [Matrix; 3]) {
    let grid = town(statements).unwrap();
    let solution = solve(&grid, settings);
    assert!(solution.is_solved(), "{statements}: {}", solution.status());
    (solution.objective(), grid.solved_matrices(&Point::new(&solution)))
}

fn tight() -> Settings {
    Settings::new().tolerance(1e-9)
}

/// Compares a multiplier with the fall of the cost as `widening` widens its limit by `d`. The place is a matrix, a row
/// and a column, from 0.
#[track_caller]
fn assert_multiplier(case: &str, widening: &str, (matrix, row, column): (usize, usize, usize)) {
    let step = 1e-4;
    let [narrow, wide] = [-step, step].map(|d| optimum(&format!("{case}; d = {d}; {widening};"), tight()).0);
    let (wanted, found) = ((narrow - wide) / (2.0 * step), optimum(case, tight()).1[matrix].row(row)[column]);
    assert!(wanted > 0.01 && (found / wanted - 1.0).abs() < 1e-3, "{case}; {widening}: {found} is not {wanted}");
}

const MU_VMAX: usize = bus::LAM_P + 2;

#[test]
fn voltage_multipliers() {
    assert_multiplier("", "mpc.bus(2, VMAX) = 1.06 + d", (0, 1, MU_VMAX));
    // With a shunt, behind the transformer.
    assert_multiplier("mpc.bus(4, VMAX) = 1.02", "mpc.bus(4, VMAX) = 1.02 + d", (0, 3, MU_VMAX));
    assert_multiplier("mpc.bus(3, VMAX) = 1.01", "mpc.bus(3, VMAX) = 1.01 + d", (0, 2, MU_VMAX));
    assert_multiplier("mpc.bus(4, VMIN) = 1.047", "mpc.bus(4, VMIN) = 1.047 - d", (0, 3, MU_VMAX + 1));
}

#[test]
fn generator_multipliers() {
    for (row, limit, value, sign, column) in
        [(1, "PMAX", 150, '+', 0), (2, "PMIN", 60, '-', 1), (2, "QMAX", 30, '+', 2), (1, "QMIN", 0, '-', 3)]
    {
        let case = format!("mpc.gen({row}, {limit}) = {value}");
        assert_multiplier(&case, &format!("{case} {sign} d"), (1, row - 1, generator::MU_PMAX + column));
    }
}

#[test]
fn generator_multipliers_with_costs_of_every_kind() {
    let case = "mpc.gencost = [1 0 0 3 0 0 100 1500 250 4800; 1 0 0 3 0 0 20 600 150 7100
                               2 0 0 4 1e-5 0.01 0.3 0 0 0;   1 0 0 3 -60 6 0 0 90 18];
                mpc.gen(1, PMAX) = 150; mpc.gen(1, QMIN) = 35";
    assert_multiplier(case, "mpc.gen(1, PMAX) = 150 + d", (1, 0, generator::MU_PMAX));
    assert_multiplier(case, "mpc.gen(1, QMIN) = 35 - d", (1, 0, generator::MU_PMAX + 3));
    let case = format!("{case}; mpc.gen(2, PMIN) = 80");
    assert_multiplier(&case, "mpc.gen(2, PMIN) = 80 - d", (1, 1, generator::MU_PMAX + 1));
}

#[test]
fn a_capability_curve_counts_towards_both_limits() {
    let case = "mpc.gen(2, PC1:QC2MAX) = [0 100 -60 50 -60 10]";
    assert_multiplier(case, "mpc.gen(2, [PC1 PC2]) = [0 100] + d", (1, 1, generator::MU_PMAX));
    assert_multiplier(case, "mpc.gen(2, [QC1MAX QC2MAX]) = [50 10] + d", (1, 1, generator::MU_PMAX + 2));
}

#[test]
fn branch_multipliers() {
    let reversed = "mpc.branch(2, [F_BUS T_BUS]) = [30 10]";
    assert_multiplier("", "mpc.branch(2, RATE_A) = 105 + d", (2, 1, branch::MU_SF));
    assert_multiplier(reversed, "mpc.branch(2, RATE_A) = 105 + d", (2, 1, branch::MU_SF + 1));
    let case = format!("{reversed}; mpc.branch(2, ANGMIN) = -4.5");
    assert_multiplier(&case, &format!("{case} - d"), (2, 1, branch::MU_SF + 2));
    assert_multiplier("mpc.branch(1, ANGMAX) = 2", "mpc.branch(1, ANGMAX) = 2 + d", (2, 0, branch::MU_SF + 3));
}

#[test]
fn admm_alone_gives_the_multipliers_too_and_none_to_a_bound_with_room() {
    let (_, exact) = optimum("", tight());
    let (_, [buses, generators, branches]) = optimum("", Settings::new().tolerance(1e-5).finish(Finish::Off));
    assert_near(&[buses.row(1)[MU_VMAX] / exact[0].row(1)[MU_VMAX]], &[1.0], 0.02);
    assert_near(&[branches.row(1)[branch::MU_SF] / exact[2].row(1)[branch::MU_SF]], &[1.0], 0.02);
    assert_eq!(buses.row(2)[MU_VMAX..], [0.0; 2]);
    assert_eq!(generators.row(0)[generator::MU_PMAX..], [0.0; 4]);
}

#[test]
fn a_dispatchable_load_keeps_its_power_factor() {
    let load = |value: f64, [low, high]: [f64; 2]| {
        format!(
            "mpc.gen(3, :) = [40 0 0 {high} {low} 1 100 1 0 -20]; mpc.gencost(3, :) = [2 0 0 3 0.5 {value} 0];
             mpc.bus(4, VMAX) = 1.06"
        )
    };
    for (limits, ratio) in [([-10.0, 0.0], 0.5), ([0.0, 4.0], -0.2)] {
        let grid = town(&load(55.0, limits)).unwrap();
        let solution = solve(&grid, tight());
        let Point { dispatch: [real, reactive], prices, .. } = Point::new(&solution);
        assert!(solution.is_solved() && grid.warnings.is_empty() && (-0.19..-0.01).contains(&real[2]), "{real:?}");
        // It buys until its marginal value is the price of a MW with its MVAr.
        let paid = (prices[0][3] + ratio * prices[1][3]) / 100.0;
        assert_near(&[reactive[2], 55.0 + 100.0 * real[2]], &[ratio * real[2], paid], 1e-6);
    }
    let widening = "mpc.gen(3, [PMIN QMIN]) = -[1 0.5] * (20 + d)";
    assert_multiplier(&load(100.0, [-10.0, 0.0]), widening, (1, 2, generator::MU_PMAX + 1));
}

#[test]
fn without_costs_any_feasible_point_is_solved() {
    let grid = town("mpc.gencost = []; mpc.gen(:, [QMAX PMAX]) = Inf;").unwrap();
    let solution = solve(&grid, Settings::new());
    assert!(solution.is_solved() && solution.iterations() <= 60, "{}", solution.iterations());
    assert_near(&grid.balance(&Point::new(&solution)).mismatch, &[0.0; 2], 1e-2);
}

/// A line of five buses at 0.4 kV, on a base of 100 MVA, where each kW is 10⁻⁵ per unit.
fn feeder(supply: f64, resistance: f64) -> Grid {
    let buses: String = (2..=5).map(|bus| format!("{bus} 1 0.005 0.001 0 0 1 1 0 0.4 1 1.1 0.9;")).collect();
    let lines: String = (2..=5).map(|to| format!("{} {to} {resistance} 4 0 0 0 0 0 0 1;", to - 1)).collect();
    let text = format!(
        "mpc.baseMVA = 100; mpc.bus = [1 3 0 0 0 0 1 1 0 0.4 1 1 1; {buses}]; mpc.branch = [{lines}];
         mpc.gen = [1 0 0 0.01 -0.01 1 100 1 {supply} 0]; mpc.gencost = [2 0 0 2 150 0];"
    );
    Grid::parse("feeder.m", &text).unwrap()
}

#[test]
fn a_feeder_that_is_short_of_power_or_of_voltage_is_infeasible() {
    // The load is 20 kW. The voltage falls by over r × 10 × 5e-5, of which 0.1 is allowed.
    for (supply, resistance, status) in
        [(0.03, 10.0, Status::Solved), (0.007, 10.0, Status::Infeasible), (0.03, 250.0, Status::Infeasible)]
    {
        let grid = feeder(supply, resistance);
        let solution = solve(&grid, Settings::new());
        assert_eq!(solution.status(), status, "{supply} MW, r = {resistance}");
        assert_eq!(written(&grid, &solution).contains("mpc.success = 0;"), status != Status::Solved);
    }
}
