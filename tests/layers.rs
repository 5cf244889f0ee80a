//! Holds the imports to the table in docs/architecture.md.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Each module's row, from the top.
fn rows() -> HashMap<String, usize> {
    let page = fs::read_to_string(root().join("docs/architecture.md")).unwrap();
    let table = page.split_once("| In `src/` |").unwrap().1.lines().skip(2).take_while(|line| line.starts_with('|'));
    let modules = table.enumerate().flat_map(|(row, line)| {
        let quoted = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        quoted.map(move |name| (name.trim_end_matches('/').trim_end_matches(".rs").to_owned(), row))
    });
    modules.collect()
}

/// All but the tests.
fn sources(path: PathBuf) -> Vec<PathBuf> {
    match path.file_stem().unwrap() == "tests" {
        true => Vec::new(),
        false if path.is_dir() => path.read_dir().unwrap().flat_map(|entry| sources(entry.unwrap().path())).collect(),
        false => path.extension().is_some_and(|it| it == "rs").then_some(path).into_iter().collect(),
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').filter(|word| !word.is_empty())
}

/// The first names of the paths from `crate`, outside comments and tests.
fn imports(source: &str) -> Vec<String> {
    let lines = source.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    let code: String = lines.map(|line| line.split("//").next().unwrap()).collect();
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split_once('}').unwrap().0.split(',').collect(),
        None => vec![rest],
    });
    paths.filter_map(|path| words(path).next().map(str::to_owned)).collect()
}

#[test]
fn imports_point_down_the_table() {
    let (rows, src) = (rows(), root().join("src"));
    let library = fs::read_to_string(src.join("lib.rs")).unwrap();
    let exports =
        library.split("pub use ").skip(1).map(|rest| words(rest.split_once(';').unwrap().0).collect::<Vec<_>>());
    let homes: HashMap<&str, &str> =
        exports.flat_map(|it| it.clone().into_iter().map(move |name| (name, it[0]))).collect();
    let (mut upward, mut checked) = (Vec::new(), 0);
    for file in sources(src.clone()) {
        let module = file.strip_prefix(&src).unwrap().iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        let row = rows.get(module).unwrap_or_else(|| panic!("the table lacks `{module}`"));
        for name in imports(&fs::read_to_string(&file).unwrap()) {
            let target = homes.get(name.as_str()).copied().unwrap_or(&name);
            checked += 1;
            if target != module && rows.get(target).is_none_or(|other| other <= row) {
                upward.push(format!("{} imports {target}", file.display()));
            }
        }
    }
    assert!(checked > 100 && upward.is_empty(), "of {checked} imports: {upward:#?}");
}

#[test]
fn the_solver_lies_below_the_text_the_tables_and_the_answer() {
    let rows = rows();
    for numeric in ["problem", "backend", "interior", "finish"] {
        assert!(["compile", "lang", "data", "solution"].iter().all(|&above| rows[above] < rows[numeric]), "{numeric}");
    }
}
