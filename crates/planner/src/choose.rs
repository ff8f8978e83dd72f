//! The planner. Every decision on how to search one store is made here.

use nearstore_engine::{Result, View};
use nearstore_geometry::{Key, KeyType};
use nearstore_query::cost::SCAN_SHARE;
use nearstore_query::{Request, Strategy, k_fits_in};

use crate::cache::SnapshotCache;
use crate::filter::{Alternative, BoundFilter, MANY, few, pages_to_list, postings_to_measure};
use crate::plan::{BatchPlan, Plan, Route, Step};
use crate::search::{Search, Searcher};
use crate::settings::{Algorithm, FilterMethod};

/// The pages that a filter's method may request before it gives way.
const ALLOWANCE: u64 = 64;

/// Whether an index is searched by a pass from keys like its own.
#[inline]
pub(crate) fn is_searched_by_pass(view: View<'_>) -> bool {
    view.index().tree.strategy(view.catalog.space.key_type) == Strategy::Pass
}

/// The plan for an algorithm, if there is no filter.
#[inline]
fn plain(algorithm: Algorithm, strategy: Strategy) -> Plan {
    let route = match (algorithm, strategy) {
        (Algorithm::Incremental, _) => Route::Browse,
        (Algorithm::Cells, _) => Route::Cells,
        (_, Strategy::Pass) => Route::Pass,
        (_, Strategy::Descent) => Route::Descent,
    };
    let first = Step::last(route, None);
    Plan { algorithm, fallback: None, shared_name: None, teaches: false, first, later: [None; 2] }
}

impl Searcher<'_, '_> {
    /// The plan for the k nearest to a key. So many `queries` are about to follow it.
    #[inline]
    pub(crate) fn plan(self, key: Key<'_>, k: usize, queries: usize) -> Result<Plan> {
        let search = self.search;
        search.check()?;
        let mut plan = search.choose_algorithm(key, k, self.memory)?;
        if let Some(filter) = search.filter() {
            self.choose_steps(&mut plan, filter, search.attainable(k), queries)?;
        }
        Ok(plan)
    }

    /// The plan for a batch. `key` is one of its keys: a box, if it has any.
    pub(crate) fn plan_batch(self, key: Key<'_>, k: usize, queries: usize) -> Result<BatchPlan> {
        let Self { search, reader, memory } = self;
        search.check()?;
        let apart = BatchPlan { common: None, sharing: None };
        // Whether the cells can answer depends on the key.
        if search.is_one_at_a_time || queries == 1 || search.algorithm == Algorithm::Cells {
            return Ok(apart);
        }
        if let Some(filter) = search.filter() {
            filter.expect_searches(queries, k, reader)?;
        }
        let plan = self.plan(key, k, queries)?;
        let threads = search.threads();
        let index = search.view.index();
        let sharing = index.tree.sharing(index.at(), queries, &Request::plain(k, memory), threads);
        let may_share_descents = (search.reorders || threads > 1)
            && search.algorithm == Algorithm::Auto
            && search.filter().is_none()
            && !is_searched_by_pass(search.view);
        Ok(match plan.first.route {
            Route::Pass => BatchPlan { common: Some(plan), sharing },
            Route::CachedKeys if k_fits_in(k, memory / threads) => {
                BatchPlan { common: Some(plan), ..apart }
            }
            Route::Descent | Route::Cells if may_share_descents && sharing.is_some() => {
                let shared_name = sharing.and_then(|sharing| sharing.name);
                let plan = Plan { shared_name, ..plain(Algorithm::BestFirst, Strategy::Descent) };
                BatchPlan { common: Some(plan), sharing }
            }
            // A descent's plan depends on what the filter and the planner learn from the queries before it.
            _ => apart,
        })
    }

    /// The one step of a radius query.
    pub(crate) fn plan_ball(self, key: Key<'_>) -> Result<Step> {
        match self.search.view.index().tree.strategy(key.key_type()) {
            Strategy::Descent => self.plan_walk(Route::Descent),
            Strategy::Pass => self.plan_walk(Route::Pass),
        }
    }

