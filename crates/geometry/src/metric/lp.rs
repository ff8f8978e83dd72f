//! The Minkowski distance of any order.
//!
//! Powers are not monotone to the bit, so the bounds give up a little slack. Nor have they a vector
//! form, so in a block L∞ filters, and the entries that it leaves are measured one by one.

use std::sync::Arc;

use super::norm::{ANY_DIMENSIONS, Norm};
use super::rules::{BoxRules, Rules};
use crate::kernel_set::{Float, Kernel, KernelSet};
use crate::lanes::Number;
use crate::region::{Bound, Interval};
use crate::{KeyType, LANES, Mask, PerLane, Region, Scale, lanes_of};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Lp {
    pub(crate) order: f64,
}

impl Lp {
    fn power(self, base: f64) -> f64 {
        if self.order.fract() != 0.0 || self.order > 16.0 {
            return libm::pow(base, self.order);
        }
        (1..self.order as u32).fold(base, |product, _| product * base)
    }

    /// The distance that has these differences. It is never below L∞, which may therefore filter.
    pub(super) fn of(self, differences: impl Iterator<Item = f64> + Clone) -> f64 {
        let largest = Norm::LInf.of(differences.clone());
        let sum_in = |unit: f64| differences.clone().map(|x| self.power(x.abs() / unit)).sum();
        // Plain powers keep ties among integers exact. Where they overflow or vanish, scale them.
        let mut unit = 1.0;
        let mut sum: f64 = sum_in(unit);
        if !(1e-280..1e280).contains(&sum) && largest != 0.0 {
            unit = largest;
            sum = sum_in(unit);
        }
        (unit * libm::pow(sum, 1.0 / self.order)).larger(largest)
    }

    fn bound_of(self, bound: Bound, axes: impl Iterator<Item = [Interval<f64>; 2]> + Clone) -> f64 {
        let are_points = axes.clone().all(|[a, b]| a.low == a.high && b.low == b.high);
        self.bound_of_gaps(bound, are_points, axes.map(move |[a, b]| bound.gap(a, b)))
    }

    /// The bound that has these gaps. Between two points it takes no slack.
    pub(super) fn bound_of_gaps(
        self,
        bound: Bound,
        are_points: bool,
        gaps: impl Iterator<Item = f64> + Clone,
    ) -> f64 {
        let length = self.of(gaps.clone());
        let loosened = length * (1.0 + bound.slack(1e-11)) + bound.slack(1e-320);
        if are_points { length } else { loosened.larger(Norm::LInf.of(gaps)) }
    }
}

impl Rules for Lp {
    fn key_types(self) -> &'static [KeyType] {
        &[KeyType::Point, KeyType::Box]
    }

    fn validate(self, _dimensions: usize) -> Result<(), String> {
        if (1.0..f64::INFINITY).contains(&self.order) {
            return Ok(());
        }
        Err(format!("the order of lp must be finite and at least 1, not {}", self.order))
    }
}

impl BoxRules for Lp {
    #[inline(always)]
    fn scale(self) -> Scale {
        Scale::Plain
    }

    fn reduced_distance(self, a: &[f64], b: &[f64]) -> f64 {
        self.of(a.iter().zip(b).map(|(a, b)| a - b))
    }

    fn reduced_distance_to_box(self, point: &[f64], region: Region<'_>) -> f64 {
        self.of(Region::point(point).axes_with(region).map(|[a, b]| Bound::MinDist.gap(a, b)))
    }

    fn bound(self, bound: Bound, a: Region<'_>, b: Region<'_>) -> f64 {
        self.bound_of(bound, a.axes_with(b))
    }

    fn kernels<T: Float>(self, _dimensions: usize) -> KernelSet {
        let filters = Norm::LInf.kernels::<T>(ANY_DIMENSIONS);
        KernelSet {
            points: self.to_points::<T>(filters.points),
            min_dist: self.to_boxes::<T>(Bound::MinDist, filters.min_dist.clone()),
            max_dist: self.to_boxes::<T>(Bound::MaxDist, filters.min_dist),
        }
    }
}

/// Measures the lanes of `candidates`, and keeps those that are within the limit.
pub(super) fn refine(
    candidates: Mask,
    limit: f64,
    out: &mut PerLane,
    measure: impl Fn(usize) -> f64,
) -> Mask {
    lanes_of(candidates).fold(0, |mask, lane| {
        out[lane] = measure(lane);
        mask | out[lane].within(limit) << lane
    })
}

impl Lp {
    fn to_points<T: Float>(self, filter: Kernel) -> Kernel {
        Arc::new(move |level, from, block, limit, out| {
            let columns: &[[T; LANES]] = bytemuck::cast_slice(block);
            refine(filter(level, from, block, limit, out), limit, out, |lane| {
                let axes = columns.iter().zip(from.low);
                self.of(axes.map(|(column, query)| column[lane].into() - query))
            })
        })
    }

    fn to_boxes<T: Float>(self, bound: Bound, filter: Kernel) -> Kernel {
        Arc::new(move |level, from, block, limit, out| {
            let columns: &[[[T; LANES]; 2]] = bytemuck::cast_slice(block);
            refine(filter(level, from, block, limit, out), limit, out, |lane| {
                let axes = columns.iter().enumerate().map(|(axis, [low, high])| {
                    [Interval { low: low[lane].into(), high: high[lane].into() }, from.axis(axis)]
                });
                self.bound_of(bound, axes)
            })
        })
    }
}
