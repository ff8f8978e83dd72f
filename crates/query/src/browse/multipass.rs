//! The multipass algorithm for distance browsing, which writes nothing.
//!
//! Tao, Zhang, Papadias and Mamoulis, "An Efficient Cost Model for Optimization of Nearest Neighbor
//! Search in Low and Medium Dimensional Spaces", section 4.3.
//!
//! Each pass is a best-first search from the root, for as many more neighbours as the memory allows.
//! This file has a pass's heaps. The search is [`Browser`](super::Browser)'s.
//!
//! | Paper | Here |
//! |---|---|
//! | the leaf heap, the nonleaf heap | `leaf_heap`, `nonleaf_heap` |
//! | M | `memory`, in bytes |
//! | kᵢ, by equation 28 | `UniformModel::pass_size`, in `begin_pass` |
//! | Kᵢ₋₁ | `reported` |
//! | the farthest neighbour of the pass before | `Browser::cursor` |
//! | discarding what earlier passes have dealt with | `Browser::is_past_cursor` and `reaches_cursor` |
//!
//! We depart from it in four ways.
//! - The leaf heap holds kᵢ entries, but a pass ends not after kᵢ neighbours: it ends where a full heap
//!   had to drop entries. So the limit holds even where the model is wrong, and the first pass is the
//!   only one if the whole heap fits.
//! - For that, the first pass has room for all the nodes, up to a quarter of M. So has every pass
//!   where there is no model: above 10 dimensions, and in a tree of balls.
//! - A subtree that straddles the cursor is opened at once, and never queued.
//! - A nonleaf entry is larger than a leaf entry, so fewer than E_NON fit in their part of M. They
//!   suffice, because those beyond the end of the pass are dropped. For the same reason that part is
//!   at most an eighth of M after the first pass, and it is at least a sixteenth.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearstore_pager::Result;
use nearstore_spill::heap_growth;

use super::queue::{Next, Queue};
use crate::ResultOrder;
use crate::cost::UniformModel;
use crate::knn::Queued;

/// A heap holds this many entries whatever the limit, so that each pass gets ahead.
const MIN_CAPACITY: usize = 8;
/// A full heap drops one entry in this many. Fewer would make a pass longer, but dropping more frequent.
const DROPPED_SHARE: usize = 16;

pub(super) struct Multipass {
    leaf_heap: BoundedHeap<ResultOrder>,
    nonleaf_heap: BoundedHeap<Queued>,
    /// Entries past here may have been dropped. `None` while neither heap has filled.
    pass_end: Option<ResultOrder>,
    /// Bytes for the two heaps.
    memory: usize,
    /// The nonleaf heap's part of them, unless the model says.
    subtree_bytes: usize,
    model: Option<UniformModel>,
    /// The records of all passes so far.
    reported: u64,
}

impl Multipass {
    pub(super) fn new(memory: usize, subtree_bytes: usize, model: Option<UniformModel>) -> Self {
        let mut multipass = Self {
            leaf_heap: BoundedHeap::new(0),
            nonleaf_heap: BoundedHeap::new(0),
            pass_end: None,
            // A sixteenth is left for the heaps to grow through.
            memory: memory / 16 * 15,
            subtree_bytes,
            model,
            reported: 0,
        };
        multipass.begin_pass();
        multipass
    }

    /// Divides the memory between two empty heaps.
    fn begin_pass(&mut self) {
        let leaf_entry = size_of::<ResultOrder>();
        let nonleaf_entry = size_of::<Queued>();
        let nonleaf_bytes = match self.model.filter(|_| self.reported > 0) {
            Some(model) => {
                // M, and E_NON = M - kᵢ, in entries. Neither heap is starved, whatever the model says.
                let room = (self.memory / leaf_entry) as f64;
                let nonleaf_room = room - model.pass_size(self.reported as f64, room, 1.0);
                nonleaf_room.clamp(room / 16.0, room / 8.0) as usize * leaf_entry
            }
            None => self.subtree_bytes,
        };
        self.nonleaf_heap = BoundedHeap::new(nonleaf_bytes / nonleaf_entry);
        self.leaf_heap = BoundedHeap::new((self.memory - nonleaf_bytes) / leaf_entry);
        self.pass_end = None;
    }

    fn is_in_pass(&self, order: ResultOrder) -> bool {
        self.pass_end.is_none_or(|end| order <= end)
    }

    /// Ends the pass here, unless it ends sooner.
    fn end_pass_at(&mut self, order: ResultOrder) {
        if self.is_in_pass(order) {
            self.pass_end = Some(order);
        }
    }
}

impl Queue for Multipass {
    fn push_record(&mut self, record: ResultOrder) -> Result<()> {
        if self.is_in_pass(record)
            && let Some(last_kept) = self.leaf_heap.push(record)
        {
            self.end_pass_at(last_kept);
        }
        Ok(())
    }

    fn push_subtree(&mut self, subtree: Queued) -> Result<()> {
        if self.is_in_pass(subtree.order())
            && let Some(last_kept) = self.nonleaf_heap.push(subtree)
        {
            self.end_pass_at(last_kept.order());
        }
        Ok(())
    }

    fn pop(&mut self) -> Result<Next> {
        // One heap may still hold entries past where the other has ended the pass.
        let record = self.leaf_heap.first().filter(|&record| self.is_in_pass(record));
        if let Some(subtree) = self.nonleaf_heap.first()
            && self.is_in_pass(subtree.order())
            && record.is_none_or(|record| subtree.order() <= record)
        {
            self.nonleaf_heap.remove_first();
            return Ok(Next::Subtree(subtree.branch));
        }
        if let Some(record) = record {
            self.leaf_heap.remove_first();
            self.reported += 1;
            return Ok(Next::Record(record));
        }
        // A pass that has dropped nothing is the last.
        let Some(pass_end) = self.pass_end else { return Ok(Next::End) };
        self.begin_pass();
        Ok(Next::EndOfPass(pass_end))
    }

    fn len(&self) -> u64 {
        (self.leaf_heap.len() + self.nonleaf_heap.len()) as u64
    }
}

/// A min-heap that drops its largest entries when it fills.
struct BoundedHeap<T> {
    heap: BinaryHeap<Reverse<T>>,
    capacity: usize,
}

impl<T: Ord + Copy> BoundedHeap<T> {
    fn new(capacity: usize) -> Self {
        Self { heap: BinaryHeap::new(), capacity: capacity.max(MIN_CAPACITY) }
    }

    fn len(&self) -> usize {
        self.heap.len()
    }

    fn first(&self) -> Option<T> {
        self.heap.peek().map(|&Reverse(entry)| entry)
    }

    fn remove_first(&mut self) {
        self.heap.pop();
    }

    /// Adds an entry. If that fills the heap, drops its last few and returns the last kept.
    fn push(&mut self, entry: T) -> Option<T> {
        let len = self.heap.len();
        debug_assert!(len < self.capacity);
        if len == self.heap.capacity() {
            self.heap.reserve_exact(heap_growth(len, self.capacity));
        }
        self.heap.push(Reverse(entry));
        if self.heap.len() < self.capacity {
            return None;
        }
        let mut entries = std::mem::take(&mut self.heap).into_vec();
        let kept = self.capacity - self.capacity.div_ceil(DROPPED_SHARE);
        entries.select_nth_unstable_by(kept - 1, |Reverse(a), Reverse(b)| a.cmp(b));
        let Reverse(last_kept) = entries[kept - 1];
        entries.truncate(kept);
        self.heap = entries.into();
        Some(last_kept)
    }
}
