//! What a table's names and first rows say about its columns.

use nearstore::Scalar;
use nearstore::columns::{self, ColumnType};

use crate::error::{InputError, Result};
use crate::geometry::Geometry;
use crate::names::{Axis, marks_index, placeholder};
use crate::number::{append_list, is_number, whole_number};
use crate::options::ReadOptions;
use crate::roles::nesting::nested_type;
use crate::row::{Cell, Row};
use crate::table::{DeclaredGeometry, Table};

/// The most columns that a message names.
const NAMES_LISTED: usize = 12;
/// The cells that settle the length of a column's lists. Each may take thousands of numbers to parse.
const LISTS_MEASURED: usize = 15;

/// How to take a cell that the format says is a string, such as JSON's `"1.5"`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Strings {
    AreText,
    MayBeNumbers,
}

/// A table, with the good rows among its first.
pub(crate) struct Sample<'a> {
    pub(crate) table: &'a Table,
    pub(crate) rows: Vec<&'a Row>,
}

impl Sample<'_> {
    pub(super) fn width(&self) -> usize {
        self.table.columns.len()
    }

    pub(super) fn name(&self, at: usize) -> &str {
        &self.table.columns[at]
    }

    pub(super) fn names(&self, columns: &[usize]) -> Vec<String> {
        columns.iter().map(|&at| self.name(at).to_owned()).collect()
    }

    pub(super) fn column_type(&self, at: usize) -> ColumnType {
        self.table.types.get(at).cloned().unwrap_or_default()
    }

    /// The type that a column has in a payload.
    pub(super) fn payload_type(&self, at: usize, options: &ReadOptions) -> ColumnType {
        let nested =
            if options.nested { nested_type(self.table, at, self.filled(at)) } else { None };
        nested.unwrap_or_else(|| self.column_type(at))
    }

    /// Some columns' names, for a message.
    pub(super) fn listed(&self, columns: &[usize]) -> String {
        let (shown, others) = columns.split_at(columns.len().min(NAMES_LISTED));
        let names = self.names(shown).join(", ");
        if others.is_empty() { names } else { format!("{names} and {} more", others.len()) }
    }

    /// The column that the file itself gives this name.
    pub(super) fn named(&self, name: &str) -> Option<usize> {
        if !self.table.named {
            return None;
        }
        columns::find(name, &self.table.columns).ok()
    }

    /// A column that the user has given, by name or by number from 1.
    pub(super) fn given(&self, name: &str) -> Result<usize> {
        columns::find(name, &self.table.columns).or_else(|problem| match name.parse::<usize>() {
            Ok(number) if (1..=self.width()).contains(&number) => Ok(number - 1),
            _ => Err(InputError::new(problem)),
        })
    }

    /// A column's cells that are not blank.
    pub(super) fn filled(&self, at: usize) -> impl Iterator<Item = Cell<'_>> {
        self.rows.iter().map(move |row| row.cell(at)).filter(|cell| !cell.is_blank())
    }

    /// Whether a column is of numbers. A few cells that are not do not change that: they are errors.
    pub(super) fn is_numeric(&self, at: usize, strings: Strings) -> bool {
        if self.table.array.is_some() || self.rows.is_empty() {
            return true;
        }
        let holds_number = |cell: &Cell<'_>| match cell {
            Cell::Text(text) => is_number(text),
            Cell::String(text) => strings == Strings::MayBeNumbers && is_number(text),
            Cell::Number(..) => true,
            Cell::List(..) | Cell::Shape(_) | Cell::Null => false,
        };
        let numbers = self.filled(at).filter(holds_number).count();
        2 * numbers >= self.filled(at).count().max(1) && !self.holds_codes(at)
    }

    /// Digits of one length, some with leading zeros, are codes such as 007.
    fn holds_codes(&self, at: usize) -> bool {
        let texts = || self.filled(at).map(|cell| cell.text().trim().to_owned());
        let len = texts().next().map_or(0, |text| text.len());
        let is_code =
            |text: String| text.len() == len && text.bytes().all(|byte| byte.is_ascii_digit());
        len > 1 && texts().all(is_code) && texts().any(|text| text.starts_with('0'))
    }

    /// The median length of a column's first lists, if it is mostly lists of numbers.
    pub(super) fn list_length(&self, at: usize) -> Option<usize> {
        let length = |cell: Cell<'_>| {
            let mut values = Vec::new();
            (append_list(cell, &mut values) && !values.is_empty()).then_some(values.len())
        };
        let lists =
            self.filled(at).filter(|cell| !matches!(cell, Cell::List([], _) | Cell::Text("[]")));
        let mut lengths: Vec<_> = lists.take(LISTS_MEASURED).map(length).collect();
        lengths.sort_unstable();
        *lengths.get(lengths.len() / 2)?
    }

    /// The first of a column's cells that are not blank.
    pub(super) fn first_filled(&self, at: usize) -> impl Iterator<Item = Cell<'_>> {
        self.filled(at).take(LISTS_MEASURED)
    }

    /// The columns of right ascension and declination.
    pub(super) fn sky_pair(&self) -> Option<[usize; 2]> {
        let find = |axis| {
            let mut named =
                (0..self.width()).filter(|&at| Axis::on_sky(self.name(at)) == Some(axis));
            named.find(|&at| self.is_numeric(at, Strings::MayBeNumbers))
        };
        Some([find(Axis::Longitude)?, find(Axis::Latitude)?])
    }

    /// Whether the format gives a column as floats that `f32` holds.
    pub(super) fn is_f32(&self, at: usize) -> bool {
        matches!(
            self.filled(at).next(),
            Some(Cell::Number(_, Scalar::F32) | Cell::List(_, Scalar::F32))
        )
    }

    pub(super) fn is_mostly_blank(&self, at: usize) -> bool {
        2 * self.filled(at).count() < self.rows.len()
    }

    /// Whether a column is declared to hold geometries, or most of its first cells do.
    pub(super) fn is_geometry(&self, at: usize) -> bool {
        let first = || self.first_filled(at);
        self.declared_in(at).is_some()
            || 2 * first().filter_map(Geometry::of_cell).count() > first().count()
    }

    /// What the file declares of a column, if that is its geometry.
    pub(super) fn declared_in(&self, at: usize) -> Option<&DeclaredGeometry> {
        self.table.declared.geometry.as_ref().filter(|own| own.columns == [at])
    }

    /// The refusal to choose among columns of geometries.
    pub(super) fn doubt_among(&self, geometries: &[usize]) -> InputError {
        let names = self.listed(geometries);
        InputError::new(format!(
            "there is geometry in {names}, so the key is in doubt; choose it with --coords"
        ))
    }

    /// The columns that name the rows: those declared so, and the index that pandas and R write first.
    pub(super) fn labels(&self) -> Vec<usize> {
        let mut labels = self.table.declared.labels.clone();
        if self.table.named {
            let is_whole = |at| self.filled(at).all(|cell| whole_number(cell).is_some());
            // `reset_index` makes these.
            let is_reset =
                |at| ["index", "level_0", "level_1"].contains(&self.name(at)) && is_whole(at);
            // DuckDB gives this name to an index that had none. In a file with no header, `column1` would follow.
            let is_renamed =
                |at| self.name(at) == "column0" && self.named("column1").is_none() && is_whole(at);
            let is_leading = |&at: &usize| {
                self.name(at) == placeholder(at)
                    || is_renamed(at)
                    || marks_index(self.name(at))
                    || is_reset(at)
            };
            let leading = (0..self.width()).take_while(is_leading).count();
            labels.extend((0..self.width()).filter(|&at| {
                (at < leading && leading < self.width())
                    || self.name(at).starts_with("__") && marks_index(self.name(at))
            }));
        }
        labels
    }
}
