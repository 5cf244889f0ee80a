mod solves;

use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::data::Table;
use crate::data::tests::{gzip, mutated, saved_forms};
use crate::{Model, Settings};

const TOWN: &str = include_str!("../../../examples/grid/town.m");
const INF: f64 = f64::INFINITY;

/// The example, with some statements after it.
fn town(statements: &str) -> Result<Grid> {
    Grid::parse("town.m", &format!("{TOWN}define_constants; {statements}"))
}

/// The model's tables, as the solver gets them.
struct Tables(Model, Vec<Table>);

impl Tables {
    fn of(grid: &Grid) -> Self {
        let (text, data) = grid.model();
        let model = Model::new(&text).unwrap();
        let tables = data.load(&model.program.tables, None).unwrap();
        Self(model, tables)
    }

    fn table(&self, name: &str) -> &Table {
        &self.1[self.0.program.tables.iter().position(|table| table.name == name).unwrap()]
    }

    /// Each row's numbers, without its key.
    fn rows(&self, name: &str) -> Vec<Vec<f64>> {
        let table = self.table(name);
        let row = |row| table.columns.iter().filter_map(|column| column.values.get(row).copied()).collect();
        (0..table.rows).map(row).collect()
    }
}

#[track_caller]
fn assert_near(found: &[f64], wanted: &[f64], tolerance: f64) {
    let near = |(a, b): (&f64, &f64)| a == b || (a - b).abs() <= tolerance;
    assert!(found.len() == wanted.len() && found.iter().zip(wanted).all(near), "{found:?} is not {wanted:?}");
}

#[test]
fn a_plain_grid_fills_the_plain_model_in_per_unit() {
    let grid = town("").unwrap();
    let tables = Tables::of(&grid);
    assert_eq!((grid.counts(), grid.load(), grid.warnings.len()), ([4, 2, 4], 210.0, 0));
    assert_eq!(tables.1.len(), 3);
    assert!(!tables.0.text().contains("height"));
    assert_eq!(tables.table("buses").keys.as_deref().unwrap(), &["10", "20", "30", "40"]);
    assert_eq!(tables.table("branches").keys.as_deref().unwrap(), &["1", "2", "4", "5"]);
    assert_eq!(tables.rows("buses")[3], [0.0, 0.0, 1.1, 0.35, 0.01, 0.15, 0.95, 1.05]);
    assert_eq!(tables.rows("generators")[1], [1.0, 0.1, 1.5, -0.6, 0.9, 500.0, 3000.0, 60.0]);
    assert_eq!(tables.rows("branches")[0], [0.0, 1.0, 0.01, 0.08, 0.12, 1.0, 0.0, INF, -INF, INF]);
    let transformer = [2.0, 3.0, 0.002, 0.05, 0.0, 0.98, PI / 90.0, 2.0, -PI / 6.0, PI / 6.0];
    assert_near(&tables.rows("branches")[3], &transformer, 1e-15);
}

#[test]
fn unit_conversions_are_run() {
    let grid = town(
        "Vbase = mpc.bus(1, BASE_KV) * 1e3; Sbase = mpc.baseMVA * 1e6;
         mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
         mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
         mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(0.8));",
    );
    let tables = Tables::of(&grid.unwrap());
    assert_near(&tables.rows("buses")[1][2..4], &[0.0004, 0.00024], 1e-18);
    assert_near(&tables.rows("branches")[0][2..4], &[0.01 / 484.0, 0.08 / 484.0], 1e-18);
}

#[test]
fn limits_that_mean_none() {
    let grid = town(
        "mpc.branch([2 4 5], [RATE_A ANGMIN ANGMAX]) = [1e10 0 0; Inf 0 180; 50 -Inf 360];
         mpc.gen(1, [QMIN QMAX]) = [-Inf Inf];",
    );
    let tables = Tables::of(&grid.unwrap());
    let limits: Vec<_> = tables.rows("branches")[1..].iter().map(|row| row[7..].to_vec()).collect();
    assert_eq!(limits, [[INF, -INF, INF], [INF, 0.0, PI], [0.5, -INF, INF]]);
    assert_eq!(tables.rows("generators")[0][3..5], [-INF, INF]);
}

#[test]
fn what_is_out_of_service_is_left_out_with_its_cost() {
    let tables = Tables::of(&town("mpc.gen(1, GEN_STATUS) = -1; mpc.gencost(1, MODEL) = 9;").unwrap());
    assert_eq!(tables.rows("generators"), [[1.0, 0.1, 1.5, -0.6, 0.9, 500.0, 3000.0, 60.0]]);
    assert_eq!(town("mpc.bus(2, BUS_TYPE) = NONE;").unwrap().counts(), [3, 1, 2]);
}

