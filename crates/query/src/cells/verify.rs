//! Checking that the boxes cover the cells.

use nearstore_geometry::{Coords, Space};
use nearstore_pager::{Pages, Result};

use super::approximate::Cell;
use super::{CellStrategy, Cells, Context, Design};
use crate::access::Keyed;

/// Up to this many dimensions, every cell's extremes are worked out again. Beyond, that takes too
/// long, and is done for about [`SAMPLED`] cells.
const THOROUGH_DIMENSIONS: usize = 4;
const SAMPLED: u64 = 200;
/// A probe goes this share of the way to an extreme, which itself is a tie between records.
const JUST_INSIDE: f64 = 0.999;

impl Cells {
    /// Reports each record that lies outside the data space, or whose boxes miss the record itself
    /// or one of the farthest points of its true cell. They come in batches, each with its size.
    pub fn find_uncovered(
        &self,
        context: &Context<'_>,
        pages: &dyn Pages,
        report: &mut dyn FnMut(&[u64], u64) -> Result<()>,
    ) -> Result<()> {
        let correct = Design { strategy: CellStrategy::Correct, pieces: 1, ..self.design.clone() };
        let is_covered = |(id, key): &Keyed| self.is_covered(context, pages, &correct, *id, key);
        let batch_size = context.batch_size(&correct);
        context.source(pages).each_batch(batch_size, &mut |batch| {
            let mut uncovered = Vec::new();
            for ((id, _), covered) in batch.iter().zip(context.workers.map(batch, is_covered)?) {
                if !covered {
                    uncovered.push(*id);
                }
            }
            report(&uncovered, batch.len() as u64)
        })
    }

    /// Probes one record's boxes with points of its cell, as the design `correct` finds it.
    fn is_covered(
        &self,
        context: &Context<'_>,
        pages: &dyn Pages,
        correct: &Design,
        id: u64,
        key: &[u8],
    ) -> Result<bool> {
        let space = context.space();
        let reader = pages.reader();
        let site: Coords = space.read_numbers(key).collect();
        if !self.covers(&site) {
            return Ok(false);
        }
        let source = context.source(pages);
        let Some(mut cell) = Cell::new(context, correct, source, &reader, id, key)? else {
            // A duplicate needs no boxes.
            return Ok(true);
        };
        let mut probes = vec![site.clone()];
        if is_sampled(id, context.records, space.dimensions) {
            cell.mbr(&mut |extreme| {
                let probe = site.iter().zip(extreme).map(|(x, offset)| x + JUST_INSIDE * offset);
                probes.push(probe.collect());
            })?;
        }
        let boxes = self.boxes_of(context.family, pages, id, key)?;
        for probe in &probes {
            if !self.covers(probe) || boxes.iter().any(|stored| contains(space, stored, probe)) {
                continue;
            }
            // The solver may have strayed from the cell, so the index decides whose the probe is.
            if cell.nearest(probe, 1)?.pop().is_some_and(|nearest| nearest.id == id) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// Whether a cell is among those whose extremes are worked out.
fn is_sampled(id: u64, records: u64, dimensions: usize) -> bool {
    let one_in = if dimensions <= THOROUGH_DIMENSIONS { 1 } else { (records / SAMPLED).max(1) };
    fastrand::Rng::with_seed(id).u64(..one_in) == 0
}

/// Whether a stored box contains a point.
fn contains(space: &Space, stored: &[u8], point: &[f64]) -> bool {
    let d = space.dimensions;
    let mut sides = space.read_numbers(stored).enumerate();
    sides.all(|(side, x)| if side < d { x <= point[side] } else { x >= point[side - d] })
}
