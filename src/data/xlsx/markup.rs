//! What calamine does not tell of a workbook's XML: hidden rows, the cells that a formula fills, and whether formulas
//! were calculated.

use std::error::Error;
use std::io::{BufRead, BufReader};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use rustc_hash::FxHashMap;

use super::Archive;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub(super) struct Package<'a> {
    archive: Archive<'a>,
    /// Each sheet's part, by the sheet's name.
    sheets: FxHashMap<String, String>,
    /// The writer left the formulas to be calculated on opening or by hand, as those do that cannot calculate.
    pub awaits_calculation: bool,
}

impl<'a> Package<'a> {
    pub fn open(mut archive: Archive<'a>) -> Result<Self> {
        let mut workbook = String::new();
        each_element(&mut archive, "_rels/.rels", |element| {
            if attribute(element, "Type")?.ends_with("/officeDocument") {
                workbook = attribute(element, "Target")?;
            }
            Ok(())
        })?;
        let (folder, name) = workbook.split_at(workbook.rfind('/').map_or(0, |at| at + 1));
        let mut parts = FxHashMap::default();
        each_element(&mut archive, &format!("{folder}_rels/{name}.rels"), |element| {
            let target = attribute(element, "Target")?;
            let part = if target.starts_with('/') { target } else { format!("{folder}{target}") };
            parts.insert(attribute(element, "Id")?, part);
            Ok(())
        })?;
        let (mut sheets, mut awaits_calculation) = (FxHashMap::default(), false);
        each_element(&mut archive, &workbook, |element| {
            match element.local_name().as_ref() {
                "sheet" => {
                    let part = parts.get(&attribute(element, "id")?).cloned().unwrap_or_default();
                    sheets.entry(attribute(element, "name")?).or_insert(part);
                }
                "calcPr" => {
                    let is_skipped = matches!(&*attribute(element, "calcOnSave")?, "0" | "false");
                    awaits_calculation =
                        is_set(element, "fullCalcOnLoad")? || is_skipped && attribute(element, "calcMode")? == "manual";
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(Self { archive, sheets, awaits_calculation })
    }

    pub fn cells(&mut self, sheet: &str) -> Result<Cells<'_>> {
        let part = self.sheets.get(sheet).ok_or("a sheet is not listed")?;
        Ok(Cells { xml: open_part(&mut self.archive, part)?, buffer: Vec::new(), is_hidden: false })
    }
}

/// A sheet's cells, empty ones included, as calamine gives them.
pub(super) struct Cells<'a> {
    xml: Reader<Box<dyn BufRead + 'a>>,
    buffer: Vec<u8>,
    is_hidden: bool,
}

pub(super) struct Marks {
    /// Its row is.
    pub is_hidden: bool,
    pub has_formula: bool,
    /// The last row and column of an array formula, whose other cells hold only values.
    pub fills_to: Option<(u32, u32)>,
}

impl Cells<'_> {
    pub fn next_marks(&mut self) -> Result<Marks> {
        let (mut has_formula, mut fills_to) = (false, None);
        loop {
            self.buffer.clear();
            match self.xml.read_event_into(&mut self.buffer)? {
                Event::Start(element) => match element.local_name().as_ref() {
                    "row" => self.is_hidden = is_set(&element, "hidden")?,
                    "c" => (has_formula, fills_to) = (false, None),
                    "f" => {
                        has_formula = true;
                        if matches!(&*attribute(&element, "t")?, "array" | "dataTable") {
                            fills_to = attribute(&element, "ref")?.rsplit(':').next().and_then(position);
                        }
                    }
                    _ => {}
                },
                Event::End(element) if element.local_name().as_ref() == "c" => {
                    return Ok(Marks { is_hidden: self.is_hidden, has_formula, fills_to });
                }
                Event::Eof => return Err("a sheet ends too early".into()),
                _ => {}
            }
        }
    }
}

/// The row and column of `B3`, from 0.
fn position(name: &str) -> Option<(u32, u32)> {
    let (letters, digits) = name.split_at(name.find(|c: char| !c.is_ascii_uppercase()).filter(|&at| at <= 3)?);
    let column = letters.bytes().fold(0, |column, letter| 26 * column + u32::from(letter - b'A') + 1);
    Some((digits.parse::<u32>().ok()?.checked_sub(1)?, column.checked_sub(1)?))
}

/// Some writers spell a part's name in another letter case, or with backslashes.
fn open_part<'a>(archive: &'a mut Archive, name: &str) -> Result<Reader<Box<dyn BufRead + 'a>>> {
    let name = name.trim_start_matches('/');
    let is_alike = |other: &str| other.replace('\\', "/").trim_start_matches('/').eq_ignore_ascii_case(name);
    let loosely =
        || (0..archive.len()).find(|&at| archive.name_for_index(at).is_some_and(|it| it.is_ok_and(|it| is_alike(&it))));
    let at = archive.index_for_name(name).or_else(loosely).ok_or("one of its parts is missing")?;
    let mut xml = Reader::from_reader(Box::new(BufReader::new(archive.by_index(at)?)) as Box<dyn BufRead>);
    let config = xml.config_mut();
    (config.expand_empty_elements, config.check_end_names) = (true, false);
    Ok(xml)
}

fn each_element(archive: &mut Archive, part: &str, mut visit: impl FnMut(&BytesStart) -> Result<()>) -> Result<()> {
    let (mut xml, mut buffer) = (open_part(archive, part)?, Vec::new());
    loop {
        buffer.clear();
        match xml.read_event_into(&mut buffer)? {
            Event::Start(element) => visit(&element)?,
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}

/// Empty if it is absent.
fn attribute(element: &BytesStart, name: &str) -> Result<String> {
    for attribute in element.attributes().with_checks(false) {
        let attribute = attribute?;
        if attribute.key.local_name().as_ref() == name {
            return Ok(attribute.normalized_value(XmlVersion::Implicit1_0)?.into_owned());
        }
    }
    Ok(String::new())
}

fn is_set(element: &BytesStart, name: &str) -> Result<bool> {
    Ok(matches!(&*attribute(element, name)?, "1" | "true"))
}
