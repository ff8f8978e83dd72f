//! Running a plan for the k nearest neighbours.

use std::collections::HashSet;

use nearstore_engine::Result;
use nearstore_geometry::{Key, Origin};
use nearstore_index::Tree;
use nearstore_pager::IoCounts;
use nearstore_query::{
    Answer, Effort, Group, Matcher, Neighbour, Request, ResultOrder, Spent, Target, TopK,
};

use crate::plan::{Plan, Route, Step};
use crate::results::Neighbours;
use crate::search::{Search, Searcher, no_cells};
use crate::settings::Algorithm;

impl Search<'_> {
    /// The `k` nearest records to a key.
    pub fn knn(&self, key: Key<'_>, k: usize) -> Result<Neighbours> {
        self.with(&self.view.pages.reader()).knn(None, key, k)
    }
}

impl Searcher<'_, '_> {
    /// Takes the steps of a plan until one gives the answer. Without a `common` plan, the query gets its own.
    #[inline]
    pub(crate) fn knn(self, common: Option<Plan>, key: Key<'_>, k: usize) -> Result<Neighbours> {
        let Self { search, reader, .. } = self;
        let reads_before = reader.counts();
        let plan = &match common {
            Some(plan) => plan,
            None => self.plan(key, k, 1)?,
        };
        let k = search.attainable(k);
        let mut effort = Effort::default();
        let mut step = plan.first;
        let mut later = plan.later.iter().flatten();
        let found = loop {
            let found = match step.route {
                Route::Descent => self.descend(plan, step, key, k, &mut effort)?,
                Route::Cells => Some(self.search_cells(key, &mut effort)?),
                Route::Postings | Route::CachedKeys => {
                    Some(self.measure_matches(step, key, k, &mut effort)?)
                }
                Route::Pass | Route::Browse => {
                    return self.run_pass_or_browse(plan, key, k, reads_before);
                }
            };
            match found {
                Some(found) => break found,
                None => step = *later.next().expect("the last step has no allowance"),
            }
        };
        if plan.teaches
            && let Some(cache) = search.cache
        {
            let records = search.view.state.records;
            let measured =
                if plan.algorithm == Algorithm::Scan { records } else { effort.distances };
            cache.scan_choice(search.view).learn(measured, records);
        }
        let spent = Spent { effort, io: reader.counts() - reads_before };
        Ok(Neighbours { found, stats: plan.stats(step, search.view, spent) })
    }

    /// These have readers of their own, so what this one has read since `before` is added.
    #[inline(never)]
    fn run_pass_or_browse(
        self,
        plan: &Plan,
        key: Key<'_>,
        k: usize,
        before: IoCounts,
    ) -> Result<Neighbours> {
        let mut answer = if plan.first.route == Route::Browse {
            let mut browse = self.search.browse_by(plan, key, self.memory)?;
            let found = browse.by_ref().take(k).collect::<Result<_>>()?;
            Neighbours { found, stats: browse.stats() }
        } else {
            let mut answer = None;
            let request = &self.request(plan, plan.first, k)?;
            let take = &mut |_, found| answer = Some(found);
            self.run_group(plan, &[Target::given(key)], request, &mut None, take)?;
            answer.expect("a pass answers each of its queries")
        };
        answer.stats.charge(self.reader.counts() - before);
        Ok(answer)
    }

