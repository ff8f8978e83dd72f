//! The lower bound that a code gives, and why it holds under rounding.
//!
//! # In exact arithmetic
//!
//! Let a run have the centre `μ` and the radius `R`. A position is `μ + R x`, where `|x| ≤ 1`. Write
//! the query as `μ + Q u`, or under `dot` as `Q u`, where `|u| ≤ 1`. Then the reduced distance is
//!
//! ```text
//! L2, cosine:   Q² + R² |x|² − 2 R Q (x · u)
//! dot:          −μ · query   −   R Q (x · u)
//! ```
//!
//! Both are `base + size × score`, where `score = a |x|² − b (x · u)` and `a + b = 1`. So a score lies
//! between −1 and 1 whatever the magnitudes are, and `f32` can hold it. All that is needed is an upper
//! bound on `x · u`.
//!
//! Split `x` into `y + e`, where `y` is its projection on the code's `x̂`. The query is rounded too, to
//! `û`, with the error `F = |u − û|`. The integer kernel gives `p = x̂ · û`. By Cauchy–Schwarz:
//!
//! 1. `y · u` is within `δ = |x| F` of `p`.
//! 2. `e` is at a right angle to `y`, so it meets only the rest of `u`. With `c = (|p| − δ) / |x|`, or 0
//!    if that is negative, `e · u ≤ error × √(1 − c²)`.
//!
//! That gives three upper bounds on `x · u`, each dearer and tighter than the last: `|x|`, which needs no
//! digits; `p + δ + error`; and `p + δ + error × √(1 − c²)`.
//!
//! # Under rounding
//!
//! - **The code.** [`Factors::describe`](crate::quantise::Factors::describe) lists what holds of every
//!   stored code; the writer tests it, and so does `check`. By it, `|y − x̂| ≤ 2⁻¹⁵ |x|`.
//! - **The score**, in `f32`. The kernel's sums are below 2²⁴, so they convert exactly. `p` is the sum
//!   of two products, each rounded at most four times, whose magnitudes add up to at most `256 |x|`: it
//!   is off by less than 2⁻¹³·⁵ `|x|`. Every other step is off by 2⁻²⁴ of a term that is at most a few
//!   times `a |x|²` or `b |x|`. [`SLACK`], which is 2⁻¹², is added to `F` and under the root, and taken
//!   off `a`. It covers all this and the point before.
//! - **The rest**, in `f64`. A sum of up to 4,096 terms is off by at most 2⁻⁴¹ of their magnitudes, in
//!   any order. That goes for `base`, and for the distance as the metric defines it, which is what the
//!   bound must not exceed. [`MARGIN`], which is 2⁻³⁸ of those magnitudes, covers both, and whatever
//!   underflows in `f32`. [`UNDERFLOW`] covers what underflows in `f64`.
//!
//! Nothing overflows, since coordinates are at most 10¹⁵⁰. Bad data can so make the bound useless, which
//! costs time, but never wrong.

use fearless_simd::{Level, Simd, dispatch, f32x16, f64x8, i32x16, prelude::*};
use nearstore_geometry::LANES;

use crate::codes::{BlockFactors, Column};
use crate::kernel::{GROUP, QueryGroup, Sums, lowest_bytes};
use crate::layout::Measure;
use crate::margins::{MARGIN, MIN_LENGTH, UNDERFLOW};
use crate::quantise::ROUNDER;
use crate::query::VaQuery;
use crate::run::Run;
use crate::vector::{sum_of_lanes, sums};

const SLACK: f32 = 1.0 / (1 << 12) as f32;
/// The largest byte of a rounded query.
const TOP: f64 = 127.0;

