//! Searching one store.

mod batch;
mod browse;
mod explain;
mod filter_plan;
mod filtered;
mod knn;
mod matches;
mod plan;
mod range;
mod recent;
mod scan;
mod searcher;

use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;

use nearstore_engine::error::check_distance;
use nearstore_engine::{Filter, View};
use nearstore_pager::Reader;
use nearstore_query::Conditions;

pub use browse::{Browse, BrowseAlgorithm};
pub use explain::{Estimator, Explanation};
pub use filter_plan::FilterMethod;
use filter_plan::Filtering;
pub use knn::Neighbours;
pub use matches::{Ids, Matches};
pub use plan::Algorithm;
pub use range::Count;
pub(crate) use recent::RecentConditions;

use crate::{Error, Records, Result, Rows, Snapshot, columns};

/// The settings of a search, which can be used for any number of them.
///
/// ```
/// use nearstore::{Options, Schema};
///
/// let mut builder = Options::new().temporary(Schema::points(1))?;
/// for id in 0..100 {
///     builder.add(id, &[id as f64], if id % 10 == 0 { b"round" } else { b"" })?;
/// }
/// let snapshot = builder.finish()?.read()?;
///
/// let round = snapshot.query().filter(|_, payload| payload == b"round");
/// let ids: Vec<_> = round.knn(&[43.0], 2)?.iter().map(|found| found.id).collect();
/// assert_eq!(ids, [40, 50]);
/// assert_eq!(snapshot.query().within(&[43.0], 2.0)?.count(), 5);
/// assert_eq!(snapshot.query().knn(&[43.0], 1)?.stats().logical_reads, 1);
/// # Ok::<(), nearstore::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Query<'a> {
    view: View<'a>,
    /// `None` in a write transaction.
    snapshot: Option<&'a Snapshot>,
    algorithm: Algorithm,
    browsing: BrowseAlgorithm,
    estimator: Estimator,
    max_distance: f64,
    filter: Option<Filter<'a>>,
    /// Why the condition does not suit the view's columns, in which case every search fails.
    misfit: Option<Arc<str>>,
    filter_method: FilterMethod,
    reorders: bool,
    /// What has been worked out for a condition, which clones share.
    filtering: Option<Arc<Filtering>>,
}

pub(crate) fn no_histogram() -> Error {
    Error::Unsupported("the store has no histogram; analyze it first".into())
}

pub(crate) fn no_cells() -> Error {
    Error::Unsupported("the store has no NN-cells; build them first".into())
}

impl<'a> Query<'a> {
    #[inline]
    pub(crate) fn new(view: View<'a>, snapshot: Option<&'a Snapshot>) -> Self {
        Self {
            view,
            snapshot,
            algorithm: Algorithm::default(),
            browsing: BrowseAlgorithm::default(),
            estimator: Estimator::default(),
            max_distance: f64::INFINITY,
            filter: None,
            misfit: None,
            filter_method: FilterMethod::Auto,
            filtering: None,
            reorders: false,
        }
    }

    /// Sets the algorithm for [`Self::knn`].
    pub fn algorithm(self, algorithm: Algorithm) -> Self {
        Self { algorithm, ..self }
    }

    /// Sets the algorithm for [`Self::browse`].
    pub fn browse_algorithm(self, browsing: BrowseAlgorithm) -> Self {
        Self { browsing, ..self }
    }

    /// Sets the estimator for [`Self::explain`].
    pub fn estimator(self, estimator: Estimator) -> Self {
        Self { estimator, ..self }
    }

    /// Lets a batch run in any order on one thread too, as it does on several. Points then run in spatial order,
    /// which reads each page about once, and strings share passes over the leaves. The answers are the same.
    pub fn reorder(self, reorders: bool) -> Self {
        Self { reorders, ..self }
    }

    /// Leaves out records that are farther than this.
    pub fn max_distance(self, max_distance: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self { max_distance: max_distance + 0.0, ..self }
    }

