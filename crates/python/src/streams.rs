//! Iterators that keep their snapshot alive.

use std::sync::Arc;

use nearstore::{BrowseAlgorithm, Key, KeyBuf, Record, Snapshot};
use numpy::PyArray1;
use pyo3::prelude::*;
use self_cell::self_cell;

use crate::condition::{Condition, filtered};
use crate::handle::Handle;
use crate::keys::{Id, PyRecord, check_numbered, record};

type Browser<'a> = nearstore::Browse<'a>;
type Cursor<'a> = nearstore::Records<'a>;

self_cell!(
    struct OwnedBrowser {
        owner: Arc<Snapshot>,
        #[not_covariant]
        dependent: Browser,
    }
);

self_cell!(
    struct OwnedCursor {
        owner: Arc<Snapshot>,
        #[not_covariant]
        dependent: Cursor,
    }
);

pub fn start_browse<'a>(
    snapshot: &'a Snapshot,
    key: Key<'_>,
    algorithm: BrowseAlgorithm,
    condition: Option<&Condition>,
    after: Option<(f64, Id)>,
) -> nearstore::Result<Browser<'a>> {
    let query = filtered(snapshot, condition)?.browse_algorithm(algorithm);
    match after {
        Some((distance, Id::Text(text))) => query.browse_after_named(key, distance, &text),
        Some((distance, Id::Number(id))) => {
            check_numbered(snapshot.schema(), id)?;
            query.browse_after(key, distance, id)
        }
        None => query.browse(key),
    }
}

#[pyclass(frozen)]
pub struct Browse(Handle<OwnedBrowser>);

impl Browse {
    pub fn new(
        snapshot: Arc<Snapshot>,
        key: Key<'_>,
        algorithm: BrowseAlgorithm,
        condition: Option<&Condition>,
        after: Option<(f64, Id)>,
    ) -> nearstore::Result<Self> {
        let browser = OwnedBrowser::try_new(snapshot, |snapshot| {
            start_browse(snapshot, key, algorithm, condition, after)
        });
        Ok(Self(Handle::new("browse", browser?)))
    }
}

#[pymethods]
impl Browse {
    fn next(&self, py: Python<'_>) -> PyResult<Option<(f64, Id)>> {
        self.0.with(py, |browser| {
            browser.with_dependent_mut(|snapshot, browser| {
                let Some(found) = browser.next().transpose()? else { return Ok(None) };
                Ok(Some((found.distance, Id::of(snapshot, found.id)?)))
            })
        })
    }
}

#[pyclass(frozen)]
pub struct Records(Handle<OwnedCursor>);

impl Records {
    pub fn new(snapshot: Arc<Snapshot>, condition: Option<&Condition>) -> nearstore::Result<Self> {
        let cursor = OwnedCursor::try_new(snapshot, |snapshot| {
            filtered(snapshot, condition).map(|query| query.records())
        });
        Ok(Self(Handle::new("iterator", cursor?)))
    }

    fn read(&self, py: Python<'_>, count: usize) -> PyResult<(Arc<Snapshot>, Vec<Record>)> {
        self.0.with(py, |cursor| {
            cursor.with_dependent_mut(|snapshot, cursor| {
                Ok((snapshot.clone(), cursor.take(count).collect::<Result<_, _>>()?))
            })
        })
    }
}

type Points<'py> = (Bound<'py, PyArray1<u64>>, Bound<'py, PyArray1<f64>>);

#[pymethods]
impl Records {
    fn take(&self, py: Python<'_>, count: usize, keeps_nulls: bool) -> PyResult<Vec<PyRecord>> {
        let (snapshot, records) = self.read(py, count)?;
        records.into_iter().map(|found| record(py, snapshot.schema(), found, keeps_nulls)).collect()
    }

    /// The ids of the next records, and their points end to end.
    fn take_points<'py>(&self, py: Python<'py>, count: usize) -> PyResult<Points<'py>> {
        let mut ids = Vec::new();
        let mut numbers = Vec::new();
        let (_, records) = self.read(py, count)?;
        for Record { id, key, .. } in records {
            if let KeyBuf::Point(point) = key {
                ids.push(id);
                numbers.extend(point);
            }
        }
        Ok((PyArray1::from_vec(py, ids), PyArray1::from_vec(py, numbers)))
    }
}
