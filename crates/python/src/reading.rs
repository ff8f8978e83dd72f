//! Searching a snapshot.

use std::sync::Arc;

use nearstore::columns::{ColumnType, Value};
use nearstore::{Join, Key, KeyType, Neighbour, Pair, Schema, Shape};
use nearstore_formats::ReferenceSystem;
use numpy::{PyArray1, PyReadonlyArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyString;
use pyo3::types::{IntoPyDict, PyDict};

use crate::condition::{Condition, filtered};
use crate::errors::{exception, in_row, parse, stop_if_signalled};
use crate::handle::Handle;
use crate::keys::{Id, Ids, Keys, OneKey, PyRecord, record, typed_columns};
use crate::laboratory::{Child, PyNode, python_node};
use crate::search::{Requests, SearchSettings};
use crate::shapes::{has_geometries, nearest_points};
use crate::source::Source;
use crate::streams::{Browse, Records, start_browse};
use crate::table::{Chosen, Found, Table};
use crate::values::python_value;

type Array<'py, T> = Bound<'py, PyArray1<T>>;

/// One query's distances and ids.
type Row<'py> = (Array<'py, f64>, Array<'py, u64>);

/// Which pairs a join may report, from the attributes of an object.
#[derive(FromPyObject)]
struct JoinLimits {
    max_distance: f64,
    left: Option<Py<Condition>>,
    right: Option<Py<Condition>>,
}

#[pyclass(frozen)]
pub struct Snapshot(pub Source);

impl Snapshot {
    pub fn new(snapshot: nearstore::Snapshot) -> Self {
        Self(Source::Commit(Handle::new("snapshot", Arc::new(snapshot))))
    }
}

/// Which of the records that pass are wanted, from a tuple: the order, the offset and the limit.
type Page = (Vec<String>, u64, Option<u64>);

/// Fills one query's row of each array. Ranks that it has no neighbour for are infinitely far.
fn fill_row(found: &[Neighbour], distances: &mut [f64], ids: &mut [u64]) {
    for (rank, (distance, id)) in distances.iter_mut().zip(ids).enumerate() {
        let neighbour = found.get(rank);
        *distance = neighbour.map_or(f64::INFINITY, |neighbour| neighbour.distance);
        *id = neighbour.map_or(u64::MAX, |neighbour| neighbour.id);
    }
}

#[pymethods]
impl Snapshot {
    /// Fills a row of each array for each key.
    fn knn(
        &self,
        py: Python<'_>,
        keys: Keys<'_>,
        settings: SearchSettings,
        mut distances: PyReadwriteArray2<'_, f64>,
        mut ids: PyReadwriteArray2<'_, u64>,
    ) -> PyResult<()> {
        let keys = keys.list(KeyType::Point)?;
        let k = ids.shape()[1];
        let distances = distances.as_slice_mut()?;
        let ids = ids.as_slice_mut()?;
        self.0.run(py, |snapshot| {
            settings.query(snapshot)?.knn_each(&keys, k, |row, found| {
                fill_row(&found, &mut distances[row * k..][..k], &mut ids[row * k..][..k])
            })
        })
    }

    /// As `knn` for one point, with the largest id besides, or `None` if the ids are text.
    fn knn_of_point<'py>(
        &self,
        py: Python<'py>,
        point: Vec<f64>,
        k: usize,
        max_distance: f64,
        condition: Option<&Condition>,
    ) -> PyResult<(Row<'py>, Option<u64>)> {
        let mut distances = vec![0.0; k];
        let mut ids = vec![0; k];
        let last_id = self.0.run(py, |snapshot| {
            let found = filtered(snapshot, condition)?
                .max_distance(max_distance)
                .knn(&point, k)
                .map_err(|error| in_row(error, |_| 0))?;
            fill_row(&found, &mut distances, &mut ids);
            if snapshot.schema().has_text_ids {
                return Ok(None);
            }
            Ok(Some(snapshot.last_id()?.unwrap_or(0)))
        })?;
        Ok(((PyArray1::from_slice(py, &distances), PyArray1::from_slice(py, &ids)), last_id))
    }

    /// The text id of each record, or `None` for a missing neighbour. Each is looked up once, in order.
    fn text_ids(
        &self,
        py: Python<'_>,
        numbers: PyReadonlyArray1<'_, u64>,
    ) -> PyResult<Vec<Option<Py<PyString>>>> {
        let numbers = numbers.as_slice()?;
        let mut distinct = numbers.to_vec();
        let texts = self.0.run(py, |snapshot| {
            distinct.sort_unstable();
            distinct.dedup();
            let mut lookup = snapshot.lookup();
            let text_of = |place: usize| {
                lookup.expect(place..distinct.len(), |place| distinct[place]);
                Ok(lookup.get(distinct[place])?.and_then(|row| row.text_id.map(String::from)))
            };
            (0..distinct.len()).map(text_of).collect::<nearstore::Result<Vec<_>>>()
        })?;
        let texts = Vec::from_iter(texts.into_iter().map(|text| Some(PyString::new(py, &text?))));
        let text_of = |id: &u64| texts[distinct.partition_point(|own| own < id)].clone();
        Ok(numbers.iter().map(|id| text_of(id).map(Bound::unbind)).collect())
    }

    /// The distances and ids of the records nearest to a box.
    fn nearest_to_box<'py>(
        &self,
        py: Python<'py>,
        low: Vec<f64>,
        high: Vec<f64>,
        k: usize,
        settings: SearchSettings,
    ) -> PyResult<Row<'py>> {
        let found = self.0.run(py, |snapshot| {
            settings.query(snapshot)?.knn(Key::Box { low: &low, high: &high }, k)
        })?;
        Ok((
            PyArray1::from_iter(py, found.iter().map(|near| near.distance)),
            PyArray1::from_iter(py, found.iter().map(|near| near.id)),
        ))
    }

    /// The pages that each key's search requests.
    fn trace(
        &self,
        py: Python<'_>,
        keys: Keys<'_>,
        k: usize,
        settings: SearchSettings,
    ) -> PyResult<Requests> {
        let keys = keys.list(KeyType::Point)?;
        self.0.run(py, |snapshot| settings.trace(snapshot, &keys, k))
    }

    /// A node of the index: without a `child`, the root if there is one.
    fn node(&self, py: Python<'_>, child: Option<&Child>) -> PyResult<Option<PyNode>> {
        let node = self.0.run(py, |snapshot| match child {
            Some(child) => snapshot.child(child.0).map(Some),
            None => snapshot.root(),
        })?;
        node.map(|node| python_node(py, node)).transpose()
    }

    fn draw_visits(&self, py: Python<'_>, point: Vec<f64>, pages: Vec<u32>) -> PyResult<String> {
        let mut picture = Vec::new();
        self.0.run(py, |snapshot| snapshot.draw_visits(&point, &pages, &mut picture))?;
        Ok(String::from_utf8_lossy(&picture).into_owned())
    }

    fn search(
        &self,
        py: Python<'_>,
        keys: Keys<'_>,
        k: usize,
        settings: SearchSettings,
        columns: Option<Vec<String>>,
        adds_nearest: bool,
    ) -> PyResult<Table> {
        let keys = keys.list(KeyType::Point)?;
        self.0.run(py, |snapshot| {
            let chosen = Chosen::new(snapshot, columns.as_deref(), Chosen::SEARCH)?;
            let mut found = Found::new(keys.len());
            settings.query(snapshot)?.knn_each(&keys, k, |row, answer| found.add(row, answer))?;
            chosen.of_neighbours(snapshot, found, adds_nearest.then_some(&keys))
        })
    }

    /// For each id, the point of its shape that is nearest to the key in the same row, end to end.
    fn nearest_points<'py>(
        &self,
        py: Python<'py>,
        ids: Ids<'_>,
        keys: Keys<'_>,
    ) -> PyResult<Array<'py, f64>> {
        let ids = ids.into_list()?;
        let keys = keys.list(KeyType::Point)?;
        let points = self.0.run(py, |snapshot| {
            let numbers: Vec<u64> =
                ids.iter().map(|id| id.existing(snapshot)).collect::<Result<_, _>>()?;
            nearest_points(snapshot, numbers.into_iter().zip(keys))
        })?;
        Ok(PyArray1::from_vec(py, points.into_flattened()))
    }

    /// Each record's key as well-known binary, or `None` if a map cannot show it.
    fn geometries(&self, py: Python<'_>, ids: Ids<'_>) -> PyResult<Vec<Option<Vec<u8>>>> {
        let ids = ids.into_list()?;
        self.0.run(py, |snapshot| {
            let geometry = |id: &Id| {
                stop_if_signalled()?;
                let record = snapshot.get(id.existing(snapshot)?)?;
                let shape = record.and_then(|record| Shape::of_key((&record.key).into()));
                Ok(shape.as_ref().map(Shape::to_wkb))
            };
            ids.iter().map(geometry).collect()
        })
    }

    /// The number of the commit that it shows.
    fn commit_number(&self, py: Python<'_>) -> PyResult<u64> {
        self.0.run(py, |snapshot| Ok(snapshot.commit_number()))
    }

    /// Whether its keys are shapes, or came from geometries with a reference system.
    fn has_geometries(&self, py: Python<'_>) -> PyResult<bool> {
        self.0.run(py, |snapshot| Ok(has_geometries(snapshot.schema())))
    }

    /// Whether nothing tells if its projection is that of another.
    fn has_doubtful_system(&self, py: Python<'_>, other: &Self) -> PyResult<bool> {
        let other = other.0.run(py, |snapshot| Ok(snapshot.schema().clone()))?;
        self.0.run(py, |snapshot| Ok(snapshot.schema().has_doubtful_system(&other)))
    }

    /// The records that pass. Unless they are sorted, they are in the order of any ids that are given.
    fn select(
        &self,
        py: Python<'_>,
        ids: Option<Ids<'_>>,
        condition: Option<&Condition>,
        columns: Option<Vec<String>>,
        page: Page,
    ) -> PyResult<Table> {
        let ids = ids.map(Ids::into_list).transpose()?;
        let (order, offset, limit) = page;
        self.0.run(py, |snapshot| {
            let chosen = Chosen::new(snapshot, columns.as_deref(), Chosen::SELECT)?;
            let mut select = filtered(snapshot, condition)?.select().order_by(order)?;
            if let Some(ids) = ids {
                let mut numbers = Vec::new();
                for id in ids {
                    numbers.extend(id.number(snapshot.schema(), |text| snapshot.id_of(text))?);
                    stop_if_signalled()?;
                }
                select = select.among(numbers);
            }
            chosen.of_rows(snapshot, select.offset(offset).limit(limit.unwrap_or(u64::MAX)).rows())
        })
    }

    fn count(&self, py: Python<'_>, condition: Option<&Condition>) -> PyResult<u64> {
        self.0.run(py, |snapshot| filtered(snapshot, condition)?.count())
    }

    /// Each value with its count. A JSON array or object stays text, so that it can be a key of a dict.
    fn count_by(
        &self,
        py: Python<'_>,
        name: &str,
        condition: Option<&Condition>,
    ) -> PyResult<Vec<(Py<PyAny>, u64)>> {
        let (value_type, counts) = self.0.run(py, |snapshot| {
            let counts = filtered(snapshot, condition)?.count_by(name)?;
            Ok((counts.value_type().clone(), counts.collect::<nearstore::Result<Vec<_>>>()?))
        })?;
        let convert = |value| match value {
            Value::Json(json) if json.starts_with(['[', '{']) => {
                python_value(py, json.into(), &ColumnType::Text)
            }
            other => python_value(py, other, &value_type),
        };
        counts.into_iter().map(|(value, count)| Ok((convert(value)?, count))).collect()
    }

    /// The records with some numbers, which must be there.
    fn fetch(
        &self,
        py: Python<'_>,
        numbers: PyReadonlyArray1<'_, u64>,
        columns: Option<Vec<String>>,
    ) -> PyResult<Table> {
        let numbers = numbers.as_slice()?.to_vec();
        self.0.run(py, |snapshot| {
            Chosen::new(snapshot, columns.as_deref(), Chosen::SEARCH)?.of_ids(snapshot, numbers)
        })
    }

    /// The distances and ids for all keys, end to end, and where each key's end. They share one filter, and
    /// so what it has learnt.
    fn within<'py>(
        &self,
        py: Python<'py>,
        keys: Keys<'_>,
        radii: Vec<f64>,
        condition: Option<&Condition>,
    ) -> PyResult<(Array<'py, f64>, Array<'py, u64>, Vec<usize>)> {
        let keys = keys.list(KeyType::Point)?;
        let mut found = Found::new(keys.len());
        self.0.run(py, |snapshot| {
            filtered(snapshot, condition)?.within_each(&keys, &radii, |row, matches| {
                found.add(row, matches.collect::<nearstore::Result<Vec<_>>>()?);
                Ok(())
            })
        })?;
        let mut end = 0;
        let ends = found.counts().map(|count| {
            end += count;
            end
        });
        let distances = PyArray1::from_vec(py, found.column(|near| near.distance));
        Ok((distances, PyArray1::from_vec(py, found.column(|near| near.id)), ends.collect()))
    }

    /// The number of records within each key's radius.
    fn count_within<'py>(
        &self,
        py: Python<'py>,
        keys: Keys<'_>,
        radii: Vec<f64>,
        condition: Option<&Condition>,
    ) -> PyResult<Array<'py, i64>> {
        let keys = keys.list(KeyType::Point)?;
        let mut counts = vec![0; keys.len()];
        self.0.run(py, |snapshot| {
            filtered(snapshot, condition)?.count_within_each(&keys, &radii, |row, count| {
                counts[row] = count.records as i64;
                Ok(())
            })
        })?;
        Ok(PyArray1::from_vec(py, counts))
    }

    fn in_box<'py>(
        &self,
        py: Python<'py>,
        low: Vec<f64>,
        high: Vec<f64>,
        condition: Option<&Condition>,
    ) -> PyResult<Array<'py, u64>> {
        let ids = self
            .0
            .run(py, |snapshot| filtered(snapshot, condition)?.in_box(&low, &high)?.collect())?;
        Ok(PyArray1::from_vec(py, ids))
    }

    fn browse(
        &self,
        py: Python<'_>,
        key: OneKey,
        algorithm: &str,
        condition: Option<&Condition>,
        after: Option<(f64, Id)>,
    ) -> PyResult<Browse> {
        let algorithm = parse("algorithm", algorithm)?;
        Browse::new(self.0.commit(py)?, key.key(), algorithm, condition, after).map_err(exception)
    }

    /// The next few of a browse, each with its record's number. It starts as `browse` does, or else `resumes` past a
    /// distance and a number.
    fn browse_page(
        &self,
        py: Python<'_>,
        start: (OneKey, String, Option<(f64, Id)>),
        condition: Option<&Condition>,
        resumes: Option<(f64, u64)>,
        count: usize,
    ) -> PyResult<Vec<(f64, Id, u64)>> {
        let (key, algorithm, after) = start;
        let algorithm = parse("algorithm", &algorithm)?;
        self.0.run(py, |snapshot| {
            let browse = match resumes {
                Some((distance, number)) => filtered(snapshot, condition)?
                    .browse_algorithm(algorithm)
                    .browse_after(key.key(), distance, number),
                None => start_browse(snapshot, key.key(), algorithm, condition, after),
            };
            let named =
                |found: Neighbour| Ok((found.distance, Id::of(snapshot, found.id)?, found.id));
            browse?.take(count).map(|found| named(found?)).collect()
        })
    }

    fn records(&self, py: Python<'_>, condition: Option<&Condition>) -> PyResult<Records> {
        Records::new(self.0.commit(py)?, condition).map_err(exception)
    }

    /// `goal` is k, the number of closest pairs, or else the radius.
    fn join<'py>(
        &self,
        py: Python<'py>,
        right: Option<&Self>,
        goal: (Option<usize>, Option<usize>, f64),
        limits: JoinLimits,
        algorithm: &str,
    ) -> PyResult<(Array<'py, u64>, Array<'py, u64>, Array<'py, f64>)> {
        let algorithm = parse("algorithm", algorithm)?;
        let (nearest, closest, radius) = goal;
        let mut lefts = Vec::new();
        let mut rights = Vec::new();
        let mut distances = Vec::new();
        let keep = |Pair { left, right, distance, .. }| {
            lefts.push(left);
            rights.push(right);
            distances.push(distance);
            nearstore::Result::Ok(())
        };
        let run = |join: Join<'_>, [left_schema, right_schema]: [&Schema; 2]| {
            let left_filter = limits.left.map(|own| own.get().parse(left_schema)).transpose()?;
            let right_filter = limits.right.map(|own| own.get().parse(right_schema)).transpose()?;
            let mut join = join.algorithm(algorithm).max_distance(limits.max_distance);
            if let Some(filter) = &left_filter {
                join = join.left_matching(filter);
            }
            if let Some(filter) = &right_filter {
                join = join.right_matching(filter);
            }
            match (nearest, closest) {
                (Some(k), _) => join.nearest(k, keep),
                (_, Some(k)) => join.closest(k, keep),
                _ => join.within(radius, keep),
            }
        };
        match right {
            Some(right) => self.0.run_with(py, &right.0, |left, right| {
                run(left.join(right), [left.schema(), right.schema()])
            }),
            None => self.0.run(py, |own| run(own.self_join(), [own.schema(); 2])),
        }?;
        Ok((
            PyArray1::from_vec(py, lefts),
            PyArray1::from_vec(py, rights),
            PyArray1::from_vec(py, distances),
        ))
    }

    fn explain<'py>(
        &self,
        py: Python<'py>,
        key: OneKey,
        k: usize,
        settings: SearchSettings,
    ) -> PyResult<Bound<'py, PyDict>> {
        let plan = self.0.run(py, |snapshot| settings.query(snapshot)?.explain(key.key(), k))?;
        let fields = PyDict::new(py);
        fields.set_item("algorithm", plan.name)?;
        fields.set_item("distance", plan.distance)?;
        fields.set_item("reads", plan.reads)?;
        fields.set_item("filter", plan.filter.map(|method| method.name()))?;
        fields.set_item("matches", plan.matches)?;
        Ok(fields)
    }

    fn get(&self, py: Python<'_>, id: Id, keeps_nulls: bool) -> PyResult<Option<PyRecord>> {
        let get = |snapshot: &nearstore::Snapshot| {
            id.number(snapshot.schema(), |text| snapshot.id_of(text))?
                .map_or(Ok(None), |id| snapshot.get(id))
        };
        self.0.run_then(py, get, |schema, found| {
            found.map(|found| record(py, schema, found, keeps_nulls)).transpose()
        })
    }

    fn last_id(&self, py: Python<'_>) -> PyResult<Option<u64>> {
        self.0.run(py, nearstore::Snapshot::last_id)
    }

    fn has_text_ids(&self, py: Python<'_>) -> PyResult<bool> {
        self.0.run(py, |snapshot| Ok(snapshot.schema().has_text_ids))
    }

    fn len(&self, py: Python<'_>) -> PyResult<u64> {
        self.0.run(py, |snapshot| Ok(snapshot.len()))
    }

    fn info<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        self.0.run_then(py, nearstore::Snapshot::info, |schema, info| describe(py, schema, info))
    }

    fn close(&self, py: Python<'_>) {
        if let Source::Commit(handle) = &self.0 {
            handle.close(py);
        }
    }
}