/// A query as one run's codes see it. It can be used again for the next run.
#[derive(Debug, Clone, Default)]
pub struct RunQuery {
    /// `base`, less the margins.
    base: f64,
    size: f64,
    /// `a`, less the slack.
    length_weight: f32,
    /// `b`.
    product_weight: f32,
    /// `Q`.
    length: f64,
    /// `Q u`, and its largest magnitude.
    offset: Vec<f64>,
    largest: f64,
    /// `û` is these bytes times `step`.
    bytes: Vec<QueryGroup>,
    step: f32,
    /// The sum of the coordinates of `û`.
    sum: f32,
    /// `F`, with the slack.
    error: f32,
    /// Only a score up to this can be within the limit.
    max_score: f32,
}

/// The inner products `p` of a block, with what it takes to bound their scores.
#[derive(Clone, Copy)]
pub(crate) struct Products<S: Simd> {
    products: f32x16<S>,
    lengths: f32x16<S>,
    errors: f32x16<S>,
}

impl RunQuery {
    /// Relates a query to the ball of a sealed run, whose centre is given. Returns MINDIST to it.
    pub fn aim(&mut self, query: &VaQuery<'_>, run: &Run<'_>, centre: &[f64]) -> f64 {
        self.aim_at(query, centre, run.radius())
    }

