//! Radius and box queries.

use std::ops::ControlFlow;

use nearstore_engine::{Error, Result};
use nearstore_geometry::{Key, KeyType};
use nearstore_index::Window;
use nearstore_pager as pager;
use nearstore_query::{Counted, Effort, Group, Neighbour, ResultOrder, Spent, Target};
use nearstore_spill::SpillCounts;

use crate::choose::is_searched_by_pass;
use crate::matches::{Ids, Matches, ResultBuffer};
use crate::plan::{Route, Step};
use crate::results::Count;
use crate::search::{Search, Searcher};
use crate::stats::QueryStats;

/// What the stats call the two kinds of query.
const RANGE: &str = "range";
const BOX: &str = "box";

/// What a descent's results may take. The rest is for the leaves that it reads ahead.
fn for_results(memory: usize) -> usize {
    memory - memory / 12
}

impl Searcher<'_, '_> {
    pub(crate) fn within(self, key: Key<'_>, radius: f64) -> Result<Matches> {
        // A pass takes half of the memory, and a descent next to none.
        let half = Self { memory: self.memory / 2, ..self };
        let view = self.search.view;
        let mut found = ResultBuffer::new(if is_searched_by_pass(view) {
            half.memory
        } else {
            for_results(self.memory)
        });
        let stats = half.visit_within(key, radius, |near| {
            Ok(found
                .extend(&[ResultOrder::new(near.distance, near.id)], &view.resources.scratch)?)
        })?;
        Ok(Matches::new(found, stats))
    }

    pub(crate) fn count_within(self, key: Key<'_>, radius: f64) -> Result<Count> {
        let Self { search, reader, .. } = self;
        if search.filter().is_some() || self.plan_ball(key)?.route == Route::Pass {
            let mut records = 0;
            let stats = self.visit_within(key, radius, |_| {
                records += 1;
                Ok(())
            })?;
            return Ok(Count { records, stats });
        }
        let radius = search.check_radius(radius)?;
        let reads_before = reader.counts();
        let index = search.view.index();
        let counted = index.searches().count_within(index.at(), reader, key, radius)?;
        Ok(search.count_of(RANGE, counted, reader.counts() - reads_before))
    }

    fn visit_within(
        self,
        key: Key<'_>,
        radius: f64,
        mut visit: impl FnMut(Neighbour) -> pager::Result<()>,
    ) -> Result<QueryStats> {
        let Self { search, reader, .. } = self;
        let radius = search.check_radius(radius)?;
        let reads_before = reader.counts();
        let step = self.plan_ball(key)?;
        let request = &self.request_within(step, radius)?;
        let index = search.view.index();
        let target = Target::given(key);
        let mut spent = Spent::default();
        if step.route == Route::Pass {
            let workers = search.view.resources.threads.workers();
            let group = Group { targets: &[target], request, workers };
            let visit = &mut |_, found| visit(found).map(ControlFlow::Continue);
            spent = index.tree.within_each(index.at(), reader, group, visit)?;
        } else {
            spent.effort.distances =
                index.searches().within(index.at(), reader, target, request, &mut visit)?;
        }
        spent.io += reader.counts() - reads_before;
        Ok(search.stats_of(RANGE, step, spent))
    }
}

impl Search<'_> {
    /// The records at most `radius` from a key.
    pub fn within(&self, key: Key<'_>, radius: f64) -> Result<Matches> {
        self.with(&self.view.pages.reader()).within(key, radius)
    }

    /// Their number.
    pub fn count_within(&self, key: Key<'_>, radius: f64) -> Result<Count> {
        self.with(&self.view.pages.reader()).count_within(key, radius)
    }

    /// The ids in a box.
    pub fn in_box(&self, low: &[f64], high: &[f64]) -> Result<Ids> {
        let mut found = ResultBuffer::new(for_results(self.memory()));
        let scratch = &self.view.resources.scratch;
        let stats = self.visit_box(low, high, &mut |ids| Ok(found.extend(ids, scratch)?))?;
        Ok(Ids::new(found, stats))
    }

    /// Their number.
    pub fn count_in_box(&self, low: &[f64], high: &[f64]) -> Result<Count> {
        if self.filter().is_some() {
            let mut records = 0;
            let stats = self.visit_box(low, high, &mut |ids| {
                records += ids.len() as u64;
                Ok(())
            })?;
            return Ok(Count { records, stats });
        }
        let window = self.window(low, high)?;
        let reader = self.view.pages.reader();
        let index = self.view.index();
        let counted = index.searches().count_in_window(index.at(), &reader, &window)?;
        Ok(self.count_of(BOX, counted, reader.counts()))
    }

    /// Visits the ids in a box, a few at a time and in no order.
    pub fn visit_box(
        &self,
        low: &[f64],
        high: &[f64],
        visit: &mut dyn FnMut(&[u64]) -> pager::Result<()>,
    ) -> Result<QueryStats> {
        let window = self.window(low, high)?;
        let reader = self.view.pages.reader();
        let step = self.with(&reader).plan_walk(Route::Descent)?;
        let filter = self.with(&reader).filter_for(step)?;
        let index = self.view.index();
        index.searches().in_window(index.at(), &reader, &window, filter, visit)?;
        Ok(self.stats_of(BOX, step, Spent { io: reader.counts(), ..Spent::default() }))
    }

    fn window<'k>(&self, low: &'k [f64], high: &'k [f64]) -> Result<Window<'k>> {
        let space = &self.view.catalog.space;
        if space.key_type == KeyType::Text {
            let problem = "a store of strings has no coordinates for a box query";
            return Err(Error::Unsupported(problem.into()));
        }
        if space.key_type == KeyType::Shape {
            let problem = "a store of shapes takes no box query; search within a radius of a point";
            return Err(Error::Unsupported(problem.into()));
        }
        space.check_window(low, high)?;
        self.check()?;
        Ok(Window { low, high, wraps: space.metric.is_geographic() })
    }

    fn count_of(&self, name: &'static str, counted: Counted, io: pager::IoCounts) -> Count {
        let effort = Effort { distances: counted.distances, ..Effort::default() };
        let stats = self.stats_of(name, Step::last(Route::Descent, None), Spent { effort, io });
        Count { records: counted.records, stats }
    }

    fn stats_of(&self, name: &'static str, step: Step, spent: Spent) -> QueryStats {
        let stats =
            QueryStats::new(name, self.view.resources.is_mapped, spent, SpillCounts::default());
        QueryStats { filter: step.filter, ..stats }
    }
}
