use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::lexer::tokenize;
use super::tree::{Domain, Expr, ExprKind, Program, Statement};
use super::{MAX_NESTING, Source, parse};
use crate::demo::DEMOS;
use crate::error::Result;
use crate::{ErrorKind, Model};

const PRELUDE: &str = "table t(key id, size, next: t, v[])\nshared s[i in 0..3]\ntotal load\nparam p = 1\n";

fn program(text: &str) -> Result<Program> {
    parse(&Source::new("m.consort", text))
}

/// The statements are on line 7.
fn in_agent(statements: &str) -> String {
    format!("{PRELUDE}agent a[r in t] {{\n  var x\n  {statements}\n}}\n")
}

/// With every grouping in parentheses.
fn grouped(expr: &Expr) -> String {
    match &expr.kind {
        ExprKind::Number(value) => value.to_string(),
        ExprKind::Unary(function, operand) => format!("{function:?}({})", grouped(operand)),
        ExprKind::Chain { first, steps } => {
            steps.iter().fold(grouped(first), |left, (sign, right)| format!("({left} {sign:?} {})", grouped(right)))
        }
        ExprKind::If { condition, then, otherwise } => {
            format!("If({}, {}, {})", grouped(condition), grouped(then), grouped(otherwise))
        }
        other => panic!("not a constant: {other:?}"),
    }
}

#[test]
fn operators_group_by_precedence() {
    for (text, expected) in [
        ("1 - 2 - 3 * 4 % 5", "((1 Subtract 2) Subtract ((3 Multiply 4) Modulo 5))"),
        ("-2^-3^4", "Negate((2 Power Negate((3 Power 4))))"),
        ("-1 % 5", "(Negate(1) Modulo 5)"),
        ("1 or not 2 < 3 + 4 and 5", "(1 Or (Not((2 Less (3 Add 4))) And 5))"),
        ("1 + if 2 then 3 else 4 + 5", "(1 Add If(2, 3, (4 Add 5)))"),
        (".5e1 + # more\n min(1.,\n 2E-1\n)", "(5 Add (1 Min 0.2))"),
    ] {
        assert_eq!(grouped(&program(&format!("param p = {text}")).unwrap().params[0].value), expected);
    }
}

#[test]
fn an_inner_name_hides_the_outer_one_until_its_block_ends() {
    let program = program(&in_agent("if 1 { let p = p * x; minimize p }; minimize p")).unwrap();
    let [_, Statement::If { then, .. }, Statement::Cost(outer)] = &program.agents[0].body[..] else { panic!() };
    assert!(matches!(then[1], Statement::Cost(Expr { kind: ExprKind::Local(_), varying: true, .. })));
    assert!(matches!(outer, Expr { kind: ExprKind::Param(0), varying: false, .. }));
}

#[test]
fn an_equality_on_a_column_is_a_look_up() {
    for (condition, is_look_up, is_filtered) in [
        ("q.next == r", true, false),
        ("q.size > 0 and r == q.next", true, true),
        ("q.next == r or q.size > 0", false, true),
        ("q.next == q", false, true),
        ("q.next == r and q.size == r.size", true, false),
        ("q.next == r or q.size == r.size", true, true),
    ] {
        let program = program(&in_agent(&format!("for q in t where {condition} {{ x >= q.size }}"))).unwrap();
        let Statement::For { indices, .. } = &program.agents[0].body[1] else { panic!() };
        assert_eq!(matches!(indices.loops[0].domain, Domain::Matching { .. }), is_look_up, "{condition}");
        assert_eq!(indices.condition.is_some(), is_filtered, "{condition}");
    }
}

#[test]
fn an_error_marks_its_place_and_suggests_a_name() {
    let error = program("param größe = 1\r\n\tminimize größe + grösse # x\r\n").unwrap_err();
    let expected = [
        "unknown name `grösse`; did you mean `größe`?",
        " --> m.consort:2:19",
        "  |",
        "2 |     minimize größe + grösse # x",
        "  |                      ^^^^^^",
    ];
    assert_eq!(error.to_string(), expected.join("\n"));
    assert_eq!((error.kind(), error.file(), error.line()), (ErrorKind::Model, Some("m.consort"), Some(2)));
}

