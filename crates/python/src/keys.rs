//! Keys and records, between Python and Rust.

use nearstore::{Error, Key, KeyBuf, KeyType, Record, Schema, Snapshot, columns};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList};

use crate::shapes::Shapes;
use crate::values::record_cell;

/// Strings, shapes, or the rows of a contiguous array.
#[derive(FromPyObject)]
pub enum Keys<'py> {
    Numbers(PyReadonlyArray2<'py, f64>),
    Text(Vec<String>),
    Shapes(Bound<'py, Shapes>),
}

impl Keys<'_> {
    /// A box's row is a low corner and then a high one.
    pub fn list(&self, key_type: KeyType) -> PyResult<Vec<Key<'_>>> {
        let array = match self {
            Self::Text(strings) => return Ok(strings.iter().map(Key::from).collect()),
            Self::Shapes(shapes) => return Ok(shapes.get().0.iter().map(Key::from).collect()),
            Self::Numbers(array) => array,
        };
        let numbers = array.as_slice()?;
        let width = array.shape()[1];
        let key = |at: usize| {
            let row = &numbers[at * width..][..width];
            if key_type != KeyType::Box {
                return Key::Point(row);
            }
            let (low, high) = row.split_at(width / 2);
            Key::Box { low, high }
        };
        Ok((0..array.shape()[0]).map(key).collect())
    }
}

/// One query.
#[derive(FromPyObject)]
pub enum OneKey {
    Text(String),
    Point(Vec<f64>),
}

impl OneKey {
    pub fn key(&self) -> Key<'_> {
        match self {
            Self::Text(text) => text.into(),
            Self::Point(point) => point.into(),
        }
    }
}

/// Bytes, or a row of cells.
pub enum Payload {
    Bytes(pyo3::pybacked::PyBackedBytes),
    Row(Vec<Option<String>>),
}

/// The derived conversion would make an exception for each row, as it first tried bytes.
impl FromPyObject<'_, '_> for Payload {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyList>() {
            return Ok(Self::Row(object.extract()?));
        }
        Ok(Self::Bytes(object.extract()?))
    }
}

impl Payload {
    pub fn bytes(&self) -> std::borrow::Cow<'_, [u8]> {
        match self {
            Self::Bytes(bytes) => (**bytes).into(),
            Self::Row(cells) => {
                let mut payload = Vec::new();
                for cell in cells {
                    columns::push_cell(&mut payload, cell.as_deref());
                }
                payload.into()
            }
        }
    }
}

/// A record's id, as its store has them.
#[derive(FromPyObject, IntoPyObject)]
pub enum Id {
    Text(String),
    Number(u64),
}

impl std::fmt::Display for Id {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Number(number) => write!(f, "{number}"),
        }
    }
}

/// Any number of them.
#[derive(FromPyObject)]
pub enum Ids<'py> {
    Numbers(PyReadonlyArray1<'py, u64>),
    Text(Vec<String>),
}

impl Ids<'_> {
    pub fn into_list(self) -> PyResult<Vec<Id>> {
        Ok(match self {
            Self::Numbers(numbers) => numbers.as_slice()?.iter().copied().map(Id::Number).collect(),
            Self::Text(texts) => texts.into_iter().map(Id::Text).collect(),
        })
    }
}

impl Id {
    /// That of the record with a number, which must be there.
    pub fn of(snapshot: &Snapshot, number: u64) -> nearstore::Result<Self> {
        if snapshot.schema().has_text_ids
            && let Some(text) = snapshot.lookup().get(number)?.and_then(|row| row.text_id)
        {
            return Ok(Self::Text(text.to_owned()));
        }
        Ok(Self::Number(number))
    }

    /// The number of its record. A text that no record has is refused.
    pub fn existing(&self, snapshot: &Snapshot) -> nearstore::Result<u64> {
        let number = self.number(snapshot.schema(), |text| snapshot.id_of(text))?;
        number.ok_or_else(|| Error::InvalidArgument(format!("no record has id {self}")))
    }

    /// Its record's number. `id_of` looks a text up.
    pub fn number(
        &self,
        schema: &Schema,
        id_of: impl FnOnce(&str) -> nearstore::Result<Option<u64>>,
    ) -> nearstore::Result<Option<u64>> {
        match self {
            Self::Text(text) => id_of(text),
            Self::Number(id) => check_numbered(schema, *id).map(|()| Some(*id)),
        }
    }
}

/// Refuses a number as the id of a record in a store of text ids.
pub fn check_numbered(schema: &Schema, id: u64) -> nearstore::Result<()> {
    if schema.has_text_ids {
        let message = format!("the store's ids are text, and {id} is a number");
        return Err(Error::InvalidArgument(message));
    }
    Ok(())
}

/// An id, a key and a payload.
pub type PyRecord = (Id, Py<PyAny>, Py<PyAny>);

/// An array, a string, or well-known binary.
pub fn python_key(py: Python<'_>, key: KeyBuf) -> PyResult<Py<PyAny>> {
    match key {
        KeyBuf::Point(point) => PyArray1::from_vec(py, point).into_py_any(py),
        KeyBuf::Box { low, high } => PyArray1::from_vec(py, [low, high].concat()).into_py_any(py),
        KeyBuf::Text(text) => text.into_py_any(py),
        KeyBuf::Shape(shape) => PyBytes::new(py, &shape.to_wkb()).into_py_any(py),
        _ => Ok(py.None()),
    }
}

/// Lists and JSON are values, and other cells text. A null among those is `None` if it `keeps_nulls`, and else empty.
pub fn record(
    py: Python<'_>,
    schema: &Schema,
    record: Record,
    keeps_nulls: bool,
) -> PyResult<PyRecord> {
    let key = python_key(py, record.key);
    let payload = if schema.payload_columns.is_empty() {
        PyBytes::new(py, &record.payload).into_py_any(py)
    } else {
        let row = PyDict::new(py);
        let mut cells = columns::cells(&record.payload);
        for (place, name) in schema.payload_columns.iter().enumerate() {
            let column_type = schema.column_type(place);
            let cell = cells.next().unwrap_or_else(|| column_type.missing_cell());
            if column_type.is_nested() {
                row.set_item(name, record_cell(py, cell, column_type)?)?;
            } else {
                row.set_item(name, if keeps_nulls { cell } else { cell.or(Some("")) })?;
            }
        }
        row.into_py_any(py)
    };
    Ok((record.text_id.map_or(Id::Number(record.id), Id::Text), key?, payload?))
}

/// The name and the type of each payload column.
pub fn typed_columns(schema: &Schema) -> Vec<(String, String)> {
    let types = (0..).map(|place| schema.column_type(place).stored().to_string());
    schema.payload_columns.iter().cloned().zip(types).collect()
}

pub fn parse_column_type(name: &str) -> PyResult<columns::ColumnType> {
    name.parse().map_err(pyo3::exceptions::PyValueError::new_err)
}
