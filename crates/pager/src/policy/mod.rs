//! Which node a full pool evicts.
//!
//! Each policy is that of its paper, with a whole node in place of a page, and sizes counted in pages.

mod arc;
mod clock;
mod ghosts;
mod lru;
mod queues;
mod two_q;

use std::fmt::Debug;

/// How a full pool chooses the node to evict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum PolicyKind {
    /// Least recently used.
    #[default]
    Lru,
    /// Second chance.
    Clock,
    /// 2Q.
    TwoQ,
    /// Adaptive replacement.
    Arc,
}

impl PolicyKind {
    /// The policy of an empty pool.
    pub(crate) fn start(self, capacity: usize) -> Box<dyn Policy> {
        match self {
            Self::Lru => Box::new(lru::Lru::default()),
            Self::Clock => Box::new(clock::Clock::default()),
            Self::TwoQ => Box::new(two_q::TwoQ::new(capacity)),
            Self::Arc => Box::new(arc::Adaptive::new(capacity)),
        }
    }
}

/// A node, as a policy knows it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tenant {
    /// Its first page.
    pub(crate) page: u32,
    pub(crate) pages: u16,
}

/// On a miss the pool calls `expect`, then `victim` and `evict` until there is room, and then `admit`. A *slot* is a small
/// number that stands for a node while the pool has it.
pub(crate) trait Policy: Debug + Send {
    /// A node is about to come in.
    fn expect(&mut self, _node: Tenant) {}

    /// It has come in.
    fn admit(&mut self, slot: usize, node: Tenant);

    /// It has been requested again.
    fn hit(&mut self, slot: usize);

    /// The node to evict next. It stays until it is evicted, since it may have to be written first.
    fn victim(&mut self) -> Option<usize>;

    /// The victim goes.
    fn evict(&mut self, slot: usize, _node: Tenant) {
        self.remove(slot);
    }

    /// A node goes that will not be requested again.
    fn remove(&mut self, slot: usize);
}
