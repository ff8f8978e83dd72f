//! A node's blocks and children that are still in reach, taken nearest first.
//!
//! Few of them are ever taken, so they are not sorted. Each is one integer: the high bits of its
//! bound, which order as the bound does, and its index.

use nearstore_geometry::{LANES, Mask, Ranks, lanes_of};
use nearstore_index::{Measured, Tree, TreeNode};
use smallvec::SmallVec;

/// Marks a child, as against a block. No node has this many entries.
const CHILD: u64 = 1 << 20;
const TAG: u64 = 2 * CHILD - 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate(u64);

impl Candidate {
    /// The bound, rounded down.
    #[inline]
    pub(super) fn near(self) -> f64 {
        f64::from_bits(self.0 & !TAG)
    }

    /// The bound, rounded up.
    #[inline]
    pub(super) fn near_at_most(self) -> f64 {
        f64::from_bits(self.0 | TAG)
    }

    #[inline]
    pub(super) fn is_child(self) -> bool {
        self.0 & CHILD != 0
    }

    /// The block, or the child's slot.
    #[inline]
    pub(super) fn index(self) -> usize {
        (self.0 % CHILD) as usize
    }
}

#[derive(Debug)]
pub(super) struct Candidates {
    held: SmallVec<[u64; 48]>,
    /// The one that was last taken, which leaves on the next pass.
    taken: u64,
}

impl Candidates {
    #[inline]
    pub(super) fn new() -> Self {
        Self { held: SmallVec::new(), taken: u64::MAX }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.held.len()
    }

    #[inline]
    fn add(&mut self, ranks: &Ranks, mask: Mask, first: u64) {
        let tagged = |lane: usize| ranks[lane].abs().to_bits() & !TAG | (first + lane as u64);
        self.held.extend(lanes_of(mask).map(tagged));
    }

    #[inline]
    pub(super) fn add_blocks<T: Tree>(
        &mut self,
        tree: &T,
        query: &T::Query<'_>,
        node: &T::Node<'_>,
        limit: f64,
        measured: &mut Measured,
    ) {
        for group in 0..node.blocks().div_ceil(LANES) {
            let mask = tree.measure_blocks(query, node, group, limit, &mut measured.ranks);
            self.add(&measured.ranks, mask, (group * LANES) as u64);
        }
    }

    /// Takes the nearest within `limit`, and forgets those beyond it.
    #[inline]
    pub(super) fn take_nearest(&mut self, limit: f64) -> Option<Candidate> {
        let (held, limit) = (&mut self.held[..], limit.to_bits() | TAG);
        let (mut kept, mut nearest) = (0, u64::MAX);
        for at in 0..held.len() {
            let candidate = if held[at] == self.taken { u64::MAX } else { held[at] };
            held[kept] = candidate;
            kept += usize::from(candidate <= limit);
            nearest = nearest.min(candidate);
        }
        self.held.truncate(kept);
        self.taken = nearest;
        (kept > 0).then_some(Candidate(nearest))
    }

    /// Takes a directory's nearest child, opening blocks as they come up.
    #[inline]
    pub(super) fn take_child<T: Tree>(
        &mut self,
        tree: &T,
        query: &T::Query<'_>,
        node: &T::Node<'_>,
        limit: f64,
        measured: &mut Measured,
    ) -> Option<Candidate> {
        loop {
            let nearest = self.take_nearest(limit)?;
            if nearest.is_child() {
                return Some(nearest);
            }
            let mask = tree.measure(query, node, nearest.index(), limit, measured);
            self.add(&measured.ranks, mask, CHILD | (nearest.index() * LANES) as u64);
        }
    }

    /// Hands over the slot and the exact bound of the child last taken, and of all still to come.
    #[cold]
    pub(super) fn drain<T: Tree>(
        &mut self,
        tree: &T,
        query: &T::Query<'_>,
        node: &T::Node<'_>,
        limit: f64,
        mut take: impl FnMut(usize, f64),
    ) {
        let (mut measured, mut wanted) = (Measured::default(), vec![0; node.blocks()]);
        for candidate in self.held.drain(..).map(Candidate) {
            match (candidate.is_child(), candidate.index()) {
                (true, slot) => wanted[slot / LANES] |= 1 << (slot % LANES),
                (false, block) => wanted[block] = Mask::MAX,
            }
        }
        for (block, wanted) in wanted.into_iter().enumerate().filter(|&(_, wanted)| wanted != 0) {
            for lane in lanes_of(wanted & tree.measure(query, node, block, limit, &mut measured)) {
                take(block * LANES + lane, measured.ranks[lane]);
            }
        }
    }
}
