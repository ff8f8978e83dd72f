//! The k smallest of the values that are offered.
//!
//! Everything that collects a best k uses this, but for the searches of a tree. Their `KBest` keeps a small k in
//! vector registers, which the benchmark of kNN in two dimensions needs. A search for k = 20, the first that has a heap, takes
//! 1.4 times as long as one for 19.

use std::collections::BinaryHeap;

use crate::order::ResultOrder;
use crate::request::Neighbour;

/// A max-heap of at most k values.
#[derive(Debug, Clone)]
pub struct TopK<T> {
    k: usize,
    heap: BinaryHeap<T>,
}

impl<T: Ord + Copy> TopK<T> {
    /// It takes memory only for the values that it comes to hold.
    #[inline]
    pub fn new(k: usize) -> Self {
        Self { k, heap: BinaryHeap::new() }
    }

    /// Keeps a value if it is among the k smallest so far.
    #[inline]
    pub fn offer(&mut self, value: T) {
        if self.heap.len() < self.k {
            self.heap.push(value);
        } else if let Some(mut kth) = self.heap.peek_mut()
            && value < *kth
        {
            *kth = value;
        }
    }

    /// The k-th smallest, once there are so many.
    #[inline]
    pub fn kth(&self) -> Option<T> {
        if self.heap.len() == self.k { self.largest() } else { None }
    }

    /// The largest that it holds.
    #[inline]
    pub fn largest(&self) -> Option<T> {
        self.heap.peek().copied()
    }

    /// Forgets the values, and keeps their room.
    #[inline]
    pub fn clear(&mut self) {
        self.heap.clear();
    }

    /// The values, ascending.
    pub fn into_sorted(self) -> Vec<T> {
        self.heap.into_sorted_vec()
    }
}

impl TopK<ResultOrder> {
    /// The records, in order.
    pub fn into_neighbours(self) -> Vec<Neighbour> {
        self.into_sorted().into_iter().map(ResultOrder::neighbour).collect()
    }
}
