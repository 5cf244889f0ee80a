use super::*;

#[test]
fn equal_subexpressions_are_one_node() {
    let mut graph = Graph::default();
    let (x, y) = (graph.leaf(Op::Value, 0), graph.leaf(Op::Value, 1));
    let minus_x = graph.negate(x);
    let product = graph.multiply(x, y);
    assert_eq!(graph.multiply(y, x), product);
    assert_eq!(graph.multiply(minus_x, y), graph.negate(product));
}

#[test]
fn a_long_chain_reuses_its_registers() {
    let mut graph = Graph::default();
    let mut node = graph.leaf(Op::Value, 0);
    for _ in 0..1000 {
        node = graph.unary(Op::Sin, node);
    }
    assert_eq!(Pattern::new(graph, 2, 0, &[(1, node)], &[]).value.registers, 1);
}

#[test]
fn independent_terms_share_their_runs() {
    let mut graph = Graph::default();
    let mut term = |column| {
        let x = graph.leaf(Op::Value, column);
        let sine = graph.unary(Op::Sin, x);
        (8 + column, graph.multiply(x, sine))
    };
    let outputs: Vec<_> = (0..8).map(&mut term).collect();
    let runs = Pattern::new(graph, 16, 0, &outputs, &[]).value.runs;
    assert_eq!(runs, [Op::Value, Op::Sin, Op::Multiply, Op::AddValue].map(|op| (op, 8)));
}

#[test]
fn forms_tell_separable_quadratics_from_products() {
    let form_of = |build: fn(&mut Graph, NodeId, NodeId) -> NodeId| {
        let mut graph = Graph::default();
        let (x, y) = (graph.leaf(Op::Value, 0), graph.leaf(Op::Value, 1));
        let node = build(&mut graph, x, y);
        let mut forms = [Form::variable(0), Form::variable(1), Form::CONSTANT];
        Pattern::new(graph, 3, 0, &[(2, node)], &[]).add_forms(&[0, 1, 2], |_| false, &mut forms);
        forms[2]
    };
    let separable = form_of(|graph, x, y| {
        let square = graph.multiply(x, x);
        graph.add(square, y)
    });
    assert!(separable.is_separable_quadratic() && separable.only_variable().is_none());
    assert!(!form_of(|graph, x, y| graph.multiply(x, y)).is_separable_quadratic());
    let bent = form_of(|graph, _, y| graph.unary(Op::Exp, y));
    assert!(!bent.is_separable_quadratic() && bent.only_variable() == Some(1));
}
