//! A solve of a problem that has no text.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Chosen, Monitor};
use crate::backend::cpu::Cpu;
use crate::backend::{Plan, State};
use crate::error::{Error, ErrorKind};
use crate::expr::{Graph, NodeId, Op, Pattern};
use crate::problem::{Entry, Group, Names, Problem, ProblemBuilder, Record, Records, Shape, SlotKind, Subject};
use crate::span::Span;
use crate::{Progress, Settings, Status};

struct Numbered;

impl Names for Numbered {
    fn name(&self, subject: Subject) -> String {
        format!("{subject:?}")
    }

    fn span(&self, _: Subject) -> Span {
        Span::default()
    }

    fn line(&self, _: Span) -> String {
        "nowhere".to_owned()
    }

    fn error(&self, _: Option<Span>, message: String) -> Error {
        Error::new(ErrorKind::Model, message)
    }
}

/// Agents with one free variable x, which they add to entry 0, and the `cost` of x and their datum.
fn add_plants(builder: &mut ProblemBuilder, data: &[f64], cost: fn(&mut Graph, NodeId, NodeId) -> NodeId) {
    let mut graph = Graph::default();
    let (x, datum) = (graph.leaf(Op::Value, 0), graph.leaf(Op::Datum, 0));
    let cost = cost(&mut graph, x, datum);
    let pattern = Pattern::new(graph, 3, 1, &[(1, x), (2, cost)], &[]);
    let table = [SlotKind::Private, SlotKind::Part, SlotKind::Cost].map(|kind| kind.slot(0)).to_vec();
    let shape = Shape { var_sizes: vec![1], privates: 1, parts: vec![0], tables: vec![table], ..Shape::default() };
    let mut records = Records::default();
    for (member, &datum) in data.iter().enumerate() {
        let variables = vec![f64::NEG_INFINITY, f64::INFINITY, 0.0];
        records.push(member, &Record { variables, data: vec![vec![datum]], added_to: vec![0], ..Record::default() });
    }
    let group = Group { agents: data.len(), vars: 1, ..Group::default() };
    builder.add_group(group, &Arc::from([pattern]), vec![(shape, vec![records])]);
}

#[test]
fn two_families_from_the_builder_meet_at_the_price_that_was_planted() {
    // At the price p, a cost a x² gives x = p / 2a, and a cost b exp(x) gives x = ln(p / b).
    let (price, squares, exponentials) = (3.0, [1.0, 2.0, 4.0, 5.0], [0.5, 1.0, 2.0]);
    let outputs = [squares.map(|a| price / (2.0 * a)).to_vec(), exponentials.map(|b| f64::ln(price / b)).to_vec()];
    let demand: f64 = outputs.iter().flatten().sum();

    let mut builder = ProblemBuilder::new(Arc::new(Numbered));
    builder.add_coupling([Entry { low: demand, high: demand, is_total: true, ..Entry::default() }]);
    add_plants(&mut builder, &squares, |graph, x, a| {
        let square = graph.multiply(x, x);
        graph.multiply(a, square)
    });
    add_plants(&mut builder, &exponentials, |graph, x, b| {
        let exponential = graph.unary(Op::Exp, x);
        graph.multiply(b, exponential)
    });
    let problem: Arc<Problem> = Arc::new(builder.build(&[]).unwrap());

    let (plans, settings) = (Plan::all(&problem), Settings::new().tolerance(1e-7));
    let state = State::at(&problem, problem.start(), &problem.scales().penalties);
    let mut engine = Cpu::new(problem.clone(), &plans, state).unwrap();
    let mut observer = |_: &Progress| ControlFlow::Continue(());
    let mut monitor = Monitor::new(&problem, &plans, &settings, &mut observer);
    assert_eq!(Chosen::new(&settings).unwrap().run(&mut engine, &mut monitor).unwrap().status, Status::Solved);

    let (point, _) = monitor.verifier.best.unwrap();
    assert!((point.prices[0] + price).abs() < 1e-5, "{:?}", point.prices);
    assert_eq!(problem.families.len(), 2);
    for (family, outputs) in problem.families.iter().zip(outputs) {
        for (agent, expected) in outputs.into_iter().enumerate() {
            assert!((point.variables[family.starts.variables + family.place(agent, 0, 1)] - expected).abs() < 1e-5);
        }
    }
}