fn describe<'py>(
    py: Python<'py>,
    schema: &Schema,
    info: nearstore::Info,
) -> PyResult<Bound<'py, PyDict>> {
    let fields = PyDict::new(py);
    fields.set_item("records", info.records)?;
    fields.set_item("dimensions", schema.dimensions)?;
    fields.set_item("pages", info.pages)?;
    fields.set_item("free_pages", info.free_pages)?;
    fields.set_item("height", info.height)?;
    fields.set_item("key", schema.key_type.name())?;
    fields.set_item("dtype", schema.scalar.name())?;
    fields.set_item("metric", schema.metric.to_string())?;
    fields.set_item("index", schema.index.name())?;
    fields.set_item("key_columns", &schema.of_queries().key_columns)?;
    fields.set_item("payload_columns", &schema.payload_columns)?;
    fields.set_item("column_types", typed_columns(schema).into_py_dict(py)?)?;
    fields.set_item("indexed_columns", info.indexed_columns)?;
    fields.set_item("boxsize", Some(&schema.periods).filter(|periods| !periods.is_empty()))?;
    fields.set_item("crs", schema.properties.get(Schema::CRS))?;
    fields.set_item("reference_system", ReferenceSystem::declared_name(schema))?;
    fields.set_item("has_geometries", has_geometries(schema))?;
    fields.set_item("fold", schema.folds)?;
    fields.set_item("text_ids", schema.has_text_ids)?;
    fields.set_item("quick_commits", schema.quick_commits)?;
    fields.set_item("reader_lag", info.reader_lag.map_or(0, |lag| lag.commits))?;
    fields.set_item("held_pages", info.reader_lag.map_or(0, |lag| lag.held_pages))?;
    Ok(fields)
}
