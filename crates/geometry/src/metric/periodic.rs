//! L2, L1, L∞ and Lp in a box whose opposite faces are joined.
//!
//! Two coordinates differ by the shorter way round, which simulations call the minimum image
//! convention. Keys and queries lie within the box, so that is `d` or `period - d`. Both are monotone
//! in `d` even as rounded, so the bounds hold to the bit wherever they do without the wrap.

use std::sync::Arc;

use fearless_simd::Simd;

use super::lp::{Lp, refine};
use super::norm::Norm;
use super::rules::{BoxRules, Rules};
use crate::kernel_set::{Float, Kernel, KernelSet};
use crate::lanes::{LANES, Number, Wide};
use crate::region::{Bound, Interval};
use crate::{KeyError, KeyType, MAX_COORDINATE, Region, Scale, dispatch};

/// The length of a box along each axis, or 0 where it does not wrap.
#[derive(Debug, Clone, PartialEq)]
pub struct Periods(Arc<[f64]>);

impl Periods {
    /// `None` if no axis wraps.
    pub fn new(lengths: &[f64]) -> Option<Self> {
        lengths.iter().any(|&length| length != 0.0).then(|| Self(lengths.into()))
    }

    pub(crate) fn validate(&self) -> Result<(), String> {
        let allowed = 1.0 / MAX_COORDINATE..=MAX_COORDINATE;
        match self.0.iter().find(|&length| *length != 0.0 && !allowed.contains(length)) {
            Some(length) => Err(format!("a period is 0, or from 1e-150 to 1e150, not {length}")),
            None => Ok(()),
        }
    }

    /// The axes that wrap, each with its period.
    fn wrapping(&self) -> impl Iterator<Item = (usize, f64)> {
        self.0.iter().copied().enumerate().filter(|&(_, period)| period != 0.0)
    }

    /// An axis that does not wrap has a period so long that the way round is never shorter.
    #[inline(always)]
    fn of_axis(&self, axis: usize) -> f64 {
        if self.0[axis] == 0.0 { f64::MAX } else { self.0[axis] }
    }

    /// Refuses a key outside the box. The far face belongs to the next copy of the box.
    pub(crate) fn check_key(&self, point: &[f64]) -> Result<(), KeyError> {
        match self.wrapping().find(|&(axis, period)| !(0.0..period).contains(&point[axis])) {
            Some((coordinate, period)) => {
                Err(KeyError::OutsidePeriod { coordinate, value: point[coordinate], period })
            }
            None => Ok(()),
        }
    }

    /// Refuses the corner of a window outside the box.
    pub(crate) fn check_corner(&self, corner: &[f64]) -> Result<(), KeyError> {
        match self.wrapping().find(|&(axis, period)| !(0.0..=period).contains(&corner[axis])) {
            Some((coordinate, period)) => {
                Err(KeyError::CrossesPeriod { coordinate, value: corner[coordinate], period })
            }
            None => Ok(()),
        }
    }

    /// Moves a query to its image in the box.
    pub(crate) fn wrap(&self, point: &mut [f64]) {
        for (axis, period) in self.wrapping() {
            point[axis] = point[axis].rem_euclid(period);
        }
    }

    /// Takes a key that rounding has moved to the far face over to the near one.
    pub(crate) fn keep_inside(&self, point: &mut [f64]) {
        for (axis, period) in self.wrapping() {
            if point[axis] >= period {
                point[axis] = 0.0;
            }
        }
    }

    /// How far the wrap can break the triangle inequality. A small difference across a face is
    /// rounded as coarsely as the period is.
    pub(crate) fn tolerance(&self) -> f64 {
        8.0 * f64::EPSILON * self.0.iter().sum::<f64>()
    }
}

/// The metric that measures the wrapped differences.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Base {
    Norm(Norm),
    Lp(Lp),
}

/// A norm with its periods.
#[derive(Debug, Clone, PartialEq)]
pub struct Periodic {
    base: Base,
    periods: Periods,
}

