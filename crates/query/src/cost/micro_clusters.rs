//! A summary of where the records lie, far finer than the leaves' boxes. It is ours, and from no paper.
//!
//! A leaf's box says nothing of the clumps and gaps inside it, which decide the k-th distance for a small k.
//! So `analyze` cuts the records into *micro-clusters* of a few each, and keeps each one's count, mean and
//! standard deviation along every axis. An estimate spreads samples over the nearest of them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearstore_geometry::{Coords, KeyType, Region, VectorMetric};
use nearstore_index::sortable;
use nearstore_pager::{Decoder, Encoder, Result};

use crate::access::Index;
use crate::weighted_kth::WeightedKth;

const MAX_BYTES: usize = 1 << 20;
/// In more dimensions, records spread evenly enough over a leaf.
const MAX_DIMENSIONS: usize = 16;
/// A cluster is cut until it has at most so many records: as few as the bytes allow, within these.
const MIN_SIZE_LIMIT: usize = 8;
const MAX_SIZE_LIMIT: usize = 128;
/// The records that are clustered together, in the order of their leaves.
const BATCH: usize = 1024;
/// Samples come in pairs, on opposite sides of the mean.
const SAMPLE_PAIRS: usize = 8;

#[derive(Debug, Clone)]
pub(super) struct MicroClusters {
    /// Means are kept as offsets from here, so that `f32` holds them far from zero too. It is a median, which outliers cannot move.
    origin: Vec<f64>,
    /// For each cluster: its count, its mean and its deviations.
    numbers: Vec<f32>,
}

/// The mean and the standard deviation of some points along an axis.
fn moments(points: &[Coords], axis: usize) -> (f64, f64) {
    let count = points.len() as f64;
    let mean = points.iter().map(|point| point[axis] / count).sum::<f64>();
    let variance = points.iter().map(|point| (point[axis] - mean).powi(2) / count).sum::<f64>();
    (mean, variance.sqrt())
}

impl MicroClusters {
    /// `None` unless the keys are points that can be summarised within the bytes. `sample` has some, at random.
    pub(super) fn gather(
        source: Index<'_>,
        sample: &[Vec<u8>],
        memory: usize,
    ) -> Result<Option<Self>> {
        let space = source.space();
        let width = 1 + 2 * space.dimensions;
        let most_numbers = MAX_BYTES.min(memory / 4) / size_of::<f32>();
        // Cutting at means leaves clusters about 60% full.
        let size_limit = (source.records as usize * width * 7 / 4).div_ceil(most_numbers.max(1));
        let suits = space.key_type == KeyType::Point && space.dimensions <= MAX_DIMENSIONS;
        if !suits || size_limit > MAX_SIZE_LIMIT || space.vector_metric().is_none() {
            return Ok(None);
        }
        let position = |key: &Vec<u8>| space.position_of(key);
        let positions = Vec::from_iter(sample.iter().map(position));
        let median = |axis: usize| {
            let mut values = Vec::from_iter(positions.iter().map(|position| position[axis]));
            values.sort_unstable_by(f64::total_cmp);
            values.get(values.len() / 2).copied().unwrap_or(0.0)
        };
        let mut clusters =
            Self { origin: (0..space.dimensions).map(median).collect(), numbers: Vec::new() };
        let batch_size = BATCH.min(memory / 1024).max(MAX_SIZE_LIMIT);
        source.each_batch(batch_size, &mut |batch| {
            if !batch.is_empty() && clusters.numbers.len() <= most_numbers {
                clusters.add(
                    batch.iter().map(|(_, key)| position(key)).collect(),
                    size_limit.max(MIN_SIZE_LIMIT),
                );
            }
            Ok(())
        })?;
        let fits = (1..=most_numbers).contains(&clusters.numbers.len());
        Ok((fits && clusters.is_finite()).then_some(clusters))
    }

