//! Ordering reduced distances without branches.
//!
//! Floats that are not negative sort as their bits do. So the lowest bits of each can be replaced by
//! a *tag* that says what it belongs to, and one vector minimum then finds both the least value and
//! its owner. The price is that values which differ only in those bits may change places; a caller
//! that needs the exact order looks at the untagged values whenever two are that close.

use fearless_simd::{f64x4, mask64x4, prelude::*, u64x4};

use crate::lanes::{Number, Wide};
use crate::{LANES, Mask, PerLane, Scale};

#[inline(always)]
fn quarter<S: Simd>(simd: S, values: &[f64], at: usize) -> f64x4<S> {
    f64x4::from_slice(simd, &values[4 * at..][..4])
}

#[inline(always)]
fn least<S: Simd>([a, b, c, d]: [f64x4<S>; 4]) -> f64 {
    a.min(b).min(c.min(d)).reduce_min()
}

/// Replaces the bits `TAG` of each value by `first_tag` plus its lane, and returns the least. Lanes
/// outside `mask` get the value `none`.
#[inline(always)]
pub fn tag<S: Simd, const TAG: u64>(
    simd: S,
    values: &PerLane,
    mask: Mask,
    first_tag: u64,
    none: f64,
    out: &mut PerLane,
) -> f64 {
    // The sign goes too, since -0 would sort last.
    let kept_bits = !TAG << 1 >> 1;
    let none = f64x4::splat(simd, none);
    let mut tagged = [f64x4::splat(simd, 0.0); 4];
    for (at, tagged) in tagged.iter_mut().enumerate() {
        let lanes = u64x4::from_slice(simd, &[0, 1, 2, 3].map(|lane| 4 * at as u64 + lane));
        let live = mask64x4::from_bitmask(simd, u64::from(mask) >> (4 * at));
        let bits: u64x4<S> = live.select(quarter(simd, values, at).min(none), none).bitcast();
        *tagged = ((bits & kept_bits) | first_tag | lanes).bitcast();
        tagged.store_slice(&mut out[4 * at..][..4]);
    }
    least(tagged)
}

/// The lanes of `mask` whose reduced distances may have the same distance as the least of them.
#[inline(always)]
pub fn nearest_lanes<S: Simd>(simd: S, reduced: &PerLane, mask: Mask) -> Mask {
    const LANE: u64 = LANES as u64 - 1;
    let least = tag::<S, LANE>(simd, reduced, mask, 0, f64::MAX, &mut [0.0; LANES]);
    let rounded_up = f64::from_bits(least.to_bits() | LANE);
    mask & Wide::load(simd, reduced).within(Scale::above(rounded_up))
}

/// The lanes whose values are at most `limit`.
#[inline(always)]
pub fn lanes_within<S: Simd>(simd: S, values: &PerLane, limit: f64) -> Mask {
    Wide::load(simd, values).within(limit)
}

/// The least value above `floor`, or `none`.
#[inline(always)]
pub fn least_above<S: Simd>(simd: S, values: &PerLane, floor: f64, none: f64) -> f64 {
    let mut above = [f64x4::splat(simd, none); 4];
    for (at, above) in above.iter_mut().enumerate() {
        let own = quarter(simd, values, at);
        *above = own.simd_gt(floor).select(own, *above);
    }
    least(above)
}

/// The `4 * N` smallest of some values that are not negative, in order, in vector registers.
#[derive(Debug, Clone, Copy)]
pub struct Smallest<S: Simd, const N: usize>([f64x4<S>; N]);

impl<S: Simd, const N: usize> Smallest<S, N> {
    /// Starts from the first of some sorted values.
    #[inline(always)]
    pub fn load(simd: S, sorted: &[f64]) -> Self {
        let mut held = [f64x4::splat(simd, 0.0); N];
        for (at, held) in held.iter_mut().enumerate() {
            *held = quarter(simd, sorted, at);
        }
        Self(held)
    }

    /// Merges a value in, and drops the largest. Each slot becomes the median of its own value, its
    /// left neighbour's and the new one: an insertion with no search and no branch.
    #[inline(always)]
    pub fn add(&mut self, value: f64) {
        let mut before = f64x4::splat(self.0[0].simd, 0.0);
        for held in &mut self.0 {
            let shifted = before.slide::<3>(*held);
            before = *held;
            *held = held.min(value).max(shifted);
        }
    }

    /// Writes the values over the first of `sorted`.
    #[inline(always)]
    pub fn store(self, sorted: &mut [f64]) {
        for (at, held) in self.0.iter().enumerate() {
            held.store_slice(&mut sorted[4 * at..][..4]);
        }
    }
}