#[test]
fn each_island_has_a_reference() {
    let grid = town("mpc.branch([1 2], BR_STATUS) = 0; mpc.bus(:, VA) = [90 180 7 7];").unwrap();
    let anchors: Vec<_> = Tables::of(&grid).rows("buses").iter().map(|row| row[..2].to_vec()).collect();
    assert_eq!(anchors, [[1.0, PI / 2.0], [1.0, PI], [0.0, PI], [0.0, PI]]);
    assert!(grid.warnings[0].starts_with("town.m, line 10: row 2 of `mpc.bus`: its island has no reference"));
}

#[test]
fn costs_of_every_kind() {
    let grid = town(
        "mpc.gencost = [1 0 0 3 0 10 100 1010 200 5010; 2 0 0 4 1e-3 0 2 3 99 99
                        2 0 0 3 0.5 0 1 0 0 0;          1 0 0 2 -10 0 10 40 0 0];
         mpc.gen(2, PC1:QC2MAX) = [0 100 -60 90 -60 15];",
    );
    let tables = Tables::of(&grid.unwrap());
    assert_eq!(
        tables.rows("generators").iter().map(|row| &row[5..]).collect::<Vec<_>>(),
        [[0.0; 3], [0.0, 200.0, 3.0]]
    );
    assert_eq!(tables.rows("terms"), [[1.0, 0.0, 3.0, 1000.0]]);
    assert_eq!(tables.rows("reactive_costs"), [[0.0, 5000.0, 0.0, 1.0], [1.0, 0.0, 200.0, 20.0]]);
    assert_eq!(tables.rows("curves"), [[0.0, 0.0, 4000.0]]);
    assert_eq!(tables.rows("segments"), [[0.0, 0.25, 10.0 / 4000.0], [0.0, 1.0, -2990.0 / 4000.0]]);
    assert_near(&tables.rows("cuts").concat(), &[1.0, 0.6, 0.8, 0.72], 1e-15);
}

#[test]
fn version_1_has_no_angle_limits() {
    let text = TOWN.replace("function mpc", "function [baseMVA, bus, gen, branch, areas, gencost]").replace("mpc.", "");
    let tables = Tables::of(&Grid::parse("old.m", &text).unwrap());
    assert_eq!(tables.rows("generators"), Tables::of(&town("").unwrap()).rows("generators"));
    assert_eq!(tables.rows("branches")[1][7..], [1.05, -INF, INF]);
}

#[test]
fn without_a_version_the_width_of_gen_decides() {
    let read = |statements: &str| {
        let text = format!("{}define_constants; {statements}", TOWN.replace("mpc.version = '2';", ""));
        let grid = Grid::parse("town.m", &text).unwrap();
        (grid.network.branches[1].angle, grid.network.generators[0].cuts.len(), grid.warnings)
    };
    // Flows and multipliers, where version 2 has angle limits and a capability curve.
    let solved = read("mpc.gen(:, 11:14) = 3; mpc.gen(:, 12) = 0; mpc.branch(:, 12:17) = 5; mpc.branch(:, 13) = -2;");
    assert_eq!(solved, ([-INF, INF], 0, Vec::new()));
    let (angle, _, warnings) = read("");
    assert!(angle == [-INF, INF] && warnings.len() == 1 && warnings[0].contains("version 1"), "{warnings:?}");
    let (angle, cuts, warnings) = read("mpc.gen(:, APF) = 0; mpc.gen(1, PC1:QC2MAX) = [0 100 -80 90 -80 15];");
    assert_near(&angle, &[-PI / 6.0, PI / 6.0], 1e-15);
    assert_eq!((cuts, warnings.len()), (1, 0));
}

#[test]
fn points_of_a_cost_may_repeat() {
    let tables = |costs: &str| Tables::of(&town(&format!("mpc.gencost(1, 1:14) = [1 0 0 {costs}];")).unwrap());
    let (plain, repeated) = (tables("3 0 0 9 9 20 42 0 0 0 0"), tables("5 0 0 0 0 9 9 20 42 20 42"));
    assert_eq!((plain.rows("segments").len(), plain.rows("segments")), (2, repeated.rows("segments")));
    assert_eq!(tables("3 50 700 50 700 50 700 0 0 0 0").rows("generators")[0][5..], [0.0, 0.0, 700.0]);
}

#[test]
fn a_capability_curve_may_repeat_a_fixed_reactive_power() {
    let grid = town("mpc.gen(2, [QMIN QMAX]) = 7; mpc.gen(2, PC1:QC2MAX) = [0 100 7 7 7 7];").unwrap();
    assert!(grid.network.generators[1].cuts.is_empty() && grid.warnings.is_empty());
}

