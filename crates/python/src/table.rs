//! Tables of results.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch};
use nearstore::{Key, Neighbour, Rows, Snapshot};
use nearstore_arrow::{Fetched, Wanted, fetch, leading_ids, table};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::capsule;
use crate::errors::stop_if_signalled;
use crate::shapes::nearest_points;
use crate::values::{python_values, type_in_table};

/// The rows between two polls for Ctrl-C.
const POLL_ROWS: usize = 4096;

/// The neighbours of some queries, which may be answered in any order.
pub struct Found {
    neighbours: Vec<Neighbour>,
    /// Where each query's are.
    places: Vec<Range<usize>>,
}

impl Found {
    pub fn new(queries: usize) -> Self {
        Self { neighbours: Vec::new(), places: vec![0..0; queries] }
    }

    pub fn add(&mut self, query: usize, neighbours: impl IntoIterator<Item = Neighbour>) {
        let start = self.neighbours.len();
        self.neighbours.extend(neighbours);
        self.places[query] = start..self.neighbours.len();
    }

    /// The number of each query's neighbours.
    pub fn counts(&self) -> impl Iterator<Item = usize> {
        self.places.iter().map(Range::len)
    }

    /// One field of all the neighbours, query by query.
    pub fn column<T>(&self, field: fn(&Neighbour) -> T) -> Vec<T> {
        let mut column = Vec::with_capacity(self.neighbours.len());
        for place in &self.places {
            column.extend(self.neighbours[place.clone()].iter().map(field));
        }
        column
    }
}

/// The columns that follow the leading ones, and what must be fetched for them and for the ids.
pub struct Chosen {
    names: Vec<String>,
    wanted: Vec<Wanted>,
}

impl Chosen {
    pub const SEARCH: &[&str] = &["query", "rank", "id", "distance"];
    pub const SELECT: &[&str] = &["id"];

    pub fn new(
        snapshot: &Snapshot,
        names: Option<&[String]>,
        leading: &[&str],
    ) -> nearstore::Result<Self> {
        let (names, mut wanted): (_, Vec<_>) =
            Wanted::named(snapshot, names, leading)?.into_iter().unzip();
        wanted.extend(snapshot.schema().has_text_ids.then_some(Wanted::TextId));
        Ok(Self { names, wanted })
    }

    /// Puts the ids between two groups of leading columns, and then what has been fetched.
    fn finish(
        self,
        snapshot: &Snapshot,
        ids: Vec<u64>,
        mut fetched: Vec<ArrayRef>,
        [before, after]: [Vec<(&str, ArrayRef)>; 2],
    ) -> nearstore::Result<Table> {
        let text_ids = fetched.pop_if(|_| snapshot.schema().has_text_ids);
        let ids = text_ids.map_or_else(|| leading_ids(snapshot, ids), Ok)?;
        let first = before.len() + 1 + after.len();
        let is_json = |place: usize| match place.checked_sub(first).map(|at| self.wanted[at]) {
            Some(Wanted::Cell(column)) => snapshot.schema().column_type(column).is_nested(),
            _ => false,
        };
        let leading = before
            .into_iter()
            .chain([("id", ids)])
            .chain(after)
            .map(|(name, array)| (name.to_owned(), array));
        table(leading.chain(self.names.into_iter().zip(fetched)), is_json).map(Table)
    }

    /// With the keys of the queries, it adds each shape's nearest point.
    pub fn of_neighbours(
        self,
        snapshot: &Snapshot,
        found: Found,
        keys: Option<&[Key<'_>]>,
    ) -> nearstore::Result<Table> {
        let mut queries = Vec::new();
        let mut ranks = Vec::new();
        for (query, count) in (0..).zip(found.counts()) {
            queries.extend(std::iter::repeat_n(query, count));
            ranks.extend(1..=count as i64);
        }
        let ids = found.column(|near| near.id);
        let distances = Float64Array::from(found.column(|near| near.distance));
        drop(found);
        let fetched = fetch(snapshot, &ids, &self.wanted, stop_if_signalled)?;
        let mut after = vec![("distance", Arc::new(distances) as ArrayRef)];
        let names =
            Vec::from_iter(keys.iter().flat_map(|_| snapshot.schema().nearest_point_names()));
        if let Some(keys) = keys {
            let pairs = ids.iter().zip(&queries).map(|(&id, &query)| (id, keys[query as usize]));
            let points = nearest_points(snapshot, pairs)?;
            for (axis, name) in names.iter().enumerate().take(2) {
                let numbers =
                    Float64Array::from_iter_values(points.iter().map(|point| point[axis]));
                after.push((name, Arc::new(numbers)));
            }
        }
        let integers = |values| Arc::new(Int64Array::from(values)) as ArrayRef;
        let before = vec![("query", integers(queries)), ("rank", integers(ranks))];
        self.finish(snapshot, ids, fetched, [before, after])
    }

    pub fn of_ids(self, snapshot: &Snapshot, ids: Vec<u64>) -> nearstore::Result<Table> {
        let fetched = fetch(snapshot, &ids, &self.wanted, stop_if_signalled)?;
        self.finish(snapshot, ids, fetched, Default::default())
    }

    pub fn of_rows(self, snapshot: &Snapshot, mut rows: Rows<'_>) -> nearstore::Result<Table> {
        let mut fetched = Fetched::new(snapshot, &self.wanted);
        let mut ids = Vec::new();
        while let Some(row) = rows.next_row()? {
            fetched.push(row);
            ids.push(row.id);
            if ids.len() % POLL_ROWS == 0 {
                stop_if_signalled()?;
            }
        }
        self.finish(snapshot, ids, fetched.finish()?, Default::default())
    }
}

#[pyclass(frozen)]
pub struct Table(RecordBatch);

#[pymethods]
impl Table {
    fn stream<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<&Bound<'py, PyCapsule>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        capsule::export(py, self.0.clone(), requested_schema)
    }

    fn len(&self) -> usize {
        self.0.num_rows()
    }

    /// The name and the type of each column.
    fn columns(&self) -> Vec<(String, String)> {
        let type_name =
            |field| type_in_table(field).map_or("nested".to_owned(), |own| own.to_string());
        self.0
            .schema_ref()
            .fields()
            .iter()
            .map(|field| (field.name().clone(), type_name(field)))
            .collect()
    }

    /// The first `count` values of a column.
    fn values(&self, py: Python<'_>, column: usize, count: usize) -> PyResult<Vec<Py<PyAny>>> {
        let array = self.0.column(column).slice(0, count.min(self.len()));
        python_values(py, self.0.schema_ref().field(column), &array)
    }
}