    pub(crate) fn aim_at(&mut self, query: &VaQuery<'_>, centre: &[f64], radius: f64) -> f64 {
        let position = &query.position[..];
        let is_dot = query.file.measure == Measure::Dot;
        self.offset.resize(position.len(), 0.0);
        let squared_length = dispatch!(Level::new(), simd => {
            self.subtract(simd, position, centre, if is_dot { 0.0 } else { 1.0 })
        });
        self.length = squared_length.sqrt().max(MIN_LENGTH);
        let (base, magnitudes, length_part, product_part) = if is_dot {
            let [product, magnitudes] = dispatch!(Level::new(), simd => {
                sums(simd, position, centre, #[inline(always)] |a, b| [a * b, (a * b).abs()])
            });
            (-product, magnitudes, 0.0, radius * self.length)
        } else {
            (squared_length, squared_length, radius * radius, 2.0 * radius * self.length)
        };
        self.size = length_part + product_part;
        self.base = base - MARGIN * (magnitudes + self.size) - UNDERFLOW;
        self.length_weight = (length_part / self.size) as f32 * (1.0 - SLACK);
        self.product_weight = (product_part / self.size) as f32;

        // The score that needs no digits is least for the length `b / 2a`.
        let weight = f64::from(self.length_weight);
        let pull = f64::from(self.product_weight * (1.0 + SLACK));
        let length = (pull / (2.0 * weight)).min(f64::from(1.0 + SLACK));
        self.reduced(weight * length * length - pull * length)
    }

    /// Sets the offset to the position minus a multiple of the centre. Returns its squared length.
    #[inline(always)]
    fn subtract<S: Simd>(&mut self, simd: S, position: &[f64], centre: &[f64], times: f64) -> f64 {
        let mut squares = [f64x8::splat(simd, 0.0); 2];
        let mut largest = squares;
        let pairs = position.as_chunks::<LANES>().0.iter().zip(centre.as_chunks::<LANES>().0);
        for ((position, centre), offset) in pairs.zip(self.offset.as_chunks_mut::<LANES>().0) {
            for half in 0..2 {
                let own = f64x8::from_slice(simd, &position[8 * half..][..8])
                    - f64x8::from_slice(simd, &centre[8 * half..][..8]) * times;
                own.store_slice(&mut offset[8 * half..][..8]);
                squares[half] += own * own;
                largest[half] = largest[half].max(own.abs());
            }
        }
        self.largest = largest[0].max(largest[1]).reduce_max();
        sum_of_lanes(squares[0] + squares[1])
    }

    /// Rounds the query that has been aimed, and sets the reduced distance beyond which nothing is
    /// wanted.
    pub fn prepare(&mut self, limit: f64) {
        self.max_score = (((limit - self.base) / self.size) as f32).next_up();
        let step = self.largest.max(MIN_LENGTH) / TOP;
        self.bytes.resize(self.offset.len() / GROUP, QueryGroup::default());
        let [sum, squared_error] = dispatch!(Level::new(), simd => self.round(simd, 1.0 / step));
        let step = step / self.length;
        self.step = step as f32;
        self.sum = (sum * step) as f32;
        self.error = (squared_error.sqrt() * step) as f32 + SLACK;
    }

    /// Sets the bytes. Returns their sum, and the sum of the squares of what was rounded away.
    #[inline(always)]
    fn round<S: Simd>(&mut self, simd: S, per_step: f64) -> [f64; 2] {
        let mut sums = [f64x8::splat(simd, 0.0); 2];
        let mut squares = sums;
        let offsets = self.offset.as_chunks::<LANES>().0;
        for (offset, bytes) in offsets.iter().zip(self.bytes.as_chunks_mut::<2>().0) {
            for half in 0..2 {
                let steps = f64x8::from_slice(simd, &offset[8 * half..][..8]) * per_step;
                // The lowest byte of this is the nearest integer.
                let shifted = steps + ROUNDER;
                let rounded = shifted - ROUNDER;
                sums[half] += rounded;
                squares[half] += (steps - rounded) * (steps - rounded);
                bytes[half] = lowest_bytes(simd, shifted.into());
            }
        }
        [sum_of_lanes(sums[0] + sums[1]), sum_of_lanes(squares[0] + squares[1])]
    }

    #[inline(always)]
    pub(crate) fn groups(&self) -> &[QueryGroup] {
        &self.bytes
    }

    /// The reduced distance that has a score.
    #[inline(always)]
    pub(crate) fn reduced(&self, score: f64) -> f64 {
        self.base + self.size * score
    }

    /// The scores, if `x · u` is `products`.
    #[inline(always)]
    fn scores<S: Simd>(&self, lengths: f32x16<S>, products: f32x16<S>) -> f32x16<S> {
        lengths * lengths * self.length_weight - products * self.product_weight
    }

    #[inline(always)]
    pub(crate) fn in_reach<S: Simd>(&self, scores: f32x16<S>) -> u32 {
        scores.simd_le(self.max_score).to_bitmask() as u32
    }

    /// The first bound, from the lengths alone.
    #[inline(always)]
    pub(crate) fn by_lengths<S: Simd>(&self, simd: S, lengths: &Column) -> f32x16<S> {
        let lengths = f32x16::from_slice(simd, lengths);
        self.scores(lengths, lengths * (1.0 + SLACK))
    }

    /// Scales what the integer kernel has given for a block.
    #[inline(always)]
    pub(crate) fn products<S: Simd>(
        &self,
        simd: S,
        sums: &Sums,
        lengths: &Column,
        factors: &BlockFactors,
    ) -> Products<S> {
        let sums: f32x16<S> = i32x16::from_slice(simd, sums).to_float();
        let steps = f32x16::from_slice(simd, &factors.steps);
        let lows = f32x16::from_slice(simd, &factors.lows);
        Products {
            products: sums * steps * self.step + lows * self.sum,
            lengths: f32x16::from_slice(simd, lengths),
            errors: f32x16::from_slice(simd, &factors.errors),
        }
    }

    /// The second bound.
    #[inline(always)]
    pub(crate) fn loosely<S: Simd>(&self, block: Products<S>) -> f32x16<S> {
        let Products { products, lengths, errors } = block;
        self.scores(lengths, products + lengths * self.error + errors)
    }

    /// The third bound.
    #[inline(always)]
    pub(crate) fn tightly<S: Simd>(&self, block: Products<S>) -> f32x16<S> {
        let Products { products, lengths, errors } = block;
        let doubt = lengths * self.error;
        let cosines = ((products.abs() - doubt) / (lengths + f32::MIN_POSITIVE)).max(0.0).min(1.0);
        let sines = (-(cosines * cosines) + (1.0 + SLACK)).sqrt();
        self.scores(lengths, products + doubt + errors * sines)
    }

    /// The likeliest scores, which bound nothing.
    #[inline(always)]
    pub(crate) fn estimates<S: Simd>(&self, block: Products<S>) -> f32x16<S> {
        self.scores(block.lengths, block.products)
    }
}