/// The smallest or largest difference, by the shorter way round, between a value of `a` and one of `b`.
#[inline(always)]
fn gap<N: Number>(bound: Bound, a: Interval<N>, b: Interval<N>, period: f64) -> N {
    let least = Bound::MinDist.gap(a, b);
    let most = Bound::MaxDist.gap(a, b);
    let whole = least.of(period);
    let gap = match bound {
        Bound::MinDist => least.smaller(whole.minus(most)),
        Bound::MaxDist => most.smaller(whole.minus(least)).smaller(whole.of(0.5 * period)),
    };
    // A box that was rounded outward may be longer than the period.
    gap.larger(whole.of(0.0))
}

impl Periodic {
    pub(super) fn new(base: Base, periods: &Periods) -> Self {
        Self { base, periods: periods.clone() }
    }

    fn gaps(
        &self,
        bound: Bound,
        axes: impl Iterator<Item = [Interval<f64>; 2]> + Clone,
    ) -> impl Iterator<Item = f64> + Clone {
        axes.enumerate().map(move |(axis, [a, b])| gap(bound, a, b, self.periods.of_axis(axis)))
    }

    /// A bound from a box to sixteen entries, whose intervals `sides` gives for each axis.
    #[inline(always)]
    fn bound_lanes<S: Simd>(
        &self,
        simd: S,
        bound: Bound,
        from: &Region<'_>,
        sides: impl Fn(usize) -> Interval<Wide<S>>,
    ) -> Wide<S> {
        // Lp has no vector form, so L∞ filters for it.
        let norm = if let Base::Norm(norm) = self.base { norm } else { Norm::LInf };
        let mut total = Wide::splat(simd, 0.0);
        for axis in 0..from.low.len() {
            let own = from.axis(axis).splat(simd);
            total = norm.step(total, gap(bound, sides(axis), own, self.periods.of_axis(axis)));
        }
        total
    }
}

impl Rules for &Periodic {
    fn key_types(self) -> &'static [KeyType] {
        &[KeyType::Point]
    }
}

impl BoxRules for &Periodic {
    #[inline(always)]
    fn scale(self) -> Scale {
        if let Base::Norm(norm) = self.base { norm.scale() } else { Scale::Plain }
    }

    fn reduced_distance(self, a: &[f64], b: &[f64]) -> f64 {
        self.reduced_distance_to_box(a, Region::point(b))
    }

    fn reduced_distance_to_box(self, point: &[f64], region: Region<'_>) -> f64 {
        let gaps = self.gaps(Bound::MinDist, Region::point(point).axes_with(region));
        match self.base {
            Base::Norm(norm) => norm.of(gaps),
            Base::Lp(lp) => lp.of(gaps),
        }
    }

    fn bound(self, bound: Bound, a: Region<'_>, b: Region<'_>) -> f64 {
        let gaps = self.gaps(bound, a.axes_with(b));
        match self.base {
            Base::Norm(norm) => norm.of(gaps),
            Base::Lp(lp) => lp.bound_of_gaps(bound, a.low == a.high && b.low == b.high, gaps),
        }
    }

    fn kernels<T: Float>(self, _dimensions: usize) -> KernelSet {
        KernelSet {
            points: kernel_of::<T, 1>(self.clone(), Bound::MinDist),
            min_dist: kernel_of::<T, 2>(self.clone(), Bound::MinDist),
            max_dist: kernel_of::<T, 2>(self.clone(), Bound::MaxDist),
        }
    }
}

/// The kernel for blocks that have `SIDES` columns for each axis: one for points, and two for boxes.
fn kernel_of<T: Float, const SIDES: usize>(periodic: Periodic, bound: Bound) -> Kernel {
    Arc::new(move |level, from, block, limit, out| {
        let axes: &[[[T; LANES]; SIDES]] = bytemuck::cast_slice(block);
        let candidates = dispatch!(level, simd => {
            let reduced = periodic.bound_lanes(simd, bound, from, #[inline(always)] |axis| Interval {
                low: T::load(simd, &axes[axis][0]),
                high: T::load(simd, &axes[axis][SIDES - 1]),
            });
            reduced.store(out);
            reduced.within(limit)
        });
        if let Base::Norm(_) = periodic.base {
            return candidates;
        }
        refine(candidates, limit, out, |lane| {
            let corner = |side: usize| -> crate::Coords {
                axes.iter().map(|sides| sides[side][lane].into()).collect()
            };
            periodic.bound(bound, Region { low: &corner(0), high: &corner(SIDES - 1) }, *from)
        })
    })
}
