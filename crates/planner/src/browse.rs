//! Distance browsing.

use std::fmt;

use nearstore_engine::Result;
use nearstore_geometry::Key;
use nearstore_pager::Reader;
use nearstore_query::browse::{Browsing, Overflow};
use nearstore_query::{Neighbour, Request, ResultOrder, Spent, Target};
use nearstore_spill::Scratch;

use crate::plan::{Plan, Route, Step};
use crate::search::Search;
use crate::settings::BrowseAlgorithm;
use crate::stats::QueryStats;

/// Past this many dimensions the cost model is too far off to size a pass.
const MAX_MODELLED_DIMENSIONS: usize = 10;

/// Records by distance and then id, each found when it is asked for. After an error it yields
/// nothing more.
pub struct Browse<'a> {
    search: Search<'a>,
    step: Step,
    reader: Reader<'a>,
    browser: Box<dyn Browsing<'a> + 'a>,
    /// The request if there is no filter. One with a filter borrows from `search`, so it is made for each call.
    unfiltered: Request<'a>,
    /// What the stats call it, and why that is not what was asked for.
    name: &'static str,
    fallback: Option<&'static str>,
    scratch: Scratch,
    has_ended: bool,
}

impl<'a> Search<'a> {
    /// Every record, nearest first.
    pub fn browse(&self, key: Key<'_>) -> Result<Browse<'a>> {
        self.start_browse(key, None, self.browsing, self.memory())
    }

    /// The same from just after a result. Without its id, from the first record at its distance.
    pub fn browse_after(&self, key: Key<'_>, distance: f64, id: Option<u64>) -> Result<Browse<'a>> {
        let distance = self.check_distance("distance to resume from", distance)?;
        let after = match id {
            Some(id) => ResultOrder::new(distance, id),
            // No result comes between the last id at the next smaller distance and the first at this one.
            None => ResultOrder::new(distance.next_down(), u64::MAX),
        };
        self.start_browse(key, Some(after), self.browsing, self.memory())
    }

    /// The browse of a plan for the k nearest.
    pub(crate) fn browse_by(&self, plan: &Plan, key: Key<'_>, memory: usize) -> Result<Browse<'a>> {
        let browse = self.start_browse(key, None, BrowseAlgorithm::Spill, memory)?;
        Ok(Browse { name: plan.name(plan.first), fallback: plan.fallback, ..browse })
    }

    fn start_browse(
        &self,
        key: Key<'_>,
        after: Option<ResultOrder>,
        algorithm: BrowseAlgorithm,
        memory: usize,
    ) -> Result<Browse<'a>> {
        self.check()?;
        let view = self.view;
        let scratch = view.resources.scratch.child();
        let (algorithm, overflow) = if algorithm == BrowseAlgorithm::Multipass {
            let is_modelled = view.catalog.space.dimensions <= MAX_MODELLED_DIMENSIONS;
            let model = view.catalog.model(view.state.records).filter(|_| is_modelled);
            (algorithm, Overflow::Multipass(model))
        } else {
            (BrowseAlgorithm::Spill, Overflow::Spill(scratch.clone()))
        };
        let reader = view.pages.reader();
        let step = self.with(&reader).plan_walk(Route::Browse)?;
        let index = view.index();
        let browser =
            index.searches().browse(index.at(), Target::given(key), after, overflow, memory)?;
        let search = self.clone();
        let name = algorithm.name();
        Ok(Browse {
            search,
            step,
            reader,
            browser,
            unfiltered: Request::within(self.max_distance, memory),
            name,
            fallback: None,
            scratch,
            has_ended: false,
        })
    }
}

impl Browse<'_> {
    /// What it has cost so far.
    pub fn stats(&self) -> QueryStats {
        let is_mapped = self.search.view.resources.is_mapped;
        let spent = Spent { effort: self.browser.effort(), io: self.reader.counts() };
        let stats = QueryStats::new(self.name, is_mapped, spent, self.scratch.counts());
        QueryStats { fallback: self.fallback, filter: self.step.filter, ..stats }
    }

    #[inline]
    fn find_next(&mut self) -> Result<Option<Neighbour>> {
        if self.step.filter.is_none() {
            return Ok(self.browser.next(&self.reader, &self.unfiltered)?);
        }
        let searcher = self.search.with(&self.reader);
        let request = searcher.request_within(self.step, self.search.max_distance)?;
        Ok(self.browser.next(&self.reader, &request)?)
    }
}

impl Iterator for Browse<'_> {
    type Item = Result<Neighbour>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended {
            return None;
        }
        let next = self.find_next();
        self.has_ended = !matches!(next, Ok(Some(_)));
        next.transpose()
    }
}

impl fmt::Debug for Browse<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Browse").field("algorithm", &self.name).finish_non_exhaustive()
    }
}
