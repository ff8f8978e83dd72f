//! What a search would cost.

use nearstore_engine::with_tree;
use nearstore_geometry::named;
use nearstore_index::Tree;
use nearstore_query::cost::{self, Estimate, Statistics};

use nearstore_query::va;

use super::{Algorithm, FilterMethod, Query};
use crate::{Error, Key, KeyType, Result};

/// Where an estimate comes from. None reads a leaf. A VA-file is estimated from its codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Estimator {
    /// The stored tree's own directory, for any index and metric. It is the most accurate. For a
    /// small k on clustered data, it needs the summary that [`Store::analyze`](crate::Store::analyze) keeps.
    #[default]
    Tree,
    /// The grid of counts that `analyze` keeps for Euclidean points in up to 10 dimensions.
    Grid,
    /// The closed form, which takes the points to be uniform in the root's box.
    Uniform,
}

named!(Estimator: Tree "tree", Grid "grid", Uniform "uniform");

/// The pages that it takes to find a node's slice.
const PAGES_PER_SLICE: f64 = 2.0;

/// What a kNN search is expected to do. A filter counts only as far as column indexes serve it, and its
/// matches are taken to lie everywhere.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// The algorithm that would run.
    pub algorithm: Algorithm,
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

impl Query<'_> {
    /// Estimates [`Self::knn`] without running it.
    ///
    /// # Errors
    /// As [`Self::knn`], and [`Error::Unsupported`] if the estimator does not suit the store.
    pub fn explain<'k>(&self, key: impl Into<Key<'k>>, k: usize) -> Result<Explanation> {
        let key = key.into();
        let reader = self.view.pages.reader();
        let Some(sieve) = self.sieve(&reader)? else { return self.explain_unfiltered(key, k) };
        let records = self.view.state.records;
        let share = sieve.share(records);
        let matches = (share * records as f64).round() as u64;
        // The k-th match is about as far as this many records.
        let met = if matches == 0 { 0 } else { (k as f64 / share).min(records as f64) as usize };
        let unfiltered = self.explain_unfiltered(key, k)?;
        let widened = self.estimate(key, met as u64, unfiltered.algorithm)?;
        let is_scan = self.view.catalog.va_file().is_some();
        let method = match self.choose_method(sieve, &reader, k)? {
            FilterMethod::List if !is_scan && !self.may_list() => FilterMethod::Summaries,
            method => method,
        };
        let reads = match method {
            FilterMethod::List if is_scan && matches > 0 => {
                unfiltered.reads + self.pages_to_list(sieve) as f64
            }
            FilterMethod::List => self.pages_to_list(sieve) as f64,
            _ if is_scan => unfiltered.reads,
            _ => {
                widened.reads * (1.0 + PAGES_PER_SLICE / f64::from(self.view.catalog.spans().leaf))
            }
        };
        Ok(Explanation {
            distance: Some(widened.distance).filter(|distance| !distance.is_nan() && matches > 0),
            reads: reads + reader.counts().logical_reads as f64,
            filter: Some(method),
            matches: Some(matches),
            ..unfiltered
        })
    }

    fn explain_unfiltered(&self, key: Key<'_>, k: usize) -> Result<Explanation> {
        let algorithm = self.plan(key, k, self.memory())?.algorithm;
        let Estimate { distance, reads } =
            self.estimate(key, self.view.state.records.min(k as u64), algorithm)?;
        let distance = Some(distance).filter(|distance| !distance.is_nan());
        Ok(Explanation { algorithm, distance, reads, filter: self.lookup_method(), matches: None })
    }

    fn estimate(&self, key: Key<'_>, k: u64, algorithm: Algorithm) -> Result<Estimate> {
        let view = self.view;
        let va_file = view.catalog.va_file();
        let mut estimate = match (self.estimator, va_file) {
            (Estimator::Tree | Estimator::Uniform, Some(file)) => va::estimate(
                view.source(file),
                &file.prepare(key)?,
                k,
                algorithm != Algorithm::Scan,
            )?,
            (Estimator::Tree, None) => self.by_tree(key, k)?,
            _ => self.by_model(key, k)?,
        };
        match (algorithm, self.snapshot) {
            (Algorithm::Scan, _) if k > 0 && va_file.is_none() => {
                estimate.reads = with_tree!(view.catalog, |tree| cost::index_pages(
                    view.source(tree),
                    &tree.query(key)?
                ))?;
            }
            (Algorithm::Cells, Some(snapshot)) => {
                estimate.reads = snapshot.cells()?.map_or(0.0, |cells| cells.trial_reads[0])
            }
            _ => {}
        }
        Ok(estimate)
    }

    fn statistics(&self) -> Result<Option<&Statistics>> {
        self.snapshot.map_or(Ok(None), |snapshot| snapshot.statistics())
    }

    fn by_tree(&self, key: Key<'_>, k: u64) -> Result<Estimate> {
        let view = self.view;
        let space = &self.view.catalog.space;
        let correction = self.statistics()?.map_or(1.0, |statistics| statistics.correction(k));
        let point =
            (space.key_type != KeyType::Text).then(|| space.query_point(key)).transpose()?;
        if let Some(root) = view.state.index.filter(|root| root.level > 0)
            && let Some(distance) = self.by_micro_clusters(key, k)?
        {
            let reads = with_tree!(view.catalog, |tree| cost::pages_within(
                view.source(tree),
                root,
                &tree.query(key)?,
                distance
            ))?;
            return Ok(Estimate { distance, reads });
        }
        Ok(with_tree!(view.catalog, |tree| cost::estimate(
            view.source(tree),
            &view.pages.reader(),
            &tree.query(key)?,
            point,
            k,
            correction
        ))?)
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
