//! Best-first search with bubbles, after Bustos and Navarro.
//!
//! A waiting subtree vouches for its records being within its upper bound. Once k records are
//! vouched for, whatever lies beyond them need not wait in the queue.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use nearstore_geometry::{LANES, dispatch, lanes_of};
use nearstore_index::{Branch, Measured, Tree, TreeNode};
use nearstore_pager::Result;

use super::{Search, Waiting};

/// The fewest upper bounds that vouch for the wanted number of records.
struct Bubbles {
    /// The number of records within each upper bound. A subtree is told apart by its page, and a
    /// record by a number above every page.
    held: BTreeMap<(u64, u64), u64>,
    total: u64,
    wanted: u64,
}

impl Bubbles {
    /// Adds a bubble, and returns the bound on the k-th rank, if there is one.
    fn add(&mut self, far: f64, name: u64, count: u64) -> Option<f64> {
        let count = count.min(self.wanted).min(u32::MAX.into());
        self.total += count;
        self.total -= self.held.insert((far.abs().to_bits(), name), count).unwrap_or(0);
        loop {
            let largest = self.held.last_entry()?;
            if self.total - largest.get() < self.wanted {
                return (self.total >= self.wanted).then(|| f64::from_bits(largest.key().0));
            }
            self.total -= largest.remove();
        }
    }

    /// Takes out a subtree that is being opened. The bound that it gave stays true meanwhile.
    fn burst(&mut self, far: u64, name: u64) {
        self.total -= self.held.remove(&(far, name)).unwrap_or(0);
    }
}

impl<T: Tree> Search<'_, '_, '_, '_, T> {
    /// A node's blocks with their lower bounds: nearest first if it has any, and else in order.
    fn blocks_by_bound(&mut self, node: &T::Node<'_>) -> Vec<(f64, usize)> {
        if !node.bounds_blocks() {
            return (0..node.blocks()).map(|block| (0.0, block)).collect();
        }
        let (mut blocks, ranks) = (Vec::new(), &mut self.measured.ranks);
        for group in 0..node.blocks().div_ceil(LANES) {
            let mask = self.tree.measure_blocks(self.query, node, group, self.best.limit(), ranks);
            blocks.extend(lanes_of(mask).map(|lane| (ranks[lane], group * LANES + lane)));
        }
        blocks.sort_by(|a, b| a.0.total_cmp(&b.0));
        blocks
    }

    /// Each subtree vouches for at most `most` of the `wanted` records.
    pub(super) fn bubbles(&mut self, root: Branch, wanted: u64, most: u64) -> Result<()> {
        let mut bubbles = Bubbles { held: BTreeMap::new(), total: 0, wanted };
        let mut queue = BinaryHeap::from([Reverse((Waiting(root), f64::INFINITY.to_bits()))]);
        let (mut records, mut children) = (u64::from(u32::MAX), Vec::new());
        while let Some(Reverse((Waiting(branch), own_far))) = queue.pop() {
            bubbles.burst(own_far, branch.link.page.into());
            if self.best.rules_out(branch.near, branch.min_id) {
                continue;
            }
            if queue.len() >= self.room {
                self.depth_first(&branch, queue.len())?;
                continue;
            }
            let (node, before) = (self.open(&branch)?, self.best.limit());
            for (near, block) in self.blocks_by_bound(&node) {
                if near > self.best.limit() {
                    break;
                }
                let mask = self.tree.measure(
                    self.query,
                    &node,
                    block,
                    self.best.limit(),
                    &mut self.measured,
                );
                let Measured { ranks, pivots, .. } = &self.measured;
                let fars = match branch.level {
                    0 => *ranks,
                    _ => self.tree.measure_far(self.query, &node, block, &self.measured),
                };
                if branch.level == 0 {
                    dispatch!(self.level, simd => self.best.offer(simd, ranks, mask, node.ids(block)))?;
                }
                for lane in lanes_of(mask) {
                    // A child's ball may stick out of its parent's, but its records do not.
                    let far = fars[lane].abs().min(f64::from_bits(own_far));
                    let (name, count) = if branch.level == 0 {
                        records += 1;
                        (records, 1)
                    } else {
                        let child = node.branch(block * LANES + lane, ranks[lane], pivots[lane]);
                        children.push(Reverse((Waiting(child), far.to_bits())));
                        (child.link.page.into(), child.count.min(most))
                    };
                    if far <= self.best.limit() {
                        self.best.tighten(bubbles.add(far, name, count).unwrap_or(f64::INFINITY));
                    }
                }
            }
            let in_reach = |entry: &Reverse<(Waiting, u64)>| entry.0.0.0.near <= self.best.limit();
            if self.best.limit() < before {
                queue.retain(in_reach);
            }
            queue.extend(children.drain(..).filter(in_reach));
            self.effort.note_queue(queue.len() as u64);
        }
        Ok(())
    }
}
