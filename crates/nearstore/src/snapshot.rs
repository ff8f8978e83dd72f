//! One commit, for reading.

use std::fmt;
use std::sync::Arc;

use nearstore_engine::auxiliary::{ColumnIndexes, FromHead};
use nearstore_engine::{Catalog, Resources, State, View, Writer};
use nearstore_pager::{FORMAT_VERSION, ReadTxn};
use nearstore_planner::SnapshotCache;
use nearstore_planner::join::Side;
use nearstore_query::cells::Cells;

use crate::file::{OpenFile, lost_commit};
use crate::{
    CellStrategy, Damage, Error, Key, PageRequest, Query, ReaderLag, Record, Records, Result,
    RowLookup, Schema, UniformModel,
};

/// A store as it was at one commit. Later commits do not show in it. Threads can share it.
pub struct Snapshot {
    resources: Arc<Resources>,
    file: Arc<OpenFile>,
    catalog: Arc<Catalog>,
    pub(crate) txn: ReadTxn,
    state: State,
    cache: SnapshotCache,
    /// See [`View::changed_indexes`].
    changed_indexes: Option<Box<ColumnIndexes>>,
}

/// A summary of a store.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Info {
    /// The version of the file format.
    pub format_version: u32,
    /// The number of the commit. Each commit adds one.
    pub transaction: u64,
    /// The number of records.
    pub records: u64,
    /// How many of them have a payload.
    pub records_with_payload: u64,
    /// The file's 8 KB pages.
    pub pages: u64,
    /// Those of them that are free for reuse.
    pub free_pages: u64,
    /// The levels of the index: 0 if it is empty.
    pub height: u16,
    /// The pages in a leaf.
    pub node_pages: u16,
    /// The histogram's pivots and its depth, if there is one.
    pub histogram: Option<(usize, usize)>,
    /// The NN-cells' strategy and their most pieces, if there are any.
    pub cells: Option<(CellStrategy, u8)>,
    /// The payload columns that have an index.
    pub indexed_columns: Vec<String>,
    /// The oldest open snapshot, in any process, if it keeps some of the free pages from being reused.
    pub reader_lag: Option<ReaderLag>,
}

impl Snapshot {
    pub(crate) fn new(
        resources: Arc<Resources>,
        file: Arc<OpenFile>,
        txn: ReadTxn,
    ) -> Result<Self> {
        let state = State::decode(txn.meta(), txn.meta().page())?;
        Ok(Self {
            resources,
            catalog: file.catalogs.of(&txn, &state)?,
            cache: SnapshotCache::new(file.cache.clone()),
            file,
            state,
            txn,
            changed_indexes: None,
        })
    }

    /// What a writer sees. It must be dropped before the writer's next change.
    pub(crate) fn of_writer(
        resources: Arc<Resources>,
        file: Arc<OpenFile>,
        writer: &Writer,
    ) -> Self {
        let view = writer.view();
        Self {
            resources,
            catalog: writer.catalog().clone(),
            cache: SnapshotCache::new(file.cache.clone()),
            file,
            state: view.state.clone(),
            txn: writer.pages(),
            changed_indexes: view.changed_indexes.cloned().map(Box::new),
        }
    }

    /// Refuses work that is about the file's pages, if the snapshot is an open transaction's.
    pub(crate) fn ensure_committed(&self) -> Result<()> {
        if self.txn.is_uncommitted() {
            return Err(Error::Unsupported(
                "this needs a commit's snapshot, and not an open transaction's".into(),
            ));
        }
        Ok(())
    }

