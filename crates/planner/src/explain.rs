//! What a search would cost.

use nearstore_engine::{Error, Result};
use nearstore_geometry::{Key, KeyType};
use nearstore_index::Tree;
use nearstore_query::cost::{Estimate, Statistics};
use nearstore_query::{Method, Request, Target};

use crate::filter::pages_to_list;
use crate::plan::{Plan, Route};
use crate::search::Search;
use crate::settings::{Algorithm, Estimator, FilterMethod};

/// The pages that it takes to find a node's slice.
const PAGES_PER_SLICE: f64 = 2.0;

/// What a kNN search is expected to do. A filter counts only as far as column indexes serve it, and its
/// matches are taken to lie everywhere.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// The algorithm that would run.
    pub algorithm: Algorithm,
    /// What the stats would call it: the algorithm's name, or `listed` if only a filter's matches would be measured.
    pub name: &'static str,
    /// Why it is not the one that was asked for, if it is not.
    pub fallback: Option<&'static str>,
    /// The distance to the k-th neighbour. `None` if the whole index is one leaf, or a VA-file has no
    /// codes.
    pub distance: Option<f64>,
    /// The pages that the search would request.
    pub reads: f64,
    /// How any filter would be applied at first.
    pub filter: Option<FilterMethod>,
    /// About how many records match it, if a column index says.
    pub matches: Option<u64>,
}

