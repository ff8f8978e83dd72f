//! The rows of a data frame, as payloads.

use std::collections::VecDeque;
use std::ops::Range;

use arrow_array::{Array, StructArray};
use arrow_schema::{DataType, Field, FieldRef, Fields};
use nearstore::columns::{self, ColumnType};
use nearstore::{Error, Result};
use nearstore_arrow::{Cells, column_type, is_pandas_row_label, nested_type};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::capsule::{self, Stream};
use crate::errors::stop_if_signalled;
use crate::handle::Handle;

/// A frame that is read once, from its first row to its last.
#[pyclass(frozen)]
pub struct Frame {
    fields: Fields,
    /// The places of the columns of floats that have no value. pandas makes one of any empty column,
    /// so its type says nothing.
    valueless: Vec<usize>,
    reading: Handle<Reading>,
}

struct Reading {
    stream: Stream,
    /// Batches that have been looked at, and come before the stream's next.
    ahead: VecDeque<StructArray>,
    batch: StructArray,
    /// The batch's columns. One of the null type has no cells.
    columns: Vec<Option<Cells>>,
    /// The batch's rows that are still to come.
    rows: Range<usize>,
}

fn in_column(field: &Field, problem: String) -> Error {
    Error::InvalidArgument(format!("payloads: in column {:?}, {problem}", field.name()))
}

/// The type that keeps a field's values, however they are encoded.
fn type_of(field: &Field) -> Option<ColumnType> {
    match field.data_type() {
        DataType::RunEndEncoded(_, values) => type_of(values),
        _ => column_type(field).or_else(|| nested_type(field)),
    }
}

/// Whether a column of a batch has anything but nulls and NaNs.
fn has_value(batch: &StructArray, field: &Field, place: usize) -> Result<bool> {
    let in_column = |problem| in_column(field, problem);
    let cells = Cells::new(field, batch.column(place)).map_err(in_column)?;
    for row in (0..batch.len()).filter(|&row| batch.is_valid(row)) {
        if cells.text(row).map_err(in_column)?.is_some_and(|text| text != "NaN") {
            return Ok(true);
        }
    }
    Ok(false)
}

impl Reading {
    fn pull(&mut self) -> Result<Option<StructArray>> {
        stop_if_signalled()?;
        let batch = self.stream.next_batch();
        batch.map_err(|error| Error::InvalidArgument(format!("payloads cannot be read: {error}")))
    }

    /// Which of some columns have no value. None, if the stream is empty or has over `max_rows` rows.
    fn without_values(&mut self, mut places: Vec<usize>, max_rows: usize) -> Result<Vec<usize>> {
        let mut rows = 0;
        while !places.is_empty() && rows <= max_rows {
            let Some(batch) = self.pull()? else {
                // A frame without rows is a way to declare types.
                return Ok(if rows == 0 { Vec::new() } else { places });
            };
            for place in std::mem::take(&mut places) {
                if !has_value(&batch, &self.stream.fields()[place], place)? {
                    places.push(place);
                }
            }
            rows += batch.len();
            self.ahead.push_back(batch);
        }
        Ok(Vec::new())
    }

    fn next_row(&mut self) -> Result<Option<usize>> {
        while self.rows.is_empty() {
            let batch = if self.ahead.is_empty() { self.pull()? } else { self.ahead.pop_front() };
            let Some(batch) = batch else { return Ok(None) };
            self.columns.clear();
            for (field, array) in self.stream.fields().iter().zip(batch.columns()) {
                if field.data_type().is_null() {
                    self.columns.push(None);
                } else {
                    let cells = Cells::new(field, array).map(Cells::for_nested_column);
                    self.columns.push(Some(cells.map_err(|problem| in_column(field, problem))?));
                }
            }
            self.rows = 0..batch.len();
            self.batch = batch;
        }
        Ok(self.rows.next())
    }

    /// The payload of a row of the batch. `places` has the frame's column, if any, for each of the store's.
    fn payload(&self, row: usize, places: &[Option<usize>]) -> Result<Vec<u8>> {
        let mut payload = Vec::new();
        for &place in places {
            let mut text = None;
            // Under a row that is null as a whole, the columns' slots are undefined.
            if self.batch.is_valid(row)
                && let Some(place) = place
                && let Some(cells) = &self.columns[place]
            {
                let field = &self.stream.fields()[place];
                text = cells.text(row).map_err(|problem| in_column(field, problem))?;
            }
            columns::push_cell(&mut payload, text.as_deref());
        }
        Ok(payload)
    }
}

#[pymethods]
impl Frame {
    /// To find the columns without a value, it holds up to `look_ahead` rows and one batch more.
    #[new]
    fn new(py: Python<'_>, stream: &Bound<'_, PyCapsule>, look_ahead: usize) -> PyResult<Self> {
        let stream = capsule::import(stream)?;
        let fields = stream.fields().clone();
        let mut floats = Vec::new();
        for (place, field) in fields.iter().enumerate() {
            if field.data_type().is_floating() {
                floats.push(place);
            }
        }
        let batch = StructArray::new_empty_fields(0, None);
        let reading =
            Reading { stream, ahead: VecDeque::new(), batch, columns: Vec::new(), rows: 0..0 };
        let mut frame =
            Self { fields, valueless: Vec::new(), reading: Handle::new("frame", reading) };
        frame.valueless =
            frame.reading.with(py, |reading| reading.without_values(floats, look_ahead))?;
        Ok(frame)
    }

    /// The name and the type of each column.
    fn columns(&self) -> PyResult<Vec<(String, String)>> {
        let describe = |(place, field): (usize, &FieldRef)| match type_of(field) {
            _ if self.valueless.contains(&place) => {
                Ok((field.name().clone(), ColumnType::Null.to_string()))
            }
            Some(own) => Ok((field.name().clone(), own.to_string())),
            None => Err(PyTypeError::new_err(format!(
                "payloads: column {:?} is {}, which no column can hold; drop it, or make it text or numbers",
                field.name(),
                field.extension_type_name().map_or(field.data_type().to_string(), str::to_owned),
            ))),
        };
        self.fields
            .iter()
            .enumerate()
            .filter(|(_, field)| !is_pandas_row_label(field.name()))
            .map(describe)
            .collect()
    }

    /// The payloads of the next rows, or of as many as are left, for a store with these columns.
    fn take(
        &self,
        py: Python<'_>,
        count: usize,
        columns: Vec<(String, String)>,
    ) -> PyResult<Vec<Vec<u8>>> {
        let place = |(name, type_name): &(String, String)| {
            let (place, _) = self.fields.find(name)?;
            // Only a column of floats can hold the NaNs of one that has no value.
            let is_float =
                matches!(type_name.parse(), Ok(ColumnType::Float32 | ColumnType::Float64));
            if self.valueless.contains(&place) && !is_float { None } else { Some(place) }
        };
        let places = Vec::from_iter(columns.iter().map(place));
        self.reading.with(py, |reading| {
            let mut payloads = Vec::new();
            while payloads.len() < count
                && let Some(row) = reading.next_row()?
            {
                payloads.push(reading.payload(row, &places)?);
            }
            Ok(payloads)
        })
    }
}

impl Drop for Frame {
    /// Python drops it with the GIL held, which the stream's release must not be.
    fn drop(&mut self) {
        Python::try_attach(|py| self.reading.close(py));
    }
}
