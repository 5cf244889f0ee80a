//! Changes to tables that were read before.

use std::sync::Arc;

use super::header::{by_title_or_name, match_titles};
use super::link::{Linker, Places, combination};
use super::memory::{self, Given};
use super::origin::{Field, Fields, Origin, quoted};
use super::spelling::Headings;
use super::{Column, ColumnKind, ColumnSchema, Table, TableSchema};
use crate::error::Result;
use crate::suggest::nearest;

/// The next table stays as it is. Its references follow their keys.
pub(super) fn keep(linker: &mut Linker) -> Result<()> {
    let mut table = with_current_keys(linker)?;
    for at in (0..table.columns.len()).filter(|&at| !linker.schema().columns[at].is_key) {
        follow(&mut table, at, &[], linker)?;
    }
    linker.push(table);
    Ok(())
}

/// All of the next table's columns replace it, unless they are some rows of a table with several keys. Fewer are laid
/// over it: by its keys if they are among them, or else row by row.
pub(super) fn change(given: &[(String, Given)], linker: &mut Linker) -> Result<()> {
    let schema = linker.schema();
    let titles: Vec<&str> = given.iter().map(|(title, _)| title.as_str()).collect();
    let as_given = by_title_or_name(&titles, schema);
    let headings = Headings::new(&as_given);
    if match_titles(&titles, &headings).is_ok() {
        return change_all_columns(memory::read(given, schema)?, linker);
    }

    let chosen = given_columns(&titles, &headings)?;
    let part = only(&as_given, &chosen);
    let (fields, mut table) = (memory::read(given, &part)?, with_current_keys(linker)?);
    let rows = match schema.keys().find(|at| chosen.binary_search(at).is_err()) {
        Some(lacking) if part.keys().count() > 0 => {
            let cause = format!("the key `{}` is needed too, to tell which rows change", schema.columns[lacking].name);
            return Err(fields.origin.error(None, None, cause));
        }
        None if part.keys().count() > 0 => {
            named_rows(&mut table, &fields, &chosen, linker).map_err(|error| error.with_note(WHOLE))?
        }
        _ if fields.spots.len() == table.rows => fields.spots.clone(),
        _ => {
            let cause = format!("its length is {}, but the table has {} rows", fields.spots.len(), table.rows);
            return Err(fields.origin.error(None, Some(titles[0]), cause).with_note(WHOLE));
        }
    };
    lay_over(table, fields, &chosen, &rows, linker)
}

/// Where fewer rows could mean either a change or a smaller table, a warning says which was taken.
fn change_all_columns(fields: Fields, linker: &mut Linker) -> Result<()> {
    let (schema, origin) = (linker.schema(), fields.origin);
    let is_fewer = schema.keys().count() > 1 && (1..linker.kept().rows).contains(&fields.spots.len());
    let Some(Ok(mut table)) = is_fewer.then(|| with_current_keys(linker)) else { return linker.add(fields) };
    let all: Vec<usize> = (0..schema.columns.len()).collect();
    let Ok(rows) = named_rows(&mut table, &fields, &all, linker) else {
        let cause = format!("the update has new keys, so its {} rows replaced all {}", fields.spots.len(), table.rows);
        linker.add(fields)?;
        linker.last().warn(origin.message(None, None, cause));
        return Ok(());
    };
    if could_be_whole(&table, &rows, schema) {
        let cause = "the update changed the rows that it names and kept the others; to remove rows, give a file";
        table.warn(origin.message(None, None, cause));
    }
    lay_over(table, fields, &all, &rows, linker)
}

/// The kept table, with keys that refer to the other tables as they are now.
fn with_current_keys(linker: &Linker) -> Result<Table> {
    let (schema, mut table) = (linker.schema(), linker.kept().clone());
    let mut has_moved = false;
    for at in schema.keys() {
        has_moved |= follow(&mut table, at, &[], linker)?;
    }
    if has_moved {
        linker.index(&mut table, Places { origin: Origin::Memory { table: &schema.name }, spots: None })?;
    }
    Ok(table)
}

/// Points a reference column at its target's new keys, if it has any, except in the rows that are about to be `changed`.
fn follow(table: &mut Table, at: usize, changed: &[usize], linker: &Linker) -> Result<bool> {
    let schema = linker.schema();
    let ColumnKind::Reference(target) = schema.columns[at].kind else { return Ok(false) };
    let (old, new) = (table.domain(at).clone(), linker.keys_of(target, table).clone());
    if Arc::ptr_eq(&old, &new) {
        return Ok(false);
    }
    let mut stays = vec![true; table.rows];
    changed.iter().for_each(|&row| stays[row] = false);
    // Each label is looked up once, for the first row that has it.
    let (mut slots, mut labels, mut first_rows) = (vec![None; old.len()], Vec::new(), Vec::new());
    for row in (0..table.rows).filter(|&row| stays[row]) {
        let position = table.position_in_row(at, row);
        slots[position].get_or_insert_with(|| {
            labels.push(&old.labels[position]);
            first_rows.push(row);
            labels.len() - 1
        });
    }
    let places = Places { origin: Origin::Memory { table: &schema.name }, spots: Some(&first_rows) };
    let positions = places.find(&labels, &new, linker.name(target), &schema.columns[at], table)?;
    for value in &mut table.columns[at].values {
        *value = slots[*value as usize].map_or(0, |slot| positions[slot]) as f64;
    }
    table.domains[at] = Some(new);
    Ok(true)
}

