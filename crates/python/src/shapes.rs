//! Shapes from Python, and nearest points for it.

use nearstore::{Error, Key, KeyType, Schema, Shape, Snapshot};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::errors::stop_if_signalled;

/// Some keys for a store of shapes.
#[pyclass(frozen)]
pub struct Shapes(pub Vec<Shape>);

fn shape_of(cell: &Bound<'_, PyAny>, row: usize) -> PyResult<Shape> {
    let shape = if let Ok(text) = cell.cast::<PyString>() {
        nearstore_formats::shape_of(text.to_str()?)
    } else if let Ok(bytes) = cell.extract::<&[u8]>() {
        Shape::from_wkb(bytes).map_err(|error| error.to_string())
    } else if cell.is_none() {
        return Err(PyValueError::new_err(format!("row {row}: the geometry is missing")));
    } else {
        let found = cell.get_type().name()?;
        return Err(PyTypeError::new_err(format!("row {row}: expected a geometry, not {found}")));
    };
    shape.map_err(|error| PyValueError::new_err(format!("row {row}: {error}")))
}

#[pymethods]
impl Shapes {
    /// Reads well-known text or binary. The first cell is at `first_row` of the caller's column.
    #[new]
    fn new(cells: Vec<Bound<'_, PyAny>>, first_row: usize) -> PyResult<Self> {
        let shapes = cells.iter().zip(first_row..).map(|(cell, row)| shape_of(cell, row));
        shapes.collect::<PyResult<_>>().map(Self)
    }
}

/// Whether a store's keys are shapes, or came from geometries with a reference system.
pub fn has_geometries(schema: &Schema) -> bool {
    schema.key_type == KeyType::Shape || schema.properties.contains_key(Schema::CRS_DEFINITION)
}

/// For each pair of an id and a point, the nearest point of that record's shape.
pub fn nearest_points<'k>(
    snapshot: &Snapshot,
    pairs: impl IntoIterator<Item = (u64, Key<'k>)>,
) -> nearstore::Result<Vec<[f64; 2]>> {
    let mut points = Vec::new();
    for (id, from) in pairs {
        stop_if_signalled()?;
        let point = snapshot.nearest_point(id, from)?;
        points.push(point.ok_or_else(|| Error::InvalidArgument(format!("no record has id {id}")))?);
    }
    Ok(points)
}
