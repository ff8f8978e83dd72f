//! Choosing the payload's columns.

use nearstore::columns::{self, ColumnType};

use crate::error::{InputError, Result};
use crate::options::ReadOptions;
use crate::roles::sample::Sample;
use crate::table::Table;

/// The columns that are neither the id nor the key, unless only keys are wanted.
pub(super) fn remaining(
    sample: &Sample<'_>,
    options: &ReadOptions,
    id: Option<usize>,
    key: &[usize],
) -> Vec<usize> {
    if options.only_keys {
        return Vec::new();
    }
    (0..sample.width()).filter(|&at| Some(at) != id && !key.contains(&at)).collect()
}

/// Where one cell of a payload comes from.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PayloadCell {
    /// `None` if the file lacks the column.
    pub(crate) column: Option<usize>,
    /// Whether its column in the store has a type. In any other, a null is an empty cell.
    pub(crate) is_typed: bool,
    /// Whether that is a list or JSON.
    pub(crate) is_nested: bool,
}

impl PayloadCell {
    pub(crate) fn new(column: Option<usize>, column_type: &ColumnType) -> Self {
        Self {
            column,
            is_typed: *column_type != ColumnType::Untyped,
            is_nested: column_type.is_nested(),
        }
    }
}

/// The cells of a payload.
#[derive(Debug, Default)]
pub(super) struct Arrangement {
    pub(super) cells: Vec<PayloadCell>,
    /// The columns that the store must gain, or that it must give a type.
    pub(super) added: Vec<(String, ColumnType)>,
}

/// Matches the columns in `rest` to any store's: by name, or in order if the file has no names.
pub(super) fn arrange(
    sample: &Sample<'_>,
    options: &ReadOptions,
    rest: &[usize],
) -> Result<Arrangement> {
    let own = |&at: &usize| PayloadCell::new(Some(at), &sample.payload_type(at, options));
    let Some(store) = options.store.as_ref().filter(|_| options.joins_store) else {
        return Ok(Arrangement { cells: rest.iter().map(own).collect(), added: Vec::new() });
    };
    let names = &store.payload_columns;
    let mut cells = Vec::from_iter(
        (0..names.len()).map(|place| PayloadCell::new(None, store.column_type(place))),
    );
    let mut added = Vec::new();
    for (nth, &at) in rest.iter().enumerate() {
        let name = sample.name(at);
        let place = match columns::find(name, names) {
            _ if !sample.table.named && nth < names.len() => nth,
            // Of `Name` and `name`, only one can be the store's.
            Ok(place) if sample.named(&names[place]) == Some(at) || !sample.table.named => place,
            Err(problem) if !sample.table.named => {
                return Err(InputError::new(format!(
                    "the file has more than the store can keep: in the store, {problem}"
                )));
            }
            _ => {
                cells.push(own(&at));
                added.push((name.to_owned(), sample.payload_type(at, options)));
                continue;
            }
        };
        cells[place].column = Some(at);
        if *store.column_type(place) == ColumnType::Null
            && sample.payload_type(at, options) != ColumnType::Null
        {
            cells[place].is_nested = sample.payload_type(at, options).is_nested();
            added.push((names[place].clone(), sample.payload_type(at, options)));
        }
    }
    Ok(Arrangement { cells, added })
}

/// Gives a column that only a later row has brought its place among `cells`, whose names are `names`. Returns
/// whether the store must gain it, with that type.
pub(crate) fn admit(
    cells: &mut Vec<PayloadCell>,
    names: &mut Vec<String>,
    table: &Table,
    at: usize,
    column_type: &ColumnType,
) -> bool {
    let name = &table.columns[at];
    let is_free = |&place: &usize| cells[place].column.is_none();
    let known = match table.named {
        true => columns::find(name, names).ok().filter(is_free),
        false => (0..cells.len()).find(is_free),
    };
    match known {
        Some(place) => cells[place].column = Some(at),
        None => {
            cells.push(PayloadCell::new(Some(at), column_type));
            names.push(name.clone());
        }
    }
    known.is_none()
}
