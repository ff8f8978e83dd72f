//! Searching one store. The planner does the work; here are its settings and calls as users see them.

mod batch;
mod single;

use std::fmt;

use nearstore_engine::View;
use nearstore_planner::{Search, SnapshotCache};

use crate::{
    Algorithm, BrowseAlgorithm, Estimator, FilterMethod, Records, Result, Rows, Select,
    ValueCounts, columns,
};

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
pub struct Query<'a>(Search<'a>);

impl<'a> Query<'a> {
    #[inline]
    pub(crate) fn new(view: View<'a>, cache: Option<&'a SnapshotCache>) -> Self {
        Self(Search::new(view, cache))
    }

    /// Sets the algorithm for [`Self::knn`].
    pub fn algorithm(mut self, algorithm: Algorithm) -> Self {
        self.0.algorithm = algorithm;
        self
    }

    /// Sets the algorithm for [`Self::browse`].
    pub fn browse_algorithm(mut self, browsing: BrowseAlgorithm) -> Self {
        self.0.browsing = browsing;
        self
    }

    /// Sets the estimator for [`Self::explain`].
    pub fn estimator(mut self, estimator: Estimator) -> Self {
        self.0.estimator = estimator;
        self
    }

    /// Lets a batch run in any order on one thread too, as it does on several. Points then run in spatial order,
    /// which reads each page about once, and strings share passes over the leaves. The answers are the same.
    pub fn reorder(mut self, reorders: bool) -> Self {
        self.0.reorders = reorders;
        self
    }

    /// Makes the queries of a batch run one after another, and share no work, so that each page that is requested
    /// belongs to one of them.
    pub fn one_at_a_time(mut self, one_at_a_time: bool) -> Self {
        self.0.is_one_at_a_time = one_at_a_time;
        self
    }

    /// Leaves out records that are farther than this.
    pub fn max_distance(mut self, max_distance: f64) -> Self {
        // Adding zero turns -0 into 0.
        self.0.max_distance = max_distance + 0.0;
        self
    }

    /// Keeps only the records whose id and payload pass a test, in place of any earlier filter. It
    /// applies before k is counted. Each test costs a lookup in the id table.
    pub fn filter(self, test: impl Fn(u64, &[u8]) -> bool + Send + Sync + 'a) -> Self {
        Self(self.0.testing_records(test))
    }

    /// As [`Self::filter`], by a condition on the payload columns. It uses any
    /// [column indexes](crate::Store::index_columns). Without them, once its lookups have requested about as many pages as the
    /// id table has, one pass over that finds all the matches. What it has learnt serves every later search
    /// with this `Query` or a clone of it.
    pub fn matching(self, condition: columns::Filter) -> Self {
        Self(self.0.matching(&condition.predicate))
    }

    /// Sets how a condition on indexed columns is applied.
    pub fn filter_method(self, filter_method: FilterMethod) -> Self {
        Self(self.0.filtering_by(filter_method))
    }

    /// As [`Self::filter`], by id alone, which costs no reads.
    pub fn filter_ids(self, test: impl Fn(u64) -> bool + Send + Sync + 'a) -> Self {
        Self(self.0.testing_ids(test))
    }

    /// Every record that passes the filter, in the order of ids.
    pub fn records(&self) -> Records<'a> {
        self.select().records()
    }

    /// As [`Self::records`], without reading the keys.
    pub fn rows(&self) -> Rows<'a> {
        self.select().rows()
    }

    /// Starts to choose among those records, with an order, an offset and a limit.
    pub fn select(&self) -> Select<'a> {
        Select::new(self.0.clone())
    }

    /// The number of records that pass the filter. Column indexes give it without a look at any record, if they serve
    /// the whole condition.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) if the store lacks one of the condition's columns, and
    /// [those of any read](crate#errors).
    pub fn count(&self) -> Result<u64> {
        self.0.count()
    }

    /// The same for each distinct value of a column, or of anything else that [`Select::order_by`] takes. In a list
    /// column it is for each element that is not null. Without a filter, the column's index serves if it has one.
    ///
    /// # Errors
    /// As [`Self::count`] and [`Select::order_by`].
    pub fn count_by(&self, name: &str) -> Result<ValueCounts> {
        self.0.count_by(name)
    }
}

impl fmt::Debug for Query<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Query").field("algorithm", &self.0.algorithm).finish_non_exhaustive()
    }
}
