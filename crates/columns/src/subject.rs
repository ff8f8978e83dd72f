//! A record, as conditions and orders see it.

use std::borrow::Cow;

use crate::datum::Datum;
use crate::json;
use crate::number::Number;
use crate::operand::{Operand, Place};
use crate::row::cell_at;
use crate::types::{ColumnType, as_written};

/// What a condition can ask of a record.
#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    /// Its number.
    pub id: u64,
    /// Its text id, if it has one.
    pub text_id: Option<&'a str>,
    /// Its cells.
    pub payload: &'a [u8],
}

/// A record's key.
#[derive(Debug, Clone, Copy)]
pub enum KeyCells<'a> {
    /// It has not been read, and its columns count as null.
    Unread,
    /// A point with nothing after it, or a box's two corners.
    Numbers(&'a [f64], &'a [f64]),
    /// A string.
    Text(&'a str),
}

/// A row and its key.
#[derive(Debug, Clone, Copy)]
pub struct Subject<'a> {
    /// The row.
    pub row: Row<'a>,
    key: KeyCells<'a>,
    /// The cell at [`Place::Element`].
    pub(crate) element: Option<&'a str>,
}

impl<'a> From<Row<'a>> for Subject<'a> {
    #[inline]
    fn from(row: Row<'a>) -> Self {
        Self::new(row, KeyCells::Unread)
    }
}

impl<'a> Subject<'a> {
    /// A record whose key has been read.
    #[inline]
    pub fn new(row: Row<'a>, key: KeyCells<'a>) -> Self {
        Self { row, key, element: None }
    }

    /// The text at a place, unless it is null or one of a key's numbers.
    #[inline]
    pub(crate) fn cell(&self, place: Place, column_type: &ColumnType) -> Option<&'a str> {
        match (place, self.key) {
            (Place::Cell(place), _) => {
                cell_at(self.row.payload, place).unwrap_or(column_type.missing_cell())
            }
            (Place::Element, _) => self.element,
            (Place::Key(_), KeyCells::Text(text)) => Some(text),
            (Place::Key(_), _) => None,
        }
    }

    /// One of the key's numbers. An `f32` is compared as it is written, like a cell.
    pub(crate) fn coordinate(&self, place: usize, column_type: &ColumnType) -> Option<f64> {
        let KeyCells::Numbers(first, second) = self.key else { return None };
        let value = *first.iter().chain(second).nth(place)?;
        Some(if *column_type == ColumnType::Float32 { as_written(value as f32) } else { value })
    }

    /// What a column's place holds.
    #[inline]
    pub(crate) fn datum(&self, place: Place, column_type: &ColumnType) -> Datum<'a> {
        if let Place::Key(place) = place
            && let Some(number) = self.coordinate(place, column_type).and_then(Number::of_float)
        {
            return Datum::Number(number);
        }
        Datum::of_cell(self.cell(place, column_type), column_type)
    }

    /// The JSON of a list, or that a path leads to.
    pub(crate) fn json(&self, operand: &Operand) -> Option<&'a str> {
        match operand {
            Operand::Column { place, column_type, .. } => self.cell(*place, column_type),
            Operand::Path { place, steps, .. } => {
                json::follow(self.cell(*place, &ColumnType::Json)?, steps)
            }
            _ => None,
        }
    }
}

/// The cells of the elements of a list.
pub fn element_cells(list: Option<&str>) -> Option<impl Iterator<Item = Option<Cow<'_, str>>>> {
    Some(json::elements(list?)?.into_iter().map(json::cell_of_json))
}
