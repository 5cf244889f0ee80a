//! Finds a table's file, and picks the reader by its content.

use std::fs;
use std::path::{Path, PathBuf};

use super::link::Linker;
use super::origin::{Field, Fields, Origin, quoted};
use super::text::{Decoded, decode, file_error, read_bytes};
use super::{TableSchema, delimited, libsvm, xlsx};
use crate::error::{Error, ErrorKind, Result};
use crate::suggest::nearest;

const EXTENSIONS: [&str; 6] = ["csv", "tsv", "txt", "xlsx", "libsvm", "svm"];

/// `NAME.csv`, or else the one other table file of that name, in any letter case.
pub(crate) fn find(folder: Option<&Path>, table: &str) -> Result<PathBuf> {
    let Some(folder) = folder else {
        let error = Error::new(ErrorKind::Data, format!("no data was given for the table `{table}`"));
        return Err(error.with_note(format!("give its columns, its file, or a directory that holds {table}.csv")));
    };
    let usual = folder.join(format!("{table}.csv"));
    if usual.exists() {
        return Ok(usual);
    }
    let listed = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    let entries = fs::read_dir(listed)
        .map_err(|cause| file_error(listed, format!("cannot look for {table}.csv in this folder: {cause}")))?;
    let mut names: Vec<String> = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort();
    let files: Vec<(&str, String)> = names.iter().filter_map(|name| Some((name.as_str(), table_of(name)?))).collect();
    let wanted = table.to_lowercase();
    let found: Vec<&str> = files.iter().filter(|(_, stem)| *stem == wanted).map(|(name, _)| *name).collect();
    match found[..] {
        [name] => Ok(folder.join(name)),
        [] => {
            let error = file_error(&usual, format!("no such file, and the model needs the table `{table}`"));
            let near = nearest(&wanted, files.iter().map(|(_, stem)| stem.as_str()));
            Err(match files.iter().find(|(_, stem)| Some(stem.as_str()) == near) {
                Some((name, _)) => {
                    error.with_note(format!("did you mean {name}? Rename it, or name it as the table's file"))
                }
                None => error.with_note("put it there, or name the table's file or the folder that holds it"),
            })
        }
        _ => Err(file_error(listed, format!("the table `{table}` could be any of {}", found.join(", ")))
            .with_note("keep one of them, or name the table's file")),
    }
}

/// The table that a file of this name would hold, in lower case.
fn table_of(file_name: &str) -> Option<String> {
    let name = file_name.to_lowercase();
    let (stem, extension) = name.strip_suffix(".gz").unwrap_or(&name).rsplit_once('.')?;
    EXTENSIONS.contains(&extension).then(|| stem.to_owned())
}

pub(super) fn read(path: &Path, schema: &TableSchema, linker: &mut Linker) -> Result<()> {
    let bytes = read_bytes(path)?;
    if xlsx::recognises(&bytes) {
        return xlsx::read(path, &bytes, schema, linker);
    }
    let Decoded { text, guessed } = decode(path, bytes)?;
    let origin = Origin::Text { path, text: &text };
    let read = if libsvm::recognises(&text) { libsvm::read } else { delimited::read };
    let fields = read(&text, origin, schema)?;
    if guessed {
        check_code_page(&fields, schema)?;
    }
    linker.add(fields)
}

/// Cyrillic, Greek or East Asian text, read as Windows-1252, has runs of accented letters that no Western word has.
fn check_code_page(fields: &Fields, schema: &TableSchema) -> Result<()> {
    let garbled = |label: &str| label.split(|c: char| c.is_ascii()).any(|run| run.chars().count() >= 4);
    for (field, column) in fields.columns.iter().zip(&schema.columns) {
        let Field::Labels(labels) = field else { continue };
        if let Some(row) = labels.iter().position(|label| garbled(label)) {
            let cause = format!("{} seems to be in a code page other than Windows-1252", quoted(&labels[row]));
            let error = fields.origin.error(Some(fields.spots[row]), Some(column.heading()), cause);
            return Err(error.with_note("save the file as UTF-8"));
        }
    }
    Ok(())
}
