use std::io::{Cursor, Write};

use rand::Rng;
use rand_chacha::ChaCha8Rng;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::{assert_refused, mutated, read, rows, schemas};
use crate::Data;

/// The formats of the styles from 2 on.
const FORMATS: [&str; 12] = [
    "hh:mm",
    "[h]:mm",
    "hh:mm:ss.000",
    "yyyy-mm-ddThh:00",
    "[$-F400]h:mm:ss\\ AM/PM",
    "0.0 kg",
    "0 days",
    "#,##0.00 MWh;[Red]-0",
    "CHF 0.00",
    "General kg",
    "0.0 [h]",
    "0.00E+00 m/s",
];

/// The XML parts of a workbook. Each sheet is a name, which `~` hides, and its cells, as `A1=value` between spaces.
/// `@2:0.5` is 0.5 in style 2, `<...>` is a cell's XML with `_` for spaces, and `hide` or `show` starts a row.
fn parts(sheets: &[(&str, &str)]) -> Vec<(String, Vec<u8>)> {
    const KINDS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link =
        |id: &str, kind: &str, to: &str| format!(r#"<Relationship Id="{id}" Type="{KINDS}/{kind}" Target="{to}"/>"#);
    let cell = |cell: &str| match cell.split_once('=').unwrap_or((cell, "")) {
        ("hide", _) => r#"</row><row hidden="1">"#.to_owned(),
        ("show", _) => r#"</row><row hidden="false">"#.to_owned(),
        (at, xml) if xml.starts_with('<') => format!(r#"<c r="{at}">{}</c>"#, xml.replace('_', " ")),
        (at, text) if text.starts_with('\'') => format!(r#"<c r="{at}" t="str"><f>A1</f><v>{}</v></c>"#, &text[1..]),
        (at, "TRUE") => format!(r#"<c r="{at}" t="b"><v>1</v></c>"#),
        (at, "#N/A") => format!(r#"<c r="{at}" t="e"><v>#N/A</v></c>"#),
        (at, "DATE") => format!(r#"<c r="{at}" s="1"><v>45413</v></c>"#),
        (at, date) if date.starts_with('@') => {
            let (style, days) = date[1..].split_once(':').unwrap_or(("1", &date[1..]));
            format!(r#"<c r="{at}" s="{style}"><v>{days}</v></c>"#)
        }
        (at, "SHARED") => format!(r#"<c r="{at}" t="s"><v>0</v></c>"#),
        (at, number) if number.parse::<f64>().is_ok() => format!(r#"<c r="{at}"><f>1+1</f><v>{number}</v></c>"#),
        (at, text) => format!(r#"<c r="{at}" t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let (mut parts, mut listed, mut links) = (Vec::new(), String::new(), String::new());
    for (at, (name, cells)) in sheets.iter().enumerate() {
        let (file, cells) =
            (format!("worksheets/sheet{at}.xml"), cells.split_whitespace().map(cell).collect::<String>());
        let (name, state) = name.strip_prefix('~').map_or((*name, "visible"), |name| (name, "hidden"));
        listed += &format!(r#"<sheet name="{name}" state="{state}" sheetId="{at}" r:id="s{at}"/>"#);
        links += &link(&format!("s{at}"), "worksheet", &file);
        parts.push((format!("xl/{file}"), format!("<worksheet><sheetData><row>{cells}</row></sheetData></worksheet>")));
    }
    let each =
        |xml: fn(usize, &str) -> String| (200..).zip(FORMATS).map(|(id, code)| xml(id, code)).collect::<String>();
    let codes = each(|id, code| format!(r#"<numFmt numFmtId="{id}" formatCode="{code}"/>"#));
    let styles = r#"<xf/><xf numFmtId="14"/>"#.to_owned() + &each(|id, _| format!(r#"<xf numFmtId="{id}"/>"#));
    let others = [
        ("_rels/.rels", format!("<Relationships>{}</Relationships>", link("w", "officeDocument", "xl/workbook.xml"))),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{KINDS}"><sheets>{listed}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{links}</Relationships>")),
        ("xl/sharedStrings.xml", r#"<sst uniqueCount="1"><si><t>Zoë, "Z"</t></si></sst>"#.into()),
        ("xl/styles.xml", format!("<styleSheet><numFmts>{codes}</numFmts><cellXfs>{styles}</cellXfs></styleSheet>")),
    ];
    parts.extend(others.map(|(name, xml)| (name.to_owned(), xml)));
    parts.into_iter().map(|(name, xml)| (name, xml.into_bytes())).collect()
}

fn zipped(parts: Vec<(String, Vec<u8>)>) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in parts {
        archive.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        archive.write_all(&bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn book(sheets: &[(&str, &str)]) -> Vec<u8> {
    zipped(parts(sheets))
}

const FLEET: &str = "A1=Fleet B3=ID C3=label D3=x0 B4=SHARED C4=TRUE D4=1.234 B6=DATE C6=0 D6=-2e-3 F6=note";

pub(super) fn sample() -> Vec<u8> {
    book(&[("Sheet1", FLEET)])
}

pub(super) fn with_damaged_part(random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut parts = parts(&[("Sheet1", FLEET)]);
    let at = random.random_range(0..2 * parts.len()).saturating_sub(parts.len());
    parts[at].1 = mutated(&parts[at].1, &["9", "99999999999", "ZZZZZZZZ", "-", "1e300", "<", "\"", "&"], random);
    zipped(parts)
}

#[test]
fn a_sheet_meets_the_rules_of_a_text_file() {
    let (keys, rows) = read("key id, label, x[]", sample()).unwrap();
    assert_eq!(keys, ["Zoë, \"Z\"", "2024-05-01"]);
    assert_eq!(rows, [[1.0, 1.234], [0.0, -0.002]]);
}

#[test]
fn the_sheet_is_the_table_s_own_or_the_only_one() {
    assert_eq!(rows("a", book(&[("Notes", "A1=a A2=1"), ("T", "A1=a A2=2")])), [[2.0]]);
    assert_eq!(rows("a", book(&[("Empty", ""), ("Data", "A1=a A2=3")])), [[3.0]]);
    assert!(read("a", book(&[("Notes", "A1=about"), ("May", "A1=a A2=1"), ("More", "A1=b A2=2")])).is_ok());
    assert_refused(read("a", book(&[("May", "A1=a A2=1"), ("June", "A1=a A2=2")])), "sheet `May` or `June`");
}

#[test]
fn a_bad_cell_is_named_by_sheet_row_and_column() {
    let with = |cell: &str| read("a, b", book(&[("S", &format!("A2=a B2=b {cell} B5=1"))]));
    assert_refused(with(""), "t.csv, sheet `S`, row 5, column `a`: the cell is empty");
    assert_refused(with("A5=#N/A"), "`#N/A` is a missing value");
    assert_refused(with("A5=DATE"), "`2024-05-01` is not a number");
    assert_refused(read("a", b"\xd0\xcf\x11\xe0 an old workbook"), "save it as .xlsx");
}

#[test]
fn counts_and_places_in_a_workbook_are_not_trusted() {
    for cell in ["ZZZZZZZZZZ2=1", "A99999999999=1", "A1048577=1"] {
        assert_refused(read("a", book(&[("S", &format!("A1=a {cell}"))])), "cannot read this as an .xlsx workbook");
    }
    let mut parts = parts(&[("S", "A1=a A2=1")]);
    parts[4].1 = br#"<sst uniqueCount="99999999999999"><si><t>a</t></si></sst>"#.into();
    assert_eq!(rows("a", zipped(parts)), [[1.0]]);
}

#[test]
fn a_time_is_the_second_that_the_sheet_shows() {
    let cells = "A1=When A2=@45413.01041663 A3=@45413.5000029 A4=@45413.999999999 A5=@45443.99999996";
    let (keys, _) = read("key time = \"When\"", book(&[("S", cells)])).unwrap();
    assert_eq!(keys, ["2024-05-01 00:15:00", "2024-05-01 12:00:00.251", "2024-05-02", "2024-06-01"]);
}

/// A sheet in a workbook that has this element too.
fn book_with(element: &str, cells: &str) -> Vec<u8> {
    let mut parts = parts(&[("S", cells)]);
    let workbook = String::from_utf8_lossy(&parts[2].1).replace("</workbook>", &format!("{element}</workbook>"));
    parts[2].1 = workbook.into();
    zipped(parts)
}

/// The keys that a column of these cells gives.
fn keys(cells: &str) -> Vec<String> {
    let cells: String = cells.split(' ').zip(2..).map(|(cell, row)| format!(" A{row}={cell}")).collect();
    read("key id", book(&[("S", &format!("A1=id{cells}"))])).unwrap().0
}

fn warnings(columns: &str, bytes: Vec<u8>) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.xlsx"), bytes).unwrap();
    Data::new().load(&schemas(&format!("table t({columns})")), Some(folder.path())).unwrap().remove(0).warnings
}

#[test]
fn a_formula_that_was_never_calculated_is_refused() {
    let fresh = |cells: &str| book_with(r#"<calcPr fullCalcOnLoad="1"/>"#, cells);
    assert_refused(read("a", fresh("AB1=a AB2=5 AB3=0")), "row 3, column `a`: the formula in AB3 was never calculated");
    for empty in ["<f>1</f>", "<f>1</f><v/>", r#"<f_t="shared"_si="0"/><v></v>"#] {
        for columns in ["a", "key a", "x[*]"] {
            assert_refused(read(columns, book(&[("S", &format!("A1=a A2=1 A3={empty}"))])), "formula in A3 was never");
        }
    }
    let manual = book_with(r#"<calcPr calcMode="manual" calcOnSave="0"/>"#, "A1=a A2=0");
    assert_refused(read("a", manual), "formula in A2 was never");
    let array = r#"A1=a B1=b A2=<f_t="array"_ref="A2:B2">1</f><v>0</v> B2=<v>0</v>"#;
    assert_refused(read("b", fresh(array)), "formula in B2 was never");
    assert_refused(read("x[]", fresh("A1=x0 B1=0 A2=1 B2=2")), "formula in B1 was never");
    assert_refused(read("a, b", fresh("A1=a B1=0 A2=1 B2=2")), "formula in B1 was never");

    // A calculated 0, a plain 0, a value that the writer was given, and formulas that are not read.
    assert_eq!(rows("a", book_with("<calcPr/>", "A1=a A2=0")), [[0.0]]);
    assert_eq!(rows("a", fresh("A1=0 A2=a B2=b A3=<v>0</v> B3=0 A4=7 A5='")), [[0.0], [7.0]]);
}

#[test]
fn a_true_number_is_not_guessed_at() {
    assert_eq!(rows("a", book(&[("S", "A1=a A2=1.125 A3='1.234,5 A4='1.125")])), [[1.125], [1234.5], [1125.0]]);
    assert_eq!(rows("a", book(&[("S", "A1=a A2=1.125 A3=0.5 A4='2,5 A5='1,125")])), [[1.125], [0.5], [2.5], [1.125]]);
    let guessed = warnings("a", book(&[("S", "A1=a A2=0.5 A3='25.000")]));
    assert!(guessed[0].contains("row 3, column `a`: `25.000` is a text"), "{guessed:?}");
    assert!(warnings("a", book(&[("S", "A1=a A2='0.5 A3='25.000")])).is_empty());
    assert!(warnings("a", book(&[("S", "A1=a A2=1.125")])).is_empty());
}

#[test]
fn a_unit_in_a_format_makes_no_date() {
    for style in 7..FORMATS.len() + 2 {
        assert_eq!(rows("a", book(&[("S", &format!("A1=a A2=@{style}:12.5"))])), [[12.5]], "{}", FORMATS[style - 2]);
    }
    for style in 1..7 {
        assert_refused(read("a", book(&[("S", &format!("A1=a A2=@{style}:0.5"))])), "`12:00:00` is not a number");
    }
}

#[test]
fn a_clock_runs_past_midnight() {
    assert_eq!(keys("@2:0.9583333333333334 @2:1 @6:1.0416666666666667"), ["23:00:00", "24:00:00", "25:00:00"]);
    assert_eq!(keys("@2:0.99999999 @3:400.5 @3:-0.0625"), ["24:00:00", "9612:00:00", "-01:30:00"]);
    assert_eq!(keys("@2:45413.5 @1 @5:45413.25"), ["2024-05-01 12:00:00", "1900-01-01", "2024-05-01 06:00:00"]);
    let mac = book_with(r#"<workbookPr date1904="1"/>"#, "A1=id A2=@43951.5");
    assert_eq!(read("key id", mac).unwrap().0, ["2024-05-01 12:00:00"]);
}

#[test]
fn drift_is_rounded_away_and_fractions_of_a_second_stay() {
    let year = (0..35_040).fold(45_292.0, |time, _| time + 1.0 / 96.0);
    assert_eq!(keys(&format!("@{year} @45413.020833")), ["2024-12-31", "2024-05-01 00:30:00"]);
    let at = |style: u32, seconds: f64| format!("@{style}:{}", seconds / 86_400.0);
    assert_eq!(keys("@2:0.02083 @2:0.0208449"), ["00:30:00", "00:30:01"]);
    assert_eq!(keys(&at(4, 899.997)), ["00:14:59.997"]);
    assert_eq!(keys(&[at(2, 60.0), at(2, 60.002)].join(" ")), ["00:01:00", "00:01:00.002"]);
    assert_eq!(keys(&[at(2, 1.02), at(2, 7.6)].join(" ")), ["00:00:01.020", "00:00:07.600"]);
}

#[test]
fn what_is_hidden_is_not_read_silently() {
    let both = book(&[("Now", "A1=a A2=1"), ("~t", "A1=a A2=2")]);
    assert_refused(read("a", both), "could be on sheet `Now` or the hidden sheet `t`");
    assert_eq!(rows("a", book(&[("~t_", "A1=a A2=2"), ("T", "A1=a A2=1")])), [[1.0]]);
    assert_refused(read("a", book(&[("t_", "A1=a A2=2"), ("T", "A1=a A2=1")])), "sheet `t_` or `T`");
    let only = warnings("a", book(&[("Notes", "A1=about"), ("~t", "A1=a A2=2")]));
    assert!(only[0].contains("sheet `t`: this sheet is hidden"), "{only:?}");

    let filtered = book(&[("S", "hide A1=note show A2=a A3=1 hide A4=2 B4=2 hide A5=3 show A6=4")]);
    assert_eq!(rows("a", &filtered), [[1.0], [2.0], [3.0], [4.0]]);
    assert!(warnings("a", filtered)[0].contains("2 rows, from row 4 on, are hidden by a filter"));
    assert!(warnings("a", book(&[("S", "hide A1=note show A2=a A3=1")])).is_empty());
}
