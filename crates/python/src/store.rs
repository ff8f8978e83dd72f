//! Opening, building and maintaining a store.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nearstore::{Alteration, Analysis, Error, IndexKind, KeyType, NodePages, Options, Schema};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::errors::{PATIENCE, parse, poll, released, stop_if_signalled};
use crate::handle::Handle;
use crate::keys::parse_column_type;
use crate::laboratory::{Page, WriteLog, python_page};
use crate::reading::Snapshot;
use crate::salvage::{Salvaged, salvage};
use crate::writing::{Batch, Transaction};

/// Stands for an endless wait, which a `Duration` cannot hold: about thirty years.
const LONGEST_WAIT_SECONDS: f64 = 1e9;

#[pyclass(frozen)]
pub struct Settings {
    options: Options,
    /// How long a writer waits for another.
    wait: Duration,
}

/// Tries until a lock is free or the time is up. Each try waits briefly, so that Ctrl-C is heard.
fn patiently<T>(
    wait: Duration,
    attempt: impl Fn() -> nearstore::Result<T>,
) -> nearstore::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(Error::Locked) if start.elapsed() < wait => stop_if_signalled()?,
            outcome => return outcome,
        }
    }
}

/// A store that is to be built, from the attributes of an object.
#[derive(FromPyObject)]
struct Description {
    key: String,
    dimensions: usize,
    dtype: String,
    metric: String,
    index: Option<String>,
    node_pages: Option<String>,
    key_columns: Vec<String>,
    /// The name and the type of each payload column.
    columns: Vec<(String, String)>,
    text_ids: bool,
    periods: Vec<f64>,
    folds: bool,
    quick_commits: bool,
    properties: BTreeMap<String, String>,
}

fn schema_of(description: Description) -> PyResult<Schema> {
    let mut schema =
        Schema::points(description.dimensions).with_key_columns(description.key_columns);
    for (name, type_name) in description.columns {
        schema = schema.with_column(name, parse_column_type(&type_name)?);
    }
    schema.has_text_ids = description.text_ids;
    schema.periods = description.periods;
    schema.folds = description.folds;
    schema.properties = description.properties;
    schema.quick_commits = description.quick_commits;
    schema.scalar = parse("dtype", &description.dtype)?;
    schema.key_type = parse("key", &description.key)?;
    schema.metric = parse("metric", &description.metric)?;
    schema.index = description.index.map_or(Ok(IndexKind::Auto), |name| parse("index", &name))?;
    schema.node_pages = description
        .node_pages
        .map_or(Ok(NodePages::default()), |pages| parse("node_pages", &pages))?;
    Ok(schema)
}

#[pymethods]
impl Settings {
    #[new]
    fn new(
        pool_pages: usize,
        memory: usize,
        io: &str,
        threads: usize,
        temp_dir: Option<PathBuf>,
        wait: f64,
        paging: (String, bool, Option<Py<WriteLog>>),
    ) -> PyResult<Self> {
        let (policy, read_ahead, log) = paging;
        let wait = Duration::try_from_secs_f64(wait.clamp(-1.0, LONGEST_WAIT_SECONDS))
            .map_err(|_| PyValueError::new_err("wait must be 0 or more seconds"))?;
        let mut options = Options::new()
            .pool_pages(pool_pages)
            .policy(parse("policy", &policy)?)
            .read_ahead(read_ahead)
            .memory(memory)
            .io(parse("io", io)?)
            .threads(threads)
            .lock_wait(wait.min(PATIENCE))
            .allow_missing_metric(true)
            .progress(|_| poll());
        if let Some(folder) = temp_dir {
            options = options.temp_dir(folder);
        }
        if let Some(log) = log {
            let writes = log.get().0.clone();
            options = options.trace_writes(move |write| writes.lock().push(write));
        }
        Ok(Self { options, wait })
    }

    fn open(&self, py: Python<'_>, path: PathBuf) -> PyResult<Store> {
        released(py, || self.options.open(path)).map(|store| Store::new(store, self.wait))
    }

    fn builder(
        &self,
        py: Python<'_>,
        path: Option<PathBuf>,
        description: Description,
        overwrite: bool,
    ) -> PyResult<Builder> {
        let schema = schema_of(description)?;
        let options = self.options.clone().overwrite(overwrite);
        let start = || match &path {
            Some(path) => options.builder(path, schema.clone()),
            None => options.temporary(schema.clone()),
        };
        released(py, || patiently(self.wait, start)).map(|builder| Builder {
            builder: Handle::new("builder", builder),
            key_type: schema.key_type,
            wait: self.wait,
        })
    }

    fn read_copy(&self, py: Python<'_>, bytes: &[u8]) -> PyResult<Store> {
        released(py, || self.options.read_copy(bytes)).map(|store| Store::new(store, self.wait))
    }

    /// Without an output it is a dry run.
    fn salvage(
        &self,
        py: Python<'_>,
        input: PathBuf,
        output: Option<PathBuf>,
    ) -> PyResult<Salvaged> {
        released(py, || salvage(&self.options, &input, output.as_deref()))
    }

    fn inspect_page(&self, py: Python<'_>, path: PathBuf, page: u64) -> PyResult<Page> {
        python_page(py, released(py, || self.options.decode_page(path, page))?)
    }

    fn check(&self, py: Python<'_>, path: PathBuf) -> PyResult<Vec<(u64, String)>> {
        let mut found = Vec::new();
        released(py, || {
            self.options.check(path, |damage| found.push((damage.page, damage.problem)))
        })?;
        Ok(found)
    }
}

