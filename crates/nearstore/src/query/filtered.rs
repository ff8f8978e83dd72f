//! The k nearest neighbours in a tree, among the records that a filter passes.
//!
//! Counts say how many records match, but not where they lie. So the planner's method gets an allowance of
//! pages. `Blocks` that uses it up gives way to `Summaries`, and that to `List`, whose cost is known.

use std::collections::BTreeSet;

use nearstore_column_index::{Sieve, Sifted};
use nearstore_engine::Index;
use nearstore_geometry::Origin;
use nearstore_index::Tree;
use nearstore_pager::{self as pager, Reader};
use nearstore_query::knn::{Request, nearest};
use nearstore_query::{Effort, ResultOrder};

use super::plan::{Algorithm, Plan};
use super::{FilterMethod, Neighbours, Query};
use crate::stats::Cost;
use crate::{Key, Neighbour, QueryStats, Result};

/// The pages that any method may request before it gives way.
const ALLOWANCE: u64 = 64;
/// What the stats call a search that measures a list of records.
pub(super) const LISTED: &str = "listed";

/// The k nearest of the records that it is offered. One may be offered twice.
pub(super) struct Nearest<'a> {
    origin: Origin<'a>,
    k: usize,
    best: BTreeSet<ResultOrder>,
    /// Nothing after this is a result.
    limit: ResultOrder,
    distances: u64,
}

impl Nearest<'_> {
    pub(super) fn limit(&self) -> f64 {
        self.limit.distance()
    }

    #[inline]
    pub(super) fn offer(
        &mut self,
        id: u64,
        key: &[u8],
        passes: impl FnOnce() -> pager::Result<bool>,
    ) -> pager::Result<()> {
        if self.origin.is_plainly_beyond(key, self.limit()) {
            return Ok(());
        }
        self.distances += 1;
        let order = ResultOrder::new(self.origin.distance(key), id);
        if order <= self.limit && passes()? {
            self.best.insert(order);
            if self.best.len() > self.k {
                self.best.pop_last();
            }
            if let Some(&kth) = self.best.last().filter(|_| self.best.len() == self.k) {
                self.limit = kth;
            }
        }
        Ok(())
    }

    pub(super) fn finish(self, effort: &mut Effort) -> Vec<Neighbour> {
        effort.distances += self.distances;
        self.best.into_iter().map(ResultOrder::neighbour).collect()
    }
}

impl<'a> Query<'a> {
    /// `None` if the search must look up each candidate.
    pub(super) fn search_filtered(
        &self,
        reader: &Reader<'a>,
        key: Key<'_>,
        plan: &Plan,
        request: Request<'_>,
    ) -> Result<Option<Neighbours>> {
        let reads_before = reader.counts();
        let mut effort = Effort::default();
        let listing = self.filter.as_ref().and_then(|filter| filter.listing()?.few());
        let (found, method) = match (listing, self.sieve(reader)?) {
            (Some(matches), _) if self.algorithm == Algorithm::Auto => {
                let mut nearest = self.start_list(key, request.k)?;
                matches
                    .into_iter()
                    .try_for_each(|(id, key)| nearest.offer(id, key, || Ok(true)))?;
                (nearest.finish(&mut effort), None)
            }
            (_, Some(sieve)) => {
                let (found, method) =
                    self.search_indexed(reader, key, sieve, request, &mut effort)?;
                (found, Some(method))
            }
            _ => return Ok(None),
        };
        let algorithm = if matches!(method, None | Some(FilterMethod::List)) {
            LISTED
        } else {
            plan.algorithm.name()
        };
        let io = reader.counts() - reads_before;
        let cost = Cost { is_mapped: self.view.resources.is_mapped, io, effort, ..Cost::default() };
        let filter = method.or(self.lookup_method());
        Ok(Some(Neighbours::new(
            found,
            QueryStats { fallback: plan.fallback, filter, ..QueryStats::new(algorithm, cost) },
        )))
    }

