//! Filters, as Python passes them.

use nearstore::columns::{Filter, Timestamp, Value, misplaced_list};
use nearstore::{FilterMethod, Query, Result, Schema, Snapshot};
use parking_lot::Mutex;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::errors::parse;

/// A `bool` is an `int` too, and an `int` a `float`, so the order matters.
#[derive(FromPyObject)]
enum Parameter {
    Text(String),
    Boolean(bool),
    Integer(i128),
    Float(f64),
    Bytes(PyBackedBytes),
    Time { iso: String },
    NarrowFloat { value: f64, shortest: String },
    Decimal { digits: String },
    List { members: Vec<Option<Parameter>> },
}

fn values(parameters: Vec<Option<Parameter>>) -> PyResult<Vec<Value>> {
    parameters.into_iter().map(|own| own.map_or(Ok(Value::Null), Parameter::value)).collect()
}

impl Parameter {
    fn value(self) -> PyResult<Value> {
        Ok(match self {
            Self::Text(text) => Value::Text(text),
            Self::Boolean(value) => Value::Boolean(value),
            Self::Integer(value) => Value::Integer(value),
            Self::Float(value) => Value::Float(value),
            Self::Bytes(bytes) => Value::Bytes(bytes.to_vec()),
            Self::NarrowFloat { value, shortest } => Value::NarrowFloat { value, digits: shortest },
            Self::Decimal { digits } => Value::Decimal(digits),
            Self::List { members } => Value::List(values(members)?),
            Self::Time { iso } => Timestamp::parse(&iso)
                .ok_or_else(|| {
                    PyValueError::new_err(format!("params: the time {iso} is out of range"))
                })?
                .into(),
        })
    }
}

/// An expression, and a value for each `?` in it.
#[pyclass(frozen)]
pub struct Condition {
    expression: String,
    parameters: Vec<Value>,
    method: FilterMethod,
    /// What it was last read as.
    parsed: Mutex<Option<Filter>>,
}

#[pymethods]
impl Condition {
    #[new]
    fn new(expression: String, parameters: Vec<Option<Parameter>>, method: &str) -> PyResult<Self> {
        let parameters = values(parameters)?;
        if let Some(problem) = misplaced_list(&expression, &parameters) {
            return Err(PyTypeError::new_err(problem));
        }
        Ok(Self {
            expression,
            parameters,
            method: parse("filter_method", method)?,
            parsed: Mutex::default(),
        })
    }

    /// Its warnings so far, in the order in which they arose.
    fn warnings(&self) -> Vec<String> {
        self.parsed.lock().iter().flat_map(Filter::warnings).map(ToString::to_string).collect()
    }
}

impl Condition {
    pub fn parse(&self, schema: &Schema) -> Result<Filter> {
        let filter = Filter::parse_with(&self.expression, &self.parameters, schema)?;
        Ok(self.parsed.lock().insert(filter).clone())
    }
}

pub fn filtered<'a>(snapshot: &'a Snapshot, condition: Option<&Condition>) -> Result<Query<'a>> {
    let Some(condition) = condition else { return Ok(snapshot.query()) };
    Ok(snapshot
        .query()
        .filter_method(condition.method)
        .matching(condition.parse(snapshot.schema())?))
}
