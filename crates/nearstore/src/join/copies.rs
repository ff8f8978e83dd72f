//! Joins that run on temporary copies of their sides.
//!
//! Under a filter the copy holds just the matches, so every algorithm applies as it is, and does no work
//! for the other records. If the left keys are boxes, a right side that is no tree of boxes is copied to an R*-tree.

use nearstore_engine::View;
use nearstore_pager::{IoCounts, Tally};
use nearstore_planner::join::{JoinSettings, Outcome};
use nearstore_planner::{Search, physical_reads};
use nearstore_query::join::{Emit, Goal};

use crate::{IndexKind, Options, QueryStats, Result, Snapshot, Store, columns};

/// The records on one side.
#[derive(Clone, Copy)]
pub(super) struct Side<'a> {
    pub(super) snapshot: &'a Snapshot,
    pub(super) filter: Option<&'a columns::Filter>,
}

/// The stores' own pages are read once, to copy the keys. The copies' pages count as spilled.
pub(super) fn run_on_copies(
    asked: JoinSettings<'_>,
    left: Side<'_>,
    right: Side<'_>,
    goal: Goal,
    emit: &mut Emit<'_>,
) -> Result<QueryStats> {
    let as_trees = asked.needs_trees();
    let mut io = IoCounts::default();
    let left = left.copy(as_trees, &mut io)?;
    let second_copy = if asked.is_symmetric { None } else { right.copy(as_trees, &mut io)? };
    let right = if asked.is_symmetric { &left } else { &second_copy };
    let join = JoinSettings {
        left: left.as_ref().map_or(asked.left, |copy| copy.snapshot.side()),
        right: right.as_ref().map_or(asked.right, |copy| copy.snapshot.side()),
        // A copy has no histogram.
        nnh: asked.nnh && right.is_none(),
        ..asked
    };
    let Outcome { mut stats, reads } = join.run(goal, emit)?;

    let resources = asked.left.view.resources;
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
    // The join spills through its left side. If that is a copy, the copy's counts include it.
    let own_spill = if left.is_none() { [stats.spill_reads, stats.spill_writes] } else { [0, 0] };
    stats.spill_reads = scratch.counts().reads + own_spill[0];
    stats.spill_writes = scratch.counts().writes + own_spill[1];
    stats.logical_reads = io.logical_reads;
    stats.physical_reads =
        physical_reads(resources.is_mapped || asked.right.view.resources.is_mapped, io);
    if as_trees {
        stats.fallback = Some("this join needs trees, so it ran on temporary R*-trees");
    } else if asked.nnh && !join.nnh {
        stats.fallback = Some("counts of records say nothing under a filter");
    }
    Ok(stats)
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
        let mut search = Search::new(view, None);
        if let Some(filter) = self.filter {
            search = search.matching(&filter.predicate);
        }
        let mut records = search.records();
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
