//! The index-nested-loops join: one search of the right tree for each left record.
//!
//! It is the MNN of Zhang, Mamoulis, Papadias and Tao, "All-Nearest-Neighbors Queries in Spatial
//! Databases" (2004), as section 2 of Chen and Patel describes it. We take the left records in the
//! order of their leaves, so that one search finds the pages of the last still in the pool.

use nearstore_geometry::MAX_TEXT;
use nearstore_index::Tree;
use nearstore_pager::Result;

use super::output::{Emit, Found, Output};
use super::{Job, Pair};
use crate::browse::{Browser, Overflow};
use crate::knn::{BYTES_PER_NEIGHBOUR, Request, nearest};
use crate::visit::{Keyed, each_batch, within};
use crate::{Effort, Source};

/// An allowance for each left record of a batch, besides its key and its neighbours.
const BYTES_PER_RECORD: usize = 64;
/// The most left records in a batch. Pairs and progress are reported only between batches.
const MAX_BATCH: usize = 4096;
/// A batch is cut into this many parts for each thread, so that a slow part holds up little.
const PARTS_PER_THREAD: usize = 8;

struct Nested<'j, 'a, 'e, L, R> {
    left: Source<'j, L>,
    right: Source<'j, R>,
    job: Job<'a>,
    output: Output<'a, 'e>,
}

/// Joins any two indexes.
pub fn nested<L: Tree, R: Tree>(
    left: Source<'_, L>,
    right: Source<'_, R>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> Result<Effort> {
    let mut join = Nested { left, right, job, output: Output::new(job, emit) };
    let batch_size = join.batch_size();
    // The kNN searches order distances by their bits, which holds only if none is negative.
    let can_collect = batch_size > 0 && right.tree.space().least_distance() >= 0.0;
    each_batch(left, &left.pages.reader(), batch_size, &mut |batch| match job.k() {
        Some(k) if can_collect => join.collect_nearest(batch, k),
        // One record's pairs may outgrow the memory, so these two stream them.
        Some(k) => join.stream_nearest(batch, k),
        None => join.stream_within(batch),
    })?;
    join.output.finish()
}

impl<L: Tree, R: Tree> Nested<'_, '_, '_, L, R> {
    /// The left records that half the memory holds, with their neighbours. It may be none.
    fn batch_size(&self) -> usize {
        let key = self.left.tree.space().key_bytes().unwrap_or(MAX_TEXT);
        let neighbours = self.job.k().unwrap_or(0).saturating_mul(BYTES_PER_NEIGHBOUR);
        let record = neighbours.saturating_add(BYTES_PER_RECORD + key);
        (self.job.memory / 2 / record).min(MAX_BATCH)
    }

    /// A kNN search for each record, across the threads, which share the other half of the memory.
    fn collect_nearest(&mut self, batch: &[Keyed], k: usize) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let space = left.tree.space();
        let threads = job.workers.count();
        let bound = self.output.max_distance();
        let search = |part: &&[Keyed]| -> Result<Found> {
            let reader = right.pages.reader();
            let mut found = Found::default();
            for (id, key) in *part {
                let query = right.tree.stored_query(space, key);
                let plain = Request::plain(k, job.memory / 2 / threads);
                let request = Request { conditions: job.conditions(*id), bound, ..plain };
                let neighbours = nearest(right, &reader, &query, &request, &mut found.effort)?;
                found.add(*id, &neighbours);
            }
            Ok(found)
        };
        let part_size = self.batch_size().div_ceil(PARTS_PER_THREAD * threads);
        let parts: Vec<_> = batch.chunks(part_size).collect();
        for found in job.workers.map(&parts, search) {
            self.output.take(found?)?;
        }
        Ok(())
    }

    /// Browses from each record for k neighbours, with a queue that spills.
    fn stream_nearest(&mut self, batch: &[Keyed], k: usize) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let reader = right.pages.reader();
        for (id, key) in batch {
            let query = right.tree.stored_query(left.tree.space(), key);
            let overflow = Overflow::Spill(job.scratch.clone());
            let mut browser = Browser::new(right, query, None, overflow, job.memory / 2);
            for _ in 0..k {
                if let Some(neighbour) = browser.next(&reader, job.conditions(*id))? {
                    self.output.push(Pair::of(*id, neighbour))?;
                }
            }
            self.output.effort += browser.effort();
        }
        self.output.advance(batch.len() as u64)
    }

    /// A radius query for each record.
    fn stream_within(&mut self, batch: &[Keyed]) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let part_size = batch.len().div_ceil(PARTS_PER_THREAD * job.workers.count()).max(1);
        self.output.stream_each(&Vec::from_iter(batch.chunks(part_size)), |part, sink| {
            let reader = right.pages.reader();
            let mut found = Found { records: part.len() as u64, ..Found::default() };
            for (id, key) in part.iter().filter(|(id, _)| job.may_pair(*id, right.tree.space())) {
                let query = right.tree.stored_query(left.tree.space(), key);
                let mut push = |neighbour| sink(Pair::of(*id, neighbour));
                found.effort.distances +=
                    within(right, &reader, &query, job.conditions(*id), &mut push)?;
            }
            Ok(found)
        })
    }
}
