//! Excel workbooks. A table's sheet is spelled out as CSV, so that it meets the same rules as a text file.

mod clock;
mod markup;
mod sheet;

use std::fmt::Display;
use std::io::{self, Cursor, Read};
use std::path::Path;

use calamine::{Reader, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use super::TableSchema;
use super::delimited::{self, guessed_point, has_header};
use super::link::Linker;
use super::origin::quoted;
use super::spelling::alike;
use super::text::{MAX_EXPANDED_BYTES, expands_too_far, file_error};
use crate::error::{Error, Result};
use markup::Package;
use sheet::Sheet;

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

/// A zip archive, or the container of `.xls` and of workbooks with a password, which get an error of their own.
pub(super) fn recognises(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

fn unreadable(path: &Path, cause: impl Display) -> Error {
    file_error(path, format!("cannot read this as an .xlsx workbook: {cause}"))
        .with_note("save it as .xlsx with no password, or as CSV")
}

pub(super) fn read(path: &Path, bytes: &[u8], schema: &TableSchema, linker: &mut Linker) -> Result<()> {
    let (sheet, is_hidden) = Book::open(path, bytes)?.sheet_of(schema)?;
    let origin = sheet.origin(path);
    let fields = delimited::read(&sheet.text, origin, schema)?;
    let hidden_rows = fields.spots.first().and_then(|&first| sheet.hidden_from(origin.row(first)));
    linker.add(fields)?;
    let hidden_sheet = is_hidden.then(|| "this sheet is hidden, and was read since it has the table's name".to_owned());
    for cause in hidden_sheet.into_iter().chain(hidden_rows) {
        linker.last().warn(origin.message(None, None, cause));
    }
    if let Some(warning) = guessed_point(&sheet.text, origin, schema)? {
        linker.last().warn(warning);
    }
    Ok(())
}

struct Book<'a> {
    path: &'a Path,
    values: Xlsx<Cursor<&'a [u8]>>,
    package: Package<'a>,
}

impl<'a> Book<'a> {
    fn open(path: &'a Path, bytes: &'a [u8]) -> Result<Self> {
        let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(|cause| unreadable(path, cause))?;
        check_expansion(path, &mut archive)?;
        let values = Xlsx::new(Cursor::new(bytes)).map_err(|cause| unreadable(path, cause))?;
        Ok(Self { path, values, package: Package::open(archive).map_err(|cause| unreadable(path, cause))? })
    }

    /// The sheet named as the table, or else the only visible one that has its columns, and whether it is hidden. If
    /// there is neither, it is the first with any cells, whose reader will say what it lacks.
    fn sheet_of(&mut self, schema: &TableSchema) -> Result<(Sheet, bool)> {
        let (path, table) = (self.path, &schema.name);
        let either = |first: &str, second: String| {
            file_error(path, format!("the table `{table}` could be on sheet {} or {second}", quoted(first)))
        };
        let sheets = self.values.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let (visible, hidden): (Vec<_>, Vec<_>) = sheets.cloned().partition(|it| it.visible == SheetVisible::Visible);
        let named: Vec<_> = visible.iter().filter(|sheet| alike(&sheet.name, table)).collect();
        match (named.iter().find(|sheet| sheet.name == *table), &named[..]) {
            (Some(sheet), _) | (None, [sheet]) => return Ok((self.spell_out(&sheet.name)?, false)),
            (None, [first, second, ..]) => {
                return Err(either(&first.name, quoted(&second.name)).with_note(format!("name its sheet `{table}`")));
            }
            (None, []) => {}
        }
        let (mut found, mut first_filled) = (None::<Sheet>, None);
        for listed in visible {
            let sheet = self.spell_out(&listed.name)?;
            match &found {
                _ if sheet.text.is_empty() => {}
                _ if !has_header(&sheet.text, sheet.origin(path), schema) => {
                    first_filled.get_or_insert(sheet);
                }
                None => found = Some(sheet),
                Some(first) => {
                    return Err(either(&first.name, quoted(&sheet.name)).with_note(format!("name its sheet `{table}`")));
                }
            }
        }
        match (found, hidden.iter().find(|sheet| alike(&sheet.name, table))) {
            (Some(found), Some(hidden)) => {
                Err(either(&found.name, format!("the hidden sheet {}", quoted(&hidden.name)))
                    .with_note("remove or rename the hidden sheet, or show it if it is the one"))
            }
            (None, Some(hidden)) => Ok((self.spell_out(&hidden.name)?, true)),
            (found, None) => match found.or(first_filled) {
                Some(sheet) => Ok((sheet, false)),
                None => Err(file_error(path, "the workbook's visible sheets are empty")),
            },
        }
    }
}

/// Expands every part once and drops it, since the sizes that an archive states may be false.
fn check_expansion(path: &Path, archive: &mut Archive) -> Result<()> {
    let mut left = MAX_EXPANDED_BYTES;
    for at in 0..archive.len() {
        let part = archive.by_index(at).map_err(|cause| unreadable(path, cause))?;
        let size = io::copy(&mut part.take(left + 1), &mut io::sink()).map_err(|cause| unreadable(path, cause))?;
        left = left.checked_sub(size).ok_or_else(|| expands_too_far(path))?;
    }
    Ok(())
}