    /// The one step of any search that wants all records in its reach: a radius or box query, or a browse.
    pub(crate) fn plan_walk(self, route: Route) -> Result<Step> {
        let Some(filter) = self.search.filter() else { return Ok(Step::last(route, None)) };
        let method = if route == Route::Pass {
            filter.list_if_ids_are_few(1, self.reader)?;
            self.method_for_pass(filter)?
        } else if self.has_slices_of_leaves() && filter.sieve(self.reader)?.is_some() {
            FilterMethod::Summaries
        } else {
            FilterMethod::Lookup
        };
        Ok(Step::last(route, Some(method)))
    }

    /// Whether a descent can be sifted all the way down.
    fn has_slices_of_leaves(self) -> bool {
        self.search.view.index().tree.record_level() == 0
    }

    /// Says how a plan applies the filter.
    fn choose_steps(
        self,
        plan: &mut Plan,
        filter: &BoundFilter<'_>,
        k: usize,
        queries: usize,
    ) -> Result<()> {
        let is_auto = self.search.algorithm == Algorithm::Auto;
        if is_auto || plan.first.route == Route::Pass {
            filter.list_if_ids_are_few(k, self.reader)?;
        }
        plan.first = match plan.first.route {
            Route::Pass => {
                let method = self.method_for_pass(filter)?;
                let caches = is_auto
                    && filter.method == FilterMethod::Auto
                    && (filter.has_keys()
                        || filter.should_cache_keys(method, queries, self.reader)?);
                Step::last(if caches { Route::CachedKeys } else { Route::Pass }, Some(method))
            }
            // Keys that were cached for passes are measured only from a point, as passes are.
            Route::Descent
                if is_auto && filter.has_keys() && !is_searched_by_pass(self.search.view) =>
            {
                Step::last(Route::CachedKeys, Some(FilterMethod::Lookup))
            }
            Route::Descent if self.has_slices_of_leaves() => {
                return self.choose_descents(plan, filter, k);
            }
            route => self.plan_walk(route)?,
        };
        Ok(())
    }

    /// `Blocks` gives way to `Summaries`, and that to `List`, whose cost is known.
    fn choose_descents(self, plan: &mut Plan, filter: &BoundFilter<'_>, k: usize) -> Result<()> {
        let descent =
            |method, allowance| Step { route: Route::Descent, filter: Some(method), allowance };
        let Some(sieve) = filter.sieve(self.reader)? else {
            plan.first = descent(FilterMethod::Lookup, u64::MAX);
            return Ok(());
        };
        let list = Step::last(Route::Postings, Some(FilterMethod::List));
        if filter.method != FilterMethod::Auto {
            let lists = filter.method == FilterMethod::List;
            plan.first = if lists { list } else { descent(filter.method, u64::MAX) };
            return Ok(());
        }
        // A list does not take the place of an algorithm that was asked for by name.
        let may_list = self.search.algorithm == Algorithm::Auto;
        let list_pages = if may_list { pages_to_list(self.search.view, sieve) } else { u64::MAX };
        let zone_maps = descent(FilterMethod::Summaries, ALLOWANCE.saturating_add(list_pages));
        let are_few = postings_to_measure(self.search.view, sieve)
            <= few(self.search.view, Alternative::Descent { k });
        (plan.first, plan.later) = if are_few && may_list {
            (list, [None, None])
        } else if are_few || self.needs_zone_maps(filter)? {
            (zone_maps, [Some(list), None])
        } else {
            (descent(FilterMethod::Blocks, ALLOWANCE), [Some(zone_maps), Some(list)])
        };
        Ok(())
    }

    /// How the slots of the matches are found. A pass costs the same whichever it is.
    fn method_for_pass(self, filter: &BoundFilter<'_>) -> Result<FilterMethod> {
        let Some(sieve) = filter.sieve(self.reader)? else { return Ok(FilterMethod::Lookup) };
        Ok(if !filter.can_hold_slots(self.reader)? {
            FilterMethod::Lookup
        } else if filter.method != FilterMethod::Auto {
            filter.method
        } else if !sieve.has_slices()
            || sieve.listed() <= few(self.search.view, Alternative::TestAll)
        {
            FilterMethod::List
        } else if self.needs_zone_maps(filter)? {
            FilterMethod::Summaries
        } else {
            FilterMethod::Blocks
        })
    }

    /// Whether whole subtrees are likely to have no match.
    fn needs_zone_maps(self, filter: &BoundFilter<'_>) -> Result<bool> {
        let Some(sieve) = filter.sieve(self.reader)? else { return Ok(false) };
        Ok(sieve.share(self.search.view.state.records) < MANY
            || filter.is_clustered(sieve, self.reader)?)
    }
}

