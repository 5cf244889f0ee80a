//! One self-contained page about a solve. It has no script, and loads nothing.

mod axis;
mod charts;
mod history;
mod misses;
pub(crate) mod plot;

use std::fmt::Write;

pub(crate) use history::History;

use crate::compile::Instance;
use crate::problem::{Point, Verdict};
use crate::rounding::rounded;
use crate::solution::Solution;

const STYLE: &str = include_str!("style.css");
const MAX_MISSES: usize = 15;
const LONGEST_SNIPPET: usize = 160;

/// What is kept of the last solve.
pub(crate) struct Record {
    /// Without its values, prices and labels.
    pub outcome: Solution,
    pub point: Point,
    pub verdict: Verdict,
    pub history: History,
    pub tolerance: f64,
    /// The part of the set-up that went into reading the tables.
    pub reading_seconds: f64,
}

/// `plan` says how each family was solved.
pub(crate) fn page(problem: &Instance, record: &Record, plan: &str) -> String {
    let source = &problem.context.source;
    let (name, status) = (escaped(source.name()), record.outcome.status());
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{name}: {status}</title>\n<style>\n{STYLE}</style>\n<h1>{name}</h1>\n{}",
        outcome(problem, record)
    );
    let numbered: String =
        source.text().lines().zip(1..).map(|(line, number)| format!("{number:4}  {}\n", escaped(line))).collect();
    let model =
        format!("<pre>{}</pre>\n<details><summary>Its text</summary><pre>{numbered}</pre></details>\n", escaped(plan));
    for (heading, body) in [
        ("Iterations", charts::iterations(record)),
        ("Totals and prices", charts::totals(problem, &record.verdict)),
        ("Worst constraints", worst_constraints(problem, record)),
        ("Time", phases(record)),
        ("Model", model),
    ] {
        if !body.is_empty() {
            let _ = write!(page, "<h2>{heading}</h2>\n{body}");
        }
    }
    page + &format!("<p class=\"note\">Consort {}</p>\n</html>\n", env!("CARGO_PKG_VERSION"))
}

fn outcome(problem: &Instance, record: &Record) -> String {
    let solution = &record.outcome;
    let (status, message) = (solution.status(), escaped(solution.message().unwrap_or_default()));
    let mut text =
        format!("<p><span class=\"status {status}\">{status}</span> {message}</p>\n<dl class=\"figures\">\n");
    let finish = match solution.finish_iterations() {
        0 => String::new(),
        steps => format!(" ({steps} of the finish)"),
    };
    for (name, figure) in [
        ("objective", rounded(solution.objective(), 8)),
        ("violation", rounded(solution.violation(), 2)),
        ("stationarity", rounded(solution.stationarity(), 2)),
        ("gap", if solution.gap().is_nan() { "unknown".to_owned() } else { rounded(solution.gap(), 2) }),
        ("tolerance", rounded(record.tolerance, 3)),
        ("agents", problem.total_agents().to_string()),
        ("iterations", format!("{}{finish}", solution.iterations())),
        ("method", escaped(solution.method())),
        ("back end", escaped(solution.backend())),
    ] {
        let _ = writeln!(text, "<div><dt>{name}</dt><dd>{figure}</dd></div>");
    }
    text += "</dl>\n";
    for warning in solution.warnings() {
        let _ = writeln!(text, "<p class=\"warning\">{}</p>", escaped(warning));
    }
    text
}

fn worst_constraints(problem: &Instance, record: &Record) -> String {
    let (source, misses) = (&problem.context.source, misses::worst(problem, &record.point, &record.verdict.entries));
    if misses.is_empty() {
        return "<p>No constraint is missed at all.</p>\n".to_owned();
    }
    let mut text = "<table>\n<tr><th class=\"number\">violation<th>agent or total<th class=\"number\">line<th>text\
                    <th class=\"number\">value<th class=\"number\">limit\n"
        .to_owned();
    for miss in misses.iter().take(MAX_MISSES) {
        let line = source.line(miss.span);
        // A total's span is only its name.
        let written = match source.snippet(miss.span) {
            name if !name.contains(['<', '>', '=']) => source.text().lines().nth(line - 1).unwrap_or(name).trim(),
            constraint => constraint,
        };
        let more = if written.chars().nth(LONGEST_SNIPPET).is_some() { "…" } else { "" };
        let _ = writeln!(
            text,
            "<tr><td class=\"number{}\">{}<td>{}<td class=\"number\">{line}<td><code>{}{more}</code>\
             <td class=\"number\">{}<td class=\"number\">{}",
            if miss.violation > record.tolerance { " over" } else { "" },
            rounded(miss.violation, 2),
            escaped(&miss.owner),
            escaped(&written.chars().take(LONGEST_SNIPPET).collect::<String>()),
            rounded(miss.left, 8),
            rounded(miss.right, 8),
        );
    }
    text + "</table>\n<p class=\"note\">Violations above the tolerance are in red.</p>\n"
}

fn phases(record: &Record) -> String {
    let ([iterating, finishing], solution) = (record.history.seconds, &record.outcome);
    let whole = solution.setup_seconds() + solution.solve_seconds();
    let mut text = "<table>\n<tr><th>phase<th class=\"number\">seconds<th>\n".to_owned();
    for (phase, seconds) in [
        ("reading the tables", record.reading_seconds),
        ("expanding and differentiating", solution.setup_seconds() - record.reading_seconds),
        ("iterations, with their checks", iterating),
        ("the finish", finishing),
        ("collecting the answer", solution.solve_seconds() - iterating - finishing),
    ] {
        if seconds > 0.0 {
            let bar = format!("<div class=\"bar\" style=\"width: {:.0}px\"></div>", 300.0 * seconds / whole);
            let _ = writeln!(text, "<tr><td>{phase}<td class=\"number\">{seconds:.4}<td>{bar}");
        }
    }
    text + &format!("<tr><th>all<th class=\"number\">{whole:.4}<th>\n</table>\n")
}

/// Text that stays text, in HTML or in XML, which forbids control characters.
fn escaped(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => safe += "&amp;",
            '<' => safe += "&lt;",
            '>' => safe += "&gt;",
            '"' => safe += "&quot;",
            '\'' => safe += "&#39;",
            '\n' | '\t' => safe.push(character),
            _ if character.is_control() => safe.push(char::REPLACEMENT_CHARACTER),
            _ => safe.push(character),
        }
    }
    safe
}
