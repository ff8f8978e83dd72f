//! Depth-first search, nearest child first.
//!
//! Roussopoulos, Kelley and Vincent, "Nearest Neighbor Queries" (1995), with the children ordered by
//! MINDIST. We leave out its pruning by MINMAXDIST, which saves no page under that order.

use nearstore_geometry::{Simd, dispatch};
use nearstore_index::{Branch, Tree, TreeNode};
use nearstore_pager::Result;

use super::tagged_queue::TaggedQueue;
use super::{BlockOrder, Queued, Search};

impl<'a, T: Tree> Search<'a, '_, '_, '_, T> {
    /// `waiting` counts the entries that the nodes above still have to try.
    pub(super) fn depth_first(&mut self, branch: &Branch, waiting: usize) -> Result<()> {
        if self.gives_up() {
            return Ok(());
        }
        let node = self.open(branch)?;
        if branch.level == 0 {
            self.effort.note_queue(waiting as u64);
            return self.search_leaf(&node, BlockOrder::NearestFirst);
        }
        // The paper's active branch list.
        let mut children = Vec::new();
        if node.bounds_blocks() {
            dispatch!(self.level, simd => self.try_by_blocks(simd, &node, waiting, &mut children))?;
        } else {
            children.reserve_exact(node.count());
            self.children(&node, |child| children.push(Queued::new(child)));
        }
        // The nearest child usually rules out most others, so sort only after it.
        let Some(nearest) = (0..children.len()).min_by_key(|&at| children[at]) else {
            return Ok(());
        };
        let first = children.swap_remove(nearest);
        self.try_child(&first.branch, waiting + children.len())?;
        children.retain(|child| child.branch.min_dist <= self.best.limit());
        children.sort_unstable_by(|a, b| b.cmp(a));
        while let Some(child) = children.pop() {
            self.try_child(&child.branch, waiting + children.len())?;
        }
        Ok(())
    }

    #[inline]
    fn try_child(&mut self, child: &Branch, waiting: usize) -> Result<()> {
        if self.best.rules_out(child.min_dist, child.min_id) {
            Ok(())
        } else {
            self.depth_first(child, waiting)
        }
    }

    /// The same order for a node that has boxes around its blocks, measuring each block only if it
    /// comes up. At a tie it stops, and leaves the remaining children in `rest`.
    #[inline(always)]
    fn try_by_blocks<S: Simd>(
        &mut self,
        simd: S,
        node: &T::Node<'a>,
        waiting: usize,
        rest: &mut Vec<Queued>,
    ) -> Result<()> {
        let mut queue = TaggedQueue::new();
        queue.add_blocks(simd, self.probe(), node, 0, self.best.limit(), &mut self.measured);
        while let Some(nearest) = queue.peek(self.best.limit()) {
            let limit = self.best.limit();
            if self.best.is_tied(nearest.min_dist_rounded_up()) {
                queue.drain(self.probe(), |_| Some(node), limit, |child| rest.push(child));
                break;
            }
            queue.pop(simd);
            if nearest.is_child() {
                self.depth_first(&nearest.branch(node), waiting + queue.len())?;
            } else {
                let block = nearest.index();
                let mask =
                    self.tree.measure_in(simd, self.query, node, block, limit, &mut self.measured);
                queue.add_children(simd, &self.measured.reduced, mask, 0, block);
            }
        }
        Ok(())
    }
}
