//! Cells as Python's values.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::Field;
use nearstore::columns::{ColumnType, Value};
use nearstore_arrow::{Cells, JSON_EXTENSION, column_type};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict};

/// A value of a column of some type.
pub fn python_value(py: Python<'_>, value: Value, column_type: &ColumnType) -> PyResult<Py<PyAny>> {
    static MOMENT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static LOADS: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let moment = || MOMENT.import(py, "nearstore._table", "moment");
    match (value, column_type) {
        (Value::Boolean(value), _) => value.into_py_any(py),
        (Value::Integer(value), _) => value.into_py_any(py),
        // A cast would round twice.
        (Value::Float(value), ColumnType::Float32) => {
            value.to_string().parse::<f32>().ok().into_py_any(py)
        }
        (Value::Float(value), _) => value.into_py_any(py),
        (Value::Text(text), _) => text.into_py_any(py),
        (Value::Bytes(bytes), _) => PyBytes::new(py, &bytes).into_py_any(py),
        (Value::Date(date), _) => Ok(moment()?.call1((date.days(), "date"))?.unbind()),
        (Value::Timestamp(time), ColumnType::Timestamp { unit, .. }) => {
            Ok(moment()?.call1((time.count(*unit), column_type.to_string()))?.unbind())
        }
        (Value::List(values), ColumnType::List(element)) => {
            let values = values.into_iter().map(|value| python_value(py, value, element));
            values.collect::<PyResult<Vec<_>>>()?.into_py_any(py)
        }
        (Value::Json(json), _) => Ok(LOADS.import(py, "json", "loads")?.call1((json,))?.unbind()),
        _ => Ok(py.None()),
    }
}

/// The same for a cell.
pub fn python_cell(
    py: Python<'_>,
    cell: Option<&str>,
    column_type: &ColumnType,
) -> PyResult<Py<PyAny>> {
    python_value(py, column_type.read(cell).unwrap_or(Value::Null), column_type)
}

/// The same in a record's payload, where a list or a dict is marked as one cell, so that it can be inserted again.
pub fn record_cell(
    py: Python<'_>,
    cell: Option<&str>,
    column_type: &ColumnType,
) -> PyResult<Py<PyAny>> {
    static MARKED: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let marked = MARKED.import(py, "nearstore._nested", "as_one_cell")?;
    Ok(marked.call1((python_cell(py, cell, column_type)?,))?.unbind())
}

/// The type of a field of a table of results.
pub fn type_in_table(field: &Field) -> Option<ColumnType> {
    if field.extension_type_name() == Some(JSON_EXTENSION) {
        Some(ColumnType::Json)
    } else {
        column_type(field)
    }
}

/// The values of an array of such a table.
pub fn python_values(py: Python<'_>, field: &Field, array: &ArrayRef) -> PyResult<Vec<Py<PyAny>>> {
    if let Some(structs) = array.as_struct_opt() {
        let dicts = Vec::from_iter(
            (0..structs.len()).map(|row| structs.is_valid(row).then(|| PyDict::new(py))),
        );
        for (field, column) in structs.fields().iter().zip(structs.columns()) {
            for (dict, value) in dicts.iter().zip(python_values(py, field, column)?) {
                if let Some(dict) = dict {
                    dict.set_item(field.name(), value)?;
                }
            }
        }
        return dicts.into_iter().map(|dict| dict.into_py_any(py)).collect();
    }
    let cells = Cells::new(field, array).map_err(PyValueError::new_err)?;
    let column_type = type_in_table(field).unwrap_or_default();
    let value = |row| match cells.list(row) {
        Some(list) => {
            let item = Field::new_list_field(list.data_type().clone(), true);
            python_values(py, &item, &list)?.into_py_any(py)
        }
        None => python_cell(
            py,
            cells.text(row).map_err(PyValueError::new_err)?.as_deref(),
            &column_type,
        ),
    };
    (0..array.len()).map(value).collect()
}
