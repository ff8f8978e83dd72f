//! Best-first search with bubbles.
//!
//! Bustos and Navarro, "Improving the Space Cost of k-NN Search in Metric Spaces by Using Distance
//! Estimators", section 3.2: Algorithm 1, with *Add2* (Algorithm 2) and *Shrink* (Algorithm 3).
//!
//! A *bubble* stands for a subtree that is still waiting: so many records, none beyond its MAXDIST.
//! Once records and bubbles add up to k, whatever lies beyond the largest of them need not wait.
//!
//! | Paper | Here |
//! |---|---|
//! | Q | `queue` |
//! | C | `Candidates` for its sizes and upper bounds; `KBest` for the records themselves |
//! | C.maxUB | `KBest::limit` |
//! | lbound, ubound | `min_dist`, `max_dist` |
//!
//! We depart from it in these ways.
//! - A ball's centre is a copy whose record may be gone. So it is no candidate (lines 9 and 20), and
//!   a bubble counts all of its subtree's records. Records are met in leaves.
//! - Invariant (ix) fails among duplicates and integer distances, so only an lbound *above* C.maxUB
//!   prunes.
//! - C.maxUB never rises, though C is short of k while a bubble is replaced by its children.
//! - Ties in C go by page or by arrival, not by size, and *Add2* takes one that equals C.maxUB.
//! - Under a filter counts say nothing, and plain best-first search runs. When Q has used up its
//!   memory, a subtree is searched depth first.
//! - It serves trees of boxes too, as the paper's conclusion suggests.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use nearstore_geometry::{LANES, dispatch, lanes_of};
use nearstore_index::{Branch, Measured, Tree, TreeNode};
use nearstore_pager::Result;

use super::{BlockOrder, Queued, Search};

/// A member of Q.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ball {
    subtree: Queued,
    /// The bits of its MAXDIST, which sort as that does.
    max_dist: u64,
}

impl Ball {
    fn new(branch: Branch, max_dist: f64) -> Self {
        Self { subtree: Queued::new(branch), max_dist: max_dist.to_bits() }
    }

    fn bubble(&self) -> Candidate {
        Candidate { max_dist: self.max_dist, name: Name::Bubble(self.subtree.branch.link.page) }
    }
}

/// Tells apart candidates that have the same upper bound.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    /// By its subtree's page.
    Bubble(u32),
    /// By the number of records that came before it.
    Record(u64),
}

/// A member of C.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// As in [`Ball`].
    max_dist: u64,
    name: Name,
}

/// C: the fewest records and bubbles, smallest upper bounds first, whose sizes reach k.
struct Candidates {
    sizes: BTreeMap<Candidate, u64>,
    /// C.size.
    total: u64,
    k: u64,
    records_seen: u64,
}

impl Candidates {
    /// *Add2*, after its first line. Returns C.maxUB, which is infinite while C is short of k.
    fn add(&mut self, candidate: Candidate, size: u64) -> f64 {
        // A damaged count must not overflow the total.
        let size = size.min(self.k).min(u32::MAX.into());
        self.total += size;
        self.total -= self.sizes.insert(candidate, size).unwrap_or(0);
        while let Some(largest) = self.sizes.last_entry() {
            if self.total - largest.get() >= self.k {
                self.total -= largest.remove();
            } else if self.total >= self.k {
                return f64::from_bits(largest.key().max_dist);
            } else {
                break;
            }
        }
        f64::INFINITY
    }

    fn add_record(&mut self, reduced: f64) -> f64 {
        self.records_seen += 1;
        self.add(
            Candidate { max_dist: reduced.to_bits(), name: Name::Record(self.records_seen) },
            1,
        )
    }

    fn remove(&mut self, bubble: Candidate) {
        self.total -= self.sizes.remove(&bubble).unwrap_or(0);
    }
}

