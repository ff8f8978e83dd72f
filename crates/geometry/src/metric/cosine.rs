//! One minus the cosine of the angle between two vectors.
//!
//! That is half the squared chord between the unit vectors. So a key's position is its unit vector,
//! boxes bound the distance as they do under L2, and the chord is a true metric.

use fearless_simd::Simd;

use super::norm::{ANY_DIMENSIONS, Norm};
use super::rules::{BoxRules, Rules};
use crate::kernel_set::{Float, KernelSet, kernel};
use crate::lanes::{LANES, Number, Wide};
use crate::region::Bound;
use crate::{KeyError, KeyType, Region, Scale};

/// The squared chord between opposite unit vectors. Rounding may not take a distance past it.
const OPPOSITE: f64 = 4.0;
/// Below this squared length, underflow would bend a vector's direction.
const SHORTEST: f64 = 1e-300;

#[derive(Clone, Copy)]
pub(crate) struct Cosine;

/// What a vector's coordinates are multiplied by to give it length 1.
#[inline(always)]
fn to_unit<N: Number>(squared_length: N) -> N {
    squared_length.of(1.0).over(squared_length.root())
}

/// Scales a vector to length 1.
#[inline]
pub fn normalise(point: &mut [f64]) {
    let factor = to_unit(Norm::L2.of(point.iter().copied()));
    point.iter_mut().for_each(|x| *x *= factor);
}

impl Rules for Cosine {
    fn key_types(self) -> &'static [KeyType] {
        &[KeyType::Point]
    }

    #[inline]
    fn check_point(self, point: &[f64]) -> Result<(), KeyError> {
        let is_zero = Norm::L2.of(point.iter().copied()) < SHORTEST;
        if is_zero { Err(KeyError::ZeroVector) } else { Ok(()) }
    }

    #[inline(always)]
    fn length(self, distance: f64) -> f64 {
        (2.0 * distance).sqrt()
    }

    #[inline(always)]
    fn distance_of_length(self, length: f64) -> f64 {
        0.5 * length * length
    }
}

impl BoxRules for Cosine {
    #[inline(always)]
    fn scale(self) -> Scale {
        Scale::Doubled
    }

    #[inline(always)]
    fn normalises(self) -> bool {
        true
    }

    #[inline]
    fn to_position(self, point: &mut [f64]) {
        normalise(point);
    }

    #[inline(always)]
    fn reduced_distance(self, a: &[f64], b: &[f64]) -> f64 {
        Norm::L2.reduced_distance(a, b).smaller(OPPOSITE)
    }

    #[inline(always)]
    fn bound(self, bound: Bound, a: Region<'_>, b: Region<'_>) -> f64 {
        let chord = Norm::L2.bound(bound, a, b);
        if bound == Bound::MinDist { chord.smaller(OPPOSITE) } else { chord }
    }

    fn nxn_dist(self, a: Region<'_>, b: Region<'_>) -> f64 {
        Norm::L2.nxn_dist(a, b)
    }

    fn kernels<T: Float>(self, _dimensions: usize) -> KernelSet {
        KernelSet {
            points: kernel!(|simd, from, columns, limit| to_keys(simd, from.low, columns)),
            min_dist: kernel!(|simd, from, columns, limit| {
                // A sum that stopped early could pass the limit and then be cut back to within it.
                let chord = Norm::L2.to_boxes::<_, T, ANY_DIMENSIONS>(
                    simd,
                    Bound::MinDist,
                    from,
                    columns,
                    f64::INFINITY,
                );
                chord.smaller(chord.of(OPPOSITE))
            }),
            ..Norm::L2.kernels::<T>(ANY_DIMENSIONS)
        }
    }
}

/// From a unit vector to a block of keys, which a leaf holds as they were given.
#[inline(always)]
fn to_keys<S: Simd, T: Float>(simd: S, unit: &[f64], columns: &[[T; LANES]]) -> Wide<S> {
    let zero = Wide::splat(simd, 0.0);
    let mut squared_length = zero;
    for column in columns {
        squared_length = Norm::L2.step(squared_length, T::load(simd, column));
    }
    let factor = to_unit(squared_length);
    let mut total = zero;
    for (column, &query) in columns.iter().zip(unit) {
        total = Norm::L2.step(total, T::load(simd, column).times(factor).minus(zero.of(query)));
    }
    total.smaller(zero.of(OPPOSITE))
}