    /// For the papers' baselines, which walk the index themselves. It is no part of the stable API.
    #[doc(hidden)]
    #[inline]
    pub fn view(&self) -> View<'_> {
        View {
            resources: &self.resources,
            catalog: &self.catalog,
            state: &self.state,
            pages: &self.txn,
            changed_indexes: self.changed_indexes.as_deref(),
        }
    }

    /// It is the same for snapshots of one commit through one handle.
    pub(crate) fn identity(&self) -> (u64, u64) {
        (self.file.number, self.txn.meta().txn)
    }

    /// As a side of a join.
    pub(crate) fn side(&self) -> Side<'_> {
        Side { view: self.view(), txn: &self.txn, cache: &self.cache }
    }

    pub(crate) fn cells(&self) -> Result<Option<&Cells>> {
        Ok(self.cache.cells(self.view())?)
    }

    /// The description of the store.
    pub fn schema(&self) -> &Schema {
        &self.catalog.schema
    }

    /// The number of records.
    pub fn len(&self) -> u64 {
        self.state.records
    }

    /// The file's 8 KB pages.
    pub fn pages(&self) -> u64 {
        self.txn.meta().pages.into()
    }

    /// Whether there are no records.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether any record has a payload.
    pub fn has_payloads(&self) -> bool {
        self.state.payloads > 0
    }

    /// The record with an id.
    ///
    /// # Errors
    /// [Those of any read](crate#errors).
    pub fn get(&self, id: u64) -> Result<Option<Record>> {
        Ok(self.view().get(id)?)
    }

    /// Says that some records are about to be [fetched](Self::get). On a cold disk, the system then begins to read all
    /// their pages into its cache at once. It is no part of the stable API.
    #[doc(hidden)]
    pub fn will_get(&self, ids: impl IntoIterator<Item = u64>) {
        self.view().will_get(&mut ids.into_iter());
    }

    /// The number of the record with a text id.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) if the store's ids are numbers, and
    /// [those of any read](crate#errors).
    pub fn id_of(&self, text_id: &str) -> Result<Option<u64>> {
        self.view().id_of(text_id)
    }

    /// Starts to look up many records' text ids and payloads.
    pub fn lookup(&self) -> RowLookup<'_> {
        RowLookup::new(self.view())
    }

    /// [`Info::transaction`], without reading a page.
    #[doc(hidden)]
    pub fn commit_number(&self) -> u64 {
        self.txn.meta().txn
    }

    /// The largest id.
    ///
    /// # Errors
    /// [Those of any read](crate#errors).
    pub fn last_id(&self) -> Result<Option<u64>> {
        Ok(self.view().last_id()?)
    }

    /// Every record, in the order of ids.
    pub fn records(&self) -> Records<'_> {
        self.query().records()
    }

    /// The point of a record's shape that is nearest to a point, or `None` if there is no such record. Inside a polygon, it
    /// is the point itself.
    ///
    /// ```
    /// use nearstore::{Options, Schema, Shape};
    ///
    /// let mut builder = Options::new().temporary(Schema::shapes())?;
    /// builder.add(7, &Shape::from_wkt("LINESTRING (0 0, 10 0)")?, b"")?;
    /// let roads = builder.finish()?.read()?;
    /// let nearest = roads.query().knn(&[4.0, 3.0], 1)?[0];
    /// assert_eq!((nearest.id, nearest.distance), (7, 3.0));
    /// assert_eq!(roads.nearest_point(nearest.id, &[4.0, 3.0])?, Some([4.0, 0.0]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey), [`Error::Unsupported`](crate::Error::Unsupported) unless the
    /// keys are shapes, and [those of any read](crate#errors).
    pub fn nearest_point<'k>(&self, id: u64, from: impl Into<Key<'k>>) -> Result<Option<[f64; 2]>> {
        let Some(shapes) = self.view().shapes() else {
            return Err(crate::Error::Unsupported(
                "only a store of shapes gives nearest points".into(),
            ));
        };
        let from = shapes.space.query_point(from.into())?;
        Ok(shapes.nearest_point(&self.view().pages.reader(), id, [from[0], from[1]])?)
    }

    /// Fails as a search for this key would, without searching.
    ///
    /// # Errors
    /// [`Error::InvalidKey`](crate::Error::InvalidKey).
    pub fn check_query<'k>(&self, key: impl Into<Key<'k>>) -> Result<()> {
        Ok(self.catalog.space.origin(key.into()).map(drop)?)
    }

    /// The same snapshot, which calls `report` for every page that is requested through it, in order on each
    /// thread. `report` must not use the store.
    ///
    /// ```
    /// # let mut builder = nearstore::Options::new().temporary(nearstore::Schema::points(1))?;
    /// # builder.add(1, &[0.0], b"")?;
    /// # let store = builder.finish()?;
    /// let (sender, requests) = std::sync::mpsc::channel();
    /// let traced = store.read()?.traced(move |request| _ = sender.send(request))?;
    /// let found = traced.query().knn(&[0.5], 1)?;
    /// assert_eq!(requests.try_iter().count() as u64, found.stats().logical_reads);
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Unsupported`] under [`IoMode::Mmap`](crate::IoMode::Mmap), and [those of any read](crate#errors).
    pub fn traced(&self, report: impl Fn(PageRequest) + Send + Sync + 'static) -> Result<Self> {
        self.ensure_committed()?;
        if self.resources.is_mapped {
            return Err(Error::Unsupported(
                "the map has no pool, so its reads cannot be traced".into(),
            ));
        }
        Self::new(self.resources.clone(), self.file.clone(), self.txn.traced(report)?)
    }

    /// Starts a search.
    #[inline]
    pub fn query(&self) -> Query<'_> {
        Query::new(self.view(), (!self.txn.is_uncommitted()).then_some(&self.cache))
    }

    /// The closed-form cost model for uniform data in a packed tree like this one. The metric
    /// indexes have none.
    pub fn uniform_model(&self) -> Option<UniformModel> {
        self.catalog.model(self.len())
    }

    /// As [`Store::recovered_from`](crate::Store::recovered_from), when this snapshot was taken.
    pub fn recovered_from(&self) -> Option<&Damage> {
        lost_commit(&self.txn)
    }

    /// A summary.
    ///
    /// # Errors
    /// [Those of any read](crate#errors).
    pub fn info(&self) -> Result<Info> {
        let meta = self.txn.meta();
        let indexes = ColumnIndexes::read(self.view())?.unwrap_or_default().indexes;
        let names = &self.schema().payload_columns;
        Ok(Info {
            indexed_columns: indexes.iter().map(|index| names[index.column].clone()).collect(),
            reader_lag: self.txn.reader_lag()?,
            format_version: FORMAT_VERSION,
            transaction: meta.txn,
            records: self.state.records,
            records_with_payload: self.state.payloads,
            pages: meta.pages.into(),
            free_pages: meta.free_pages.into(),
            height: self.state.index.map_or(0, |root| root.level + 1),
            node_pages: self.catalog.spans().leaf,
            histogram: self
                .cache
                .histogram(self.view())?
                .map(|histogram| (histogram.pivots(), histogram.depth())),
            cells: self.cells()?.map(|cells| (cells.design.strategy, cells.design.pieces)),
        })
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Snapshot");
        fields.field("transaction", &self.txn.meta().txn).field("records", &self.len());
        fields.finish_non_exhaustive()
    }
}
