//! The blocks and children of open nodes that are still in reach, taken nearest first.
//!
//! Few of them are ever taken, so they are not sorted. They stay in the sixteens in which they were
//! measured, and the nearest is found by vector minima, with no branch to mispredict. For that, the
//! low bits of each bound are replaced by a tag that says what it belongs to.

use nearstore_geometry::{LANES, Mask, Ranks, Simd, lanes_of, tagged};
use nearstore_index::{Branch, Measured, Tree, TreeNode};
use smallvec::SmallVec;

use super::Waiting;

/// The most nodes whose candidates can be told apart.
pub(super) const OWNERS: usize = 4;
/// Marks a child, as against a block. No node has this many entries.
const CHILD: u64 = 1 << 20;
const OWNER: u64 = 2 * CHILD;
const TAG: u64 = OWNERS as u64 * OWNER - 1;
/// Stands in for a lane that is out of reach, and is above every other.
const NONE: f64 = f64::from_bits(f64::MAX.to_bits() & !TAG);

#[derive(Debug, Clone, Copy)]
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

    #[inline]
    pub(super) fn owner(self) -> usize {
        (self.0 / OWNER) as usize % OWNERS
    }

    /// The block, or the child's slot.
    #[inline]
    pub(super) fn index(self) -> usize {
        (self.0 % CHILD) as usize
    }

    /// A child as a subtree, with its bound rounded down.
    #[inline]
    pub(super) fn branch(self, node: &impl TreeNode) -> Branch {
        node.branch(self.index(), self.near(), f64::NAN)
    }
}

/// The bits of the greatest candidate that may be within a limit.
#[inline(always)]
fn last_within(limit: f64) -> u64 {
    (limit.to_bits() | TAG).min(NONE.to_bits() - 1)
}

#[derive(Debug)]
struct Sixteen {
    tagged: Ranks,
    /// The least that has not been taken.
    next: f64,
}

#[derive(Debug)]
pub(super) struct Candidates {
    held: SmallVec<[Sixteen; 12]>,
    /// The sixteen whose `next` was last looked at.
    nearest: usize,
    len: usize,
}

impl Candidates {
    #[inline]
    pub(super) fn new() -> Self {
        Self { held: SmallVec::new(), nearest: 0, len: 0 }
    }

    /// The candidates that were in reach when they were measured, and have not been taken.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, ranks: &Ranks, mask: Mask, first: u64) {
        if mask != 0 {
            let mut tagged = [0.0; LANES];
            let next = tagged::tag::<S, TAG>(simd, ranks, mask, (first, NONE), &mut tagged);
            self.held.push(Sixteen { tagged, next });
            self.len += mask.count_ones() as usize;
        }
    }

    /// Adds a node's blocks.
    #[inline(always)]
    pub(super) fn add_blocks<S: Simd, T: Tree>(
        &mut self,
        simd: S,
        (tree, query): (&T, &T::Query<'_>),
        (node, owner): (&T::Node<'_>, usize),
        limit: f64,
        measured: &mut Measured,
    ) {
        for group in 0..node.blocks().div_ceil(LANES) {
            let mask = tree.measure_blocks_in(simd, query, node, group, limit, &mut measured.ranks);
            self.add(simd, &measured.ranks, mask, (owner as u64 * OWNER) | (group * LANES) as u64);
        }
    }

    /// Adds the children in a directory's block.
    #[inline(always)]
    pub(super) fn add_children<S: Simd, T: Tree>(
        &mut self,
        simd: S,
        (tree, query): (&T, &T::Query<'_>),
        (node, owner, block): (&T::Node<'_>, usize, usize),
        limit: f64,
        measured: &mut Measured,
    ) {
        let mask = tree.measure_in(simd, query, node, block, limit, measured);
        self.add(
            simd,
            &measured.ranks,
            mask,
            (owner as u64 * OWNER) | CHILD | (block * LANES) as u64,
        );
    }

    /// The nearest, if it is within `limit`.
    #[inline(always)]
    pub(super) fn peek(&mut self, limit: f64) -> Option<Candidate> {
        let nexts = self.held.iter().enumerate().map(|(at, sixteen)| (sixteen.next.to_bits(), at));
        let lesser =
            |a: (u64, usize), b: (u64, usize)| std::hint::select_unpredictable(b.0 < a.0, b, a);
        // The usual lengths are spelled out, so that each is straight code.
        let nearest = match self.held.len() {
            1 => nexts.take(1).reduce(lesser),
            2 => nexts.take(2).reduce(lesser),
            3 => nexts.take(3).reduce(lesser),
            4 => nexts.take(4).reduce(lesser),
            _ => nexts.reduce(lesser),
        }?;
        self.nearest = nearest.1;
        (nearest.0 <= last_within(limit)).then_some(Candidate(nearest.0))
    }

    /// Takes what `peek` has just given, and returns the next of its sixteen, in reach or not.
    #[inline(always)]
    pub(super) fn pop<S: Simd>(&mut self, simd: S) -> Candidate {
        let sixteen = &mut self.held[self.nearest];
        let taken = sixteen.next;
        sixteen.next = tagged::least_above(simd, &sixteen.tagged, taken, NONE);
        self.len = self.len.saturating_sub(1);
        Candidate(sixteen.next.to_bits())
    }

    /// Forgets what is beyond `limit`, and says which owners have anything left.
    pub(super) fn sweep(&mut self, limit: f64) -> [bool; OWNERS] {
        let (mut busy, limit) = ([false; OWNERS], last_within(limit));
        self.held.retain(|sixteen| sixteen.next.to_bits() <= limit);
        self.len = 0;
        for Sixteen { tagged, next } in &self.held {
            busy[Candidate(next.to_bits()).owner()] = true;
            self.len += tagged.iter().filter(|&own| own >= next && own.to_bits() <= limit).count();
        }
        busy
    }

    /// Hands over, with its exact bound, every child that is still to come.
    #[cold]
    pub(super) fn drain<'n, 't: 'n, T: Tree + 't>(
        &mut self,
        (tree, query): (&T, &T::Query<'_>),
        node_of: impl Fn(usize) -> Option<&'n T::Node<'t>>,
        limit: f64,
        mut take: impl FnMut(Waiting),
    ) {
        let mut measured = Measured::default();
        self.sweep(limit);
        for Sixteen { tagged, next } in self.held.drain(..) {
            let is_live = |lane: &usize| {
                tagged[*lane] >= next && Candidate(tagged[*lane].to_bits()).near() < NONE
            };
            let live = (0..LANES).filter(is_live).fold(0, |mask, lane| mask | 1 << lane);
            let first = Candidate(tagged[0].to_bits());
            let Some(node) = node_of(first.owner()) else { continue };
            let mut open = |block: usize, wanted: Mask| {
                for lane in
                    lanes_of(wanted & tree.measure(query, node, block, limit, &mut measured))
                {
                    take(Waiting(node.branch(
                        block * LANES + lane,
                        measured.ranks[lane],
                        f64::NAN,
                    )));
                }
            };
            match first.is_child() {
                true => open(first.index() / LANES, live),
                false => lanes_of(live).for_each(|lane| open(first.index() + lane, Mask::MAX)),
            }
        }
        self.len = 0;
    }
}
