//! L2, L1 and L∞: the metrics that add up one term for each axis.
//!
//! Sums run in the order of the dimensions. Rounding is monotone, so a sum over the gaps to a box
//! never exceeds, by even one bit, the same sum to a point inside it.

use fearless_simd::Simd;

use super::rules::{BoxRules, Rules};
use crate::kernel_set::{Float, KernelSet, kernel};
use crate::lanes::{LANES, Number, Wide};
use crate::region::{Bound, Interval, max_min};
use crate::{KeyType, Region, Scale};

/// Wide keys are given up once no lane is within the limit, checked after this many dimensions.
const STRIDE: usize = 8;
/// In place of a number of dimensions that is known when compiling.
pub(crate) const ANY_DIMENSIONS: usize = 0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Norm {
    /// Its reduced distance is the square.
    L2,
    L1,
    LInf,
}

impl Norm {
    /// Adds one axis to a reduced distance.
    #[inline(always)]
    pub(crate) fn step<N: Number>(self, total: N, difference: N) -> N {
        match self {
            Self::L2 => total.plus(difference.times(difference)),
            Self::L1 => total.plus(difference.magnitude()),
            Self::LInf => total.larger(difference.magnitude()),
        }
    }

    /// The reduced distance that has these differences.
    #[inline(always)]
    pub(crate) fn of(self, differences: impl Iterator<Item = f64>) -> f64 {
        differences.fold(0.0, |total, difference| self.step(total, difference))
    }

    /// The reduced distances from a point to a block of points in `D` dimensions.
    #[inline(always)]
    pub(crate) fn to_points<S: Simd, T: Float, const D: usize>(
        self,
        simd: S,
        query: &[f64],
        columns: &[[T; LANES]],
        limit: f64,
    ) -> Wide<S> {
        let dimensions = if D == ANY_DIMENSIONS { query.len() } else { D };
        let query = &query[..dimensions];
        let columns = &columns[..dimensions];
        let mut total = Wide::splat(simd, 0.0);
        for axis in 0..dimensions {
            total = self.step(total, T::load(simd, &columns[axis]).minus(total.of(query[axis])));
            if axis % STRIDE == STRIDE - 1 && total.within(limit) == 0 {
                break;
            }
        }
        total
    }

    /// A bound from a box to a block of boxes in `D` dimensions.
    #[inline(always)]
    pub(crate) fn to_boxes<S: Simd, T: Float, const D: usize>(
        self,
        simd: S,
        bound: Bound,
        from: &Region<'_>,
        columns: &[[T; LANES]],
        limit: f64,
    ) -> Wide<S> {
        let dimensions = if D == ANY_DIMENSIONS { from.low.len() } else { D };
        let low = &from.low[..dimensions];
        let high = &from.high[..dimensions];
        let columns = &columns.as_chunks::<2>().0[..dimensions];
        let mut total = Wide::splat(simd, 0.0);
        for axis in 0..dimensions {
            let own = Interval { low: total.of(low[axis]), high: total.of(high[axis]) };
            total = self.step(total, bound.gap(T::load_sides(simd, &columns[axis]), own));
            if axis % STRIDE == STRIDE - 1 && total.within(limit) == 0 {
                break;
            }
        }
        total
    }
}

impl Rules for Norm {
    fn key_types(self) -> &'static [KeyType] {
        match self {
            Self::L2 => &[KeyType::Point, KeyType::Box, KeyType::Shape],
            _ => &[KeyType::Point, KeyType::Box],
        }
    }
}

/// The kernels of one norm. A kernel captures nothing, so both arguments must be constants.
macro_rules! kernel_set {
    ($norm:expr, $dimensions:expr) => {
        KernelSet {
            points: kernel!(|simd, from, columns, limit| {
                $norm.to_points::<_, T, { $dimensions }>(simd, from.low, columns, limit)
            }),
            min_dist: kernel!(|simd, from, columns, limit| {
                $norm.to_boxes::<_, T, { $dimensions }>(simd, Bound::MinDist, from, columns, limit)
            }),
            max_dist: kernel!(|simd, from, columns, limit| {
                $norm.to_boxes::<_, T, { $dimensions }>(simd, Bound::MaxDist, from, columns, limit)
            }),
        }
    };
}

impl BoxRules for Norm {
    #[inline(always)]
    fn scale(self) -> Scale {
        if self == Self::L2 { Scale::Squared } else { Scale::Plain }
    }

    #[inline(always)]
    fn reduced_distance(self, a: &[f64], b: &[f64]) -> f64 {
        self.of(a.iter().zip(b).map(|(a, b)| a - b))
    }

    #[inline(always)]
    fn bound(self, bound: Bound, a: Region<'_>, b: Region<'_>) -> f64 {
        self.of(a.axes_with(b).map(|[a, b]| bound.gap(a, b)))
    }

    /// Definition 3.2 and Algorithm 1 of Chen and Patel: MAXDIST on every axis but one, which needs
    /// to reach only the nearer face of `b`. The paper has L2 alone.
    fn nxn_dist(self, a: Region<'_>, b: Region<'_>) -> f64 {
        let max_dist = |axis| Bound::MaxDist.gap(a.axis(axis), b.axis(axis));
        let max_min = |axis| max_min(a.axis(axis), b.axis(axis));
        let axes = 0..a.low.len();
        let mut best_axis = 0;
        let mut best_saving = 0.0;
        for axis in axes.clone() {
            let saving = match self {
                // Only shortening the widest axis can help.
                Self::LInf => max_dist(axis),
                _ => self.step(0.0, max_dist(axis)) - self.step(0.0, max_min(axis)),
            };
            if saving > best_saving {
                best_axis = axis;
                best_saving = saving;
            }
        }
        // The paper subtracts the saving. Summing afresh, in order, keeps the bound true to the bit.
        self.of(axes.map(|axis| if axis == best_axis { max_min(axis) } else { max_dist(axis) }))
    }

    fn kernels<T: Float>(self, dimensions: usize) -> KernelSet {
        match self {
            Self::L2 if dimensions == 2 => kernel_set!(Norm::L2, 2),
            Self::L2 if dimensions == 3 => kernel_set!(Norm::L2, 3),
            Self::L2 => kernel_set!(Norm::L2, ANY_DIMENSIONS),
            Self::L1 => kernel_set!(Norm::L1, ANY_DIMENSIONS),
            Self::LInf => kernel_set!(Norm::LInf, ANY_DIMENSIONS),
        }
    }
}
