use nalgebra::{DMatrix, DVector};
use proptest::prelude::{ProptestConfig, prop, prop_assert, prop_assert_eq, proptest};
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    Columns, Entry, Factor, Fronts, Ordering, Structure, distinct_entries, fill_reducing_order, minimum_degree,
    subtract_symmetric,
};
use crate::simd::Lanes;

const L: usize = 8;

/// Indefinite matrices of one pattern, whose diagonals are large enough to need no pivoting.
fn random_matrices(random: &mut ChaCha8Rng, size: u32) -> (Vec<Entry>, Vec<Lanes<L>>) {
    let off_diagonal = random.random_range(0..6 * size);
    let mut entries: Vec<Entry> = (0..size).map(|unknown| (unknown, unknown)).collect();
    entries.extend((0..off_diagonal).map(|_| (random.random_range(0..size), random.random_range(0..size))));
    let mut values: Vec<_> = (0..size).map(|_| Lanes::from_fn(|_| if random.random() { 9.0 } else { -9.0 })).collect();
    values.extend((0..off_diagonal).map(|_| Lanes::from_fn(|_| random.random_range(-1.0..1.0))));
    (entries, values)
}

fn dense(size: usize, entries: &[Entry], values: &[Lanes<L>], lane: usize) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(size, size);
    for (&(a, b), value) in entries.iter().zip(values) {
        matrix[(a as usize, b as usize)] += value.0[lane];
        matrix[(b as usize, a as usize)] = matrix[(a as usize, b as usize)];
    }
    matrix
}

fn factored(structure: &Structure, values: &[Lanes<L>]) -> (Vec<Lanes<L>>, Lanes<L>) {
    let mut factor = vec![Lanes::ZERO; structure.stored()];
    for (&place, &value) in structure.places.iter().zip(values) {
        factor[place as usize] += value;
    }
    let negatives = structure.factor(&mut factor, &mut vec![Lanes::ZERO; structure.size()]);
    (factor, negatives)
}

#[test]
fn solutions_and_inertia_match_dense_algebra() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for size in 1..40 {
        let (entries, values) = random_matrices(&mut random, size as u32);
        let structure = Structure::new(&entries, &fill_reducing_order(size, &entries, |at| at % 3 == 0).order, size);
        let (factor, negatives) = factored(&structure, &values);
        let side = DVector::from_fn(size, |_, _| random.random_range(-1.0..1.0));
        let mut solution: Vec<_> = side.iter().map(|&value| Lanes::splat(value)).collect();
        structure.solve(&factor, &mut solution);
        for lane in 0..L {
            let matrix = dense(size, &entries, &values, lane);
            assert!((&matrix * DVector::from_fn(size, |at, _| solution[at].0[lane]) - &side).amax() < 1e-12);
            let expected = matrix.symmetric_eigenvalues().iter().filter(|&&value| value < 0.0).count();
            assert_eq!(negatives.0[lane], expected as f64);
        }
    }
}

#[test]
fn fronts_agree_with_the_factorisation_in_lanes() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for size in (1..60).chain([300, 700]) {
        let (terms, values) = random_matrices(&mut random, size as u32);
        let (entries, targets) = distinct_entries(size, &terms);
        let mut sums = vec![0.0; entries.len()];
        targets.iter().zip(&values).for_each(|(&target, value)| sums[target as usize] += value.0[0]);
        let order = fill_reducing_order(size, &entries, |at| at % 3 == 0).order;
        let columns = Columns::count(&entries, &order, size, usize::MAX).unwrap();
        let mut factor = Factor::new(Fronts::new(&entries, &order, &columns).into());
        let structure = Structure::new(&terms, &order, size);
        assert_eq!(columns.numbers(), structure.stored());
        assert_eq!(factor.factor(&sums), factored(&structure, &values).1.0[0]);

        let mut side: Vec<f64> = (0..size).map(|_| random.random_range(-1.0..1.0)).collect();
        let mut solution = side.clone();
        factor.solve(&mut solution);
        subtract_symmetric::<1>(&entries, Lanes::rows(&sums), Lanes::rows(&solution), Lanes::rows_mut(&mut side));
        assert!(side.iter().all(|left| left.abs() < 1e-12), "size {size}");
    }
}

#[test]
fn a_mesh_whose_branches_join_in_several_levels_is_solved() {
    let (side, size) = (72, 72 * 72);
    let steps = |at: u32| [(!at.is_multiple_of(side)).then_some(1), (at >= side).then_some(side)].into_iter().flatten();
    let mut entries: Vec<Entry> = (0..size).map(|at| (at, at)).collect();
    entries.extend((0..size).flat_map(|at| steps(at).map(move |step| (at, at - step))));
    let values: Vec<f64> = entries.iter().map(|(a, b)| if a == b { 4.0 } else { -1.0 }).collect();
    let order = fill_reducing_order(size as usize, &entries, |_| false).order;
    let fronts = Fronts::new(&entries, &order, &Columns::count(&entries, &order, order.len(), usize::MAX).unwrap());
    assert!(fronts.levels() > 2);
    let (mut factor, mut side) = (Factor::new(fronts.into()), vec![1.0; size as usize]);
    assert_eq!(factor.factor(&values), 0.0);
    let mut solution = side.clone();
    factor.solve(&mut solution);
    subtract_symmetric::<1>(&entries, Lanes::rows(&values), Lanes::rows(&solution), Lanes::rows_mut(&mut side));
    assert!(side.iter().all(|left| left.abs() < 1e-10));
}

