//! A bound on the k-th closest pair, which falls as pairs are found.
//!
//! It is the cutoff filter of Chronis, Do, Graefe and Peters, "External Merge Sort for Top-K Queries" (2020). A few
//! pairs of each sorted batch are kept as markers, and each vouches for the pairs just before it. Once the markers
//! vouch for k, no pair after the last of them is needed.
//!
//! We sort small batches of our own, so that the bound falls long before the sort writes a run. The markers may spill.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use nearstore_index::of_sortable;
use nearstore_spill::{Scratch, SpillQueue};

use super::output::PairOrder;

const MAX_BATCH: usize = 4096;
/// So many batches at least make up k pairs, since the bound falls only between batches.
const MIN_BATCHES: usize = 16;
/// With fewer in a batch, too many pairs would lie between the bound and the batch's last marker before it.
const MIN_MARKERS: usize = 32;
/// The most pairs that one marker vouches for.
const MAX_STRIDE: usize = 16;

/// The last pair that may be of use, as the threads of a radius join see it.
///
/// It is set on the caller's thread while no other is at work, so its two parts always agree.
#[derive(Debug, Default)]
pub struct Cutoff {
    distance: AtomicU64,
    left: AtomicU64,
}

impl Cutoff {
    pub(super) fn set(&self, last: PairOrder) {
        self.distance.store(last.distance, Relaxed);
        self.left.store(last.left, Relaxed);
    }

    /// No pair of a left record is of use beyond this distance. Where a pair at the cutoff's own distance would lose
    /// the tie, that is left out too. So a crowd of duplicates is not paired up in full.
    #[inline]
    pub(super) fn radius(&self, left: u64) -> f64 {
        let distance = of_sortable(self.distance.load(Relaxed));
        if left <= self.left.load(Relaxed) { distance } else { distance.next_down() }
    }
}

/// Tells which pairs may be among the k closest of those that it is offered.
pub(super) struct Markers {
    /// No later pair is admitted.
    last: PairOrder,
    batch: Vec<PairOrder>,
    batch_size: usize,
    stride: usize,
    /// Their bits are inverted, so that the last comes first.
    queue: SpillQueue<(u64, u64, u64)>,
    /// So many vouch for k pairs.
    needed: u64,
}

impl Markers {
    /// The least memory that they keep to.
    pub(super) const MIN_MEMORY: usize = 6 << 10;

    /// Markers for the `k` closest of the pairs up to `last`.
    pub(super) fn new(k: usize, last: PairOrder, memory: usize, scratch: &Scratch) -> Self {
        let room = memory / 3 / size_of::<PairOrder>();
        let most = (k / MIN_BATCHES).min(room).clamp(1, MAX_BATCH);
        let stride = (most / MIN_MARKERS).clamp(1, MAX_STRIDE);
        let batch_size = most - most % stride;
        Self {
            last,
            batch: Vec::with_capacity(batch_size),
            batch_size,
            stride,
            queue: SpillQueue::in_scratch(memory / 3 * 2, scratch.clone()),
            needed: k.div_ceil(stride) as u64,
        }
    }

    /// The last pair that would be admitted.
    pub(super) fn last(&self) -> PairOrder {
        self.last
    }

    /// Takes note of a pair. Returns false if it is of no use.
    #[inline]
    pub(super) fn admit(&mut self, pair: PairOrder) -> io::Result<bool> {
        if pair > self.last {
            return Ok(false);
        }
        self.batch.push(pair);
        if self.batch.len() == self.batch_size {
            self.mark_batch()?;
        }
        Ok(true)
    }

    fn mark_batch(&mut self) -> io::Result<()> {
        self.batch.sort_unstable();
        for marker in self.batch.drain(..).skip(self.stride - 1).step_by(self.stride) {
            self.queue.push((!marker.distance, !marker.left, !marker.right))?;
            if self.queue.len() > self.needed {
                self.queue.pop()?;
            }
        }
        if self.queue.len() == self.needed
            && let Some(&(distance, left, right)) = self.queue.peek()?
        {
            let last = PairOrder { distance: !distance, left: !left, right: !right };
            debug_assert!(last <= self.last, "every marker was admitted");
            self.last = last;
        }
        Ok(())
    }
}
