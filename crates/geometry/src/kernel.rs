//! Reduced distances from one query to a block of sixteen entries, stored column by column.
//!
//! A block of points has one column for each dimension. A block of boxes has two: the low sides,
//! then the high sides. The arithmetic is in each metric's file; this one chooses and calls it.

use fearless_simd::{Level, Simd};
use half::f16;

use crate::kernel_set::{Float, KernelSet};
use crate::lanes::{LANES, Mask, Number, PerLane, Wide};
use crate::metric::norm::Norm;
use crate::region::Bound;
use crate::{Region, Scalar, VectorMetric, dispatch};

const NO_BOXES_OF_BYTES: &str = "only bits takes bytes, and boxes cannot bound it";

/// A block's columns, and what they hold.
#[derive(Debug, Clone, Copy)]
pub struct Block<'a> {
    /// The bytes of the columns.
    pub columns: &'a [u8],
    /// Whether its entries are boxes, and not points.
    pub has_boxes: bool,
}

/// The kernels for one metric, dimension and scalar, on this CPU.
///
/// Each takes a block and a limit, returns the lanes that are within the limit, and sets their
/// reduced distances. Those of the other lanes mean nothing.
#[derive(Debug, Clone)]
pub struct Kernels {
    level: Level,
    /// The dimensions under L2, and else 0.
    euclidean_dimensions: usize,
    scalar: Scalar,
    set: KernelSet,
}

impl Kernels {
    /// Chooses the kernels.
    pub fn new(metric: &VectorMetric, dimensions: usize, scalar: Scalar) -> Self {
        Self::at_level(Level::new(), metric, dimensions, scalar)
    }

    pub(crate) fn at_level(
        level: Level,
        metric: &VectorMetric,
        dimensions: usize,
        scalar: Scalar,
    ) -> Self {
        let set = match scalar {
            Scalar::F32 => metric.kernels::<f32>(dimensions),
            Scalar::F64 => metric.kernels::<f64>(dimensions),
            Scalar::F16 => metric.kernels::<f16>(dimensions),
            Scalar::U8 => unreachable!("{NO_BOXES_OF_BYTES}"),
        };
        let euclidean_dimensions = if *metric == VectorMetric::L2 { dimensions } else { 0 };
        Self { level, euclidean_dimensions, scalar, set }
    }

    /// From a point to a block of points.
    #[inline]
    pub fn points(&self, from: &Region<'_>, block: &[u8], limit: f64, out: &mut PerLane) -> Mask {
        (self.set.points)(self.level, from, block, limit, out)
    }

    /// MINDIST from a region to a block of boxes.
    #[inline]
    pub fn min_dist(&self, from: &Region<'_>, block: &[u8], limit: f64, out: &mut PerLane) -> Mask {
        (self.set.min_dist)(self.level, from, block, limit, out)
    }

    /// MAXDIST from a region to a block of boxes.
    #[inline]
    pub fn max_dist(&self, from: &Region<'_>, block: &[u8], limit: f64, out: &mut PerLane) -> Mask {
        (self.set.max_dist)(self.level, from, block, limit, out)
    }

    /// [`Self::min_dist`] or [`Self::points`], as suits the block. In two and three Euclidean
    /// dimensions a call would cost as much as the work, so the work is done in the caller's place.
    #[inline(always)]
    pub fn inline<S: Simd>(
        &self,
        simd: S,
        from: &Region<'_>,
        block: Block<'_>,
        limit: f64,
        out: &mut PerLane,
    ) -> Mask {
        let reduced = match (self.euclidean_dimensions, self.scalar) {
            (2, Scalar::F64) => euclidean::<S, f64, 2>(simd, from, block),
            (2, Scalar::F32) => euclidean::<S, f32, 2>(simd, from, block),
            (3, Scalar::F64) => euclidean::<S, f64, 3>(simd, from, block),
            (3, Scalar::F32) => euclidean::<S, f32, 3>(simd, from, block),
            _ => {
                let kernel = if block.has_boxes { &self.set.min_dist } else { &self.set.points };
                return kernel(self.level, from, block.columns, limit, out);
            }
        };
        reduced.store(out);
        reduced.within(limit)
    }
}

#[inline(always)]
fn euclidean<S: Simd, T: Float, const D: usize>(
    simd: S,
    from: &Region<'_>,
    block: Block<'_>,
) -> Wide<S> {
    let column_bytes = LANES * size_of::<T>();
    // So few dimensions never stop early, so any limit will do.
    let limit = 0.0;
    if block.has_boxes {
        let columns = bytemuck::cast_slice(&block.columns[..2 * D * column_bytes]);
        Norm::L2.to_boxes::<S, T, D>(simd, Bound::MinDist, from, columns, limit)
    } else {
        let columns = bytemuck::cast_slice(&block.columns[..D * column_bytes]);
        Norm::L2.to_points::<S, T, D>(simd, from.low, columns, limit)
    }
}

/// The lanes of a block of boxes that contain a region.
pub fn containing(scalar: Scalar, block: &[u8], region: Region<'_>) -> Mask {
    spanning::<2>(scalar, block, region)
}

/// The lanes of a block that meet a region, faces included.
#[inline]
pub fn meeting(scalar: Scalar, block: Block<'_>, region: Region<'_>) -> Mask {
    // An entry meets it if it starts before the region's end, and ends after its start.
    let reversed = Region { low: region.high, high: region.low };
    let test = if block.has_boxes { spanning::<2> } else { spanning::<1> };
    test(scalar, block.columns, reversed)
}

/// The lanes that start at or before a region's low side, and end at or after its high one. The block has
/// `SIDES` columns for each axis.
fn spanning<const SIDES: usize>(scalar: Scalar, block: &[u8], region: Region<'_>) -> Mask {
    #[inline(always)]
    fn lanes<S: Simd, T: Float, const SIDES: usize>(
        simd: S,
        block: &[u8],
        region: Region<'_>,
    ) -> Mask {
        let axes: &[[[T; LANES]; SIDES]] = bytemuck::cast_slice(block);
        let mut mask = Mask::MAX;
        for ((sides, &low), &high) in axes.iter().zip(region.low).zip(region.high) {
            let starts = T::load(simd, &sides[0]);
            let ends = T::load(simd, &sides[SIDES - 1]);
            mask &= starts.within(low) & ends.of(0.0).minus(ends).within(-high);
            if mask == 0 {
                break;
            }
        }
        mask
    }
    dispatch!(Level::new(), simd => match scalar {
        Scalar::F32 => lanes::<_, f32, SIDES>(simd, block, region),
        Scalar::F64 => lanes::<_, f64, SIDES>(simd, block, region),
        Scalar::F16 => lanes::<_, f16, SIDES>(simd, block, region),
        Scalar::U8 => unreachable!("{NO_BOXES_OF_BYTES}"),
    })
}
