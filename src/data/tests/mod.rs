//! The readers, through files as people save them.

mod delimited;
mod keys;
mod libsvm;
mod memory;
mod times;
mod titles;
mod update;
mod workbook;

use std::fs;
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Data, Table, TableSchema};
use crate::Model;
use crate::error::Result;

/// A table's keys, and each row's numbers.
type Content = (Vec<String>, Vec<Vec<f64>>);

fn content(table: &Table) -> Content {
    let row =
        |row: usize| table.columns.iter().flat_map(|it| &it.values[row * it.width..][..it.width]).copied().collect();
    (table.keys.as_deref().unwrap_or_default().to_vec(), (0..table.rows).map(row).collect())
}

/// The last of the declared tables.
fn load(declarations: &str, data: &Data) -> Result<Content> {
    let tables = data.load(&Model::new(declarations).unwrap().program.tables, None)?;
    Ok(content(tables.last().unwrap()))
}

/// The declared tables' schemas. Those with several keys must be complete unless they are `sparse`.
fn schemas(declarations: &str) -> Vec<TableSchema> {
    let mut schemas = Model::new(declarations).unwrap().program.tables.clone();
    for schema in &mut schemas {
        schema.must_be_complete = schema.keys().count() > 1 && !declarations.contains("sparse");
    }
    schemas
}

/// All the declared tables, each from the text of its file.
fn tables(declarations: &str, files: &[&str]) -> Result<Vec<Table>> {
    let (folder, schemas) = (tempfile::tempdir().unwrap(), schemas(declarations));
    for (schema, text) in schemas.iter().zip(files) {
        fs::write(folder.path().join(format!("{}.csv", schema.name)), text).unwrap();
    }
    Data::new().load(&schemas, Some(folder.path()))
}

/// `table t(COLUMNS)` from a file `t.csv` of these bytes.
fn read(columns: &str, bytes: impl AsRef<[u8]>) -> Result<Content> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("t.csv"), bytes).unwrap();
    load(&format!("table t({columns})"), &Data::new().directory(folder.path()))
}

#[track_caller]
fn rows(columns: &str, bytes: impl AsRef<[u8]>) -> Vec<Vec<f64>> {
    read(columns, bytes).unwrap().1
}

#[track_caller]
fn assert_refused(outcome: Result<impl std::fmt::Debug>, wanted: &str) {
    let message = outcome.expect_err(wanted).to_string();
    assert!(message.contains(wanted), "`{wanted}` is not in: {message}");
}

pub(crate) fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A text in each encoding and with each kind of line end.
pub(crate) fn saved_forms(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let (marked, crlf) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    vec![
        ("UTF-8", text.into()),
        ("byte-order mark", marked.clone().into()),
        ("UTF-16LE", utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("unmarked UTF-16", utf16(text, u16::to_le_bytes)),
        ("Windows-1252", encoding_rs::WINDOWS_1252.encode(&crlf).0.into()),
        ("CR", text.replace('\n', "\r").into()),
        ("CR CR LF", text.replace('\n', "\r\r\n").into()),
        ("no last newline", text.trim_end().into()),
        ("Ctrl-Z", format!("{crlf}\x1a").into()),
    ]
}

/// The bytes with a few of them cut out, changed, or replaced by one of `words`.
pub(crate) fn mutated(bytes: &[u8], words: &[&str], random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..random.random_range(1..4) {
        let start = random.random_range(0..=bytes.len());
        let end = bytes.len().min(start + random.random_range(0..4));
        let new = match random.random_range(0..4) {
            0 => Vec::new(),
            1 => vec![random.random()],
            _ => words[random.random_range(0..words.len())].into(),
        };
        bytes.splice(start..end, new);
    }
    bytes
}

#[test]
fn no_bytes_panic_a_reader() {
    let words =
        ["\"", ",", ";", "\t", "\n", "\r", ":", ".", "-", "−", "é", "\u{a0}", "1,234", "1e999", "qid:", "#", "x9"];
    let csv = "Fleet\nid,label,x0,x1\n\"a\",1,2.5,\"1,000.5\"\nb,yes,-3,4\n";
    let samples = [
        csv.into(),
        csv.replace(',', ";").replace('.', ",").replace("1;000", "1.000").into(),
        saved_forms(csv).swap_remove(2).1,
        gzip(csv.as_bytes()),
        b"+1 qid:3 1:0.5 3:2 # one\n-1 qid:3 2:1\n".to_vec(),
    ];
    let mut random = ChaCha8Rng::seed_from_u64(7);
    let mut accepted = 0;
    for round in 0..2000 {
        let bytes = match samples.get(round % 7) {
            Some(sample) => mutated(sample, &words, &mut random),
            None if round % 7 == 5 => mutated(&workbook::sample(), &words, &mut random),
            None => workbook::with_damaged_part(&mut random),
        };
        let columns = [
            "key id, label, x[]",
            "label, x[*]",
            "label, x[]",
            "x[*]",
            "key id, label: t",
            "key id, key y = \"Label\"",
        ][round % 6];
        match read(columns, bytes) {
            Ok((_, rows)) => {
                assert!(rows.iter().flatten().all(|value| !value.is_nan()));
                accepted += 1;
            }
            Err(error) => assert!(error.to_string().contains("t.csv"), "{error}"),
        }
    }
    assert!(accepted > 60, "only {accepted} files got past the readers' first checks");
}

#[test]
fn a_table_s_file_is_found_by_its_name() {
    let folder = tempfile::tempdir().unwrap();
    let found = || load("table cars(a)", &Data::new().directory(folder.path()));
    fs::write(folder.path().join("carz.csv"), "a\n1\n").unwrap();
    assert_refused(found(), "did you mean carz.csv?");
    fs::write(folder.path().join("Cars.TSV.gz"), gzip(b"b\ta\n1\t2\n")).unwrap();
    assert_eq!(found().unwrap().1, [[2.0]]);
    fs::write(folder.path().join("cars.txt"), "a\n3\n").unwrap();
    assert_refused(found(), "could be any of Cars.TSV.gz, cars.txt");
    fs::write(folder.path().join("cars.csv"), "a\n4\n").unwrap();
    assert_eq!(found().unwrap().1, [[4.0]]);
    assert_eq!(load("table t(a)", &Data::new().file("t", folder.path().join("carz.csv"))).unwrap().1, [[1.0]]);
}

#[test]
fn a_damaged_file_is_refused() {
    let zipped = gzip(b"a\n1\n2\n3\n");
    assert_refused(read("a", &zipped[..zipped.len() - 5]), "cannot expand the gzip file");
    assert_refused(read("a", b"\xff\xfea\0\n\0\0\xd8"), "starts as UTF-16LE");
    assert_refused(read("a", b"a\n1\n\0\0\0"), "this is not text");
    assert_refused(read("a", ""), "there is no header");
}
