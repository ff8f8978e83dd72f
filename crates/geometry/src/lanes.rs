//! The number types that formulas are written over: one `f64`, or sixteen.

use fearless_simd::{f64x8, prelude::*};

/// Entries in a block.
pub const LANES: usize = 16;
/// One value for each entry of a block.
pub type Ranks = [f64; LANES];
/// One bit for each entry of a block.
pub type Mask = u32;

/// The mask of the first `count` lanes, or of all if there are fewer.
#[inline]
pub fn first_lanes(count: usize) -> Mask {
    (1 << count.min(LANES)) - 1
}

/// The lanes in a mask, ascending.
#[inline]
pub fn lanes_of(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize % LANES);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

/// Lane-wise arithmetic, each operation correctly rounded. No operand is NaN.
pub(crate) trait Number: Copy {
    /// A number of the same type, with `value` in every lane.
    fn of(self, value: f64) -> Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
    fn times(self, other: Self) -> Self;
    fn over(self, other: Self) -> Self;
    fn larger(self, other: Self) -> Self;
    fn smaller(self, other: Self) -> Self;
    fn magnitude(self) -> Self;
    fn root(self) -> Self;
    /// 1 where the value is not zero, else 0.
    fn nonzero(self) -> Self;
    /// The lanes that are at most `limit`.
    fn within(self, limit: f64) -> Mask;
}

macro_rules! binary {
    ($($name:ident |$a:ident, $b:ident| $body:expr;)+) => {$(
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            let ($a, $b) = (self, other);
            $body
        }
    )+};
}

impl Number for f64 {
    binary! {
        plus |a, b| a + b;
        minus |a, b| a - b;
        times |a, b| a * b;
        over |a, b| a / b;
        larger |a, b| if a > b { a } else { b };
        smaller |a, b| if a < b { a } else { b };
    }

    #[inline(always)]
    fn of(self, value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        self.abs()
    }

    #[inline(always)]
    fn root(self) -> Self {
        self.sqrt()
    }

    #[inline(always)]
    fn nonzero(self) -> Self {
        f64::from(self != 0.0)
    }

    #[inline(always)]
    fn within(self, limit: f64) -> Mask {
        Mask::from(self <= limit)
    }
}

/// Sixteen `f64` in vector registers.
#[derive(Clone, Copy)]
pub(crate) struct Wide<S: Simd>(f64x8<S>, f64x8<S>);

impl<S: Simd> Wide<S> {
    #[inline(always)]
    pub(crate) fn splat(simd: S, value: f64) -> Self {
        Self(f64x8::splat(simd, value), f64x8::splat(simd, value))
    }

    #[inline(always)]
    pub(crate) fn load(simd: S, values: &Ranks) -> Self {
        Self(f64x8::from_slice(simd, &values[..8]), f64x8::from_slice(simd, &values[8..]))
    }

    #[inline(always)]
    pub(crate) fn widen(simd: S, values: &[f32; LANES]) -> Self {
        let (low, high) = simd.widen_f32x16(SimdBase::load_array_ref(simd, values));
        Self(low, high)
    }

    #[inline(always)]
    pub(crate) fn store(self, out: &mut Ranks) {
        self.0.store_slice(&mut out[..8]);
        self.1.store_slice(&mut out[8..]);
    }
}

impl<S: Simd> Number for Wide<S> {
    binary! {
        plus |a, b| Self(a.0 + b.0, a.1 + b.1);
        minus |a, b| Self(a.0 - b.0, a.1 - b.1);
        times |a, b| Self(a.0 * b.0, a.1 * b.1);
        over |a, b| Self(a.0 / b.0, a.1 / b.1);
        larger |a, b| Self(a.0.max(b.0), a.1.max(b.1));
        smaller |a, b| Self(a.0.min(b.0), a.1.min(b.1));
    }

    #[inline(always)]
    fn of(self, value: f64) -> Self {
        Self::splat(self.0.simd, value)
    }

    #[inline(always)]
    fn magnitude(self) -> Self {
        Self(self.0.abs(), self.1.abs())
    }

    #[inline(always)]
    fn root(self) -> Self {
        Self(self.0.sqrt(), self.1.sqrt())
    }

    #[inline(always)]
    fn nonzero(self) -> Self {
        let (zero, one) = (self.of(0.0).0, self.of(1.0).0);
        Self(self.0.simd_eq(zero).select(zero, one), self.1.simd_eq(zero).select(zero, one))
    }

    #[inline(always)]
    fn within(self, limit: f64) -> Mask {
        (self.0.simd_le(limit).to_bitmask() | self.1.simd_le(limit).to_bitmask() << 8) as Mask
    }
}
