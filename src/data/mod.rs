//! Files and memory to tables.
//!
//! Each reader matches its source's columns to the model's (`header`) and gives `Fields`, whose keys and references
//! are still text. `link` checks those and makes the `Table`.

mod builder;
mod delimited;
mod export;
mod file;
mod grid;
mod header;
mod key_type;
mod keys;
mod libsvm;
mod link;
mod memory;
mod number;
mod origin;
mod records;
mod spelling;
mod table;
#[cfg(test)]
pub(crate) mod tests;
mod text;
mod time;
mod update;
mod xlsx;

pub use builder::Data;
pub(crate) use file::find;
pub(crate) use header::columns_read;
pub(crate) use key_type::KeyType;
pub(crate) use origin::quoted;
pub(crate) use table::{Column, ColumnKind, ColumnSchema, Table, TableSchema};
pub(crate) use text::{read_bytes, read_text};
pub(crate) use time::instant;