#[test]
fn mistakes_are_explained() {
    for (statement, marked, cause) in [
        ("minimize r.sise", "sise", "did you mean `size`?"),
        ("minimize size", "size", "did you mean `r.size`?"),
        ("minimize sqr(x)", "sqr", "did you mean `sqrt`?"),
        ("minimise x", "minimise", "did you mean `minimize`?"),
        ("laod += x", "laod", "did you mean `load`?"),
        ("minimize x**2", "**", "`^`"),
        ("minimize 2x", "x", "write `*`"),
        ("minimize (x + 1", "(", "never closed"),
        ("x ≤ 1", "≤", "`<=`"),
        ("x < 1", "<", "cannot be strict"),
        ("x = 1", "=", "`==`"),
        ("0 <= x >= 1", ">=", "one direction"),
        ("minimize x; maximize x", "maximize", "cannot both"),
        ("minimize load", "load", "not read"),
        ("s[0] += x", "s", "not a total"),
        ("minimize s[0, 1]", "s[0, 1]", "takes 1 subscript, but has 2"),
        ("minimize s[x]", "x", "data only"),
        ("let y = 2 * x; var z >= y", "y", "depends on a variable"),
        ("if x > 0 { x <= 1 }", "x", "data only"),
        ("minimize floor(x)", "x", "data only"),
        ("minimize r.v", "r.v", "needs a subscript"),
        ("minimize r.id", "r.id", "is a key"),
        ("if 0 < p < 2 { x <= 1 }", "<", "`a < b and b < c`"),
        ("for i in 0..2 { var y }", "var", "inside `for` or `if`"),
        ("report x = 1", "x", "already declared, on line 6"),
        ("fn f(a) = f(a); minimize f(x)", "f", "cannot call itself"),
        ("fn f(a) = a + b; let b = 1; minimize f(x)", "b", "in the call `f(x)`"),
        ("fn f(a, a) = a", "a", "already declared"),
        ("fn f(a) = a; minimize f(x, 1)", "f(x, 1)", "takes 1 argument, but has 2"),
        ("fn f(a) = a; minimize f", "f", "needs `(...)`"),
        ("fn f(i) = s[i]; minimize f(x)", "i", "data only"),
        ("fn f = 1", "=", "`fn NAME(a, b) = EXPR`"),
        ("let y[i in 0..2] = x; minimize y", "y", "takes 1 subscript"),
        ("let y[i in 0..2] = if y[0] > 0 then x else 1", "y[0]", "data only"),
        ("minimize max(x)", "max(x)", "several arguments"),
        ("minimize norm()", "norm()", "several arguments"),
        ("minimize max(0, s[i] for i in 0..3)", "for", "nest two calls"),
        ("minimize exp(s[i] for i in 0..3)", "exp", "takes no `for`"),
        ("minimize sum(x)", "sum(x)", "needs a `for`"),
        ("minimize huber(x, x)", "x", "data only"),
        ("minimize atan2(x)", "atan2(x)", "takes 2 arguments"),
        ("minimize s[\"a\"]", "\"a\"", "not a number"),
        ("minimize t[\"a].size", "\"", "not closed"),
        ("minimize t[“a”].size", "“", "typographic"),
    ] {
        assert_marked(&in_agent(statement), marked, cause);
    }
}

#[track_caller]
fn assert_marked(model: &str, marked: &str, cause: &str) {
    let error = program(model).unwrap_err();
    let message = error.to_string();
    let lines: Vec<&str> = message.lines().collect();
    let above_carets = lines[3].chars().zip(lines[4].chars()).filter(|&(_, caret)| caret == '^');
    assert_eq!(above_carets.map(|(letter, _)| letter).collect::<String>(), marked, "{message}");
    assert!(message.contains(cause) && error.line() == Some(7), "{message}");
}

#[test]
fn mistakes_at_the_top_are_explained() {
    for (statement, marked, cause) in [
        ("var y", "var", "write `shared`"),
        ("for i in 0..3 { var y }", "var", "write `shared`"),
        ("for i in 0..3 { shared y }", "shared", "outside any agent or block"),
        ("for i in 0..3 { report y = s[i] }", "report", "give it indices"),
        ("report load = 1", "load", "already declared"),
        ("s: load <= 1", "s", "already declared"),
        ("load += 2 * load", "2 * load", "cannot read a total"),
        ("let y[i in 0..3] = s[i]", "y", "`fn y(...) = ...`"),
        ("let y = 2 * load; agent a { minimize y }", "y", "reads a total"),
        ("fn f() = load; agent a { minimize f() }", "load", "not read"),
        ("minimize f(1); fn f(a) = a", "f", "before its declaration"),
        ("param q[i in 0..3] = s[i]", "s[i]", "data only"),
        ("q = 1", "q", "`param q = ...`"),
        ("table w(\"Energy (Wh)\")", "\"Energy (Wh)\"", "`NAME = \"Energy (Wh)\"`"),
        ("table w(a = b)", "b", "title in quotes"),
        ("table w(a = '')", "''", "nothing between"),
        ("table w(a[*] = 'b')", "=", "has no title"),
        ("table w(key a: w)", "w", "its own table"),
        ("table w(a: pairs)", "pairs", "several keys"),
        ("sparse table w(key a)", "w", "several keys"),
        ("minimize pairs[0].n", "pairs[0]", "takes 2 subscripts"),
        ("minimize pairs[u[0], 'a'].n", "u[0]", "is a row of `t`, but `u[0]` is a row of `u`"),
        ("minimize pairs[0, t[0]].n", "t[0]", "declare `key b: TABLE`"),
        ("minimize sum(r.b for r in pairs)", "r.b", "a label, not a number"),
        ("minimize u['a'].n", "'a'", "has no key"),
    ] {
        assert_marked(&format!("{PRELUDE}table u(n)\ntable pairs(key a: t, key b, n)\n{statement}"), marked, cause);
    }
}

