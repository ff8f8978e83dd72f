//! GORDER's first step: the principal components, and the grid order on them.

use nearstore_geometry::{Region, VectorMetric};
use nearstore_index::boxes;
use nearstore_spill::SortKey;

use crate::dot;

/// The components that are kept. Their cells fill the first half of a sort key.
const MAX_COMPONENTS: usize = 12;
/// The paper's 32 segments to an axis.
const SEGMENT_BITS: u32 = 5;
/// The rounds of power iteration. Any axes at right angles give true bounds, so it need not converge.
const ROUNDS: usize = 12;
/// A component is padded by this share of its point's offset from the mean. That is a thousand times what
/// rounding can do to it, and to the axes.
const SLACK: f64 = 1e-9;
/// And by this, below which squares underflow.
const MIN_SLACK: f64 = 1e-150;

/// A box in the space of the components: its low corner, then its high one.
pub(super) type Corners = Vec<f64>;

pub(super) fn components_of(dimensions: usize) -> usize {
    dimensions.min(MAX_COMPONENTS)
}

/// A lower bound on the squared Euclidean distance between points in two boxes.
pub(super) fn min_dist(a: &[f64], b: &[f64]) -> f64 {
    VectorMetric::L2.min_dist(Region::of_corners(a), Region::of_corners(b))
}

/// Makes a box take in another. An empty list is no box yet.
pub(super) fn widen(corners: &mut Corners, other: &[f64]) {
    if corners.is_empty() {
        corners.extend(other);
    }
    boxes::widen(corners, Region::of_corners(other));
}

fn add_multiple(sum: &mut [f64], factor: f64, vector: &[f64]) {
    sum.iter_mut().zip(vector).for_each(|(sum, x)| *sum += factor * x);
}

/// Gram and Schmidt's process. An axis that adds no direction becomes zero, and bounds nothing.
fn orthonormalise(axes: &mut [Vec<f64>]) {
    for at in 0..axes.len() {
        let (earlier, rest) = axes.split_at_mut(at);
        let axis = &mut rest[0];
        let length_before = dot(axis, axis).sqrt();
        // The second time removes what rounding left of the first.
        for other in earlier.iter().chain(&*earlier) {
            let along = dot(axis, other);
            add_multiple(axis, -along, other);
        }
        let length = dot(axis, axis).sqrt();
        let factor = if length > (1e-10 * length_before).max(1e-100) { 1.0 / length } else { 0.0 };
        axis.iter_mut().for_each(|x| *x *= factor);
    }
}

pub(super) struct Components {
    mean: Vec<f64>,
    /// By falling variance.
    axes: Vec<Vec<f64>>,
    /// The box that the grid divides. What lies outside it goes to the nearest cell.
    grid: Corners,
}

impl Components {
    /// Finds them from a sample of positions, which is not empty.
    pub(super) fn of(sample: &[Vec<f64>]) -> Self {
        let dimensions = sample[0].len();
        let mut mean = vec![0.0; dimensions];
        sample
            .iter()
            .for_each(|position| add_multiple(&mut mean, 1.0 / sample.len() as f64, position));
        let mut offsets = sample.to_vec();
        offsets.iter_mut().for_each(|offset| add_multiple(offset, -1.0, &mean));
        let largest = offsets.iter().flatten().fold(MIN_SLACK, |largest, x| x.abs().max(largest));
        offsets.iter_mut().flatten().for_each(|x| *x /= largest);

        let mut rng = fastrand::Rng::with_seed(1);
        let random_axis = |_| Vec::from_iter((0..dimensions).map(|_| rng.f64() - 0.5));
        let mut axes = Vec::from_iter((0..components_of(dimensions)).map(random_axis));
        for _ in 0..ROUNDS {
            for axis in &mut axes {
                let mut product = vec![0.0; dimensions];
                offsets
                    .iter()
                    .for_each(|offset| add_multiple(&mut product, dot(offset, axis), offset));
                *axis = product;
            }
            orthonormalise(&mut axes);
        }

        let mut components = Self { mean, axes, grid: Vec::new() };
        for position in sample {
            let corners = components.around(position);
            widen(&mut components.grid, &corners);
        }
        components
    }

    /// A small box that surely holds a position's components.
    pub(super) fn around(&self, position: &[f64]) -> Corners {
        let mut offset = position.to_vec();
        add_multiple(&mut offset, -1.0, &self.mean);
        let slack = SLACK * offset.iter().map(|x| x.abs()).sum::<f64>() + MIN_SLACK;
        let mut corners = Vec::with_capacity(2 * self.axes.len());
        corners.extend(self.axes.iter().map(|axis| dot(axis, &offset) - slack));
        corners.extend_from_within(..);
        corners[self.axes.len()..].iter_mut().for_each(|side| *side += 2.0 * slack);
        corners
    }

    /// Cells go in the order of their segments, the first component's first. The paper leaves the order inside
    /// a cell open; here it is by the first component, and then by id.
    pub(super) fn grid_order(&self, position: &[f64], id: u64) -> SortKey {
        let corners = self.around(position);
        let (low, high) = self.grid.split_at(self.axes.len());
        let fraction = |axis: usize| {
            let share = (corners[axis] - low[axis]) / (high[axis] - low[axis]);
            (share * f64::from(u32::MAX)) as u32
        };
        let segment = |axis| u64::from(fraction(axis) >> (u32::BITS - SEGMENT_BITS));
        let cell = (0..low.len()).fold(0, |cell, axis| cell << SEGMENT_BITS | segment(axis));
        (cell, u64::from(fraction(0)) << u32::BITS | u64::from(id as u32))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_axis_follows_the_data_and_no_bound_exceeds_a_distance() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (origin, unit) in [(0.0, 1.0), (1e9, 1e-3), (0.0, 1e140), (0.0, 1e-140)] {
            let mut point = || {
                let along = 100.0 * rng.f64();
                Vec::from([along, -along, 0.0].map(|x| origin + unit * (x + rng.f64())))
            };
            let points = Vec::from_iter((0..100).map(|_| point()));
            let components = Components::of(&points);
            assert!(dot(&components.axes[0], &[1.0, -1.0, 0.0]).abs() > 1.41);
            for pair in points.windows(2) {
                let bound = min_dist(&components.around(&pair[0]), &components.around(&pair[1]));
                let reduced = VectorMetric::L2.reduced_distance(&pair[0], &pair[1]);
                assert!((0.999 * reduced..=reduced).contains(&bound), "{bound} {reduced}");
            }
        }
    }
}