    /// Answers queries that share their work.
    pub(crate) fn run_group(
        self,
        plan: &Plan,
        targets: &[Target<'_>],
        request: &Request<'_>,
        guess: &mut Option<f64>,
        take: &mut impl FnMut(usize, Neighbours),
    ) -> Result<()> {
        let view = self.search.view;
        if let Some(filter) = self.search.filter() {
            filter.count_searches(targets.len());
        }
        let index = view.index();
        let group = Group { targets, request, workers: view.resources.threads.workers() };
        let take = &mut |place, Answer { found, spent, shared_by }| {
            let mut stats = plan.stats(plan.first, view, spent);
            stats.shared_by = shared_by as u64;
            if let Some(name) = plan.shared_name.filter(|_| shared_by > 0) {
                stats.algorithm = name;
            }
            take(place, Neighbours { found, stats });
        };
        Ok(index.tree.nearest_each(index.at(), self.reader, group, guess, take)?)
    }

    /// `None` if the step's allowance has run out.
    #[inline(always)]
    fn descend(
        self,
        plan: &Plan,
        step: Step,
        key: Key<'_>,
        k: usize,
        effort: &mut Effort,
    ) -> Result<Option<Vec<Neighbour>>> {
        let Self { search, reader, .. } = self;
        let mut request = self.request(plan, step, k)?;
        // The other half is for the results.
        request.memory /= 2;
        if plan.algorithm == Algorithm::Nnh
            && let Some(histogram) = search.histogram()?
        {
            let space = &search.view.catalog.space;
            request.bound = histogram.bound(space, &space.origin(key)?, k as u64);
        }
        let index = search.view.index();
        Ok(index.searches().nearest(index.at(), reader, Target::given(key), &request, effort)?)
    }

    fn search_cells(self, key: Key<'_>, effort: &mut Effort) -> Result<Vec<Neighbour>> {
        let Self { search, reader, .. } = self;
        let catalog = search.view.catalog;
        let (cells, family) = search.cells()?.zip(catalog.cells.as_ref()).ok_or_else(no_cells)?;
        let source = cells.source(&family.tree, search.view.pages);
        let query = family.tree.query(key)?;
        let nearest = cells.nearest(source, reader, &query, &catalog.space.origin(key)?, effort)?;
        Ok(if nearest.distance <= search.max_distance { vec![nearest] } else { Vec::new() })
    }

    /// Measures the filter's matches, and no other record.
    fn measure_matches(
        self,
        step: Step,
        key: Key<'_>,
        k: usize,
        effort: &mut Effort,
    ) -> Result<Vec<Neighbour>> {
        let Self { search, reader, .. } = self;
        let filter = search.filter().expect("only a filter has matches");
        let mut nearest = Nearest {
            origin: search.view.catalog.space.origin(key)?,
            best: TopK::new(k),
            limit: ResultOrder::new(search.max_distance, u64::MAX),
            distances: 0,
        };
        if k == 0 {
            return Ok(Vec::new());
        }
        if step.route == Route::CachedKeys {
            filter.keys(reader)?.offer_near(key, &mut |id, key| {
                if let Some(order) = nearest.measure(id, key) {
                    nearest.keep(order);
                }
                nearest.limit.distance()
            })?;
        } else {
            let sieve = filter.sieve(reader)?.expect("only a sieve has postings");
            let is_exact = sieve.lists_exactly();
            // A record is listed once for each side of an `or` that it passes.
            let mut kept = sieve.may_list_twice().then(HashSet::new);
            let index = search.view.index();
            filter.each_key(sieve, reader, |id, stored| {
                let Some(order) = nearest.measure(id, stored) else { return Ok(()) };
                if kept.as_ref().is_some_and(|kept| kept.contains(&id))
                    || !(is_exact || filter.passes(reader, id)?)
                {
                    return Ok(());
                }
                let limit = nearest.limit;
                let refined =
                    index.searches().refine(index.at(), reader, key, order, limit.distance())?;
                let Some(order) = refined.filter(|&order| order <= limit) else { return Ok(()) };
                if let Some(kept) = &mut kept {
                    // It takes the place of the k-th, which could not come back.
                    if let Some(kth) = nearest.best.kth() {
                        kept.remove(&kth.id);
                    }
                    kept.insert(id);
                }
                nearest.keep(order);
                Ok(())
            })?;
        }
        effort.distances += nearest.distances;
        Ok(nearest.best.into_neighbours())
    }
}

/// The k nearest of some records whose keys are at hand.
struct Nearest<'a> {
    origin: Origin<'a>,
    best: TopK<ResultOrder>,
    /// Nothing after this is a result.
    limit: ResultOrder,
    distances: u64,
}

impl Nearest<'_> {
    /// Where a record comes, if that is within the limit.
    #[inline]
    fn measure(&mut self, id: u64, key: &[u8]) -> Option<ResultOrder> {
        if self.origin.is_plainly_beyond(key, self.limit.distance()) {
            return None;
        }
        self.distances += 1;
        let order = ResultOrder::new(self.origin.distance(key), id);
        (order <= self.limit).then_some(order)
    }

    fn keep(&mut self, order: ResultOrder) {
        self.best.offer(order);
        self.limit = self.best.kth().unwrap_or(self.limit);
    }
}
