//! 2Q, in its full version.
//!
//! Johnson and Shasha, "2Q: A Low Overhead High Performance Buffer Management Replacement Algorithm" (1994). A new node
//! waits in the FIFO queue A1in. Only one that is requested again soon after leaving that, while A1out remembers it,
//! enters the LRU queue Am. Kin is a quarter of the pool and Kout half, rounded down.

use super::ghosts::Ghosts;
use super::queues::Queues;
use super::{Policy, Tenant};

const A1_IN: usize = 0;
const AM: usize = 1;

#[derive(Debug)]
pub(super) struct TwoQ {
    queues: Queues<2>,
    a1_out: Ghosts,
    k_in: usize,
    k_out: usize,
    /// The queue for the node that is expected.
    target: usize,
}

impl TwoQ {
    pub(super) fn new(capacity: usize) -> Self {
        let queues = Queues::default();
        Self {
            queues,
            a1_out: Ghosts::new(),
            k_in: capacity / 4,
            k_out: capacity / 2,
            target: A1_IN,
        }
    }
}

impl Policy for TwoQ {
    fn expect(&mut self, node: Tenant) {
        self.target = if self.a1_out.take(node.page) { AM } else { A1_IN };
    }

    fn admit(&mut self, slot: usize, node: Tenant) {
        self.queues.push(self.target, slot, node.pages);
    }

    fn hit(&mut self, slot: usize) {
        if self.queues.queue_of(slot) == AM {
            self.queues.move_to(AM, slot);
        }
    }

    fn victim(&mut self) -> Option<usize> {
        let is_from_a1 = self.queues.pages(A1_IN) > self.k_in || self.queues.pages(AM) == 0;
        self.queues.oldest(if is_from_a1 { A1_IN } else { AM })
    }

    fn evict(&mut self, slot: usize, node: Tenant) {
        if self.queues.queue_of(slot) == A1_IN {
            self.a1_out.push(node);
            self.a1_out.trim_to(self.k_out);
        }
        self.remove(slot);
    }

    fn remove(&mut self, slot: usize) {
        self.queues.remove(slot);
    }
}
