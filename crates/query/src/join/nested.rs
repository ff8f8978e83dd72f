//! The index-nested-loops join: the left records are queries of the right index.
//!
//! It is the MNN of Zhang, Mamoulis, Papadias and Tao, "All-Nearest-Neighbors Queries in Spatial
//! Databases" (2004), as section 2 of Chen and Patel describes it. We take the left records in the
//! order of their leaves, so that one search finds the pages of the last still in the pool. Where the
//! right index can share work among queries, they go to it in groups.

use std::ops::ControlFlow;

use nearstore_geometry::MAX_TEXT;
use nearstore_pager::Result;

use super::output::{Emit, Found, Output};
use super::{Job, Pair};
use crate::access::{Index, Keyed, answer_alone};
use crate::browse::Overflow;
use crate::group::{Group, Sharing};
use crate::request::{BYTES_PER_NEIGHBOUR, Effort, Request, SearchError, Target, k_fits_in};

/// An allowance for each left record of a batch, besides its key and its neighbours.
const BYTES_PER_RECORD: usize = 64;
/// The most left records in a batch. Pairs and progress are reported only between batches.
const MAX_BATCH: usize = 4096;
/// A batch is cut into this many parts for each thread, so that a slow part holds up little.
const PARTS_PER_THREAD: usize = 8;

struct Nested<'j, 'a, 'e> {
    left: Index<'j>,
    right: Index<'j>,
    job: Job<'a>,
    output: Output<'a, 'e>,
}

/// What groups of left records ask for. A quarter of the memory is for those, and for the pairs on their way out.
fn request_of_groups(job: &Job<'_>) -> Request<'static> {
    Request::plain(job.k().unwrap_or(0), job.memory / 4 * 3)
}

/// How the right index would share its work among so many left records, on all threads.
pub fn sharing(right: Index<'_>, queries: usize, job: &Job<'_>) -> Option<Sharing> {
    let request = request_of_groups(job);
    if !k_fits_in(request.k, request.memory) {
        return None;
    }
    let sharing = right.tree.sharing(right.at(), queries, &request, job.workers.count())?;
    sharing.is_parallel.then_some(sharing)
}

/// Joins any two indexes, with the [`sharing`] that is given.
pub fn nested(
    left: Index<'_>,
    right: Index<'_>,
    sharing: Option<Sharing>,
    job: Job<'_>,
    emit: &mut Emit<'_>,
) -> Result<Effort> {
    let mut join = Nested { left, right, job, output: Output::new(job, emit) };
    let batch_size = sharing.map_or(join.batch_size(), |own| own.group_size).min(MAX_BATCH);
    // The kNN searches order distances by their bits, which holds only if none is negative.
    let can_collect = batch_size > 0 && right.space().least_distance() >= 0.0;
    left.each_batch(batch_size, &mut |batch| match job.k() {
        Some(_) if sharing.is_some() => join.nearest_together(batch),
        Some(k) if can_collect => join.nearest_alone(batch, k),
        // One record's pairs may outgrow the memory, so these two stream them.
        Some(k) => join.stream_nearest(batch, k),
        None => join.stream_within(batch, sharing.is_some()),
    })?;
    join.output.finish()
}

fn target<'k>(left: Index<'k>, job: &Job<'_>, (id, key): &'k Keyed) -> Target<'k> {
    Target { except: job.conditions(*id).except, ..Target::stored(left.space(), key) }
}

