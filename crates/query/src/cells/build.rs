//! Building the cells of a whole store.
//!
//! The paper inserts the boxes one by one (Figure 3). We approximate the cells in batches on several
//! threads, and bulk load their tree. Trial queries then tell the planner whether it pays.

use nearstore_index::{Family, Tree, Work};
use nearstore_pager::{Pages, Reader, Result, WriteTxn};
use nearstore_spill::PileWriter;

use super::approximate::Cell;
use super::{CellStrategy, Cells, Context, Design};
use crate::access::Keyed;
use crate::cost::extent;
use crate::request::Effort;

/// The most coordinates in a batch's records. Progress is reported only between batches.
const MAX_BATCH_COORDINATES: usize = 4096;
const TRIAL_QUERIES: usize = 256;

/// A box as the tree of cells takes it: its stored corners, then its record's stored key.
type Entry = Vec<u8>;

impl Cells {
    /// Builds the cells of every record.
    pub fn build(
        context: &Context<'_>,
        txn: &mut WriteTxn,
        strategy: CellStrategy,
        pieces: u8,
        work: &mut Work<'_>,
    ) -> Result<Self> {
        let source = context.source(txn);
        let design = Design { strategy, pieces, domain: extent(source)? };
        let mut pile = PileWriter::new(work.memory / 4, work.scratch.clone());
        source.each_batch(context.batch_size(&design), &mut |batch| {
            let cells = context.approximate_all(txn, &design, batch)?;
            for ((id, _), entries) in batch.iter().zip(cells) {
                for entry in &entries {
                    pile.push(&[&id.to_le_bytes(), entry])?;
                }
            }
            (work.advance)(batch.len() as u64)
        })?;
        let pile = pile.finish()?;
        let boxes = pile.len();

        // Progress counts records, so the load adds none. It can still be cancelled.
        let advance = &mut |_| (work.advance)(0);
        let mut load_work = Work { memory: work.memory / 2, scratch: work.scratch, advance };
        let root = context.family.load(txn, pile, &mut load_work)?;

        let mut cells = Self { design, root, boxes, trial_reads: [0.0; 2] };
        cells.trial_reads = cells.run_trials(context, txn)?;
        Ok(cells)
    }

    /// The mean pages that the same queries read through the cells, and through the index.
    fn run_trials(&self, context: &Context<'_>, pages: &dyn Pages) -> Result<[f64; 2]> {
        let space = context.space();
        let index = context.source(pages);
        let boxes = self.source(&context.family.tree, pages);
        let keys = index.sample(TRIAL_QUERIES)?;
        // Each reader counts its own pages.
        let through_cells = pages.reader();
        let through_index = pages.reader();
        let uncounted = pages.reader();
        let mut effort = Effort::default();
        for key in &keys {
            let point = context.trial_point(pages, &uncounted, key)?;

            let query = boxes.tree.stored_query(space, &point);
            let origin = space.stored_origin(space, &point);
            self.nearest(boxes, &through_cells, &query, &origin, &mut effort)?;

            index.nearest_to(&through_index, &point, 1, context.memory)?;
        }
        let mean_reads =
            |reader: &Reader<'_>| reader.counts().logical_reads as f64 / keys.len().max(1) as f64;
        Ok([mean_reads(&through_cells), mean_reads(&through_index)])
    }
}

impl Context<'_> {
    /// The number of records whose boxes fit in an eighth of the memory.
    pub(super) fn batch_size(&self, design: &Design) -> usize {
        let dimensions = self.space().dimensions;
        // An entry has three points, and its vector some overhead.
        let entry_bytes = 64 + 3 * size_of::<f64>() * dimensions;
        let cell_bytes = usize::from(design.pieces) * entry_bytes;
        (self.memory / 8 / cell_bytes).clamp(1, MAX_BATCH_COORDINATES / dimensions)
    }

    /// Each record's entries for the tree of cells.
    pub(super) fn approximate_all(
        &self,
        pages: &dyn Pages,
        design: &Design,
        records: &[Keyed],
    ) -> Result<Vec<Vec<Entry>>> {
        let approximate = |(id, key): &Keyed| self.approximate(pages, design, *id, key);
        self.workers.map(records, approximate)
    }

    fn approximate(
        &self,
        pages: &dyn Pages,
        design: &Design,
        id: u64,
        key: &[u8],
    ) -> Result<Vec<Entry>> {
        let reader = pages.reader();
        let Some(mut cell) = Cell::new(self, design, self.source(pages), &reader, id, key)? else {
            return Ok(Vec::new());
        };
        let to_entry = |corners: &Vec<f64>| {
            let mut stored = Vec::new();
            self.space().write_numbers(corners, &mut stored);
            [&stored, key].concat()
        };
        Ok(cell.boxes()?.iter().map(to_entry).collect())
    }

    /// A stored key a third of the way from a record to its nearest other record. Such queries
    /// follow the data without being records themselves.
    fn trial_point<'s>(
        &'s self,
        pages: &'s dyn Pages,
        reader: &Reader<'s>,
        key: &[u8],
    ) -> Result<Vec<u8>> {
        let space = self.space();
        let found = self.source(pages).nearest_to(reader, key, 2, self.memory)?.found;
        let other_key = match found.last() {
            Some(other) => (self.key_of)(reader, other.id)?,
            None => None,
        };
        let from = space.read_numbers(key);
        let to = space.read_numbers(other_key.as_deref().unwrap_or(key));
        let point: Vec<_> = from.zip(to).map(|(from, to)| from + (to - from) / 3.0).collect();
        let mut stored = Vec::new();
        space.write_numbers(&point, &mut stored);
        Ok(stored)
    }
}