#[test]
fn what_is_ignored_gets_a_warning() {
    for (statements, warning) in [
        ("mpc.dcline = [10 40 1];", "line 35: `mpc.dcline` is ignored"),
        ("mpc.reserves.req = 5; mpc.areas = [1 10]; mpc.bus_name = {'a'};", "`mpc.reserves.req` is ignored"),
        ("mpc.gencost = [];", "town.m: there is no `mpc.gencost`"),
        ("mpc.gen(2, [PMIN PMAX]) = [-5 0];", "line 18: row 2 of `mpc.gen`: a dispatchable load"),
        ("mpc.gen(2, [PMIN PMAX QMIN QMAX]) = [-5 0 -Inf 0];", "power factor is left free"),
        ("mpc.gen(2, PC1:QC2MAX) = [50 50 -9 9 -5 5];", "line 18: row 2 of `mpc.gen`: the capability curve is ignored"),
        ("mpc.branch(5, BR_STATUS) = 0; mpc.bus(4, BUS_TYPE) = REF;", "line 12: row 4 of `mpc.bus`: the bus has load"),
    ] {
        let warnings = town(statements).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(warning), "{warnings:?}");
    }
}

#[test]
fn a_bad_case_is_refused_with_its_line() {
    for (statements, line, cause) in [
        ("mpc.bus(3, BUS_I) = 20;", 11, "an earlier row is bus 20 too"),
        ("mpc.bus(2, PD) = NaN;", 10, "column 3 (Pd) is NaN"),
        ("mpc.bus(2, BUS_TYPE) = 5;", 10, "1, 2, 3 or 4"),
        ("mpc.bus(4, VMIN) = 2;", 12, "nothing lies between Vmin = 2 and Vmax = 1.05"),
        ("mpc.bus(:, end) = [];", 8, "has 12 columns"),
        ("mpc.gen(2, GEN_BUS) = 2;", 18, "there is no bus 2"),
        ("mpc.gen(:, GEN_STATUS) = 0;", 16, "no generator is in service"),
        ("mpc.branch(1, :) = []; mpc.branch(3, [BR_R BR_X]) = 0;", 26, "r and x are both 0"),
        ("mpc.gencost(2, :) = [];", 31, "has 1 rows"),
        ("mpc.gencost(2, NCOST) = 4;", 33, "n = 4 needs 4 values"),
        ("mpc.gencost(1, 1:10) = [1 0 0 3 0 0 1 9 2 10];", 32, "not convex: its slope falls from 9 to 1 at 1"),
        ("mpc.gencost(1, 1:8) = [1 0 0 2 5 0 1 9];", 32, "by rising power"),
        ("mpc.gencost(1, 1:8) = [1 0 0 2 5 0 5 9];", 32, "by rising power"),
        ("mpc.gencost(1, 1:6) = [1 0 0 1 5 9];", 32, "two or more points"),
        ("mpc.gen(2, PC1:QC2MAX) = [0 100 0 0 0 0];", 18, "the capability curve is empty"),
        ("mpc.gen(2, PC1:QC2MAX) = [0 100 9 -9 5 -5];", 18, "the capability curve is empty"),
        ("mpc.gen(2, PC1:QC2MAX) = [100 0 -9 9 -5 5];", 18, "Pc1 below Pc2"),
        ("mpc.baseMVA = 0;", 35, "one positive number"),
        ("mpc.version = '3';", 35, "versions 1 and 2"),
        ("mpc = toggle_dcline(mpc, 'on');", 35, "cannot run"),
    ] {
        let error = town(statements).err().expect(statements);
        assert!(error.line() == Some(line) && error.to_string().contains(cause), "{statements}: {error}");
    }
    assert!(Grid::parse("empty.m", "").err().unwrap().to_string().contains("does not set `mpc.bus`"));
}

/// The example's optimum by MATPOWER 8.1's `runopf`.
fn optimum() -> Point {
    let scaled = |values: &[f64], scale: f64| values.iter().map(|value| value * scale).collect();
    Point {
        vm: vec![1.0462344921, 1.05999999857, 1.03352908787, 1.04218509881],
        va: scaled(&[0.0, -3.00681528644, -4.97855235775, -9.85567356518], PI / 180.0),
        dispatch: [vec![1.74590006149, 0.388761192068], vec![-0.337197725678, 0.652083832873]],
        prices: [
            scaled(&[24.9836002461, 33.8876119202, 40.653507937, 40.7848878968], 100.0),
            scaled(&[0.0, 0.0, -0.307099380544, -0.323358652706], 100.0),
        ],
        constraints: multipliers::ConstraintPrices {
            ratings: [vec![0.0; 4], vec![0.0; 4]],
            angles: vec![0.0; 4],
            ..Default::default()
        },
    }
}