#[test]
fn an_equation_without_a_diagonal_waits_and_an_infinite_diagonal_removes_its_unknown() {
    // Unknown 0 is the equation x₁ + x₂ = 3, which has the least degree. In lane 1, x₂ is held at 0.
    let entries = [(0, 1), (0, 2), (1, 1), (2, 2), (3, 3), (4, 4), (1, 3), (1, 4), (2, 3), (2, 4), (3, 4)];
    let mut values = [1.0, 1.0, 1.0, 2.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0].map(Lanes::splat);
    values[3].0[1] = f64::INFINITY;
    let structure = Structure::new(&entries, &fill_reducing_order(5, &entries, |at| at == 0).order, 5);
    let (factor, negatives) = factored(&structure, &values);
    let mut solution = [3.0, 0.0, 0.0, 0.0, 0.0].map(Lanes::splat);
    structure.solve(&factor, &mut solution);
    assert_eq!(negatives, Lanes::ONE);
    assert_eq!([solution[1].0[0], solution[2].0[0], solution[1].0[1], solution[2].0[1]], [2.0, 1.0, 3.0, 0.0]);
}

#[test]
fn equations_that_share_a_variable_are_not_joined_by_it() {
    // Equation 2i + 1 has its own variable 2i and the shared one, 400.
    let mut entries: Vec<Entry> = (0..200).flat_map(|at| [(2 * at, 2 * at + 1), (2 * at + 1, 400)]).collect();
    entries.extend((0..=400).map(|at| (at, at)));
    let order: Vec<usize> = (0..400).step_by(2).chain((1..400).step_by(2)).chain([400]).collect();
    let order = Ordering::of(&order, 401, &entries, |at| at % 2 == 1).order;
    assert!(Columns::count(&entries, &order, 401, usize::MAX).unwrap().numbers() < 2 * entries.len());
}

#[test]
fn the_coordinates_of_a_point_stay_together() {
    let ring = (0..500).flat_map(|point| [(point, point), (point, (point + 1) % 500)]);
    let entries: Vec<Entry> =
        ring.flat_map(|(a, b)| [(a, b), (a, 500 + b), (500 + a, b), (500 + a, 500 + b)]).collect();
    let order = fill_reducing_order(1000, &entries, |_| false).order;
    assert!(order.len() == 1000 && order.chunks(2).all(|pair| pair[1] == pair[0] + 500), "{order:?}");
    // Each point but the last two reaches two others.
    assert_eq!(Columns::count(&entries, &order, 1000, usize::MAX).unwrap().numbers(), 3 * 500 + 4 * (2 * 498 + 1));
}

#[test]
fn exact_degrees_dissect_a_chain_whose_links_each_have_a_neighbour_that_stays() {
    let entries: Vec<Entry> = (0..128).flat_map(|at| [(at, at), (at, at.max(1) - 1), (at, 128 + at)]).collect();
    let operations = |order: Vec<u32>| {
        let order: Vec<u32> = order.into_iter().chain(128..256).collect();
        Columns::count(&entries, &order, 128, usize::MAX).unwrap().operations()
    };
    let exact = operations(minimum_degree(256, 128, &entries).into_iter().map(|at| at as u32).collect());
    assert!(8.0 * exact < operations((0..128).collect()), "{exact}");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    /// As at the end of an interior-point solve: Σ spans twenty orders, the equations have only δ_c on the diagonal,
    /// and the free variables give them full rank.
    #[test]
    fn an_ill_conditioned_kkt_matrix_keeps_its_inertia_and_refines_to_a_small_backward_error(
        of_free in prop::collection::vec(-8.0..0.0_f64, 16),
        of_bound in prop::collection::vec(4.0..12.0_f64, 14),
        jacobian in prop::collection::vec((0..30_u32, -2.0..2.0_f64), 36),
    ) {
        let (variables, size) = (30, 42);
        let mut terms: Vec<(Entry, f64)> =
            (0..).zip([of_free, of_bound].concat()).map(|(at, it)| ((at, at), 10_f64.powf(it))).collect();
        for (row, others) in (variables..).zip(jacobian.chunks(3)) {
            terms.extend([((row, row - variables), 7.0), ((row, row), -1e-12)]);
            terms.extend(others.iter().map(|&(variable, value)| ((row, variable), value)));
        }
        let (terms, values): (Vec<Entry>, Vec<Lanes<L>>) = terms.into_iter().map(|(at, it)| (at, Lanes::splat(it))).unzip();
        let (entries, _) = distinct_entries(size, &terms);
        let order = fill_reducing_order(size, &entries, |at| at >= variables as usize).order;
        let (structure, matrix) = (Structure::new(&terms, &order, size), dense(size, &terms, &values, 0));
        let (in_lanes, negatives) = factored(&structure, &values);
        let mut fronts = Factor::new(Fronts::new(&entries, &order, &Columns::count(&entries, &order, size, usize::MAX).unwrap()).into());
        let sums: Vec<f64> = entries.iter().map(|&(a, b)| matrix[(a as usize, b as usize)]).collect();
        prop_assert_eq!([negatives.0[0], fronts.factor(&sums)], [12.0; 2]);

        let side = DVector::from_fn(size, |at, _| (at as f64).sin());
        for uses_fronts in [false, true] {
            let mut solution = DVector::zeros(size);
            for _ in 0..6 {
                let mut step = &side - &matrix * &solution;
                if uses_fronts {
                    fronts.solve(step.as_mut_slice());
                } else {
                    let mut lanes: Vec<_> = step.iter().map(|&it| Lanes::splat(it)).collect();
                    structure.solve(&in_lanes, &mut lanes);
                    step = DVector::from_fn(size, |at, _| lanes[at].0[0]);
                }
                solution += step;
            }
            let error = (&side - &matrix * &solution).component_div(&(matrix.abs() * solution.abs() + side.abs()).add_scalar(1e-300));
            prop_assert!(error.amax() < 1e-10, "{}", error.amax());
        }
    }
}
