//! `consort methods`, `consort compare` and `--graph`.

use std::collections::HashMap;
use std::fs;

use super::*;

fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

#[test]
fn the_listing_and_the_manual_have_the_same_methods() {
    let manual = include_str!("../../docs/methods.md").split("## The methods").nth(1).unwrap();
    let rows =
        manual.split("\n## ").next().unwrap().lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
    assert_eq!(rows.collect::<Vec<_>>(), method_names());
    assert!(text(&consort(&["methods", "ellada"]).stdout).contains("eta-theta"));
    assert!(text(&consort(&["methods", "elada"]).stderr).contains("did you mean"));
}

#[test]
fn compare_gives_a_table_and_a_plot() {
    let folder = tempfile::tempdir().unwrap();
    let [model, plot] = ["m.consort", "plot.svg"].map(|name| folder.path().join(name).display().to_string());
    fs::write(&model, SHARING).unwrap();
    let compare = |more: &[&str]| consort(&[&["compare", &model, "--plot", &plot, "--threads", "1"], more].concat());

    let ended = compare(&["--methods", "parallel,tracking,auto", "--option", "degree=2"]);
    assert!(ended.status.success(), "{}", text(&ended.stderr));
    // Two messages for each of four agents, or for each edge of a ring that has the total's keeper too.
    for (name, per_iteration) in [("parallel", 8.0), ("tracking", 10.0)] {
        let row = text(&ended.stdout).lines().find(|line| line.starts_with(name)).unwrap();
        let numbers: Vec<f64> = row.split_whitespace().skip(2).map(|cell| cell.parse().unwrap()).collect();
        assert!(row.contains("solved") && numbers[2].abs() < 1e-3 && numbers[4] == per_iteration * numbers[0], "{row}");
        assert!(fs::read_to_string(&plot).unwrap().contains(&format!(">{name}</text>")));
    }

    let all = compare(&["--max-iterations", "50"]);
    assert!(text(&all.stdout).contains("\ndual-consensus ") && !text(&all.stdout).contains("cadmm-prox"));
    for wrong in [["--methods", "cadmm-prox"], ["--option", "roh=1"], ["--plot", "plot.png"]] {
        assert_eq!(compare(&wrong).status.code(), Some(2), "{wrong:?}");
    }
}

/// The rows of the table as maps by column, all that was printed, and the plot.
fn compared(model: &str, more: &[&str]) -> (Vec<HashMap<String, String>>, String, String) {
    let folder = tempfile::tempdir().unwrap();
    let [file, plot] = ["m.consort", "plot.svg"].map(|name| folder.path().join(name).display().to_string());
    fs::write(&file, model).unwrap();
    let common = ["compare", &file, "--plot", &plot, "--threads", "1", "--backend", "cpu", "--time-limit", "600"];
    let printed = text(&consort(&[&common, more].concat()).stdout).to_owned();
    let mut lines =
        printed.lines().take_while(|line| !line.is_empty()).map(|line| line.split_whitespace().map(String::from));
    let columns = lines.next().unwrap();
    (
        lines.map(|cells| columns.clone().zip(cells).collect()).collect(),
        printed.clone(),
        fs::read_to_string(plot).unwrap(),
    )
}

fn number(row: &HashMap<String, String>, column: &str) -> f64 {
    row[column].parse().unwrap()
}

#[test]
fn compare_counts_up_to_the_first_iteration_that_is_solved() {
    // The gradient is small here long before the gap is.
    let valley = "shared u start 1\nshared v start 1
        agent a[i in 0..2] { minimize (u + v - 2 - (2 * i - 1) * 5)^2 + (u - v - 10)^2 / 10 - 24.9 }";
    let mut is_earlier = false;
    for model in [SHARING, valley] {
        for row in compared(model, &["--methods", "admm,parallel,classical", "--tol", "1e-3"]).0 {
            // A solve that a limit ends checks its last point.
            let is_solved =
                |limit| solve(model, settings(&row["method"], &[]).tolerance(1e-3).max_iterations(limit)).is_solved();
            let first = number(&row, "iterations") as usize;
            assert!(is_solved(first) && !(first.saturating_sub(8)..first).any(is_solved), "{row:?}");
            assert!(number(&row, "error") <= 1e-3 && number(&row, "stationarity") <= 1e-3, "{row:?}");
            is_earlier |= number(&row, "iterations") < number(&row, "ended");
        }
    }
    assert!(is_earlier);
}

#[test]
fn compare_ranks_unsolved_methods_by_their_error_and_marks_their_curves() {
    let (rows, _, plot) = compared(SHARING, &["--methods", "tracking,adal,parallel", "--max-iterations", "6"]);
    assert!(rows.iter().all(|row| row["status"] == "iteration_limit"), "{rows:?}");
    assert!(rows.is_sorted_by_key(|row| number(row, "error")) && rows[0]["method"] != "tracking", "{rows:?}");
    assert_eq!(plot.matches("(× iteration limit)").count(), 3);

    let (rows, _, plot) =
        compared(SHARING, &["--methods", "adal,auto", "--option", "relax-primal=1e-4", "--max-iterations", "300"]);
    assert_eq!(rows[0]["method"], "auto");
    assert!(plot.contains(">auto<") && plot.contains(">adal (× plot"), "{plot}");
}

#[test]
fn a_positive_gap_is_worse_in_either_sense_and_at_any_size() {
    let gaps = ["minimize 1", "maximize -1", "minimize 1e-6"].map(|sense| {
        let model = format!("shared w\nagent a[i in 0..2] {{ {sense} * (w - 2 - 2 * i)^2 }}");
        let rho = if sense.ends_with('6') { "rho=2e-6" } else { "rho=2" };
        number(&compared(&model, &["--methods", "parallel", "--option", rho, "--max-iterations", "1"]).0[0], "gap")
    });
    assert!(gaps[0] > 0.1, "{gaps:?}");
    assert_near(&gaps, &[gaps[0]; 3], 0.05 * gaps[0], "the gaps");
    let (_, printed, _) = compared("shared w\nagent a[i in 0..2] { minimize w^2 }", &["--methods", "admm"]);
    assert!(printed.contains("absolute distance"), "{printed}");
}

#[test]
fn a_graph_comes_from_a_file_and_is_checked() {
    let folder = tempfile::tempdir().unwrap();
    let on = |name, edges: &str| {
        let file = folder.path().join("edges.csv");
        fs::write(&file, edges).unwrap();
        settings(name, &[]).graph(file)
    };
    let (solution, trace) = traced(CONSENSUS, on("consensus", "from,to\n0,1\n0,2\n3,0\n0,4\n1,0\n"));
    assert_near(values(&solution, "w"), &CONSENSUS_OPTIMUM, 2e-3, "a star");
    assert_eq!(trace[0].messages, 2 * (4 + 1));
    for (name, edges, cause) in [
        ("consensus", "from,to\n0,1\n2,3\n3,4\n", "no path leads from `0` to `2`"),
        ("consensus", "from,to\n0,1\n1,7\n", "edges.csv, row 3"),
        ("consensus", "a,b\n0,1\n", "from"),
        ("flexible", "from,to\n0,1\n", "takes no graph"),
    ] {
        let error = solver(CONSENSUS, on(name, edges)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