/// The rows that the keys among `fields` name. Those are the `chosen` columns of the table.
fn named_rows(table: &mut Table, fields: &Fields, chosen: &[usize], linker: &Linker) -> Result<Vec<usize>> {
    let (schema, places) = (linker.schema(), Places::of(fields));
    let mut keys = Vec::new();
    for (field, &at) in fields.columns.iter().zip(chosen) {
        let column = &schema.columns[at];
        let (true, Field::Labels(labels)) = (column.is_key, field) else { continue };
        let owner = if let ColumnKind::Reference(target) = column.kind { linker.name(target) } else { &schema.name };
        keys.push(places.find(labels, &table.domain(at).clone(), owner, column, table)?);
    }
    let (mut is_taken, mut positions) = (vec![false; table.rows], Vec::new());
    let row_of = |given: usize| {
        positions.clear();
        positions.extend(keys.iter().map(|key| key[given]));
        let named = || combination(table, schema, &positions);
        match table.row_with_keys(&positions) {
            None => Err(places.error(given, None, format!("no row has {}", named()))),
            Some(row) if std::mem::replace(&mut is_taken[row], true) => {
                Err(places.error(given, None, format!("{} is given twice", named())))
            }
            Some(row) => Ok(row),
        }
    };
    (0..fields.spots.len()).map(row_of).collect()
}

/// Whether `rows` might be meant as all that is left: the table has gaps anyway, or they would leave none.
fn could_be_whole(table: &Table, rows: &[usize], schema: &TableSchema) -> bool {
    let labels_left = |at: usize| {
        let mut is_left = vec![schema.columns[at].kind != ColumnKind::Key; table.domain(at).len()];
        rows.iter().for_each(|&row| is_left[table.position_in_row(at, row)] = true);
        is_left.iter().filter(|&&is_left| is_left).count()
    };
    table.grid.as_ref().is_some_and(|grid| grid.combinations() > table.rows as u128)
        || schema.keys().map(labels_left).product::<usize>() == rows.len()
}

/// Writes `fields`, which are the `chosen` columns in rising order, into `rows`.
fn lay_over(mut table: Table, fields: Fields, chosen: &[usize], rows: &[usize], linker: &mut Linker) -> Result<()> {
    let (schema, places) = (linker.schema(), Places::of(&fields));
    for (at, column) in schema.columns.iter().enumerate().filter(|(_, column)| !column.is_key) {
        let field = chosen.binary_search(&at).ok().map(|given| &fields.columns[given]);
        follow(&mut table, at, if field.is_some() { rows } else { &[] }, linker)?;
        let new = match (field, column.kind) {
            (Some(Field::Numbers(numbers)), _) => numbers,
            (Some(Field::Labels(labels)), ColumnKind::Reference(target)) => {
                let keys = table.domain(at).clone();
                &Column::of_positions(&places.find(labels, &keys, linker.name(target), column, &mut table)?)
            }
            _ => continue,
        };
        let old = &mut table.columns[at];
        if new.width != old.width {
            let cause = format!("the vector has {} columns, but {} were given", old.width, new.width);
            return Err(fields.origin.error(None, Some(&column.name), cause));
        }
        for (&row, numbers) in rows.iter().zip(new.values.chunks(new.width)) {
            old.values[row * new.width..][..new.width].copy_from_slice(numbers);
        }
    }
    linker.push(table);
    Ok(())
}

const WHOLE: &str = "to add or remove rows, give all of the table's columns";

fn only(schema: &TableSchema, columns: &[usize]) -> TableSchema {
    TableSchema::new(&schema.name, columns.iter().map(|&at| schema.columns[at].clone()).collect())
}

/// The declared columns that `titles` name. A title that names none is an error, since it would change nothing.
fn given_columns(titles: &[&str], headings: &Headings) -> Result<Vec<usize>> {
    let schema = headings.schema;
    let rest = schema.columns.iter().position(|column| column.kind == ColumnKind::Rest);
    let mut chosen = Vec::new();
    for title in titles {
        let spelled = headings.spelled_by(title);
        let found = spelled.iter().find(|&&at| schema.columns[at].heading() == *title).or(spelled.first());
        chosen.push(found.copied().or(rest).ok_or_else(|| {
            let names = || schema.columns.iter().map(ColumnSchema::heading);
            let cause = format!("the model declares no column {}", quoted(title));
            Origin::Memory { table: &schema.name }.error(None, None, cause).with_note(match nearest(title, names()) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("its columns are {}", names().collect::<Vec<_>>().join(", ")),
            })
        })?);
    }
    chosen.sort_unstable();
    chosen.dedup();
    Ok(chosen)
}
