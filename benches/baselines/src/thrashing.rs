//! Browsing with a heap that does not fit: what Tao et al. set multipass against.
//!
//! The heap is one array in pages, of which the least recently used is written out. Their own heap has three
//! tiers, by a rule that their paper does not give.

use std::num::NonZeroUsize;

use lru::LruCache;
use nearstore::{Key, Neighbour, PAGE_SIZE, Result, Snapshot};
use nearstore_index::{Branch, Tree};
use nearstore_query::{ResultOrder, Source};

use crate::searches::entries;

/// As many as the engine's queues fit in the same bytes.
const ENTRIES_PER_PAGE: usize = PAGE_SIZE / size_of::<ResultOrder>();

/// A whole browse.
#[derive(Debug)]
pub struct Thrashed {
    pub found: Vec<Neighbour>,
    /// The heap's pages that were written out or read back.
    pub heap_io: u64,
}

struct PagedHeap {
    entries: Vec<(ResultOrder, Option<Branch>)>,
    /// The pages in memory, and whether each has changed.
    resident: LruCache<usize, bool>,
    /// The pages that have ever been used. A new one need not be read.
    pages: usize,
    io: u64,
}

impl PagedHeap {
    fn touch(&mut self, at: usize, changes: bool) {
        let page = at / ENTRIES_PER_PAGE;
        if let Some(is_dirty) = self.resident.get_mut(&page) {
            *is_dirty |= changes;
            return;
        }
        self.io += u64::from(page < self.pages);
        self.pages = self.pages.max(page + 1);
        if let Some((_, true)) = self.resident.push(page, changes) {
            self.io += 1;
        }
    }

    fn order(&mut self, at: usize) -> ResultOrder {
        self.touch(at, false);
        self.entries[at].0
    }

    fn swap(&mut self, a: usize, b: usize) {
        self.touch(a, true);
        self.touch(b, true);
        self.entries.swap(a, b);
    }

    fn push(&mut self, entry: (ResultOrder, Option<Branch>)) {
        let mut at = self.entries.len();
        self.entries.push(entry);
        self.touch(at, true);
        while at > 0 && self.order(at) < self.order((at - 1) / 2) {
            self.swap(at, (at - 1) / 2);
            at = (at - 1) / 2;
        }
    }

    fn pop(&mut self) -> Option<(ResultOrder, Option<Branch>)> {
        self.swap(0, self.entries.len().checked_sub(1)?);
        let first = self.entries.pop();
        let len = self.entries.len();
        let mut at = 0;
        while let Some(child) = (2 * at + 1..len).take(2).min_by_key(|&child| self.order(child))
            && self.order(child) < self.order(at)
        {
            self.swap(at, child);
            at = child;
        }
        first
    }
}

/// Browses to the end, with `memory` bytes of the heap in memory.
pub fn browse_thrashing(snapshot: &Snapshot, key: Key<'_>, memory: usize) -> Result<Thrashed> {
    let view = snapshot.view();
    let resident =
        LruCache::new(NonZeroUsize::new(memory.div_ceil(PAGE_SIZE)).unwrap_or(NonZeroUsize::MIN));
    let heap = PagedHeap { entries: Vec::new(), resident, pages: 0, io: 0 };
    with_tree!(view, |tree| browse(view.index().of(tree), &tree.query(key)?, heap))
}

fn browse<T: Tree>(
    source: Source<'_, T>,
    query: &T::Query<'_>,
    mut heap: PagedHeap,
) -> Result<Thrashed> {
    let reader = source.pages.reader();
    let mut found = Vec::new();
    if let Some(root) = source.root {
        heap.push((ResultOrder::new(0.0, 0), Some(root.branch())));
    }
    while let Some((order, subtree)) = heap.pop() {
        match subtree {
            Some(branch) => entries(source.tree, &reader, query, &branch)?
                .into_iter()
                .for_each(|entry| heap.push(entry)),
            None => found.push(order.neighbour()),
        }
    }
    Ok(Thrashed { found, heap_io: heap.io })
}