impl Search<'_> {
    /// The plan that [`Self::knn`] would run now, and what its first step would find and read.
    pub fn explain(&self, key: Key<'_>, k: usize) -> Result<Explanation> {
        if self.view.shapes().is_some() {
            return Err(Error::Unsupported("the cost model does not cover shapes".into()));
        }
        let reader = self.view.pages.reader();
        let plan = self.with(&reader).plan(key, k, 1)?;
        let step = plan.first;
        let records = self.view.state.records;
        let k = self.attainable(k) as u64;
        let Estimate { mut distance, mut reads } = self.estimate(&plan, key, k)?;
        let mut matches = None;
        if let Some(filter) = self.filter()
            && let Some(sieve) = filter.sieve(&reader)?
        {
            let share = sieve.share(records);
            let count = (share * records as f64).round() as u64;
            // The k-th match is about as far as this many records.
            let met = if count == 0 { 0 } else { (k as f64 / share).min(records as f64) as u64 };
            let widened = self.estimate(&plan, key, met)?;
            let list_pages = pages_to_list(self.view, sieve) as f64;
            let leaf_pages = f64::from(self.view.catalog.spans().leaf);
            reads = match (step.route, step.filter) {
                (Route::CachedKeys, _) if filter.has_keys() => 0.0,
                (Route::CachedKeys, _) => count as f64,
                (Route::Pass, Some(FilterMethod::List)) if count > 0 => reads + list_pages,
                (_, Some(FilterMethod::List)) => list_pages,
                (Route::Pass, _) => reads,
                _ => widened.reads * (1.0 + PAGES_PER_SLICE / leaf_pages),
            };
            distance = if count == 0 { f64::NAN } else { widened.distance };
            matches = Some(count);
        }
        Ok(Explanation {
            algorithm: plan.algorithm,
            name: plan.name(step),
            fallback: plan.fallback,
            distance: Some(distance).filter(|distance| !distance.is_nan()),
            reads: reads + reader.counts().logical_reads as f64,
            filter: step.filter,
            matches,
        })
    }

    /// What a plan would find and read for k neighbours, without a filter.
    fn estimate(&self, plan: &Plan, key: Key<'_>, k: u64) -> Result<Estimate> {
        let index = self.view.index();
        let target = Target::given(key);
        let scans = plan.algorithm == Algorithm::Scan;
        if self.estimator != Estimator::Grid {
            let method = if scans { Method::Scan } else { Method::BestFirst };
            let request = Request { method, ..Request::plain(k as usize, 0) };
            if let Some(estimate) = index.tree.estimate_pass(index.at(), target, &request)? {
                return self.through_any_cells(plan, estimate);
            }
        }
        let mut estimate = match self.estimator {
            Estimator::Tree => self.by_tree(key, k)?,
            _ => self.by_model(key, k)?,
        };
        if scans && k > 0 {
            // A search for more records than there are reads every page.
            let all =
                index.searches().estimate(index.at(), target, None, index.records + 1, 1.0)?;
            estimate.reads = all.reads;
        }
        self.through_any_cells(plan, estimate)
    }

    fn through_any_cells(&self, plan: &Plan, mut estimate: Estimate) -> Result<Estimate> {
        if plan.first.route == Route::Cells
            && let Some(cells) = self.cells()?
        {
            estimate.reads = cells.trial_reads[0];
        }
        Ok(estimate)
    }

    fn statistics(&self) -> Result<Option<&Statistics>> {
        let Some(cache) = self.cache else { return Ok(None) };
        Ok(cache.statistics(self.view)?)
    }

    fn by_tree(&self, key: Key<'_>, k: u64) -> Result<Estimate> {
        let index = self.view.index();
        let tree = index.searches();
        let space = &self.view.catalog.space;
        let correction = self.statistics()?.map_or(1.0, |statistics| statistics.correction(k));
        let point =
            (space.key_type != KeyType::Text).then(|| space.query_point(key)).transpose()?;
        if let Some(root) = index.root.filter(|root| root.level > 0)
            && let Some(distance) = self.by_micro_clusters(key, k)?
        {
            return Ok(Estimate {
                distance,
                reads: tree.pages_within(index.at(), root, key, distance)?,
            });
        }
        Ok(tree.estimate(index.at(), Target::given(key), point, k, correction)?)
    }

    fn by_micro_clusters(&self, key: Key<'_>, k: u64) -> Result<Option<f64>> {
        let space = &self.view.catalog.space;
        let records = self.view.state.records;
        let (Some(known), Some(metric), true) =
            (self.statistics()?, space.vector_metric(), (1..records).contains(&k))
        else {
            return Ok(None);
        };
        let mut position = space.query_point(key)?;
        metric.to_position(&mut position);
        Ok(known.by_micro_clusters(&metric, &position, k, records))
    }

    fn by_model(&self, key: Key<'_>, k: u64) -> Result<Estimate> {
        let view = self.view;
        let space = &view.catalog.space;
        let records = view.state.records;
        let modelled = view.catalog.boxes().zip(view.catalog.model(records));
        let Some((tree, model)) = modelled.filter(|_| space.is_euclidean()) else {
            let message = "the grid and the closed form are for Euclidean points in an rstar, \
                           xtree or mbrqt index, and not for a periodic box";
            return Err(Error::Unsupported(message.into()));
        };
        let point = space.query_point(key)?;
        let Some(root) = view.state.index.filter(|root| root.level > 0 && k > 0) else {
            return self.by_tree(key, k);
        };
        let k = k as f64;
        let (distance, model) = if self.estimator == Estimator::Grid {
            let by_grid =
                self.statistics()?.and_then(|known| known.by_grid(&point, k, records, model));
            let message = "the store has no grid: analyze makes one, up to 10 dimensions";
            by_grid.ok_or_else(|| Error::Unsupported(message.into()))?
        } else {
            // The model is for the unit cube: scale it to a cube of the root's volume.
            let rows = tree.open(&view.pages.reader(), &root.branch())?.rows();
            let hull = rows.form.hull(&rows.numbers);
            let (low, high) = hull.split_at(point.len());
            let roots =
                low.iter().zip(high).map(|(low, high)| (high - low).powf(1.0 / point.len() as f64));
            (model.distance(k) * roots.product::<f64>(), model)
        };
        let spans = view.catalog.spans();
        // A model for other densities has another height; the tree's own is known.
        let directories = model.directory_accesses(k).max(root.level.into());
        let reads = f64::from(spans.leaf) * model.leaf_accesses(k)
            + f64::from(spans.directory) * directories;
        Ok(Estimate { distance, reads })
    }
}
