//! Ceilings on the default method's iterations, about a third above today's counts.

use consort::demo::DEMOS;
use consort::{Backend, Data, Finish, Settings};

use super::{solved, solver};

/// `ceilings` are with the finish and without it.
#[track_caller]
fn assert_within(name: &str, model: &str, data: &Data, ceilings: [usize; 2]) {
    for (finish, most) in [Finish::Auto, Finish::Off].into_iter().zip(ceilings) {
        let iterations =
            solved(&mut solver(model, data, Settings::new().backend(Backend::Cpu).finish(finish))).iterations();
        assert!(iterations <= most, "{name} takes {iterations} iterations with {finish:?}, and may take {most}");
    }
}

#[test]
fn the_demos_keep_their_iteration_counts() {
    let sizes = [(300, [33, 33]), (100, [25, 25]), (400, [48, 48]), (40, [21, 21]), (10, [72, 360])];
    for (demo, (agents, ceilings)) in DEMOS.iter().zip(sizes) {
        assert_within(demo.name, demo.model, &demo.data(agents), ceilings);
    }
}

#[test]
fn the_models_from_other_fields_keep_theirs() {
    for (name, model, ceilings) in [
        ("bandwidth", include_str!("../../examples/fields/bandwidth.consort"), [48, 205]),
        ("farms", include_str!("../../examples/fields/farms.consort"), [47, 70]),
        ("patients", include_str!("../../examples/fields/patients.consort"), [8, 8]),
        ("portfolios", include_str!("../../examples/fields/portfolios.consort"), [52, 90]),
        ("water", include_str!("../../examples/fields/water.consort"), [41, 1570]),
    ] {
        assert_within(name, model, &Data::new(), ceilings);
    }
}
