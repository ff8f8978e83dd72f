//! Turning a step of a plan into the request that the index is given.

use nearstore_pager::Result;
use nearstore_query::{AppliedFilter, Method, Request, Sifting};

use crate::plan::{Plan, Route, Step};
use crate::search::Searcher;
use crate::settings::{Algorithm, FilterMethod};

impl<'s> Searcher<'s, '_> {
    /// What a step asks of the index for the k nearest.
    #[inline(always)]
    pub(crate) fn request(self, plan: &Plan, step: Step, k: usize) -> Result<Request<'s>> {
        let method = match plan.algorithm {
            Algorithm::DepthFirst => Method::DepthFirst,
            Algorithm::Scan => Method::Scan,
            Algorithm::Bubbles => Method::Bubbles { max_size: u64::MAX },
            Algorithm::Samet => Method::Bubbles { max_size: 2 },
            _ => Method::BestFirst,
        };
        Ok(Request {
            method,
            max_distance: self.search.max_distance,
            filter: self.filter_for(step)?,
            max_reads: self.reader.counts().logical_reads.saturating_add(step.allowance),
            ..Request::plain(k, self.memory)
        })
    }

    /// What it asks for all records within a distance.
    #[inline(always)]
    pub(crate) fn request_within(self, step: Step, distance: f64) -> Result<Request<'s>> {
        Ok(Request { filter: self.filter_for(step)?, ..Request::within(distance, self.memory) })
    }

    /// The filter as a step applies it. The first call for a pass sets the matches' slots.
    #[inline]
    pub(crate) fn filter_for(self, step: Step) -> Result<Option<AppliedFilter<'s>>> {
        let Some((filter, method)) = self.search.filter().zip(step.filter) else { return Ok(None) };
        let mut applied =
            AppliedFilter { matcher: filter, sifting: Sifting::None, is_exact: false };
        if step.route == Route::Pass {
            if let Some(slots) = filter.slots(method, self.reader)? {
                applied.sifting = Sifting::Slots(&slots.bitmap);
                applied.is_exact = slots.is_exact;
            }
        } else if method != FilterMethod::Lookup
            && let Some(sieve) = filter.sieve(self.reader)?
        {
            let uses_zone_maps = method == FilterMethod::Summaries;
            applied.sifting = if uses_zone_maps { Sifting::Nodes } else { Sifting::Leaves };
            applied.is_exact = sieve.is_exact();
        }
        Ok(Some(applied))
    }
}
