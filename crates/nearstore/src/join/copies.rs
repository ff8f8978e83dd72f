//! Joins that run on temporary copies of their sides.
//!
//! Under a filter the copy holds just the matches, so every algorithm applies as it is, and does no work
//! for the other records. A VA-file is copied to an R*-tree if the left keys are boxes.

use nearstore_engine::View;
use nearstore_pager::{IoCounts, Tally};
use nearstore_query::join::{Emit, Goal};

use super::{Join, Outcome, Side};
use crate::stats::physical_reads;
use crate::{IndexKind, KeyType, Options, QueryStats, Result, Snapshot, Store, columns};

impl Join<'_> {
    pub(super) fn needs_copies(&self) -> bool {
        self.left.filter.is_some() || self.right.filter.is_some() || self.needs_trees()
    }

    /// Whether a side is a VA-file, and the left keys are boxes, which only trees of boxes can join.
    fn needs_trees(&self) -> bool {
        let left = self.left.snapshot.view();
        let right = self.right.snapshot.view();
        let is_bounded = |side: View<'_>| side.catalog.space.vector_metric().is_some();
        let has_boxes = left.catalog.space.key_type == KeyType::Box;
        (left.catalog.va_file().is_some() || right.catalog.va_file().is_some())
            && is_bounded(left)
            && is_bounded(right)
            && has_boxes
    }

    /// The stores' own pages are read once, to copy the keys. The copies' pages count as spilled.
    pub(super) fn run_on_copies(&self, goal: Goal, emit: &mut Emit<'_>) -> Result<QueryStats> {
        let as_trees = self.needs_trees();
        let is_symmetric = self.is_symmetric();
        let mut io = IoCounts::default();
        let left = self.left.copy(as_trees, &mut io)?;
        let second_copy = if is_symmetric { None } else { self.right.copy(as_trees, &mut io)? };
        let right = if is_symmetric { &left } else { &second_copy };
        let keeps_histogram = right.is_none();
        let join = Join {
            left: Side::whole(left.as_ref().map_or(self.left.snapshot, |copy| &copy.snapshot)),
            right: Side::whole(right.as_ref().map_or(self.right.snapshot, |copy| &copy.snapshot)),
            nnh: self.nnh && keeps_histogram,
            ..*self
        };
        let Outcome { stats, reads } = join.run_in_place(goal, is_symmetric, emit)?;

        let resources = self.left.snapshot.view().resources;
        let scratch = resources.scratch.child();
        for (copy, reads) in [&left, right].into_iter().zip(reads) {
            if copy.is_none() {
                io += reads;
            }
        }
        for own in left.iter().chain(&second_copy).map(|copy| copy.store.stats()) {
            scratch.add_pages(own.physical_reads.unwrap_or(0), own.physical_writes);
            scratch.add_pages(own.spill_reads, own.spill_writes);
        }
        // What the join itself spilled has gone to the left side's folder.
        let own_spill =
            if left.is_none() { [stats.spill_reads, stats.spill_writes] } else { [0, 0] };
        let fallback = if as_trees {
            Some("this join needs trees, so it ran on temporary R*-trees")
        } else if self.nnh && !join.nnh {
            Some("counts of records say nothing under a filter")
        } else {
            stats.fallback
        };
        let is_mapped = resources.is_mapped || self.right.snapshot.view().resources.is_mapped;
        Ok(QueryStats {
            fallback,
            logical_reads: io.logical_reads,
            physical_reads: physical_reads(is_mapped, io),
            spill_reads: scratch.counts().reads + own_spill[0],
            spill_writes: scratch.counts().writes + own_spill[1],
            ..stats
        })
    }
}

/// A temporary store.
struct Copied {
    store: Store,
    snapshot: Snapshot,
}

impl Side<'_> {
    /// The keys that match, unless the side can serve as it is. Adds what it reads to `io`.
    fn copy(&self, as_tree: bool, io: &mut IoCounts) -> Result<Option<Copied>> {
        let reads = Tally::new(&self.snapshot.txn);
        let view = View { pages: &reads, ..self.snapshot.view() };
        let mut schema = view.catalog.schema.clone();
        schema.has_text_ids = false;
        if as_tree && view.catalog.boxes().is_none() {
            schema.index = IndexKind::RStar;
        } else if self.filter.is_none() {
            return Ok(None);
        }
        let options = Options::for_temporary_copy(view.resources, view.pages.reader().pool_pages());
        let mut builder = options.temporary(schema)?;
        let filter = self.filter.map(|filter| filter.bound_to(view)).transpose();
        let filter = filter.map_err(crate::Error::InvalidArgument)?;
        let mut records = view.records(filter.as_ref().map(columns::Filter::for_view));
        let mut advance = view.resources.stage("copying keys", 0);
        while let Some(record) = records.next_record()? {
            builder.add(record.id, &record.key, &[])?;
            advance(1)?;
        }
        drop(records);
        *io += reads.counts();
        let store = builder.finish()?;
        Ok(Some(Copied { snapshot: store.read()?, store }))
    }
}
