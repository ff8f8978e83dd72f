//! What every reader returns: the columns of a file, and a source of its rows.

use std::collections::HashMap;

use nearstore::columns::ColumnType;
use nearstore::{Scalar, ShapeKind};

use crate::crs::Crs;
use crate::error::{InputError, Result};
use crate::limits::MAX_COLUMNS;
use crate::names::placeholder;
use crate::row::Row;

/// A source of rows.
pub(crate) trait Rows {
    /// Fills `row` with the next, or returns false if there is none. It may be called again after
    /// an error that is a bad row.
    fn read(&mut self, row: &mut Row) -> Result<bool>;

    /// Whether it has taken a row from its source that it has not given out.
    fn has_row_at_hand(&self) -> bool {
        false
    }

    /// The names of any further columns that rows have brought since the last call. A name may be blank.
    fn take_new_columns(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// What a file says of the meaning of its columns.
#[derive(Debug, Default)]
pub(crate) struct Declared {
    /// Columns that name the rows, such as a data frame's index. They are no coordinates.
    pub(crate) labels: Vec<usize>,
    pub(crate) geometry: Option<DeclaredGeometry>,
}

/// Where a file has its geometry.
#[derive(Debug)]
pub(crate) struct DeclaredGeometry {
    /// One column of geometries, or one for each coordinate.
    pub(crate) columns: Vec<usize>,
    pub(crate) crs: Crs,
    /// That system in full: a name, well-known text or PROJJSON.
    pub(crate) crs_definition: Option<String>,
    /// The kind of shape, if all are of one that is not a point.
    pub(crate) other_shape: Option<ShapeKind>,
    /// Whether the file is a map's layer, whose geometry is the key whatever its other columns are called.
    pub(crate) is_of_layer: bool,
}

/// An open file.
pub(crate) struct Table {
    pub(crate) columns: Vec<String>,
    /// Their types, if the file has any.
    pub(crate) types: Vec<ColumnType>,
    /// The types that the file's lists and structs have, for those who want to keep them. They are untyped above.
    pub(crate) nested_types: Vec<Option<ColumnType>>,
    /// Whether its cells are JSON's values, so that a string is not the text of one.
    pub(crate) is_json: bool,
    /// Whether the file gave those names.
    pub(crate) named: bool,
    /// The scalar of an array, all of whose columns are numbers.
    pub(crate) array: Option<Scalar>,
    /// Whether cells are separated by semicolons, which goes with a decimal comma.
    pub(crate) semicolons: bool,
    pub(crate) declared: Declared,
    pub(crate) rows: Box<dyn Rows>,
}

impl Table {
    /// Blank names are filled in, and repeated ones told apart.
    pub(crate) fn named(names: Vec<String>, rows: impl Rows + 'static) -> Result<Self> {
        check_width(names.len())?;
        Ok(Self { columns: distinct(&names), named: true, ..Self::unnamed(0, rows)? })
    }

    pub(crate) fn unnamed(width: usize, rows: impl Rows + 'static) -> Result<Self> {
        check_width(width)?;
        let columns = (0..width).map(placeholder).collect();
        Ok(Self {
            columns,
            types: Vec::new(),
            nested_types: Vec::new(),
            is_json: false,
            named: false,
            array: None,
            semicolons: false,
            declared: Declared::default(),
            rows: Box::new(rows),
        })
    }

    pub(crate) fn array(width: usize, scalar: Scalar, rows: impl Rows + 'static) -> Result<Self> {
        Ok(Self { array: Some(scalar), ..Self::unnamed(width, rows)? })
    }

    /// As [`Rows::read`]. The table may gain columns by it.
    #[inline]
    pub(crate) fn read(&mut self, row: &mut Row) -> Result<bool> {
        let outcome = self.rows.read(row);
        let new = self.rows.take_new_columns();
        if !new.is_empty() {
            self.columns.extend(new);
            self.columns = distinct(&self.columns);
        }
        outcome
    }
}

/// The second column named `a` becomes `a_2`, and so on.
fn distinct(names: &[String]) -> Vec<String> {
    let mut columns = Vec::new();
    // For each name that is taken, the last number tried after it.
    let mut copies = HashMap::new();
    for (at, name) in names.iter().enumerate() {
        let base = match name.trim() {
            "" => placeholder(at),
            name => name.to_owned(),
        };
        let mut name = base.clone();
        while copies.contains_key(&name) {
            let copy = copies.entry(base.clone()).or_insert(1);
            *copy += 1;
            name = format!("{base}_{copy}");
        }
        copies.insert(name.clone(), 1);
        columns.push(name);
    }
    columns
}

pub(crate) fn check_width(columns: usize) -> Result<()> {
    if columns > MAX_COLUMNS {
        return Err(InputError::new(format!("there are more than {MAX_COLUMNS} columns")));
    }
    Ok(())
}
