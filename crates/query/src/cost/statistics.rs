//! What `analyze` learns about a store's searches: the results of trial searches, the
//! cost model's grid, and the micro-clusters.

use nearstore_geometry::{KeyType, VectorMetric};
use nearstore_index::Work;
use nearstore_pager::{Decoder, Encoder, Reader, Result};

use super::extent::extent;
use super::grid::{self, Grid};
use super::micro_clusters::MicroClusters;
use super::uniform::UniformModel;
use crate::access::Index;
use crate::request::{Answer, BYTES_PER_NEIGHBOUR, Effort, SearchError, Target};

/// Trial searches are run at this many powers of ten: k = 1, 10, 100 and 1,000.
const TRIAL_KS: usize = 4;
/// The queries at each k.
const TRIAL_QUERIES: usize = 48;
/// The share by which a store may grow or shrink before its micro-clusters are passed over.
const MAX_GROWTH: f64 = 0.1;

/// Measurements of a store. They guide estimates, and no answer depends on them.
#[derive(Debug, Clone)]
pub struct Statistics {
    /// The store's records when they were taken.
    pub records: u64,
    /// At each k of the trials: the distances that a search computed, as a share of the records.
    shares: Vec<f64>,
    /// At each k of the trials: the true k-th distance over the directory's estimate.
    corrections: Vec<f64>,
    grid: Option<Grid>,
    micro_clusters: Option<MicroClusters>,
}

impl Statistics {
    /// Measures a store, with some of a sample of its stored keys as trial queries.
    pub fn gather(source: Index<'_>, sample: &[Vec<u8>], work: &mut Work<'_>) -> Result<Self> {
        let reader = source.pages.reader();
        let keys = &sample[..sample.len().min(TRIAL_QUERIES)];
        let mut shares = Vec::new();
        let mut corrections = Vec::new();
        for power in 0..TRIAL_KS as u32 {
            let k = 10usize.pow(power).min(work.memory / BYTES_PER_NEIGHBOUR);
            let trials = run_trials(source, &reader, keys, k, work)?;
            shares.push(trials.share);
            corrections.push(trials.correction);
        }
        let grid = count_on_grid(source)?;
        let micro_clusters = MicroClusters::gather(source, keys, work.memory)?;
        Ok(Self { records: source.records, shares, corrections, grid, micro_clusters })
    }

    /// The share of the records that a search for k measures.
    pub fn share(&self, k: u64) -> f64 {
        interpolate(&self.shares, k)
    }

    /// What the directory's estimate of the k-th distance is to be multiplied by.
    pub fn correction(&self, k: u64) -> f64 {
        interpolate(&self.corrections, k)
    }

    /// The grid's estimate of the k-th distance, and the model for data as dense as it is there.
    /// `records` is the store's count now. `None` if there is no grid.
    pub fn by_grid(
        &self,
        query: &[f64],
        k: f64,
        records: u64,
        model: UniformModel,
    ) -> Option<(f64, UniformModel)> {
        let growth = records as f64 / self.records.max(1) as f64;
        Some(self.grid.as_ref()?.estimate(query, k, growth, model))
    }

    /// The micro-clusters' estimate of the k-th distance from a position. `None` if there are none, or if the
    /// store's count of `records` has moved so far that its directory knows better.
    pub fn by_micro_clusters(
        &self,
        metric: &VectorMetric,
        position: &[f64],
        k: u64,
        records: u64,
    ) -> Option<f64> {
        let growth = records as f64 / self.records.max(1) as f64;
        let clusters =
            self.micro_clusters.as_ref().filter(|_| (growth - 1.0).abs() <= MAX_GROWTH)?;
        Some(clusters.kth_distance(metric, position, k, growth))
    }

    /// The stored form.
    pub fn encode(&self) -> Vec<u8> {
        let mut fields = Encoder::default();
        fields.u64(self.records).f64s(&self.shares).f64s(&self.corrections);
        match &self.grid {
            Some(grid) => grid.encode(&mut fields),
            // The resolution 0 stands for no grid.
            None => _ = fields.u32(0),
        }
        if let Some(clusters) = &self.micro_clusters {
            clusters.encode(&mut fields);
        }
        fields.0
    }

    /// Reads the stored form.
    pub fn decode(fields: &mut Decoder<'_>, dimensions: usize) -> Result<Self> {
        let records = fields.u64()?;
        let shares = fields.f64s(TRIAL_KS)?;
        let corrections = fields.f64s(TRIAL_KS)?;
        if !shares.iter().chain(&corrections).all(|value| (0.0..f64::INFINITY).contains(value)) {
            return Err(fields.damaged("the statistics are not all finite"));
        }
        let grid = Grid::decode(fields, dimensions)?;
        let micro_clusters = MicroClusters::decode(fields, dimensions)?;
        Ok(Self { records, shares, corrections, grid, micro_clusters })
    }
}

/// What the trial searches at one k found. See the fields of [`Statistics`].
struct Trials {
    share: f64,
    correction: f64,
}

/// Searches for the k neighbours of each stored key, and compares the estimates with the results.
fn run_trials<'a>(
    source: Index<'a>,
    reader: &Reader<'a>,
    keys: &[Vec<u8>],
    k: usize,
    work: &mut Work<'_>,
) -> Result<Trials> {
    let space = source.space();
    let mut effort = Effort::default();
    let mut ratios = Vec::new();
    for key in keys {
        (work.advance)(0)?;
        // The trial's own record is found too, and does not count.
        let Answer { found, spent, .. } = source.nearest_to(reader, key, k + 1, work.memory)?;
        effort += spent.effort;
        let point = (space.dimensions > 0)
            .then(|| space.read_numbers(key).take(space.dimensions).collect());
        let estimated = source
            .tree
            .tree()
            .estimate(source.at(), Target::stored(space, key), point, k as u64, 1.0)
            .map_err(SearchError::of_stored)?;
        if let Some(last) = found.last() {
            ratios.push(last.distance / estimated.distance);
        }
    }
    // Duplicates give distances of 0, and a tree of one leaf gives no estimate.
    ratios.retain(|ratio| ratio.is_normal());
    ratios.sort_unstable_by(f64::total_cmp);
    let median = ratios.get(ratios.len() / 2).copied();
    let distances_of_scans = keys.len() as f64 * source.records as f64;
    Ok(Trials {
        share: effort.distances as f64 / distances_of_scans.max(1.0),
        correction: median.unwrap_or(1.0),
    })
}

/// The grid of a store's records, if they are of the kind that the cost model describes.
fn count_on_grid(source: Index<'_>) -> Result<Option<Grid>> {
    let space = source.space();
    let is_modelled = space.vector_metric() == Some(VectorMetric::L2)
        && space.key_type == KeyType::Point
        && space.dimensions <= grid::MAX_DIMENSIONS;
    if !is_modelled {
        return Ok(None);
    }
    let mut grid = Grid::new(extent(source)?, source.records);
    source.each_record(&mut |_, key| {
        grid.add(space.read_numbers(key));
        Ok(())
    })?;
    Ok(Some(grid))
}

/// Interpolates between the trials' values, linearly in the logarithm of k.
fn interpolate(values: &[f64], k: u64) -> f64 {
    let power = libm::log10(k.max(1) as f64).min((TRIAL_KS - 1) as f64);
    let below = (power as usize).min(TRIAL_KS - 2);
    values[below] + (values[below + 1] - values[below]) * (power - below as f64)
}
