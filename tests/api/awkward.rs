//! The models of `awkward.txt`, and what else a true ending promises.

use consort::{Backend, Data, Finish, Settings, Status};

use super::{assert_near, solved, solver};

fn settings() -> Settings {
    Settings::new().backend(Backend::Cpu)
}

#[test]
fn each_awkward_model_has_its_true_ending() {
    for case in include_str!("awkward.txt").split("\n== ").skip(1) {
        let (head, model) = case.split_once('\n').unwrap();
        let words: Vec<&str> = head.split(' ').collect();
        for finish in [Finish::Auto, Finish::Off] {
            let solution = solver(model, &Data::new(), settings().finish(finish)).solve().unwrap();
            if finish == Finish::Off && words.contains(&"finish") && solution.status() == Status::Stalled {
                continue;
            }
            assert_eq!(solution.status().as_str(), words[1], "{head}, {finish:?}: {:?}", solution.message());
            if !solution.is_solved() {
                continue;
            }
            let optimum: f64 = words[2].parse().unwrap();
            let allowed = if optimum == 0.0 { 1e-7 } else { 5e-4 * optimum.abs() };
            assert!((solution.objective() - optimum).abs() <= allowed, "{head}, {finish:?}: {}", solution.objective());
            for (total, prices) in words.iter().filter_map(|word| word.split_once('=')) {
                for (found, price) in solution.price(total).unwrap().numbers().iter().zip(prices.split(',')) {
                    assert!((found / price.parse::<f64>().unwrap() - 1.0).abs() < 0.01, "{head}, {finish:?}: {found}");
                }
            }
        }
    }
}

/// Three plants serve four markets. A plant's lane to the market of its own number is the cheapest.
const TRANSPORT: &str = "
param room = 50
total made[p in 0..3] <= room
agent market[m in 0..4] {
  var ship[p in 0..3] >= 0
  var short >= 0
  sum(ship[p] for p in 0..3) + short == 10
  ship[0] + 2 * ship[1] <= 30
  short <= 1
  minimize sum((1 + abs(m - p)) * ship[p] for p in 0..3) + 100 * short
  for p in 0..3 { made[p] += ship[p] }
}";

#[test]
fn an_unused_lane_ships_exactly_nothing() {
    for finish in [Finish::Auto, Finish::Off] {
        let solution = solved(&mut solver(TRANSPORT, &Data::new(), settings().finish(finish)));
        let shipped = solution.value("market.ship").unwrap().numbers();
        assert_eq!(shipped.iter().filter(|&&amount| amount == 0.0).count(), 8, "{shipped:?}");
        assert_near(solution.objective(), 50.0, 1e-4);
        assert!(solution.gap() <= 3e-4 * 50.0);
    }
}

#[test]
fn a_plain_shortage_is_found_within_a_few_iterations() {
    let solution = solver(TRANSPORT, &Data::new().param("room", 0.05), settings()).solve().unwrap();
    assert_eq!(solution.status(), Status::Infeasible);
    assert!(solution.iterations() <= 20 && solution.message().unwrap().contains("made["), "{solution:?}");
}

#[test]
fn a_limit_far_from_feasibility_names_the_constraint() {
    let solution = solver(TRANSPORT, &Data::new().param("room", 0.05), settings().max_iterations(2)).solve().unwrap();
    assert_eq!(solution.status(), Status::IterationLimit);
    assert!(solution.message().unwrap().contains("no point came near to meeting the bounds of `made["));
}

#[test]
fn an_unsolved_answer_has_its_gap() {
    let model = "shared w; agent a[i in 0..4] { minimize (w - i)^2 }";
    let solution = solver(model, &Data::new(), settings().method("admm").max_iterations(2)).solve().unwrap();
    assert_eq!(solution.status(), Status::IterationLimit);
    assert_near(solution.gap(), solution.objective() - 5.0, 1e-9);
}

#[test]
fn every_method_leaves_a_peak() {
    let model = "shared w; agent a[i in 0..3] { minimize (w^2 - 1)^2 }";
    for method in ["auto", "admm", "two-level", "ellada"] {
        let solution = solved(&mut solver(model, &Data::new(), settings().method(method).finish(Finish::Off)));
        assert_near(solution.value("w").unwrap().numbers()[0].abs(), 1.0, 1e-3);
    }
}

#[test]
fn a_max_follows_its_weight_through_an_update_and_stays_out_of_the_answer() {
    let model = "param weight = 1; param floor = 1
        agent a[i in 0..3] { var x in [-5, 3] start 2; minimize weight * max(x, 2 * floor - x) }";
    let mut kept = solver(model, &Data::new(), settings());
    for (weight, floor, optimum) in [(1.0, 1.0, 3.0), (2.0, 1.0, 6.0), (2.0, -1.0, -6.0), (-1.0, -1.0, -9.0)] {
        kept.update(&Data::new().param("weight", weight).param("floor", floor)).unwrap();
        let solution = solved(&mut kept);
        assert_near(solution.objective(), optimum, 1e-4);
        assert_eq!((solution.values().len(), solution.value("a.x").unwrap().numbers().len()), (1, 3));
    }
}

#[test]
fn a_method_without_constraints_still_takes_a_max() {
    let model = "shared w; agent a[i in 0..3] { minimize (w - i)^2 + max(w, -5) }";
    assert_near(solved(&mut solver(model, &Data::new(), settings().method("cadmm-prox"))).objective(), 4.25, 1e-3);
}
