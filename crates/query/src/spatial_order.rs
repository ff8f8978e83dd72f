//! An order for a batch of queries in which each is near the last, and so finds its pages in the pool.
//!
//! It is the Z-order of a grid over the axes along which the queries spread most. Any order gives the
//! same answers, so a key that is invalid only needs some place.

use std::ops::Range;

use nearstore_geometry::{Key, Space};

/// The queries that the grid is fitted to.
const SAMPLE: usize = 256;
/// At each end of an axis, one in so many of them is left out, so that outliers do not stretch the grid.
const OUTLIERS: usize = 64;
const MAX_AXES: usize = 8;
/// The bits of a cell's number. A query's place takes the other half of a sort key.
const CELL_BITS: usize = 32;

struct Axis {
    number: usize,
    low: f64,
    extent: f64,
}

fn coordinate(key: Key<'_>, axis: usize) -> f64 {
    match key {
        Key::Point(point) | Key::Box { low: point, .. } => point.get(axis).copied(),
        Key::PointF32(point) => point.get(axis).copied().map(f64::from),
        _ => None,
    }
    .unwrap_or(0.0)
}

struct Grid {
    /// The dimensions, if only directions count.
    normalised: Option<usize>,
    /// The widest first.
    axes: Vec<Axis>,
    /// The bits of each byte, spread out to leave room for those of the other axes.
    spread: [u64; 256],
}

impl Grid {
    fn over(space: &Space, sample: &[Key<'_>]) -> Self {
        let normalises = space.vector_metric().is_some_and(|metric| metric.normalises());
        let count = space.dimensions.min(MAX_AXES);
        let spread =
            |byte: usize| (0..8).map(|bit| (byte as u64 >> bit & 1) << (bit * count)).sum();
        let mut grid = Self {
            normalised: normalises.then_some(space.dimensions),
            axes: Vec::new(),
            spread: std::array::from_fn(spread),
        };
        let scales = Vec::from_iter(sample.iter().map(|&key| grid.scale(key)));
        for number in 0..space.dimensions {
            let value = |(&key, scale): (&Key<'_>, &f64)| coordinate(key, number) * scale;
            let mut values = Vec::from_iter(sample.iter().zip(&scales).map(value));
            let outliers = values.len() / OUTLIERS;
            let low = *values.select_nth_unstable_by(outliers, f64::total_cmp).1;
            let high = *values.select_nth_unstable_by(outliers, |a, b| b.total_cmp(a)).1;
            // The margins take in the rim of data that has no outliers.
            let margin = (high - low) / 8.0;
            grid.axes.push(Axis { number, low: low - margin, extent: high - low + 2.0 * margin });
        }
        grid.axes.sort_by(|a, b| b.extent.total_cmp(&a.extent));
        grid.axes.truncate(count);
        grid
    }

    /// What takes a key to its position.
    #[inline]
    fn scale(&self, key: Key<'_>) -> f64 {
        let length = |dimensions| {
            (0..dimensions).map(|axis| coordinate(key, axis).powi(2)).sum::<f64>().sqrt()
        };
        self.normalised.map_or(1.0, |dimensions| 1.0 / length(dimensions))
    }

    /// Cells are cubes, as the nodes of a tree tend to be.
    #[inline]
    fn cell(&self, key: Key<'_>) -> u64 {
        let count = self.axes.len();
        let last = u16::MAX >> 16usize.saturating_sub(CELL_BITS / count);
        let per_unit = f64::from(last) / self.axes[0].extent;
        let scale = self.scale(key);
        self.axes.iter().fold(0, |cell, axis| {
            let offset = coordinate(key, axis.number) * scale - axis.low;
            let [low, high] = ((offset * per_unit) as u16).min(last).to_le_bytes();
            let spread = self.spread[usize::from(high)].unbounded_shl(8 * count as u32)
                | self.spread[usize::from(low)];
            cell << 1 | spread
        })
    }
}

/// Some rows, in an order in which each key is near the last. Strings stay as they are.
pub fn spatial_order<'k>(
    space: &Space,
    rows: Range<usize>,
    key: &dyn Fn(usize) -> Key<'k>,
) -> Vec<usize> {
    // A row's place shares a word with its cell.
    if space.dimensions == 0 || rows.len() <= 2 || u32::try_from(rows.len()).is_err() {
        return rows.collect();
    }
    let sampled = rows.clone().step_by(rows.len().div_ceil(SAMPLE));
    let grid = Grid::over(space, &Vec::from_iter(sampled.map(key)));
    let sort_key = |(place, row)| grid.cell(key(row)) << u32::BITS | place;
    let mut order = Vec::from_iter((0..).zip(rows.clone()).map(sort_key));
    order.sort_unstable();
    order.into_iter().map(|sort_key| rows.start + sort_key as u32 as usize).collect()
}
