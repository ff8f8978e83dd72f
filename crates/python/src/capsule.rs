//! Arrow's C stream interface, in the capsules in which Python passes it.
//!
//! A producer may wait for a thread of its own that needs the GIL. So no callback of a foreign stream, nor of
//! its arrays, may run while the GIL is held.

#![allow(unsafe_code, reason = "the interface is C structs and their callbacks")]

use std::ffi::{CStr, c_int};

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{RecordBatch, RecordBatchIterator, StructArray};
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Fields};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

const STREAM: &CStr = c"arrow_array_stream";
const SCHEMA: &CStr = c"arrow_schema";

/// Another library's stream of batches. It must be read and dropped without the GIL.
///
/// arrow's own reader would refuse polars' columns of nulls, and lose the nulls of whole rows.
pub struct Stream {
    /// `None` after its end or an error, when the interface promises nothing about a further call.
    raw: Option<FFI_ArrowArrayStream>,
    fields: Fields,
}

/// Takes the stream out of a capsule, and reads its schema.
pub fn import(capsule: &Bound<'_, PyCapsule>) -> PyResult<Stream> {
    let pointer = capsule.pointer_checked(Some(STREAM))?.cast::<FFI_ArrowArrayStream>();
    // SAFETY: by Arrow's protocol a capsule of this name points to a valid, aligned stream, which its
    // consumer may move. `from_raw` leaves a released one in its place, so it is not freed twice.
    let raw = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr()) };
    let stream = capsule.py().detach(|| Stream::new(raw));
    stream.map_err(|error| PyValueError::new_err(format!("the frame cannot be read: {error}")))
}

fn broken(problem: &str) -> ArrowError {
    ArrowError::CDataInterface(problem.to_owned())
}

/// Turns the code that a stream's last call returned into the producer's message.
fn check(raw: &mut FFI_ArrowArrayStream, code: c_int) -> Result<(), ArrowError> {
    if code == 0 {
        return Ok(());
    }
    if let Some(get_last_error) = raw.get_last_error() {
        // SAFETY: the callback is this stream's, and its last call failed, as the interface requires.
        let message = unsafe { get_last_error(raw) };
        if !message.is_null() {
            // SAFETY: the message ends in a zero, and is valid until the next call. It is copied here.
            return Err(broken(&unsafe { CStr::from_ptr(message) }.to_string_lossy()));
        }
    }
    Err(broken(&format!("the stream failed with the code {code}")))
}

/// The field as which a column is imported. The null type has no buffers, but polars gives it a bitmap.
/// A struct of no fields can be imported with or without one.
fn importable(field: &FieldRef) -> FieldRef {
    if field.data_type().is_null() {
        Field::new_struct(field.name(), Fields::empty(), true).into()
    } else {
        field.clone()
    }
}

impl Stream {
    fn new(mut raw: FFI_ArrowArrayStream) -> Result<Self, ArrowError> {
        if raw.release().is_none() {
            return Err(broken("its stream has been read before"));
        }
        let get_schema = raw.get_schema().ok_or_else(|| broken("the stream has no schema"))?;
        let mut schema = FFI_ArrowSchema::empty();
        // SAFETY: the callback is this stream's, which is not released.
        let code = unsafe { get_schema(&raw mut raw, &raw mut schema) };
        check(&mut raw, code)?;
        match DataType::try_from(&schema)? {
            DataType::Struct(fields) => Ok(Self { raw: Some(raw), fields }),
            other => Err(broken(&format!("it is one column of {other}, and no table"))),
        }
    }

    /// Its columns.
    pub fn fields(&self) -> &Fields {
        &self.fields
    }

    /// The next batch. The array of a column of the null type has some other type, and is not to be read.
    pub fn next_batch(&mut self) -> Result<Option<StructArray>, ArrowError> {
        let Some(mut raw) = self.raw.take() else { return Ok(None) };
        let get_next = raw.get_next().ok_or_else(|| broken("the stream has no batches"))?;
        let mut array = FFI_ArrowArray::empty();
        // SAFETY: the callback is this stream's, which is not released. `&mut self` keeps calls apart.
        let code = unsafe { get_next(&raw mut raw, &raw mut array) };
        check(&mut raw, code)?;
        if array.is_released() {
            return Ok(None);
        }
        if array.num_children() != self.fields.len() {
            return Err(broken("a batch has other columns than the schema"));
        }
        let layout = DataType::Struct(self.fields.iter().map(importable).collect());
        // SAFETY: the producer promises that a batch has the layout of its schema. The import applies offsets,
        // and copies any buffer that is not aligned.
        let data = unsafe { from_ffi_and_data_type(array, layout) }?;
        self.raw = Some(raw);
        Ok(Some(data.into()))
    }
}

/// A capsule whose stream has one batch.
///
/// The protocol lets a producer keep its own types whatever schema is `requested`, but not its own number
/// of columns.
pub fn export<'py>(
    py: Python<'py>,
    batch: RecordBatch,
    requested: Option<&Bound<'py, PyCapsule>>,
) -> PyResult<Bound<'py, PyCapsule>> {
    if let Some(capsule) = requested {
        let pointer = capsule.pointer_checked(Some(SCHEMA))?.cast::<FFI_ArrowSchema>();
        // SAFETY: a capsule of this name points to a valid schema. It stays the caller's, and is only read.
        let schema = unsafe { pointer.as_ref() };
        if schema.release().is_none() {
            return Err(PyValueError::new_err("the requested schema has been released"));
        }
        let wanted = schema.children().count();
        if wanted != batch.num_columns() {
            return Err(PyValueError::new_err(format!(
                "the table has {} columns, but the requested schema has {wanted}",
                batch.num_columns()
            )));
        }
    }
    let schema = batch.schema();
    let stream = FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new([Ok(batch)], schema)));
    PyCapsule::new_with_value(py, stream, STREAM)
}
