//! Depth-first search, nearest child first.

use nearstore_index::{Branch, Tree, TreeNode};
use nearstore_pager::Result;

use super::{Candidates, Search, Waiting};

impl<T: Tree> Search<'_, '_, '_, T> {
    /// `waiting` counts the entries that the nodes above still have to try.
    pub(super) fn depth_first(&mut self, branch: &Branch, waiting: usize) -> Result<()> {
        let node = self.open(branch)?;
        if branch.level == 0 {
            self.effort.note_queue(waiting as u64);
            return self.leaf(&node);
        }
        let (tree, query, mut children) = (self.tree, self.query, Vec::new());
        if node.bounds_blocks() {
            let mut candidates = Candidates::new();
            candidates.add_blocks(tree, query, &node, self.best.limit(), &mut self.measured);
            while let Some(child) =
                candidates.take_child(tree, query, &node, self.best.limit(), &mut self.measured)
            {
                if self.best.is_tied(child.near_at_most()) {
                    let take =
                        |slot, near| children.push(Waiting(node.branch(slot, near, f64::NAN)));
                    candidates.drain(tree, query, &node, self.best.limit(), take);
                    break;
                }
                let branch = node.branch(child.index(), child.near(), f64::NAN);
                self.depth_first(&branch, waiting + candidates.len() - 1)?;
            }
        } else {
            children.reserve_exact(node.count());
            self.children(&node, |child| children.push(Waiting(child)));
        }
        // The nearest child usually rules out most others, so sort only after it.
        let Some(nearest) = (0..children.len()).min_by_key(|&at| children[at]) else {
            return Ok(());
        };
        let first = children.swap_remove(nearest);
        self.try_child(&first.0, waiting + children.len())?;
        children.retain(|child| child.0.near <= self.best.limit());
        children.sort_unstable_by(|a, b| b.cmp(a));
        while let Some(child) = children.pop() {
            self.try_child(&child.0, waiting + children.len())?;
        }
        Ok(())
    }

    #[inline]
    fn try_child(&mut self, child: &Branch, waiting: usize) -> Result<()> {
        if self.best.rules_out(child.near, child.min_id) {
            Ok(())
        } else {
            self.depth_first(child, waiting)
        }
    }
}
