//! What each metric gives `kernel.rs`: its functions for a block of sixteen entries.

use std::fmt;
use std::sync::Arc;

use bytemuck::Pod;
use fearless_simd::{Level, Simd};
use half::f16;
use half::slice::HalfFloatSliceExt;

use crate::lanes::{LANES, Mask, PerLane, Wide};
use crate::region::{Interval, Region};

pub(crate) type Kernel =
    Arc<dyn Fn(Level, &Region<'_>, &[u8], f64, &mut PerLane) -> Mask + Send + Sync>;

/// One metric's kernels for one scalar.
#[derive(Clone)]
pub(crate) struct KernelSet {
    pub(crate) points: Kernel,
    pub(crate) min_dist: Kernel,
    pub(crate) max_dist: Kernel,
}

impl fmt::Debug for KernelSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("KernelSet")
    }
}

/// Makes a [`Kernel`] of an expression that measures columns of `T` under any instruction set.
macro_rules! kernel {
    (|$simd:ident, $from:ident, $columns:ident, $limit:ident| $reduced:expr) => {
        std::sync::Arc::new(|level, from, block, $limit, out| {
            let $columns: &[[T; LANES]] = bytemuck::cast_slice(block);
            crate::dispatch!(level, $simd => {
                // Captured whole. To copy one of its fields, which the caller has just written, would stall.
                let $from: &Region<'_> = from;
                let reduced = $reduced;
                reduced.store(out);
                reduced.within($limit)
            })
        })
    };
}
pub(crate) use kernel;

/// A scalar of which blocks are made.
pub(crate) trait Float: Pod + Into<f64> {
    fn load<S: Simd>(simd: S, column: &[Self; LANES]) -> Wide<S>;

    #[inline(always)]
    fn load_sides<S: Simd>(simd: S, [low, high]: &[[Self; LANES]; 2]) -> Interval<Wide<S>> {
        Interval { low: Self::load(simd, low), high: Self::load(simd, high) }
    }
}

impl Float for f32 {
    #[inline(always)]
    fn load<S: Simd>(simd: S, column: &[f32; LANES]) -> Wide<S> {
        Wide::widen(simd, column)
    }
}

impl Float for f16 {
    #[inline(always)]
    fn load<S: Simd>(simd: S, column: &[f16; LANES]) -> Wide<S> {
        let mut singles = [0.0; LANES];
        column.convert_to_f32_slice(&mut singles);
        Wide::widen(simd, &singles)
    }
}

impl Float for f64 {
    #[inline(always)]
    fn load<S: Simd>(simd: S, column: &[f64; LANES]) -> Wide<S> {
        Wide::load(simd, column)
    }
}