#[pyclass(frozen)]
pub struct Store {
    store: Handle<nearstore::Store>,
    /// As in [`Settings`].
    wait: Duration,
}

impl Store {
    pub fn new(store: nearstore::Store, wait: Duration) -> Self {
        Self { store: Handle::new("store", store), wait }
    }

    fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl Fn(&nearstore::Store) -> nearstore::Result<T> + Sync,
    ) -> PyResult<T> {
        let store = self.store.share(py)?;
        released(py, || patiently(self.wait, || work(&store)))
    }
}

#[pymethods]
impl Store {
    fn read(&self, py: Python<'_>) -> PyResult<Snapshot> {
        self.run(py, nearstore::Store::read).map(Snapshot::new)
    }

    fn write(&self, py: Python<'_>) -> PyResult<Transaction> {
        self.run(py, Transaction::begin)
    }

    /// A handle for a forked child.
    fn reopen(&self) -> PyResult<Self> {
        Ok(Self::new(self.store.with_inherited(nearstore::Store::reopen)?, self.wait))
    }

    fn path(&self, py: Python<'_>) -> PyResult<Option<OsString>> {
        self.run(py, |store| Ok(store.path().map(Into::into)))
    }

    fn backup(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        self.run(py, |store| store.backup(&path))
    }

    fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        self.run(py, |store| {
            let mut bytes = Vec::new();
            store.read()?.write_copy(&mut bytes)?;
            Ok(bytes)
        })
    }

    fn compact(&self, py: Python<'_>, force: bool) -> PyResult<()> {
        self.run(py, |store| if force { store.compact_anyway() } else { store.compact() })
    }

    /// The pages of each part, and about how many a compaction would leave.
    fn space(&self, py: Python<'_>) -> PyResult<(Vec<(&'static str, u64)>, u64)> {
        let report = self.run(py, |store| store.read()?.space())?;
        Ok((report.parts, report.compacted_pages))
    }

    fn analyze(&self, py: Python<'_>, pivots: Option<usize>, depth: usize) -> PyResult<()> {
        self.run(py, |store| {
            let analysis = Analysis::new().depth(depth);
            store.analyze(match pivots {
                Some(count) => analysis.pivots(count),
                None => analysis,
            })
        })
    }

    fn build_cells(&self, py: Python<'_>, strategy: &str, pieces: usize) -> PyResult<()> {
        let strategy = parse("strategy", strategy)?;
        let pieces = u8::try_from(pieces).unwrap_or(u8::MAX);
        self.run(py, |store| store.build_cells(strategy, pieces))
    }

    fn index_columns(&self, py: Python<'_>, names: Vec<String>, drop: bool) -> PyResult<()> {
        self.run(py, |store| {
            if drop { store.drop_column_indexes(&names) } else { store.index_columns(&names) }
        })
    }

    fn alter(
        &self,
        py: Python<'_>,
        dropped: Vec<String>,
        renamed: Vec<(String, String)>,
        added: Vec<(String, String)>,
        quick_commits: Option<bool>,
    ) -> PyResult<()> {
        let mut alteration = dropped.into_iter().fold(Alteration::new(), Alteration::drop_column);
        for (old, new) in renamed {
            alteration = alteration.rename_column(old, new);
        }
        for (name, type_name) in added {
            alteration = alteration.add_column(name, parse_column_type(&type_name)?);
        }
        if let Some(quick_commits) = quick_commits {
            alteration = alteration.quick_commits(quick_commits);
        }
        self.run(py, |store| store.alter(alteration.clone()))
    }

    fn drop_cells(&self, py: Python<'_>) -> PyResult<()> {
        self.run(py, nearstore::Store::drop_cells)
    }

    fn check(&self, py: Python<'_>) -> PyResult<Vec<(u64, String)>> {
        self.run(py, |store| {
            let mut found = Vec::new();
            store.check(|damage| found.push((damage.page, damage.problem)))?;
            Ok(found)
        })
    }

    fn recovered_from(&self, py: Python<'_>) -> PyResult<Option<String>> {
        self.run(py, |store| Ok(store.recovered_from().map(|damage| damage.to_string())))
    }

    fn stats(&self, py: Python<'_>) -> PyResult<(u64, Option<u64>, [u64; 6])> {
        let io = self.run(py, |store| Ok(store.stats()))?;
        let rest = [
            io.physical_writes,
            io.spill_reads,
            io.spill_writes,
            io.read_calls,
            io.sequential_reads,
            io.unused_reads,
        ];
        Ok((io.logical_reads, io.physical_reads, rest))
    }

    fn reset_pool(&self, py: Python<'_>, pages: usize) -> PyResult<()> {
        self.run(py, |store| store.reset_pool(pages))
    }

    fn close(&self, py: Python<'_>) {
        self.store.close(py);
    }
}

#[pyclass(frozen)]
pub struct Builder {
    builder: Handle<nearstore::Builder>,
    key_type: KeyType,
    wait: Duration,
}

#[pymethods]
impl Builder {
    fn add(&self, py: Python<'_>, batch: Batch<'_>) -> PyResult<()> {
        batch.add_to(py, &self.builder, self.key_type, |builder, item| {
            builder.add_record(item.number, item.text_id, item.key, item.payload)
        })
    }

    fn finish(&self, py: Python<'_>) -> PyResult<Store> {
        self.builder
            .consume(py, nearstore::Builder::finish)
            .map(|store| Store::new(store, self.wait))
    }

    fn close(&self, py: Python<'_>) {
        self.builder.close(py);
    }
}
