//! CLOCK, or second chance.
//!
//! Corbató, "A Paging Experiment with the Multics System" (1968). A hit sets a node's reference bit, and a new node's is
//! clear. The hand clears the bits that it passes, and stops at the first node without one.

use super::queues::Queues;
use super::{Policy, Tenant};

#[derive(Debug, Default)]
pub(super) struct Clock {
    /// The hand is at the oldest.
    circle: Queues<1>,
    is_referenced: Vec<bool>,
}

impl Policy for Clock {
    fn admit(&mut self, slot: usize, node: Tenant) {
        self.circle.push(0, slot, node.pages);
        self.is_referenced.resize(self.is_referenced.len().max(slot + 1), false);
        self.is_referenced[slot] = false;
    }

    fn hit(&mut self, slot: usize) {
        self.is_referenced[slot] = true;
    }

    fn victim(&mut self) -> Option<usize> {
        loop {
            let slot = self.circle.oldest(0)?;
            if !std::mem::take(&mut self.is_referenced[slot]) {
                return Some(slot);
            }
            self.circle.move_to(0, slot);
        }
    }

    fn remove(&mut self, slot: usize) {
        self.circle.remove(slot);
    }
}