impl Search<'_> {
    #[inline]
    fn choose_algorithm(&self, key: Key<'_>, k: usize, memory: usize) -> Result<Plan> {
        use Algorithm::{Auto, BestFirst, Bubbles, Cells, Incremental, Nnh, Samet, Scan, Va};
        let makes_pass = is_searched_by_pass(self.view);
        let strategy = match makes_pass {
            true => self.view.index().tree.strategy(key.key_type()),
            false => Strategy::Descent,
        };
        let instead = |algorithm, reason| Plan { fallback: reason, ..plain(algorithm, strategy) };
        if self.algorithm == Nnh && !makes_pass {
            self.histogram()?;
        }
        if !k_fits_in(self.attainable(k), memory) {
            let was_asked_for = matches!(self.algorithm, Auto | Incremental);
            let reason = "k neighbours do not fit in the memory limit";
            return Ok(instead(Incremental, (!was_asked_for).then_some(reason)));
        }
        if makes_pass && strategy == Strategy::Descent {
            return Ok(instead(BestFirst, Some("codes bound no distance from a box")));
        }
        let usual = if makes_pass { Va } else { BestFirst };
        let obstacle = match (self.algorithm, self.cache) {
            (Auto, Some(cache)) if !makes_pass => return self.choose_for_tree(cache, key, k),
            (Auto, _) => return Ok(plain(usual, strategy)),
            (Scan | Incremental, _) => None,
            (Va, _) => (!makes_pass).then_some("the index is no VA-file"),
            (Cells, _) if makes_pass && self.view.catalog.cells.is_none() => {
                Some("its keys can have no cells")
            }
            (Cells, _) => self.against_cells(key, k)?,
            _ if makes_pass => Some("a VA-file has no tree to descend"),
            (Nnh | Bubbles | Samet, _) if self.filter().is_some() => {
                Some("counts of records say nothing under a filter")
            }
            (Nnh, _) => self.against_histogram(k)?,
            _ => None,
        };
        Ok(instead(if obstacle.is_some() { usual } else { self.algorithm }, obstacle))
    }

    /// The cells where they have proved cheaper, and else the tree or a scan.
    #[inline]
    fn choose_for_tree(&self, cache: &SnapshotCache, key: Key<'_>, k: usize) -> Result<Plan> {
        let run = |algorithm| plain(algorithm, Strategy::Descent);
        if k == 1
            && cache.cells(self.view)?.is_some_and(|cells| cells.are_cheaper())
            && self.against_cells(key, k)?.is_none()
        {
            return Ok(run(Algorithm::Cells));
        }
        let choice = cache.scan_choice(self.view);
        let has_conditions = self.filter().is_some() || self.max_distance < f64::INFINITY;
        if has_conditions || !choice.is_in_doubt(k as u64) {
            return Ok(run(Algorithm::BestFirst));
        }
        let (scans, teaches) = match cache.statistics(self.view)? {
            Some(known) => (known.share(k as u64) >= SCAN_SHARE, false),
            None => (choice.prefers_scan(), true),
        };
        Ok(Plan { teaches, ..run(if scans { Algorithm::Scan } else { Algorithm::BestFirst }) })
    }

    /// Why the cells cannot answer a query, if they cannot.
    fn against_cells(&self, key: Key<'_>, k: usize) -> Result<Option<&'static str>> {
        let Some(cells) = self.cells()? else { return Ok(Some("a transaction is open")) };
        if key.key_type() == KeyType::Box {
            return Ok(Some("cells answer only for a point"));
        }
        let point = self.view.catalog.space.query_point(key)?;
        Ok(if k != 1 {
            Some("cells answer only k = 1")
        } else if self.filter().is_some() {
            Some("cells cannot apply a filter")
        } else if !cells.covers(&point) {
            Some("the query is outside the cells' data space")
        } else {
            None
        })
    }

    /// Why the histogram cannot bound the k-th distance, if it cannot.
    fn against_histogram(&self, k: usize) -> Result<Option<&'static str>> {
        let Some(histogram) = self.histogram()? else { return Ok(Some("a transaction is open")) };
        Ok((self.attainable(k) > histogram.depth()).then_some("k is past the histogram's depth"))
    }
}
