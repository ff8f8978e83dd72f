//! Turning a row's cells into a record's key, id and payload.

use nearstore::{Key, KeyType, Shape, columns};

use crate::element::EXACT_INTEGERS;
use crate::error::{InputError, Result, Severity, excerpt};
use crate::geometry::Geometry;
use crate::number::{Notation, rounded_integer, whole_number};
use crate::options::{IdColumn, Keys, ReadOptions};
use crate::roles::Roles;
use crate::roles::payload::PayloadCell;
use crate::roles::vectors::Vectors;
use crate::row::{Cell, Row};
use crate::table::Table;
use crate::vectors::append_written;

/// A row's id.
#[derive(Debug, Clone, Copy)]
pub enum Id<'a> {
    /// A whole number.
    Number(u64),
    /// Text.
    Text(&'a str),
}

/// Holds the record last made, in buffers that are reused for the next.
pub(crate) struct Converter {
    roles: Roles,
    key_type: KeyType,
    notation: Notation,
    /// What a bad id means: that a guess was wrong, or that the row is bad.
    bad_id: Severity,
    /// Whether the user could ask for text ids instead.
    may_be_text: bool,
    numbers: Vec<f64>,
    text: String,
    shape: Option<Shape>,
    id: u64,
    text_id: String,
    payload: Vec<u8>,
}

impl Converter {
    pub(crate) fn new(
        mut roles: Roles,
        key_type: KeyType,
        notation: Notation,
        options: &ReadOptions,
    ) -> Self {
        if options.only_keys {
            roles.ids = None;
        }
        let is_id_guessed = options.id == IdColumn::Guess
            && options.store.is_none()
            && options.keys != Keys::OnlyIds;
        Self {
            roles,
            key_type,
            notation,
            bad_id: if is_id_guessed { Severity::NotIds } else { Severity::BadRow },
            may_be_text: !options.joins_store,
            numbers: Vec::new(),
            text: String::new(),
            shape: None,
            id: 0,
            text_id: String::new(),
            payload: Vec::new(),
        }
    }

    /// Makes a record of a row of a table.
    pub(crate) fn convert(&mut self, row: &Row, table: &Table) -> Result<()> {
        self.convert_key(row, &table.columns)?;
        self.convert_id(row, &table.columns)?;
        self.convert_payload(row, table.is_json);
        Ok(())
    }

    fn convert_key(&mut self, row: &Row, names: &[String]) -> Result<()> {
        self.numbers.clear();
        for &at in &self.roles.key {
            let cell = row.cell(at);
            if self.key_type == KeyType::Text {
                (*cell.text()).clone_into(&mut self.text);
            } else if let Some(shapes) = self.roles.shapes {
                // The last may be large, and must not be held beside the next.
                self.shape = None;
                self.shape =
                    Some(shapes.read(cell).map_err(|problem| bad_cell(row, at, names, problem))?);
            } else if let Some(points) = self.roles.points {
                if let Err(problem) = points.read(cell, &mut self.numbers) {
                    let error = bad_cell(row, at, names, problem);
                    let is_shape = matches!(Geometry::of_cell(cell), Some(Geometry::Other(_)));
                    return Err(if is_shape { error.suggesting_shapes() } else { error });
                }
            } else if let Some(Vectors { length, packing }) = self.roles.vectors {
                let is_vector = match packing {
                    Some(packing) => packing.append(cell, &mut self.numbers),
                    None => append_written(cell, &mut self.numbers),
                };
                if !is_vector || self.numbers.len() != length {
                    let found = excerpt(&cell.text());
                    let message = format!("expected a list of {length} numbers, found {found}");
                    return Err(bad_cell(row, at, names, message));
                }
            } else if let Cell::Number(value, _) = cell {
                self.numbers.push(value);
            } else if let Some(value) = self.notation.parse(&cell.text()) {
                self.numbers.push(value);
            } else {
                return Err(bad_cell(row, at, names, self.notation.complain(&cell.text())));
            }
        }
        Ok(())
    }

    /// An integer that `row` has in its key, and that the key last made does not hold exactly.
    pub(crate) fn rounded_integer(&self, row: &Row) -> Option<i128> {
        if self.numbers.iter().all(|number| number.abs() < EXACT_INTEGERS) {
            return None;
        }
        self.roles.key.iter().find_map(|&at| match row.cell(at) {
            Cell::Text(text) | Cell::String(text) => rounded_integer(text),
            _ => None,
        })
    }

    fn convert_id(&mut self, row: &Row, names: &[String]) -> Result<()> {
        let Some(ids) = self.roles.ids else { return Ok(()) };
        let at = ids.column;
        if ids.are_text {
            (*row.cell(at).text()).clone_into(&mut self.text_id);
            return Ok(());
        }
        if let Some(id) = whole_number(row.cell(at)) {
            self.id = id;
            return Ok(());
        }
        let found = excerpt(&row.cell(at).text());
        let mut message = format!("the id {found} is not a whole number from 0 to 2^64 - 1");
        if self.bad_id == Severity::NotIds {
            message += "; keep the column as payload with --no-id";
        } else if self.may_be_text {
            message += " (--text-ids takes any text)";
        }
        Err(bad_cell(row, at, names, message).with_severity(self.bad_id))
    }

    fn convert_payload(&mut self, row: &Row, is_json: bool) {
        self.payload.clear();
        for own in &self.roles.payload {
            match own.column.map_or(Cell::Null, |at| row.cell(at)) {
                Cell::Null if own.is_typed => columns::push_null(&mut self.payload),
                cell if own.is_nested => {
                    columns::push(&mut self.payload, &cell.nested_text(is_json))
                }
                cell => columns::push(&mut self.payload, &cell.text()),
            }
        }
    }

    pub(crate) fn key(&self) -> Key<'_> {
        match self.key_type {
            KeyType::Text => Key::Text(&self.text),
            KeyType::Shape if let Some(shape) = &self.shape => Key::Shape(shape),
            KeyType::Box => {
                let (low, high) = self.numbers.split_at(self.numbers.len() / 2);
                Key::Box { low, high }
            }
            _ => Key::Point(&self.numbers),
        }
    }

    pub(crate) fn id(&self) -> Option<Id<'_>> {
        self.roles
            .ids
            .map(|ids| if ids.are_text { Id::Text(&self.text_id) } else { Id::Number(self.id) })
    }

    pub(crate) fn payload(&self) -> &[u8] {
        &self.payload
    }

    /// Whether a row mentions each column of the payload.
    pub(crate) fn mentioned<'a>(&'a self, row: &'a Row) -> impl Iterator<Item = bool> {
        self.roles.payload.iter().map(|own| own.column.is_some_and(|at| row.mentions(at)))
    }

    pub(crate) fn payload_cells(&mut self) -> &mut Vec<PayloadCell> {
        &mut self.roles.payload
    }

    pub(crate) fn has_geometries(&self) -> bool {
        self.roles.points.is_some() || self.roles.shapes.is_some()
    }

    /// Reads the key's columns the other way round from now on.
    pub(crate) fn swap_axes(&mut self) {
        self.roles.key.reverse();
    }

    /// The column of a point's `nth` coordinate, if each has its own.
    pub(crate) fn column_of_coordinate(&self, nth: usize) -> Option<usize> {
        if self.key_type != KeyType::Point
            || self.roles.vectors.is_some()
            || self.roles.points.is_some()
        {
            return None;
        }
        self.roles.key.get(nth).copied()
    }
}

fn bad_cell(row: &Row, at: usize, names: &[String], message: String) -> InputError {
    InputError::bad_row(row.place, message).in_column(at, &names[at])
}
