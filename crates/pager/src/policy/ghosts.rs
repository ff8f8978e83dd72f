//! What a policy remembers of the nodes that it has evicted.

use lru::LruCache;

use super::Tenant;

/// Evicted nodes, in the order in which they went.
#[derive(Debug)]
pub(super) struct Ghosts {
    nodes: LruCache<u32, u16>,
    pages: usize,
}

impl Ghosts {
    pub(super) fn new() -> Self {
        Self { nodes: LruCache::unbounded(), pages: 0 }
    }

    pub(super) fn pages(&self) -> usize {
        self.pages
    }

    pub(super) fn push(&mut self, node: Tenant) {
        self.take(node.page);
        self.nodes.put(node.page, node.pages);
        self.pages += usize::from(node.pages);
    }

    /// Forgets a node, and says whether it was there.
    pub(super) fn take(&mut self, page: u32) -> bool {
        let Some(pages) = self.nodes.pop(&page) else { return false };
        self.pages -= usize::from(pages);
        true
    }

    /// Forgets the oldest until at most so many pages are left.
    pub(super) fn trim_to(&mut self, most: usize) {
        while self.pages > most
            && let Some((_, pages)) = self.nodes.pop_lru()
        {
            self.pages -= usize::from(pages);
        }
    }
}
