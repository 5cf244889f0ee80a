use super::{assert_refused, load, read, rows};
use crate::Data;

#[test]
fn a_column_is_read_by_its_title() {
    let energy = r#"energy = "Énergie (Wh/m²)""#;
    for title in ["Énergie (Wh/m²)", "E\u{301}NERGIE(WH/M2)", "\"Énergie\n(Wh/m²)\""] {
        assert_eq!(rows(energy, format!("energy,{title}\n1,2\n")), [[2.0]]);
    }
    assert_eq!(rows(r#"a = "b", b = "a""#, "a,b\n1,2\n"), [[2.0, 1.0]]);
    assert_eq!(rows(r#"x[] = "Load", y[*]"#, "Load 2,x0,Load 1\n2,9,1\n"), [[1.0, 2.0, 9.0]]);
    assert_eq!(rows(r#"y = "label", x[*]"#, "-1 1:5\n"), [[-1.0, 5.0]]);
    assert_refused(read(r#"p = "Power (mW)""#, "Power (MW)\n1\n"), "there is no column `Power (mW)` for `p`");
    assert_refused(read(r#"p = "P (kW)""#, "p\n1\n"), "there is no column `P (kW)`");
    assert_refused(read(r#"key id = "No.""#, "No.\n1\n1\n"), "row 3, column `No.`");
}

#[test]
fn in_memory_a_name_will_do_for_a_title() {
    let model = r#"table t(e = "Energy (Wh)", x[] = "Load")"#;
    let by_name = Data::new().numbers("t", "e", [1.0]).vector("t", "x", 2, &[2.0, 3.0]);
    assert_eq!(load(model, &by_name).unwrap().1, [[1.0, 2.0, 3.0]]);
    let by_both = by_name.numbers("t", "Energy (Wh)", [4.0]).vector("t", "Load", 1, &[5.0]);
    assert_eq!(load(model, &by_both).unwrap().1, [[4.0, 5.0]]);
    assert_refused(load(r#"table t(a = "b", c = "a")"#, &Data::new().numbers("t", "a", [1.0])), "no column `b`");
}

#[test]
fn the_hint_lists_the_header_and_shows_how_to_name_a_title() {
    let meter = "Meter readings 2024,\n,\nTime,Max. power (kW)\n00:15,200\n00:30,180\n";
    assert_refused(
        read("load", meter),
        "row 3: there is no column `load`\n  = the columns are `Time`, `Max. power (kW)`",
    );
    assert_refused(read("load", meter), r#"`load = "TITLE"`"#);
    assert_refused(read("power", meter), r#"Declare it as `power = "Max. power (kW)"`"#);
    assert_refused(read("z", "Station,Berlin\nTime,Power\n00:15,200\n"), "row 2");
    assert_refused(read("z", "Report\n,name,size\n0,a,1\n1,b,2\n"), "row 2");
    assert_refused(read("z", "from,to\na,b\nc,d\n"), "row 1");
    assert_refused(read("loads[]", "Load 1,Load 2\n1,2\n"), r#"`loads[] = "Load"`"#);
}

#[test]
fn thousands_of_columns_find_their_titles() {
    const COUNT: usize = 6000;
    let declared = |at: usize| match at % 4 {
        0 => (format!("c{at}"), format!("c{at}")),
        1 => (format!("c_{at}"), format!("C {at}")),
        2 => (format!("c{at} = \"Größe {at} (m²)\""), format!("GRÖßE {at} (M2)")),
        _ => (format!("v{at}x[]"), format!("V{at}X 1")),
    };
    let (columns, mut titles): (Vec<_>, Vec<_>) = (0..COUNT).map(declared).unzip();
    titles.reverse();
    let cells: Vec<String> = (0..COUNT).rev().map(|at| at.to_string()).collect();
    let wanted = [(0..COUNT).map(|at| at as f64).collect::<Vec<_>>()];
    assert_eq!(rows(&columns.join(", "), format!("{}\n{}\n", titles.join(","), cells.join(","))), wanted);
    let data = titles.iter().zip(&cells).fold(Data::new(), |data, (title, cell)| data.labels("t", title, [cell]));
    assert_eq!(load(&format!("table t({})", columns.join(", ")), &data).unwrap().1, wanted);
}
