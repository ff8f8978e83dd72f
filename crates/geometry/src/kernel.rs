//! Distances from one query to a block of sixteen entries, stored column by column.
//!
//! A block of points has one column for each dimension. A block of boxes has two: the low sides,
//! then the high sides.

use bytemuck::Pod;
use fearless_simd::{Level, Simd, dispatch};

use crate::formula::{self, Fold, OPPOSITE, Side, Span};
use crate::lanes::{LANES, Mask, Number, Ranks, Wide, lanes_of};
use crate::{Scalar, VectorMetric};

/// A query's box. For a point, both sides are the same. Under cosine it holds unit vectors.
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
}

type Kernel = fn(&Kernels, &Region<'_>, &[u8], f64, &mut Ranks) -> Mask;

/// The kernels for one metric, dimension and scalar, on this CPU.
///
/// Each takes a block and a rank limit, returns the lanes that are within the limit, and sets their
/// ranks. The other lanes' ranks mean nothing.
#[derive(Debug, Clone, Copy)]
pub struct Kernels {
    level: Level,
    /// The order of Lp.
    order: f64,
    /// The dimensions under L2, else 0, and the scalar.
    plain: (usize, Scalar),
    points: Kernel,
    near: Kernel,
    far: Kernel,
}

impl Kernels {
    /// Chooses the kernels.
    pub fn new(metric: VectorMetric, dimensions: usize, scalar: Scalar) -> Self {
        Self::at_level(Level::new(), metric, dimensions, scalar)
    }

    pub(crate) fn at_level(
        level: Level,
        metric: VectorMetric,
        dimensions: usize,
        scalar: Scalar,
    ) -> Self {
        let [points, near, far] = match scalar {
            Scalar::F32 => choose::<f32>(metric, dimensions),
            Scalar::F64 => choose::<f64>(metric, dimensions),
        };
        let order = if let VectorMetric::Lp(order) = metric { order } else { 0.0 };
        let plain = (if metric == VectorMetric::L2 { dimensions } else { 0 }, scalar);
        Self { level, order, plain, points, near, far }
    }

    /// The ranks of a block of points, from a point.
    #[inline]
    pub fn points(&self, from: &Region<'_>, block: &[u8], limit: f64, out: &mut Ranks) -> Mask {
        (self.points)(self, from, block, limit, out)
    }

    /// Lower bounds on the ranks between the region and each of a block of boxes.
    #[inline]
    pub fn near(&self, from: &Region<'_>, block: &[u8], limit: f64, out: &mut Ranks) -> Mask {
        (self.near)(self, from, block, limit, out)
    }

    /// [`Self::near`] if the block has `boxes`, and else [`Self::points`]. In two and three Euclidean
    /// dimensions a call would cost as much as the work, so the work is done in the caller's place.
    #[inline(always)]
    pub fn inline<S: Simd>(
        &self,
        simd: S,
        from: &Region<'_>,
        (block, boxes): (&[u8], bool),
        limit: f64,
        out: &mut Ranks,
    ) -> Mask {
        let ranks = match self.plain {
            (2, Scalar::F64) => euclidean::<S, f64, 2>(simd, from, block, boxes),
            (2, Scalar::F32) => euclidean::<S, f32, 2>(simd, from, block, boxes),
            (3, Scalar::F64) => euclidean::<S, f64, 3>(simd, from, block, boxes),
            (3, Scalar::F32) => euclidean::<S, f32, 3>(simd, from, block, boxes),
            _ => return if boxes { self.near } else { self.points }(self, from, block, limit, out),
        };
        ranks.store(out);
        ranks.within(limit)
    }

    /// Upper bounds on the ranks between the region and each of a block of boxes.
    #[inline]
    pub fn far(&self, from: &Region<'_>, block: &[u8], limit: f64, out: &mut Ranks) -> Mask {
        (self.far)(self, from, block, limit, out)
    }
}

/// The lanes of a block of boxes that contain a region.
pub fn containing(scalar: Scalar, block: &[u8], region: Region<'_>) -> Mask {
    #[inline(always)]
    fn lanes<S: Simd, T: Float>(simd: S, columns: &[[[T; LANES]; 2]], region: Region<'_>) -> Mask {
        let mut mask = Mask::MAX;
        for (([lows, highs], &low), &high) in columns.iter().zip(region.low).zip(region.high) {
            let highs = T::load(simd, highs);
            mask &= T::load(simd, lows).within(low) & highs.of(0.0).minus(highs).within(-high);
            if mask == 0 {
                break;
            }
        }
        mask
    }
    dispatch!(Level::new(), simd => match scalar {
        Scalar::F32 => lanes::<_, f32>(simd, bytemuck::cast_slice(block), region),
        Scalar::F64 => lanes::<_, f64>(simd, bytemuck::cast_slice(block), region),
    })
}

trait Float: Pod + Into<f64> {
    fn load<S: Simd>(simd: S, column: &[Self; LANES]) -> Wide<S>;
}

impl Float for f32 {
    #[inline(always)]
    fn load<S: Simd>(simd: S, column: &[f32; LANES]) -> Wide<S> {
        Wide::widen(simd, column)
    }
}

impl Float for f64 {
    #[inline(always)]
    fn load<S: Simd>(simd: S, column: &[f64; LANES]) -> Wide<S> {
        Wide::load(simd, column)
    }
}

/// Wraps the ranks of a block, computed for any instruction set, as a [`Kernel`].
macro_rules! kernel {
    (|$simd:ident, $from:ident, $columns:ident, $limit:ident| $ranks:expr) => {
        (|kernels, $from, block, $limit, out| {
            let $columns: &[[T; LANES]] = bytemuck::cast_slice(block);
            dispatch!(kernels.level, $simd => {
                let ranks = $ranks;
                ranks.store(out);
                ranks.within($limit)
            })
        }) as Kernel
    };
}

macro_rules! folded {
    ($fold:ident, $dimensions:literal) => {
        [
            kernel!(|s, q, c, limit| points::<_, T, $dimensions>(s, Fold::$fold, q.low, c, limit)),
            folded!($fold, $dimensions, Near),
            folded!($fold, $dimensions, Far),
        ]
    };
    ($fold:ident, $dimensions:literal, $side:ident) => {
        kernel!(|s, q, c, limit| {
            boxes::<_, T, $dimensions>(s, Fold::$fold, Side::$side, q, c, limit)
        })
    };
}

fn choose<T: Float>(metric: VectorMetric, dimensions: usize) -> [Kernel; 3] {
    match metric {
        VectorMetric::L2 if dimensions == 2 => folded!(Squares, 2),
        VectorMetric::L2 if dimensions == 3 => folded!(Squares, 3),
        VectorMetric::L2 => folded!(Squares, 0),
        VectorMetric::L1 => folded!(Magnitudes, 0),
        VectorMetric::LInf => folded!(Largest, 0),
        VectorMetric::Cosine => [
            kernel!(|s, q, c, limit| directions(s, q.low, c)),
            kernel!(|s, q, c, limit| {
                let near = boxes::<_, T, 0>(s, Fold::Squares, Side::Near, q, c, f64::INFINITY);
                near.smaller(near.of(OPPOSITE))
            }),
            folded!(Squares, 0, Far),
        ],
        VectorMetric::Haversine => [
            kernel!(|s, q, c, limit| places(s, q.low, c)),
            kernel!(|s, q, c, limit| areas(s, Side::Near, q, c)),
            kernel!(|s, q, c, limit| areas(s, Side::Far, q, c)),
        ],
        VectorMetric::Lp(_) => [
            minkowski_points::<T>,
            |kernels, q, c, limit, out| minkowski_boxes::<T>(Side::Near, kernels, q, c, limit, out),
            |kernels, q, c, limit, out| minkowski_boxes::<T>(Side::Far, kernels, q, c, limit, out),
        ],
    }
}

#[inline(always)]
fn euclidean<S: Simd, T: Float, const D: usize>(
    simd: S,
    from: &Region<'_>,
    block: &[u8],
    has_boxes: bool,
) -> Wide<S> {
    let column = LANES * size_of::<T>();
    if has_boxes {
        boxes::<S, T, D>(
            simd,
            Fold::Squares,
            Side::Near,
            from,
            bytemuck::cast_slice(&block[..2 * D * column]),
            0.0,
        )
    } else {
        points::<S, T, D>(
            simd,
            Fold::Squares,
            from.low,
            bytemuck::cast_slice(&block[..D * column]),
            0.0,
        )
    }
}

/// Wide keys are given up once no lane is within the limit, checked after this many dimensions.
const STRIDE: usize = 8;

/// `D` is the number of dimensions if that is known here, else 0.
#[inline(always)]
fn points<S: Simd, T: Float, const D: usize>(
    simd: S,
    fold: Fold,
    query: &[f64],
    columns: &[[T; LANES]],
    limit: f64,
) -> Wide<S> {
    let dimensions = if D == 0 { query.len() } else { D };
    let (query, columns) = (&query[..dimensions], &columns[..dimensions]);
    let mut total = Wide::splat(simd, 0.0);
    for axis in 0..dimensions {
        total = fold.step(total, T::load(simd, &columns[axis]).minus(total.of(query[axis])));
        if axis % STRIDE == STRIDE - 1 && total.within(limit) == 0 {
            break;
        }
    }
    total
}

#[inline(always)]
fn boxes<S: Simd, T: Float, const D: usize>(
    simd: S,
    fold: Fold,
    side: Side,
    from: &Region<'_>,
    columns: &[[T; LANES]],
    limit: f64,
) -> Wide<S> {
    let dimensions = if D == 0 { from.low.len() } else { D };
    let (low, high) = (&from.low[..dimensions], &from.high[..dimensions]);
    let columns = &columns.as_chunks::<2>().0[..dimensions];
    let mut total = Wide::splat(simd, 0.0);
    for axis in 0..dimensions {
        let entry = Span(T::load(simd, &columns[axis][0]), T::load(simd, &columns[axis][1]));
        total = fold.step(total, side.gap(entry, Span(total.of(low[axis]), total.of(high[axis]))));
        if axis % STRIDE == STRIDE - 1 && total.within(limit) == 0 {
            break;
        }
    }
    total
}

#[inline(always)]
fn directions<S: Simd, T: Float>(simd: S, unit: &[f64], columns: &[[T; LANES]]) -> Wide<S> {
    let zero = Wide::splat(simd, 0.0);
    let (mut squares, mut total) = (zero, zero);
    for column in columns {
        squares = Fold::Squares.step(squares, T::load(simd, column));
    }
    let factor = formula::to_unit(squares);
    for (column, &query) in columns.iter().zip(unit) {
        total =
            Fold::Squares.step(total, T::load(simd, column).times(factor).minus(zero.of(query)));
    }
    total.smaller(zero.of(OPPOSITE))
}

#[inline(always)]
fn places<S: Simd, T: Float>(simd: S, query: &[f64], columns: &[[T; LANES]]) -> Wide<S> {
    let (east, north) = (T::load(simd, &columns[0]), T::load(simd, &columns[1]));
    let own = north.of(formula::cosine(query[1].abs()));
    let cosines = formula::cosine(north.magnitude()).times(own);
    formula::haversine(east.minus(east.of(query[0])), north.minus(east.of(query[1])), cosines)
}

#[inline(always)]
fn areas<S: Simd, T: Float>(
    simd: S,
    side: Side,
    from: &Region<'_>,
    columns: &[[T; LANES]],
) -> Wide<S> {
    let east = Span(T::load(simd, &columns[0]), T::load(simd, &columns[1]));
    let north = Span(T::load(simd, &columns[2]), T::load(simd, &columns[3]));
    let (low, high, any) = (from.low, from.high, east.0);
    let own = [Span(any.of(low[0]), any.of(high[0])), Span(any.of(low[1]), any.of(high[1]))];
    let cosine = formula::cosine_bound(side, Span(low[1], high[1]));
    formula::haversine_bound(side, [east, north], own, any.of(cosine))
}

/// Keeps the lanes of `candidates` whose `rank` is within the limit.
fn refine(candidates: Mask, limit: f64, out: &mut Ranks, rank: impl Fn(usize) -> f64) -> Mask {
    lanes_of(candidates).fold(0, |mask, lane| {
        out[lane] = rank(lane);
        mask | out[lane].within(limit) << lane
    })
}

/// Powers have no vector form, so L∞ filters and the survivors are measured one by one.
fn minkowski_points<T: Float>(
    kernels: &Kernels,
    from: &Region<'_>,
    block: &[u8],
    limit: f64,
    out: &mut Ranks,
) -> Mask {
    let columns: &[[T; LANES]] = bytemuck::cast_slice(block);
    let candidates = choose::<T>(VectorMetric::LInf, 0)[0](kernels, from, block, limit, out);
    refine(candidates, limit, out, |lane| {
        let axes = columns.iter().zip(from.low);
        formula::minkowski(kernels.order, axes.map(|(column, query)| column[lane].into() - query))
    })
}

fn minkowski_boxes<T: Float>(
    side: Side,
    kernels: &Kernels,
    from: &Region<'_>,
    block: &[u8],
    limit: f64,
    out: &mut Ranks,
) -> Mask {
    let columns: &[[[T; LANES]; 2]] = bytemuck::cast_slice(block);
    let candidates = choose::<T>(VectorMetric::LInf, 0)[1](kernels, from, block, limit, out);
    refine(candidates, limit, out, |lane| {
        let entry = columns.iter().map(|[low, high]| Span(low[lane].into(), high[lane].into()));
        let own = from.low.iter().zip(from.high).map(|(&low, &high)| Span(low, high));
        formula::minkowski_bound(kernels.order, side, entry.zip(own))
    })
}
