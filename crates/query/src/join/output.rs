//! Where a join's pairs go: to the caller in batches, or first through a heap of the k closest.

use std::ops::ControlFlow;

use nearstore_index::{of_sortable, sortable};
use nearstore_pager::Result;

use super::{Goal, Job, Pair};
use crate::request::{Effort, Neighbour};
use crate::top_k::TopK;

/// The memory that the closest pairs take in the heap, each.
pub const BYTES_PER_PAIR: usize = 128;
/// The pairs that are handed over at once, where they come one by one.
const BATCH: usize = 256;
/// The parts of a radius join that each thread is given at a time.
const PARTS_PER_THREAD: usize = 16;

/// Takes a join's pairs, and the number of left records that were finished with them.
pub type Emit<'a> = dyn FnMut(&[Pair], u64) -> Result<()> + 'a;

/// Takes pairs one by one, and says whether more are wanted. A few may come after it has said no.
pub(super) type Sink<'a> = dyn FnMut(Pair) -> Result<ControlFlow<()>> + 'a;

/// A pair that sorts as the closest pairs do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PairOrder {
    /// A distance, as an integer that sorts as it does.
    pub(super) distance: u64,
    pub(super) left: u64,
    pub(super) right: u64,
}

impl PairOrder {
    pub(super) fn new(distance: f64, left: u64, right: u64) -> Self {
        Self { distance: sortable(distance), left, right }
    }

    pub(super) fn pair(self) -> Pair {
        Pair { left: self.left, right: self.right, distance: of_sortable(self.distance) }
    }
}

impl From<Pair> for PairOrder {
    fn from(pair: Pair) -> Self {
        Self::new(pair.distance, pair.left, pair.right)
    }
}

/// The neighbours of some left records, as a thread returns them.
#[derive(Debug, Default)]
pub(super) struct Found {
    pub(super) pairs: Vec<Pair>,
    /// The number of left records.
    pub(super) records: u64,
    pub(super) effort: Effort,
}

impl Found {
    pub(super) fn add(&mut self, left: u64, neighbours: &[Neighbour]) {
        self.pairs.extend(neighbours.iter().map(|&right| Pair::of(left, right)));
        self.records += 1;
    }
}

/// Takes pairs on the caller's thread, and adds up the effort.
pub(super) struct Output<'a, 'e> {
    job: Job<'a>,
    emit: &'a mut Emit<'e>,
    /// The k closest pairs so far. They are held back until all have been seen.
    closest: TopK<PairOrder>,
    /// Pairs that are final, and wait for their batch to fill.
    waiting: Vec<Pair>,
    pub(super) effort: Effort,
}

impl<'a, 'e> Output<'a, 'e> {
    pub(super) fn new(job: Job<'a>, emit: &'a mut Emit<'e>) -> Self {
        Self {
            job,
            emit,
            closest: TopK::new(if let Goal::Closest(k) = job.goal { k } else { 0 }),
            waiting: Vec::new(),
            effort: Effort::default(),
        }
    }

    /// No pair still to be found is of use beyond this distance.
    pub(super) fn max_distance(&self) -> f64 {
        let limit = match self.closest.kth() {
            Some(kth) => kth.pair().distance,
            None => self.job.radius(0),
        };
        limit.min(self.job.max_distance)
    }

    /// Takes a pair that may be a result.
    pub(super) fn push(&mut self, pair: Pair) -> Result<()> {
        if !self.job.reports(&pair) {
            return Ok(());
        }
        if let Goal::Closest(_) = self.job.goal {
            self.closest.offer(pair.into());
            return Ok(());
        }
        self.stream(pair)
    }

    /// Takes a pair that is final, and in its place.
    pub(super) fn stream(&mut self, pair: Pair) -> Result<()> {
        self.waiting.push(pair);
        if self.waiting.len() >= BATCH { self.advance(0) } else { Ok(()) }
    }

    /// Hands over what is waiting, with the number of left records finished since the last time.
    pub(super) fn advance(&mut self, records: u64) -> Result<()> {
        (self.emit)(&self.waiting, records)?;
        self.waiting.clear();
        Ok(())
    }

    /// Takes a thread's results.
    pub(super) fn take(&mut self, found: Found) -> Result<()> {
        self.effort += found.effort;
        if let Goal::Nearest(_) = self.job.goal {
            debug_assert!(self.waiting.is_empty(), "these pairs would overtake those that wait");
            return (self.emit)(&found.pairs, found.records);
        }
        for pair in found.pairs {
            self.push(pair)?;
        }
        self.advance(found.records)
    }

    /// Takes the pairs within a radius that `find` gives for each part, in order, across the threads.
    ///
    /// They may outgrow any memory. So a part with too many is given up, and done again here as a stream.
    pub(super) fn stream_each<P: Sync>(
        &mut self,
        parts: &[P],
        find: impl Fn(&P, &mut Sink<'_>) -> Result<Found> + Sync,
    ) -> Result<()> {
        let job = self.job;
        if job.workers.count() == 1 {
            return parts.iter().try_for_each(|part| self.stream_part(part, &find));
        }
        let at_once = job.workers.count() * PARTS_PER_THREAD;
        // A list that grows may take twice its length.
        let most_pairs = job.memory / 4 / at_once.min(parts.len()).max(1) / (2 * size_of::<Pair>());
        let collect = |part: &P| {
            let mut pairs = Vec::new();
            let mut flow = ControlFlow::Continue(());
            let found = find(part, &mut |pair| {
                if pairs.len() >= most_pairs {
                    flow = ControlFlow::Break(());
                } else if job.reports(&pair) {
                    pairs.push(pair);
                }
                Ok(flow)
            })?;
            Ok(flow.is_continue().then_some(Found { pairs, ..found }))
        };
        for parts in parts.chunks(at_once) {
            for (part, collected) in parts.iter().zip(job.workers.map(parts, collect)?) {
                match collected {
                    Some(found) => self.take(found)?,
                    None => self.stream_part(part, &find)?,
                }
            }
        }
        Ok(())
    }

    fn stream_part<P>(
        &mut self,
        part: &P,
        find: impl Fn(&P, &mut Sink<'_>) -> Result<Found>,
    ) -> Result<()> {
        let found = find(part, &mut |pair| self.push(pair).map(ControlFlow::Continue))?;
        self.take(found)
    }

    /// Hands over the closest pairs, and whatever else is left.
    pub(super) fn finish(mut self) -> Result<Effort> {
        let closest = std::mem::replace(&mut self.closest, TopK::new(0)).into_sorted();
        for batch in closest.chunks(BATCH) {
            self.waiting.extend(batch.iter().map(|order| order.pair()));
            self.advance(0)?;
        }
        self.advance(0)?;
        Ok(self.effort)
    }
}
