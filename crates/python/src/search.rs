//! The k nearest neighbours of many keys, a batch at a time.

use nearstore::{Algorithm, Key, Neighbour, Query, Result, Snapshot};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;

use crate::condition::{Condition, filtered};
use crate::errors::{in_row, parse, stop_if_signalled};

/// The most neighbours in a batch's answers.
const MANY_NEIGHBOURS: usize = 1 << 20;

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
        let query = self.query(&traced)?;
        let mut requests = Requests::default();
        for (row, &key) in (0..).zip(keys) {
            query.knn(key, k).map_err(|error| in_row(error, |_| row))?;
            for request in receiver.try_iter() {
                requests.query.push(row);
                requests.page.push(request.page);
                requests.kind.push(request.kind);
                requests.level.push(request.level.map_or(-1, i32::from));
                requests.hit.push(request.is_hit);
            }
            stop_if_signalled()?;
        }
        Ok(requests)
    }

    /// Hands over each key's place and its neighbours, in order.
    pub fn search(
        &self,
        snapshot: &Snapshot,
        keys: &[Key<'_>],
        k: usize,
        mut take: impl FnMut(usize, &[Neighbour]),
    ) -> Result<()> {
        let query = self.query(snapshot)?;
        let size = MANY_NEIGHBOURS.div_ceil(k.min(snapshot.len() as usize).max(16));
        for (first, batch) in (0..).step_by(size).zip(keys.chunks(size)) {
            let answers = query
                .knn_batch(batch, k)
                .map_err(|error| in_row(error, |row| first as u64 + row))?;
            (first..).zip(&answers).for_each(|(place, found)| take(place, found));
            stop_if_signalled()?;
        }
        Ok(())
    }
}