    /// Keeps only the records whose id and payload pass a test, in place of any earlier filter. It
    /// applies before k is counted. Each test costs a lookup in the id table.
    pub fn filter(self, test: impl Fn(u64, &[u8]) -> bool + Send + Sync + 'a) -> Self {
        Self {
            filter: Some(Filter::Records(Arc::new(test))),
            filtering: None,
            misfit: None,
            ..self
        }
    }

    /// As [`Self::filter`], by a condition on the payload columns. It uses any
    /// [column indexes](crate::Store::index_columns). Without them, once its lookups have requested half as many pages as the
    /// file has, one pass over the id table finds all the matches. What it has learnt serves every later search
    /// with this `Query` or a clone of it.
    pub fn matching(self, condition: columns::Filter) -> Self {
        let condition = match condition.bound_to(self.view) {
            Ok(bound) => bound,
            Err(problem) => {
                return Self { misfit: Some(problem.into()), ..self.filter_ids(|_| false) };
            }
        };
        let mut query = Self {
            filter: Some(condition.for_view()),
            filtering: Some(Arc::default()),
            misfit: None,
            ..self
        };
        if let Some(snapshot) = query.snapshot
            && query.view.catalog.has_locators()
            && query.filter_method == FilterMethod::Auto
        {
            let recent = &snapshot.file.recent_conditions;
            query.filtering =
                Some(recent.of(snapshot.txn.meta(), &condition, query.filter_memory()));
        }
        query
    }

    /// Sets how a condition on indexed columns is applied.
    pub fn filter_method(self, filter_method: FilterMethod) -> Self {
        if filter_method == self.filter_method {
            return self;
        }
        let filtering = self.filtering.as_ref().map(|_| Arc::default());
        Self { filter_method, filtering, ..self }
    }

    /// As [`Self::filter`], by id alone, which costs no reads.
    pub fn filter_ids(self, test: impl Fn(u64) -> bool + Send + Sync + 'a) -> Self {
        Self { filter: Some(Filter::Ids(Arc::new(test))), filtering: None, misfit: None, ..self }
    }

    /// Every record that passes the filter, in the order of ids.
    pub fn records(&self) -> Records<'a> {
        Records {
            cursor: Some(self.view.records(self.filter.clone())),
            misfit: self.misfit.clone(),
        }
    }

    /// As [`Self::records`], without reading the keys.
    pub fn rows(&self) -> Rows<'a> {
        Rows { cursor: self.view.records(self.filter.clone()), misfit: self.misfit.clone() }
    }

    #[inline]
    fn filter_memory(&self) -> usize {
        self.filter.as_ref().map_or(0, |filter| filter.share_of(self.view.resources.memory))
    }

    /// The memory limit, less the filter's share.
    #[inline]
    fn memory(&self) -> usize {
        self.view.resources.memory - self.filter_memory()
    }

    #[inline]
    fn check(&self) -> Result<()> {
        if let Some(problem) = &self.misfit {
            return Err(Error::InvalidArgument(problem.to_string()));
        }
        self.view.catalog.ensure_measurable()?;
        self.check_distance("maximum distance", self.max_distance).map(drop)
    }

    #[inline]
    fn check_distance(&self, name: &str, distance: f64) -> Result<f64> {
        check_distance(&self.view.catalog.space, name, distance)
    }

    /// Runs a search with these settings' conditions. Unless the index `is_sifted` exactly, the filter
    /// tests records, and reads through `reader`.
    #[inline]
    fn with_conditions<T>(
        &self,
        reader: &Reader<'_>,
        is_sifted: bool,
        search: impl FnOnce(Conditions<'_>) -> T,
    ) -> T {
        let value = &RefCell::new(Vec::new());
        let test =
            self.filter.as_ref().filter(|_| !is_sifted).map(|filter| {
                move |id| filter.passes(self.view, reader, id, &mut value.borrow_mut())
            });
        let filter = test.as_ref().map(|test| test as _);
        search(Conditions { max_distance: self.max_distance, except: None, filter })
    }
}

impl fmt::Debug for Query<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").field("algorithm", &self.algorithm).finish_non_exhaustive()
    }
}