    /// Cuts points at their mean on the widest axis. Unlike the median, that tends to fall in a gap.
    fn add(&mut self, points: Vec<Coords>, size_limit: usize) {
        let mut uncut = vec![points];
        while let Some(mut points) = uncut.pop() {
            let (means, deviations): (Coords, Coords) =
                (0..self.origin.len()).map(|axis| moments(&points, axis)).unzip();
            let widest =
                (0..means.len()).max_by_key(|&axis| sortable(deviations[axis])).unwrap_or(0);
            let is_below = |point: &Coords| point[widest] < means[widest];
            let below = points.iter().filter(|point| is_below(point)).count();
            if points.len() > size_limit && (1..points.len()).contains(&below) {
                uncut.push(points.extract_if(.., |point| is_below(point)).collect());
                uncut.push(points);
                continue;
            }
            self.numbers.push(points.len() as f32);
            self.numbers.extend(
                means.iter().zip(&self.origin).map(|(mean, origin)| (mean - origin) as f32),
            );
            self.numbers.extend(deviations.iter().map(|&deviation| deviation as f32));
        }
    }

    fn is_finite(&self) -> bool {
        self.origin.iter().all(|x| x.is_finite()) && self.numbers.iter().all(|x| x.is_finite())
    }

    /// The place that is so many deviations from a cluster's mean along each axis.
    fn place(&self, cluster: &[f32], deviations_away: impl Iterator<Item = f64>) -> Coords {
        let (means, deviations) = cluster[1..].split_at(self.origin.len());
        let coordinate = |(axis, away): (usize, f64)| {
            self.origin[axis] + f64::from(means[axis]) + away * f64::from(deviations[axis])
        };
        deviations_away.take(means.len()).enumerate().map(coordinate).collect()
    }

    /// The distance from a position to its k-th neighbour, where each record stands for `growth` of them.
    pub(super) fn kth_distance(
        &self,
        metric: &VectorMetric,
        position: &[f64],
        k: u64,
        growth: f64,
    ) -> f64 {
        // An even spread reaches this many deviations from its mean.
        let reach = 3f64.sqrt();
        let clusters = Vec::from_iter(self.numbers.chunks_exact(1 + 2 * self.origin.len()));
        let min_dist = |cluster: &[f32]| {
            let [low, high] =
                [-reach, reach].map(|away| self.place(cluster, std::iter::repeat(away)));
            metric.min_dist(Region { low: &low, high: &high }, Region::point(position)).max(0.0)
        };
        let by_min_dist =
            |(at, cluster): (usize, &&[f32])| Reverse((min_dist(cluster).to_bits(), at));
        let mut nearest = BinaryHeap::from_iter(clusters.iter().enumerate().map(by_min_dist));

        // The k-th record is expected where the samples weigh k - ½. Weights are doubled to make that whole.
        let mut distances = WeightedKth::new(2 * k - 1);
        let mut rng = fastrand::Rng::with_seed(k);
        while let Some(Reverse((min_dist, at))) = nearest.pop()
            && f64::from_bits(min_dist) < distances.kth()
        {
            let weight = f64::from(clusters[at][0].max(1.0)) * growth / SAMPLE_PAIRS as f64;
            for _ in 0..SAMPLE_PAIRS {
                let offset: Coords =
                    position.iter().map(|_| (2.0 * rng.f64() - 1.0) * reach).collect();
                for side in [1.0, -1.0] {
                    let sample = self.place(clusters[at], offset.iter().map(|away| side * away));
                    distances.add(metric.reduced_distance(position, &sample).max(0.0), weight);
                }
            }
        }
        metric.scale().distance(distances.largest())
    }

    pub(super) fn encode(&self, fields: &mut Encoder) {
        fields.u32((self.numbers.len() / (1 + 2 * self.origin.len())) as u32).f64s(&self.origin);
        for number in &self.numbers {
            fields.u32(number.to_bits());
        }
    }

    /// In a file of the first release, zeros or the node's end stand where they would be.
    pub(super) fn decode(fields: &mut Decoder<'_>, dimensions: usize) -> Result<Option<Self>> {
        let Ok(count @ 1..) = fields.u32() else { return Ok(None) };
        let origin = fields.f64s(dimensions)?;
        let numbers =
            (0..count as usize * (1 + 2 * dimensions)).map(|_| fields.u32().map(f32::from_bits));
        let clusters = Self { origin, numbers: numbers.collect::<Result<_>>()? };
        if dimensions == 0 || !clusters.is_finite() {
            return Err(fields.damaged("the micro-clusters are malformed"));
        }
        Ok(Some(clusters))
    }
}
