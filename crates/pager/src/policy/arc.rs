//! ARC, the adaptive replacement cache.
//!
//! Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache" (2003). T1 has the nodes that were requested once
//! lately, and T2 the others. B1 and B2 remember what each has lost, and a miss there moves the target size of T1.

use super::ghosts::Ghosts;
use super::queues::Queues;
use super::{Policy, Tenant};

const T1: usize = 0;
const T2: usize = 1;

#[derive(Debug)]
pub(super) struct Adaptive {
    queues: Queues<2>,
    /// B1 and B2.
    ghosts: [Ghosts; 2],
    capacity: usize,
    /// The paper's p.
    target_of_t1: f64,
    /// Which of those remembered the node that is expected.
    remembered_by: Option<usize>,
}

impl Adaptive {
    pub(super) fn new(capacity: usize) -> Self {
        let ghosts = [Ghosts::new(), Ghosts::new()];
        Self { queues: Queues::default(), ghosts, capacity, target_of_t1: 0.0, remembered_by: None }
    }
}

impl Policy for Adaptive {
    fn expect(&mut self, node: Tenant) {
        let [b1, b2] = self.ghosts.each_ref().map(|ghosts| ghosts.pages() as f64);
        self.remembered_by = self.ghosts.iter_mut().position(|ghosts| ghosts.take(node.page));
        let step = match self.remembered_by {
            Some(T1) => (b2 / b1).max(1.0),
            Some(_) => -(b1 / b2).max(1.0),
            None => return,
        };
        let target = self.target_of_t1 + step * f64::from(node.pages);
        self.target_of_t1 = target.clamp(0.0, self.capacity as f64);
    }

    fn admit(&mut self, slot: usize, node: Tenant) {
        let queue = if self.remembered_by.take().is_some() { T2 } else { T1 };
        self.queues.push(queue, slot, node.pages);
        // The paper trims these before it evicts, to the same effect.
        let [b1, b2] = &mut self.ghosts;
        b1.trim_to(self.capacity.saturating_sub(self.queues.pages(T1)));
        let others = self.queues.pages(T1) + self.queues.pages(T2) + b1.pages();
        b2.trim_to(self.capacity.saturating_mul(2).saturating_sub(others));
    }

    fn hit(&mut self, slot: usize) {
        self.queues.move_to(T2, slot);
    }

    /// The paper's REPLACE.
    fn victim(&mut self) -> Option<usize> {
        let t1 = self.queues.pages(T1) as f64;
        let is_t1_too_long =
            t1 > self.target_of_t1 || (t1 == self.target_of_t1 && self.remembered_by == Some(T2));
        let [first, second] = if is_t1_too_long { [T1, T2] } else { [T2, T1] };
        self.queues.oldest(first).or(self.queues.oldest(second))
    }

    fn evict(&mut self, slot: usize, node: Tenant) {
        self.ghosts[self.queues.queue_of(slot)].push(node);
        self.remove(slot);
    }

    fn remove(&mut self, slot: usize) {
        self.queues.remove(slot);
    }
}