#[test]
fn calls_that_double_at_each_level_are_refused() {
    let levels: String = (1..60).map(|n| format!("fn f{n}(a) = f{0}(a + 1) * f{0}(a)\n", n - 1)).collect();
    let error = program(&format!("fn f0(a) = a\n{levels}minimize f59(1)")).unwrap_err();
    assert!(error.to_string().contains("with each call written out"), "{error}");
    let error = program(&format!("fn f(a) = a + a\nminimize {}1{}", "f(".repeat(40), ")".repeat(40))).unwrap_err();
    assert!(error.to_string().contains("with each call written out"), "{error}");
}

#[test]
fn an_empty_model_is_refused() {
    for text in ["", "\u{feff}\n", "# to do\n;"] {
        assert!(program(text).unwrap_err().to_string().starts_with("the model is empty"));
    }
}

#[test]
fn nesting_is_limited() {
    for (before, open, middle, close) in [
        ("minimize ", "(", "x", ")"),
        ("minimize ", "-", "x", ""),
        ("minimize ", "x^", "x", ""),
        ("minimize ", "not ", "p", ""),
        ("minimize ", "sin(1 + 2 * ", "x", ")"),
        ("minimize ", "(p or p and p < p + p * ", "p", ")"),
        ("minimize ", "if p then x else ", "x", ""),
        ("minimize ", "sum(", "x", " for i in 0..1)"),
        ("minimize ", "sum(1 for q in t where q.size == ", "p", ")"),
        ("minimize ", "t[", "0", "]"),
        ("minimize ", "logsumexp(1, ", "x", ")"),
        ("fn f(a) = -a; minimize ", "f(", "x", ")"),
        ("minimize r", ".next", ".size", ""),
        ("", "for i in 0..1 {", "x <= 1", "}"),
        ("", "if p { x <= 1 } else ", "{ x <= 2 }", ""),
    ] {
        let nested = |depth| program(&in_agent(&[before, &open.repeat(depth), middle, &close.repeat(depth)].concat()));
        nested(MAX_NESTING - 5).unwrap();
        let message = nested(10_000).unwrap_err().to_string();
        assert!(message.contains("nested more than") && message.len() < 500, "{open}: {message}");
    }
}

#[test]
fn a_long_model_is_a_flat_tree() {
    const COUNT: usize = 20_000;
    let lets: String = (0..COUNT).map(|n| format!("let y{n} = x * {n}\n")).collect();
    let terms: Vec<String> = (0..COUNT).map(|n| format!("{n} * y{n}^2")).collect();
    let program = program(&in_agent(&format!("{lets}minimize {}", terms.join(" + ")))).unwrap();
    let Some(Statement::Cost(Expr { kind: ExprKind::Chain { steps, .. }, .. })) = program.agents[0].body.last() else {
        panic!()
    };
    assert_eq!(steps.len(), COUNT - 1);
}

#[test]
fn no_text_panics() {
    const ODD: [&str; 12] = ["", "é", "\u{feff}", "\0", "\r", "𝑥", "1e999", "..", "\"", "#", ";", "not"];
    let sources: Vec<Source> = DEMOS.iter().map(|demo| Source::new("m", demo.model)).collect();
    let words = |source| tokenize(source).unwrap().iter().map(|token| source.snippet(token.span)).collect();
    let models: Vec<Vec<&str>> = sources.iter().map(words).collect();
    let vocabulary = [&models.concat()[..], &ODD.repeat(10)].concat();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..6000 {
        let mut words = models.choose(&mut random).unwrap().clone();
        for _ in 0..random.random_range(1..4) {
            let (at, other) = (random.random_range(0..words.len()), random.random_range(0..words.len()));
            match random.random_range(0..8) {
                0 => words.truncate(at + 1),
                1 => words.swap(at, other),
                2 | 3 => words[at] = "",
                4 => words.insert(at, vocabulary.choose(&mut random).unwrap()),
                _ => words[at] = vocabulary.choose(&mut random).unwrap(),
            }
        }
        match program(&words.join(" ")) {
            Ok(_) => accepted += 1,
            Err(error) => assert!(error.line().is_some() && error.to_string().contains('^'), "{error}"),
        }
    }
    assert!(accepted > 20, "only {accepted} texts got through the checker");
}

#[test]
fn a_file_reads_the_same_however_it_is_saved() {
    let text = "# Größe\nshared café\nminimize (café - 1)^2 +\n  café";
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("m.consort");
    for bytes in [
        windows.clone().into_bytes(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.replace('\n', "\r").into_bytes(),
        encoding_rs::WINDOWS_1252.encode(text).0.into_owned(),
    ] {
        std::fs::write(&path, bytes).unwrap();
        assert_eq!(Model::from_file(&path).unwrap().text(), text);
    }
    assert_eq!(Model::new(&windows).unwrap().program.couplings[0].array.name, "café");
    assert_eq!(Model::from_file(folder.path().join("absent")).unwrap_err().kind(), ErrorKind::Model);
}
