//! What every format yields: rows of cells.

use std::borrow::Cow;
use std::ops::Range;

use nearstore::columns::quoted;
use nearstore::{Scalar, Shape, ShapeError};

use crate::error::{InputError, Place, Result};

/// A [`Cell`] as its row keeps it: text and lists are ranges of the row's buffers.
#[derive(Debug, Clone)]
enum Stored {
    /// The row does not mention the column. It reads as a null.
    Absent,
    Null,
    Text(Range<usize>),
    String(Range<usize>),
    Number(f64, Scalar),
    List(Range<usize>, Scalar),
    Shape(usize),
}

/// One cell.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Cell<'a> {
    /// What the format says is no value.
    Null,
    /// Text, which may be a number.
    Text(&'a str),
    /// Text that the format says is a string, even if it looks like a number.
    String(&'a str),
    /// A number, with the scalar that holds the file's type exactly.
    Number(f64, Scalar),
    List(&'a [f64], Scalar),
    /// A geometry that the reader has decoded.
    Shape(&'a Shape),
}

fn number_text(value: f64, scalar: Scalar) -> String {
    if scalar == Scalar::F32 { (value as f32).to_string() } else { value.to_string() }
}

/// JSON has no NaN and no infinity, so `stand_in` writes those.
fn list_text(values: &[f64], scalar: Scalar, stand_in: fn(f64) -> String) -> String {
    let item =
        |&value: &f64| if value.is_finite() { number_text(value, scalar) } else { stand_in(value) };
    format!("[{}]", Vec::from_iter(values.iter().map(item)).join(","))
}

impl<'a> Cell<'a> {
    pub(crate) fn text(self) -> Cow<'a, str> {
        match self {
            Self::Null => "".into(),
            Self::Text(text) | Self::String(text) => text.into(),
            Self::Number(value, scalar) => number_text(value, scalar).into(),
            Self::List(values, scalar) => list_text(values, scalar, |_| "null".to_owned()).into(),
            Self::Shape(shape) => shape.to_string().into(),
        }
    }

    /// Its text for a list or JSON column. `is_json` is that of its table.
    pub(crate) fn nested_text(self, is_json: bool) -> Cow<'a, str> {
        match self {
            Self::String(text) if is_json => quoted(text).into(),
            Self::List(values, scalar) => {
                list_text(values, scalar, |value| format!("\"{value}\"")).into()
            }
            other => other.text(),
        }
    }

    pub(crate) fn is_blank(self) -> bool {
        matches!(self, Self::Null)
            || matches!(self, Self::Text(text) | Self::String(text) if text.trim().is_empty())
    }
}

/// One row, whose buffers are reused for the next.
#[derive(Debug, Clone, Default)]
pub(crate) struct Row {
    pub(crate) place: Place,
    /// The first of any blank rows that were passed over just before it.
    pub(crate) blank_before: Option<Place>,
    cells: Vec<Stored>,
    text: String,
    numbers: Vec<f64>,
    shapes: Vec<Shape>,
}

impl Row {
    pub(crate) fn start(&mut self, place: Place) {
        self.place = place;
        self.blank_before = None;
        self.cells.clear();
        self.text.clear();
        self.numbers.clear();
        self.shapes.clear();
    }

    pub(crate) fn len(&self) -> usize {
        self.cells.len()
    }

    /// The cells up to the last that is not blank.
    pub(crate) fn used(&self) -> usize {
        (0..self.len()).rfind(|&at| !self.cell(at).is_blank()).map_or(0, |last| last + 1)
    }

    /// About how much memory it takes.
    pub(crate) fn bytes(&self) -> usize {
        let shapes: usize = self.shapes.iter().map(|shape| size_of_val(shape.vertices())).sum();
        self.text.len()
            + size_of::<f64>() * self.numbers.len()
            + size_of::<Stored>() * self.len()
            + shapes
    }

    fn keep(&mut self, text: &str) -> Range<usize> {
        self.text.push_str(text);
        self.text.len() - text.len()..self.text.len()
    }

    #[inline]
    pub(crate) fn push(&mut self, cell: Cell<'_>) {
        let stored = match cell {
            Cell::Null => Stored::Null,
            Cell::Text(text) => Stored::Text(self.keep(text)),
            Cell::String(text) => Stored::String(self.keep(text)),
            Cell::Number(value, scalar) => Stored::Number(value, scalar),
            Cell::List(values, scalar) => {
                self.numbers.extend_from_slice(values);
                Stored::List(self.numbers.len() - values.len()..self.numbers.len(), scalar)
            }
            Cell::Shape(shape) => {
                self.shapes.push(shape.clone());
                Stored::Shape(self.shapes.len() - 1)
            }
        };
        self.cells.push(stored);
    }

    /// Adds a shape that has been decoded. If it could not be, the row is bad.
    pub(crate) fn push_shape(
        &mut self,
        shape: std::result::Result<Shape, ShapeError>,
    ) -> Result<()> {
        let shape = shape.map_err(|error| InputError::bad_row(self.place, error.to_string()))?;
        self.push(Cell::Shape(&shape));
        Ok(())
    }

    pub(crate) fn push_absent(&mut self) {
        self.cells.push(Stored::Absent);
    }

    /// Whether it has a cell for a column, if only a null.
    pub(crate) fn mentions(&self, at: usize) -> bool {
        !matches!(self.cells.get(at), None | Some(Stored::Absent))
    }

    /// A cell. Those past the end are null.
    #[inline]
    pub(crate) fn cell(&self, at: usize) -> Cell<'_> {
        match self.cells.get(at).cloned() {
            Some(Stored::Text(range)) => Cell::Text(&self.text[range]),
            Some(Stored::String(range)) => Cell::String(&self.text[range]),
            Some(Stored::Number(value, scalar)) => Cell::Number(value, scalar),
            Some(Stored::List(range, scalar)) => Cell::List(&self.numbers[range], scalar),
            Some(Stored::Shape(at)) => Cell::Shape(&self.shapes[at]),
            Some(Stored::Null | Stored::Absent) | None => Cell::Null,
        }
    }

    pub(crate) fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.len()).map(|at| self.cell(at))
    }
}
