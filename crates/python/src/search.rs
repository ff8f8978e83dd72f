//! The settings of a search, as Python passes them.

use nearstore::{Algorithm, Key, Query, Result, Snapshot};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::condition::{Condition, filtered};
use crate::errors::parse;

fn algorithm(name: &Bound<'_, PyAny>) -> PyResult<Algorithm> {
    parse("algorithm", &name.extract::<PyBackedStr>()?)
}

/// The columns of a trace, which become a dict of lists.
#[derive(Default, IntoPyObject)]
pub struct Requests {
    query: Vec<u64>,
    page: Vec<u32>,
    kind: Vec<&'static str>,
    level: Vec<i32>,
    hit: Vec<bool>,
}

/// How to search, from a tuple.
pub struct SearchSettings {
    algorithm: Algorithm,
    max_distance: f64,
    condition: Option<Py<Condition>>,
    reorders: bool,
}

impl<'py> FromPyObject<'_, 'py> for SearchSettings {
    type Error = PyErr;

    fn extract(tuple: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (name, max_distance, condition, reorders): (Bound<'py, PyAny>, _, _, _) =
            tuple.extract()?;
        Ok(Self { algorithm: algorithm(&name)?, max_distance, condition, reorders })
    }
}

impl SearchSettings {
    pub fn query<'a>(&self, snapshot: &'a Snapshot) -> Result<Query<'a>> {
        let query = filtered(snapshot, self.condition.as_ref().map(Py::get))?;
        Ok(query.algorithm(self.algorithm).max_distance(self.max_distance).reorder(self.reorders))
    }

    /// Searches for one key at a time, and lists the pages that are requested.
    pub fn trace(&self, snapshot: &Snapshot, keys: &[Key<'_>], k: usize) -> Result<Requests> {
        let (sender, receiver) = std::sync::mpsc::channel();
        let traced = snapshot.traced(move |request| _ = sender.send(request))?;
        let query = self.query(&traced)?.reorder(false).one_at_a_time(true);
        let mut requests = Requests::default();
        query.knn_each(keys, k, |row, _| {
            for request in receiver.try_iter() {
                requests.query.push(row as u64);
                requests.page.push(request.page);
                requests.kind.push(request.kind);
                requests.level.push(request.level.map_or(-1, i32::from));
                requests.hit.push(request.is_hit);
            }
        })?;
        Ok(requests)
    }
}
