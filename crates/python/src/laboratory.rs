//! For researchers: the index's nodes, a log of writes, and synthetic points.

use std::sync::Arc;

use nearstore::{Bounds, PageReport, PageWrite, Synthetic};
use numpy::{PyArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::errors::{exception, parse};
use crate::keys::python_key;

/// The way to a node.
#[pyclass(frozen)]
pub struct Child(pub nearstore::Child);

#[pymethods]
impl Child {
    fn page(&self) -> u32 {
        self.0.page()
    }
}

type Corners = (Py<PyArray1<f64>>, Py<PyArray1<f64>>);
/// An id, a count, a key, a box, a ball and a child.
type PyEntry =
    (u64, u64, Option<Py<PyAny>>, Option<Corners>, Option<(Py<PyAny>, f64)>, Option<Child>);
/// Its first page, its number of pages, its level and its entries.
pub type PyNode = (u32, u16, u16, Vec<PyEntry>);

pub fn python_node(py: Python<'_>, node: nearstore::Node) -> PyResult<PyNode> {
    let mut entries = Vec::new();
    for entry in node.entries {
        let array = |corner| PyArray1::from_vec(py, corner).unbind();
        let (corners, ball) = match entry.bounds {
            Bounds::Box { low, high } => (Some((array(low), array(high))), None),
            Bounds::Ball { centre, radius, .. } => (None, Some((python_key(py, centre)?, radius))),
            _ => (None, None),
        };
        let key = entry.key.map(|key| python_key(py, key)).transpose()?;
        entries.push((entry.id, entry.count, key, corners, ball, entry.child.map(Child)));
    }
    Ok((node.page, node.pages, node.level, entries))
}

/// The fields of Python's `Page`.
#[derive(IntoPyObject)]
pub struct Page {
    free: bool,
    kind: Option<&'static str>,
    transaction: Option<u64>,
    first_page: Option<u32>,
    pages: Option<usize>,
    level: Option<u16>,
    links: Vec<u32>,
    node: Option<PyNode>,
    damage: Option<String>,
}

pub fn python_page(py: Python<'_>, report: PageReport) -> PyResult<Page> {
    Ok(Page {
        free: report.is_free,
        kind: report.kind,
        transaction: report.transaction,
        first_page: report.span.as_ref().map(|span| span.start),
        pages: report.span.map(|span| span.len()),
        level: report.level,
        links: report.links,
        node: report.node.map(|node| python_node(py, node)).transpose()?,
        damage: report.damage,
    })
}

/// The pages that have been written since it was last emptied.
#[pyclass(frozen)]
#[derive(Default)]
pub struct WriteLog(pub Arc<Mutex<Vec<PageWrite>>>);

#[pymethods]
impl WriteLog {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn take(&self) -> Vec<(u64, u32, &'static str, Option<u16>)> {
        let writes = std::mem::take(&mut *self.0.lock());
        writes
            .into_iter()
            .map(|write| (write.transaction, write.page, write.kind, write.level))
            .collect()
    }
}

/// Fills an array with the points from row `skip` on.
#[pyfunction]
pub fn generate(
    py: Python<'_>,
    mut out: PyReadwriteArray2<'_, f64>,
    kind: &str,
    seed: u64,
    skip: u64,
    clusters: Option<u64>,
    deviation: Option<f64>,
) -> PyResult<()> {
    let dimensions = out.shape()[1];
    let mut points = Synthetic::new(parse("kind", kind)?, dimensions, seed).map_err(exception)?;
    if let Some(clusters) = clusters {
        points = points.clusters(clusters).map_err(exception)?;
    }
    if let Some(deviation) = deviation {
        points = points.deviation(deviation).map_err(exception)?;
    }
    for (row, point) in (0u64..).zip(out.as_slice_mut()?.chunks_exact_mut(dimensions)) {
        point.copy_from_slice(&points.point(row.wrapping_add(skip)));
        if row.is_multiple_of(1024) {
            py.check_signals()?;
        }
    }
    Ok(())
}