#[test]
fn the_balance_at_an_optimum_and_off_it() {
    let (grid, mut point) = (town("").unwrap(), optimum());
    let Balance { generation, losses, mismatch } = grid.balance(&point);
    assert_near(&[generation, losses, mismatch[0], mismatch[1]], &[213.4661254, 2.3799756, 0.0, 0.0], 1e-6);
    point.dispatch[0][1] += 0.03;
    point.dispatch[1][0] -= 0.05;
    assert_near(&grid.balance(&point).mismatch, &[3.0, 5.0], 1e-6);
}

#[test]
fn a_solved_case_holds_the_answer_and_is_the_same_problem() {
    let grid = town(
        "mpc.bus = [50 4 1 1 0 0 1 1 0 220 1 1.1 0.9; mpc.bus] / 1; mpc.gen = mpc.gen([1 1 2], :);
         mpc.gen(1, [PG GEN_STATUS QMAX]) = [77 0 Inf]; mpc.gencost = mpc.gencost([1 1 2], :);
         mpc.branch(:, PF:MU_ANGMAX) = 9; mpc.bus_name = {'it''s'; 'b'}; mpc.f = 1;",
    );
    let grid = grid.unwrap();
    let [buses, generators, branches] = grid.solved_matrices(&optimum());
    assert_eq!([buses.columns, generators.columns, branches.columns], [17, 25, 21]);
    assert_near(&buses.row(4)[7..9], &[1.04218509881, -9.85567356518], 1e-9);
    assert_near(&buses.row(4)[13..], &[40.7848878968, -0.323358652706, 0.0, 0.0], 1e-9);
    assert_eq!(generators.row(0)[1..3], [0.0, 0.0]);
    assert_near(&generators.row(2)[1..6], &[38.8761192068, 65.2083832873, 90.0, -60.0, 1.05999999857], 1e-9);
    assert_eq!(branches.row(2)[13..], [0.0; 8]);
    assert_near(&branches.row(1)[13..17], &[104.973562247, -2.35610464473, -103.762430819, -3.69993256401], 1e-6);
    assert_near(&branches.row(4)[13..17], &[111.319821285, 24.5495409299, -111.08614978, -18.7077532972], 1e-6);

    let text = solves::written(&grid, &solves::solve(&grid, Settings::new().tolerance(1e-8)));
    assert!(
        text.starts_with("function mpc = case_1st_try\n% Written by Consort. Status: solved. Cost: 5154."),
        "{text}"
    );
    assert!(text.contains("\nmpc.success = 1;\nmpc.f = 5154.") && text.contains("\nmpc.et = "), "{text}");
    assert!(text.ends_with("mpc.bus_name = {'it''s'; 'b'};\n") && text.contains("\tInf\t"), "{text}");
    let again = Grid::parse("solved.m", &text).unwrap();
    assert_eq!(format!("{:?}", Tables::of(&again).1), format!("{:?}", Tables::of(&grid).1));
    assert_near(again.case.buses.row(4).cells, buses.row(4), 1e-4);
    assert!(again.warnings.is_empty(), "{:?}", again.warnings);
}

#[test]
fn every_encoding_and_line_end_gives_the_same_grid() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("town.m");
    let text = format!("% Zürich\n{TOWN}");
    let wanted = format!("{:?}", Tables::of(&town("").unwrap()).1);
    for (form, bytes) in saved_forms(&text).into_iter().chain([("gzip", gzip(text.as_bytes()))]) {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(format!("{:?}", Tables::of(&Grid::read(&path).unwrap()).1), wanted, "{form}");
    }
}

#[test]
fn no_text_panics_the_reader() {
    let words = "[ ] ( ) { } ; , : ' \" % ... \n = end if else - ^ .^ * / ~ & 0 1 2 1e9 Inf NaN [] x mpc.bus mpc.gen é find \
                 zeros size x(:,:) x=[1,2;3,4]; x(2,:)= x(end)= \n%{\n";
    let words: Vec<&str> = words.split(' ').collect();
    let mut random = ChaCha8Rng::seed_from_u64(5);
    let mut read = 0;
    for round in 0..4000 {
        let text = if round % 2 == 0 {
            String::from_utf8_lossy(&mutated(TOWN.as_bytes(), &words, &mut random)).into_owned()
        } else {
            let soup: String =
                (0..random.random_range(1..8)).map(|_| words[random.random_range(0..words.len())]).collect();
            format!("x = [1 2 3]; {}{soup})\n{TOWN}", ["y = (", "y = x(", "x(", "y = zeros("][round / 2 % 4])
        };
        if let Ok(grid) = Grid::parse("case.m", &text) {
            Tables::of(&grid);
            read += 1;
        }
    }
    assert!(read > 100, "only {read} texts got past the reader's first checks");
}