impl<T: Tree> Search<'_, '_, '_, '_, T> {
    /// Algorithm 1. With a `max_size` of 2 it is Samet's search, which the paper refines.
    pub(super) fn bubbles(&mut self, root: Branch, k: u64, max_size: u64) -> Result<()> {
        // Lines 1 to 10. Nothing bounds the root, so it has no bubble.
        let mut candidates = Candidates { sizes: BTreeMap::new(), total: 0, k, records_seen: 0 };
        let mut queue = BinaryHeap::from([Reverse(Ball::new(root, f64::INFINITY))]);
        let mut children = Vec::new();
        // Lines 11 and 12.
        while let Some(Reverse(ball)) = queue.pop() {
            // Lines 13 to 17.
            candidates.remove(ball.bubble());
            let branch = &ball.subtree.branch;
            if self.best.rules_out(branch.min_dist, branch.min_id) {
                continue;
            }
            if queue.len() >= self.max_queue {
                self.depth_first(branch, queue.len())?;
                continue;
            }
            // Lines 18 to 25.
            let limit_before = self.best.limit();
            self.open_ball(&ball, max_size, &mut candidates, &mut children)?;
            // Line 26, *Shrink*, once for each node. The test of line 23 comes as late as it can.
            let limit = self.best.limit();
            let in_reach = |Reverse(ball): &Reverse<Ball>| ball.subtree.branch.min_dist <= limit;
            if limit < limit_before {
                queue.retain(in_reach);
            }
            queue.extend(children.drain(..).map(Reverse).filter(in_reach));
            self.effort.note_queue(queue.len() as u64);
        }
        Ok(())
    }

    /// Adds to C a leaf's records, or the bubbles of a directory's `children`.
    fn open_ball(
        &mut self,
        ball: &Ball,
        max_size: u64,
        candidates: &mut Candidates,
        children: &mut Vec<Ball>,
    ) -> Result<()> {
        let node = self.open(&ball.subtree.branch)?;
        if T::REFINES && node.level() == 0 {
            return self.search_leaf(&node, BlockOrder::NearestFirst);
        }
        // Line 24: a child's ball may stick out of its parent's, but its records do not.
        let within_parent = |max_dist: f64| max_dist.abs().min(f64::from_bits(ball.max_dist));
        for Block { min_dist, number: block } in self.blocks_by_min_dist(&node) {
            let limit = self.best.limit();
            if min_dist > limit {
                break;
            }
            let mask = self.tree.measure(self.query, &node, block, limit, &mut self.measured);
            let Measured { reduced, to_centres, .. } = &self.measured;
            if node.level() == 0 {
                dispatch!(self.level, simd => self.best.offer(simd, reduced, mask, node.ids(block)))?;
                for reduced in lanes_of(mask).map(|lane| within_parent(reduced[lane])) {
                    if reduced <= self.best.limit() {
                        self.best.tighten(candidates.add_record(reduced));
                    }
                }
                continue;
            }
            // Line 22 is the tree's: no MINDIST that it gives is below the parent's.
            let max_dists = self.tree.max_dists(self.query, &node, block, &self.measured);
            for lane in lanes_of(mask) {
                let branch = node.branch(block * LANES + lane, reduced[lane], to_centres[lane]);
                let max_dist = within_parent(max_dists[lane]);
                let child = Ball::new(branch, max_dist);
                if max_dist <= self.best.limit() {
                    self.best.tighten(candidates.add(child.bubble(), branch.count.min(max_size)));
                }
                children.push(child);
            }
        }
        Ok(())
    }

    /// A node's blocks: nearest first if it has boxes around them, and else in order.
    fn blocks_by_min_dist(&mut self, node: &T::Node<'_>) -> Vec<Block> {
        if !node.bounds_blocks() {
            return (0..node.blocks()).map(|number| Block { min_dist: 0.0, number }).collect();
        }
        let mut blocks = Vec::new();
        let min_dists = &mut self.measured.reduced;
        for group in 0..node.blocks().div_ceil(LANES) {
            let mask =
                self.tree.measure_blocks(self.query, node, group, self.best.limit(), min_dists);
            let block = |lane| Block { min_dist: min_dists[lane], number: group * LANES + lane };
            blocks.extend(lanes_of(mask).map(block));
        }
        blocks.sort_by(|a, b| a.min_dist.total_cmp(&b.min_dist));
        blocks
    }
}

struct Block {
    min_dist: f64,
    number: usize,
}