    /// Whether the planner may measure a list, in place of a search that was asked for by name.
    pub(super) fn may_list(&self) -> bool {
        self.algorithm == Algorithm::Auto || self.filter_method == FilterMethod::List
    }

    fn search_indexed(
        &self,
        reader: &Reader<'a>,
        key: Key<'_>,
        sieve: &Sieve,
        request: Request<'_>,
        effort: &mut Effort,
    ) -> Result<(Vec<Neighbour>, FilterMethod)> {
        let mut method = self.choose_method(sieve, reader, request.k)?;
        if method == FilterMethod::List && !self.may_list() {
            method = FilterMethod::Summaries;
        }
        while method != FilterMethod::List {
            let uses_summaries = method == FilterMethod::Summaries;
            let allowance = match uses_summaries {
                _ if self.filter_method != FilterMethod::Auto => u64::MAX,
                false => ALLOWANCE,
                true if self.may_list() => ALLOWANCE.saturating_add(self.pages_to_list(sieve)),
                true => u64::MAX,
            };
            let max_reads = reader.counts().logical_reads.saturating_add(allowance);
            let outcome = match &self.view.catalog.index {
                Index::Boxes(family) => {
                    let tree = Sifted { tree: &family.tree, sieve, uses_summaries, max_reads };
                    self.search_sifted(&tree, reader, key, request, effort)
                }
                Index::Balls(tree) => self.search_sifted(
                    &Sifted { tree, sieve, uses_summaries, max_reads },
                    reader,
                    key,
                    request,
                    effort,
                ),
                Index::Va(_) => unreachable!("a VA-file is searched by a pass, or by browsing"),
            };
            method = match outcome? {
                Some(found) => return Ok((found, method)),
                None if uses_summaries => FilterMethod::List,
                None => FilterMethod::Summaries,
            };
        }
        Ok((self.measure_listed(reader, key, sieve, request.k, effort)?, method))
    }

    /// `None` if the allowance has run out.
    fn search_sifted<T: Tree + 'static>(
        &self,
        tree: &Sifted<'_, T>,
        reader: &Reader<'a>,
        key: Key<'_>,
        request: Request<'_>,
        effort: &mut Effort,
    ) -> Result<Option<Vec<Neighbour>>> {
        let query = tree.query(key)?;
        let outcome = self.with_conditions(reader, tree.sieve.is_exact(), |conditions| {
            nearest(
                self.view.source(tree),
                reader,
                &query,
                &Request { conditions, ..request },
                effort,
            )
        });
        match outcome {
            Err(pager::Error::OverAllowance) => Ok(None),
            found => Ok(Some(found?)),
        }
    }

    pub(super) fn start_list(&self, key: Key<'_>, k: usize) -> Result<Nearest<'a>> {
        let origin = self.view.catalog.space.origin(key)?;
        let limit = ResultOrder::new(self.max_distance, u64::MAX);
        Ok(Nearest { origin, k, best: BTreeSet::new(), limit, distances: 0 })
    }

    fn measure_listed(
        &self,
        reader: &Reader<'a>,
        key: Key<'_>,
        sieve: &Sieve,
        k: usize,
        effort: &mut Effort,
    ) -> Result<Vec<Neighbour>> {
        let mut nearest = self.start_list(key, k)?;
        let key_bytes = self.view.catalog.space.key_bytes();
        let mut value = Vec::new();
        self.with_conditions(reader, sieve.lists_exactly(), |conditions| {
            sieve.list(reader, |posting, page| {
                let stored = match posting.extra {
                    [] => self.view.indexed_key(reader, posting.id, &mut value)?,
                    carried if key_bytes.is_none_or(|bytes| bytes == carried.len()) => carried,
                    _ => return Err(pager::Error::damaged(page, "a posting's key is malformed")),
                };
                nearest.offer(posting.id, stored, || conditions.passes(posting.id))
            })
        })?;
        Ok(nearest.finish(effort))
    }
}
