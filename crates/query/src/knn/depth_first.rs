//! Depth-first search, nearest child first.

use nearstore_geometry::{Simd, dispatch};
use nearstore_index::{Branch, Tree, TreeNode};
use nearstore_pager::Result;

use super::{Candidates, Search, Waiting};

impl<T: Tree> Search<'_, '_, '_, '_, T> {
    /// `waiting` counts the entries that the nodes above still have to try.
    pub(super) fn depth_first(&mut self, branch: &Branch, waiting: usize) -> Result<()> {
        dispatch!(self.level, simd => self.depth_first_in(simd, branch, waiting))
    }

    #[inline(always)]
    fn depth_first_in<S: Simd>(&mut self, simd: S, branch: &Branch, waiting: usize) -> Result<()> {
        let node = self.open(branch)?;
        if branch.level == 0 {
            self.effort.note_queue(waiting as u64);
            return self.leaf(&node);
        }
        let (search, mut children) = ((self.tree, self.query), Vec::new());
        if node.bounds_blocks() {
            let mut candidates = Candidates::new();
            candidates.add_blocks(simd, search, (&node, 0), self.best.limit(), &mut self.measured);
            while let Some(nearest) = candidates.peek(self.best.limit()) {
                if self.best.is_tied(nearest.near_at_most()) {
                    candidates.drain(
                        search,
                        |_| Some(&node),
                        self.best.limit(),
                        |child| children.push(child),
                    );
                    break;
                }
                candidates.pop(simd);
                if nearest.is_child() {
                    self.depth_first(&nearest.branch(&node), waiting + candidates.len())?;
                } else {
                    candidates.add_children(
                        simd,
                        search,
                        (&node, 0, nearest.index()),
                        self.best.limit(),
                        &mut self.measured,
                    );
                }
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