impl Nested<'_, '_, '_> {
    /// The left records that half the memory holds, with their neighbours. It may be none.
    fn batch_size(&self) -> usize {
        let key = self.left.space().key_bytes().unwrap_or(MAX_TEXT);
        let neighbours = self.job.k().unwrap_or(0).saturating_mul(BYTES_PER_NEIGHBOUR);
        self.job.memory / 2 / neighbours.saturating_add(BYTES_PER_RECORD + key)
    }

    fn nearest_together(&mut self, batch: &[Keyed]) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let targets = &Vec::from_iter(batch.iter().map(|record| target(left, &job, record)));
        let request =
            &Request { max_distance: self.output.max_distance(), ..request_of_groups(&job) };
        let group = Group { targets, request, workers: job.workers };
        let mut answers = Vec::new();
        let take = &mut |place, answer| answers.push((place, answer));
        let outcome =
            right.tree.nearest_each(right.at(), &right.pages.reader(), group, &mut None, take);
        outcome.map_err(SearchError::of_stored)?;

        // The left records keep their order, whatever the threads did.
        answers.sort_unstable_by_key(|(place, _)| *place);
        let mut found = Found::default();
        for (place, answer) in answers {
            found.add(batch[place].0, &answer.found);
            found.effort += answer.spent.effort;
        }
        self.output.take(found)
    }

    /// A search for each record, across the threads, which share the other half of the memory.
    fn nearest_alone(&mut self, batch: &[Keyed], k: usize) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let threads = job.workers.count();
        let bound = self.output.max_distance();
        let request = &Request { bound, ..Request::plain(k, job.memory / 2 / threads) };
        let search = |part: &&[Keyed]| {
            let reader = right.pages.reader();
            let mut found = Found::default();
            for record in *part {
                let target = target(left, &job, record);
                let answer = answer_alone(right.searches(), right.at(), &reader, target, request)
                    .map_err(SearchError::of_stored)?;
                found.add(record.0, &answer.found);
                found.effort += answer.spent.effort;
            }
            Ok(found)
        };
        let part_size = batch.len().div_ceil(PARTS_PER_THREAD * threads).max(1);
        for found in job.workers.map(&Vec::from_iter(batch.chunks(part_size)), search)? {
            self.output.take(found)?;
        }
        Ok(())
    }

    /// Browses from each record for k neighbours, with a queue that spills.
    fn stream_nearest(&mut self, batch: &[Keyed], k: usize) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let reader = right.pages.reader();
        let request = Request::plain(k, job.memory / 2);
        for record in batch {
            let overflow = Overflow::Spill(job.scratch.clone());
            let mut browser = right.browse(target(left, &job, record), overflow, request.memory)?;
            for _ in 0..k {
                if let Some(neighbour) = browser.next(&reader, &request)? {
                    self.output.push(Pair::of(record.0, neighbour))?;
                }
            }
            self.output.effort += browser.effort();
        }
        self.output.advance(batch.len() as u64)
    }

    /// A radius query for each record. If they share a pass, each thread makes one.
    fn stream_within(&mut self, batch: &[Keyed], shares: bool) -> Result<()> {
        let Self { left, right, job, .. } = *self;
        let threads = job.workers.count();
        let parts = if shares { threads } else { PARTS_PER_THREAD * threads };
        let parts = Vec::from_iter(batch.chunks(batch.len().div_ceil(parts).max(1)));
        let memory = request_of_groups(&job).memory / 2 / threads;
        self.output.stream_each(&parts, |part, sink| {
            let reader = right.pages.reader();
            let mut found = Found { records: part.len() as u64, ..Found::default() };
            // Each search starts with the radius as it is then, since a cutoff falls as pairs are found.
            for records in part.chunks(if shares { part.len() } else { 1 }) {
                let may_pair = |(id, _): &&Keyed| job.may_pair(*id, right.space());
                let records = Vec::from_iter(records.iter().filter(may_pair));
                let Some(least_id) = records.iter().map(|(id, _)| *id).min() else { continue };
                let targets = &Vec::from_iter(records.iter().map(|own| target(left, &job, own)));
                let request = &Request::within(job.radius(least_id), memory);
                let group = Group { targets, request, workers: job.workers };
                let mut flow = ControlFlow::Continue(());
                let spent =
                    right.tree.within_each(right.at(), &reader, group, &mut |place, other| {
                        flow = sink(Pair::of(records[place].0, other))?;
                        Ok(flow)
                    });
                found.effort += spent.map_err(SearchError::of_stored)?.effort;
                if flow.is_break() {
                    break;
                }
            }
            Ok(found)
        })
    }
}
