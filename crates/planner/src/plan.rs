//! A plan: the whole decision on how a query is answered. Searches run it, and `explain` and the stats report it.

use nearstore_engine::View;
use nearstore_query::{Sharing, Spent};
use nearstore_spill::SpillCounts;

use crate::settings::{Algorithm, FilterMethod};
use crate::stats::QueryStats;

/// Where a search finds its records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    /// In a descent of the index.
    Descent,
    /// In a pass over the index, which queries can share.
    Pass,
    /// In a descent that queues every entry, and can spill.
    Browse,
    /// In the NN-cells.
    Cells,
    /// Among the matches that a column's index lists.
    Postings,
    /// Among the matches whose keys the filter has in memory.
    CachedKeys,
}

/// One attempt at an answer.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Step {
    pub(crate) route: Route,
    /// How any filter is applied. It is never `Auto`.
    pub(crate) filter: Option<FilterMethod>,
    /// The pages that it may request before it gives way to the next step.
    pub(crate) allowance: u64,
}

impl Step {
    /// A step that never gives way.
    #[inline]
    pub(crate) fn last(route: Route, filter: Option<FilterMethod>) -> Self {
        Self { route, filter, allowance: u64::MAX }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Plan {
    /// It is never `Auto`.
    pub(crate) algorithm: Algorithm,
    /// Why it is not the one that was asked for.
    pub(crate) fallback: Option<&'static str>,
    /// What the stats call it for a query that has shared its work, if not the algorithm's name.
    pub(crate) shared_name: Option<&'static str>,
    /// Whether the choice between the tree and a scan is to learn from the search.
    pub(crate) teaches: bool,
    pub(crate) first: Step,
    /// Counts say how many records match a filter, but not where they lie. So a step may give way to these, in turn.
    pub(crate) later: [Option<Step>; 2],
}

impl Plan {
    /// What the stats call a step.
    #[inline]
    pub(crate) fn name(&self, step: Step) -> &'static str {
        match step.route {
            Route::Postings | Route::CachedKeys => "listed",
            _ => self.algorithm.name(),
        }
    }

    /// The stats of a query that a step has answered.
    #[inline]
    pub(crate) fn stats(&self, step: Step, view: View<'_>, spent: Spent) -> QueryStats {
        let is_mapped = view.resources.is_mapped;
        let stats = QueryStats::new(self.name(step), is_mapped, spent, SpillCounts::default());
        QueryStats { fallback: self.fallback, filter: step.filter, ..stats }
    }
}

/// How a batch of kNN queries is answered.
#[derive(Debug, Clone, Copy)]
pub(crate) struct BatchPlan {
    /// The plan for every query, unless each needs one of its own.
    pub(crate) common: Option<Plan>,
    /// How the index shares work among the queries, which then have a common plan.
    pub(crate) sharing: Option<Sharing>,
}
