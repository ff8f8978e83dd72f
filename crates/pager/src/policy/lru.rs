//! Least recently used.
//!
//! Its misses are exactly those of an LRU of single pages: once that has lost a node's first page, reading the node in
//! order pushes each remaining page out before it is reached.

use super::queues::Queues;
use super::{Policy, Tenant};

#[derive(Debug, Default)]
pub(super) struct Lru(Queues<1>);

impl Policy for Lru {
    fn admit(&mut self, slot: usize, node: Tenant) {
        self.0.push(0, slot, node.pages);
    }

    fn hit(&mut self, slot: usize) {
        self.0.move_to(0, slot);
    }

    fn victim(&mut self) -> Option<usize> {
        self.0.oldest(0)
    }

    fn remove(&mut self, slot: usize) {
        self.0.remove(slot);
    }
}
