//! What a caller has asked of its searches.

use std::sync::Arc;

use nearstore_columns::Predicate;
use nearstore_engine::error::check_distance;
use nearstore_engine::{Error, Result, View};
use nearstore_pager::Reader;
use nearstore_query::cells::Cells;
use nearstore_query::histogram::Histogram;

use crate::cache::SnapshotCache;
use crate::filter::{BoundFilter, Test};
use crate::settings::{Algorithm, BrowseAlgorithm, Estimator, FilterMethod};

/// A view of a store, with the settings for any number of searches. The public `Query` says what each means.
#[derive(Clone)]
#[allow(missing_docs, reason = "the fields are the settings of that name")]
pub struct Search<'a> {
    pub view: View<'a>,
    /// `None` in a write transaction, whose auxiliary structures may be out of date.
    pub(crate) cache: Option<&'a SnapshotCache>,
    pub algorithm: Algorithm,
    pub browsing: BrowseAlgorithm,
    pub estimator: Estimator,
    pub max_distance: f64,
    pub reorders: bool,
    pub is_one_at_a_time: bool,
    filter_method: FilterMethod,
    /// Clones share it, and so what it has learnt.
    filter: Option<Arc<BoundFilter<'a>>>,
}

/// A [`Search`] at work on one thread.
#[derive(Clone, Copy)]
pub(crate) struct Searcher<'s, 'a> {
    pub(crate) search: &'s Search<'a>,
    pub(crate) reader: &'s Reader<'a>,
    /// Its part of the memory limit.
    pub(crate) memory: usize,
}

pub(crate) fn no_histogram() -> Error {
    Error::Unsupported("the store has no histogram; analyze it first".into())
}

/// The error for work that needs NN-cells.
pub fn no_cells() -> Error {
    Error::Unsupported("the store has no NN-cells; build them first".into())
}

impl<'a> Search<'a> {
    /// The default settings, and no filter.
    #[inline]
    pub fn new(view: View<'a>, cache: Option<&'a SnapshotCache>) -> Self {
        Self {
            view,
            cache,
            algorithm: Algorithm::default(),
            browsing: BrowseAlgorithm::default(),
            estimator: Estimator::default(),
            max_distance: f64::INFINITY,
            reorders: false,
            is_one_at_a_time: false,
            filter_method: FilterMethod::default(),
            filter: None,
        }
    }

    fn bound_to(mut self, test: Test<'a>) -> Self {
        let recent = self.cache.map(|cache| &cache.file.conditions);
        self.filter = Some(Arc::new(BoundFilter::new(self.view, test, self.filter_method, recent)));
        self
    }

    /// Filters by a condition, whose columns are found by name.
    pub fn matching(self, condition: &Arc<Predicate>) -> Self {
        let test = Test::of(condition, self.view);
        self.bound_to(test)
    }

    /// Filters by a test of the id and the payload.
    pub fn testing_records(self, test: impl Fn(u64, &[u8]) -> bool + Send + Sync + 'a) -> Self {
        self.bound_to(Test::Records(Arc::new(test)))
    }

    /// Filters by a test of the id.
    pub fn testing_ids(self, test: impl Fn(u64) -> bool + Send + Sync + 'a) -> Self {
        self.bound_to(Test::Ids(Arc::new(test)))
    }

    /// Sets how this filter, and any later one, is applied.
    pub fn filtering_by(mut self, method: FilterMethod) -> Self {
        self.filter_method = method;
        match self.filter.take_if(|filter| filter.method != method) {
            Some(filter) => self.bound_to(filter.test.clone()),
            None => self,
        }
    }

    #[inline]
    pub(crate) fn filter(&self) -> Option<&BoundFilter<'a>> {
        self.filter.as_deref()
    }

    /// The memory limit, less the filter's part and half as much for what is remembered of earlier ones.
    #[inline]
    pub(crate) fn memory(&self) -> usize {
        self.view.resources.memory - self.filter().map_or(0, |filter| filter.memory() / 2 * 3)
    }

    /// Sets to work with all of that memory.
    #[inline]
    pub(crate) fn with<'s>(&'s self, reader: &'s Reader<'a>) -> Searcher<'s, 'a> {
        Searcher { search: self, reader, memory: self.memory() }
    }

    /// The threads among which a batch's queries may be shared out.
    pub(crate) fn threads(&self) -> usize {
        if self.is_one_at_a_time { 1 } else { self.view.resources.threads.workers().count() }
    }

    /// No more than there are records.
    #[inline]
    pub(crate) fn attainable(&self, k: usize) -> usize {
        k.min(self.view.state.records as usize)
    }

    /// Fails if the filter does not suit the store.
    #[inline]
    pub(crate) fn check_filter(&self) -> Result<()> {
        match self.filter().map(|filter| &filter.test) {
            Some(Test::Misfit(problem)) => Err(Error::InvalidArgument(problem.to_string())),
            _ => Ok(()),
        }
    }

    /// Fails if no search can run with these settings.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.check_filter()?;
        self.view.catalog.ensure_measurable()?;
        self.check_distance("maximum distance", self.max_distance).map(drop)
    }

    #[inline]
    pub(crate) fn check_distance(&self, name: &str, distance: f64) -> Result<f64> {
        check_distance(&self.view.catalog.space, name, distance)
    }

    /// The radius to search within. Fails if it or the settings are invalid.
    pub fn check_radius(&self, radius: f64) -> Result<f64> {
        let radius = self.check_distance("radius", radius)?.min(self.max_distance);
        self.check()?;
        Ok(radius)
    }

    /// The histogram, which the store must have. `None` in a transaction.
    pub(crate) fn histogram(&self) -> Result<Option<&'a Histogram>> {
        let Some(cache) = self.cache else { return Ok(None) };
        Ok(Some(cache.histogram(self.view)?.ok_or_else(no_histogram)?))
    }

    /// The NN-cells, likewise.
    pub(crate) fn cells(&self) -> Result<Option<&'a Cells>> {
        let Some(cache) = self.cache else { return Ok(None) };
        Ok(Some(cache.cells(self.view)?.ok_or_else(no_cells)?))
    }
}
