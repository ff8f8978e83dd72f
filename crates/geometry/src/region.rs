//! Boxes, and the gaps between them on one axis.
//!
//! MINDIST and MAXDIST are those of Roussopoulos, Kelley and Vincent, "Nearest Neighbor Queries"
//! (1995), taken between two boxes. MAXMIN is from section 3.1 of Chen and Patel, "Efficient
//! Evaluation of All-Nearest-Neighbor Queries" (2007).

use fearless_simd::Simd;

use crate::lanes::{Number, Wide};

/// A box of positions. For a point, both sides are the same.
#[derive(Debug, Clone, Copy)]
pub struct Region<'a> {
    /// The low side in each dimension.
    pub low: &'a [f64],
    /// The high side in each dimension.
    pub high: &'a [f64],
}

impl<'a> Region<'a> {
    /// The box that is one point.
    #[inline]
    pub fn point(point: &'a [f64]) -> Self {
        Self { low: point, high: point }
    }

    /// The box that a low corner and then a high one describe.
    #[inline]
    pub fn of_corners(corners: &'a [f64]) -> Self {
        let (low, high) = corners.split_at(corners.len() / 2);
        Self { low, high }
    }

    #[inline(always)]
    pub(crate) fn axis(self, axis: usize) -> Interval<f64> {
        Interval { low: self.low[axis], high: self.high[axis] }
    }

    /// Its interval and another box's, axis by axis.
    #[inline(always)]
    pub(crate) fn axes_with(self, other: Self) -> impl Iterator<Item = [Interval<f64>; 2]> + Clone {
        (0..self.low.len()).map(move |axis| [self.axis(axis), other.axis(axis)])
    }
}

/// A box's extent on one axis.
#[derive(Clone, Copy)]
pub(crate) struct Interval<N> {
    pub(crate) low: N,
    pub(crate) high: N,
}

impl<N: Number> Interval<N> {
    #[inline(always)]
    pub(crate) fn at(value: N) -> Self {
        Self { low: value, high: value }
    }
}

impl Interval<f64> {
    #[inline(always)]
    pub(crate) fn splat<S: Simd>(self, simd: S) -> Interval<Wide<S>> {
        Interval { low: Wide::splat(simd, self.low), high: Wide::splat(simd, self.high) }
    }
}

/// Which end of the range of distances between two boxes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Bound {
    MinDist,
    MaxDist,
}

impl Bound {
    /// The smallest or largest difference between a value of `a` and one of `b`.
    #[inline(always)]
    pub(crate) fn gap<N: Number>(self, a: Interval<N>, b: Interval<N>) -> N {
        match self {
            Self::MinDist => a.low.minus(b.high).larger(b.low.minus(a.high)).larger(a.low.of(0.0)),
            Self::MaxDist => a.high.minus(b.low).larger(b.high.minus(a.low)),
        }
    }

    /// An amount, with the sign that loosens this bound.
    pub(crate) fn slack(self, amount: f64) -> f64 {
        if self == Self::MinDist { -amount } else { amount }
    }
}

/// MAXMIN: the farthest that a value of `a` can be from the nearer end of `b`.
///
/// The paper looks only at the ends of `a`. The maximum may also be at the middle of `b`.
#[inline]
pub(crate) fn max_min(a: Interval<f64>, b: Interval<f64>) -> f64 {
    // The constant covers the halving of a subnormal width, which may round down.
    let at_middle = 0.5 * (b.high - b.low) + 5e-324;
    let inside = (a.high - b.low).smaller(b.high - a.low).smaller(at_middle);
    (b.low - a.low).larger(a.high - b.high).larger(inside)
}
