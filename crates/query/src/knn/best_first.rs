//! Best-first search.
//!
//! A leaf is searched as soon as it is read, so records are never queued. A few directory nodes of
//! boxes are kept open, and blocks that have bounds are measured only as they come up. The children
//! of any other node go on a heap. Each node is requested once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearstore_geometry::{Simd, dispatch};
use nearstore_index::{Branch, Tree, TreeNode};
use nearstore_pager::Result;

use super::candidates::OWNERS;
use super::{Candidates, Search, Waiting};

/// Past this many blocks, as in a supernode, a heap finds the nearest child sooner.
const MAX_BLOCKS: usize = 16;

type Heap = BinaryHeap<Reverse<Waiting>>;

impl<'a, T: Tree> Search<'a, '_, '_, '_, T> {
    pub(super) fn best_first(&mut self, root: Branch) -> Result<()> {
        dispatch!(self.level, simd => self.best_first_in(simd, root))
    }

    #[inline(always)]
    fn best_first_in<S: Simd>(&mut self, simd: S, root: Branch) -> Result<()> {
        let (mut heap, mut next) = (Heap::new(), Some(root));
        let mut candidates = Candidates::new();
        let mut open: [Option<T::Node<'a>>; OWNERS] = [const { None }; OWNERS];
        while let Some(branch) = next {
            if branch.level > 0 && heap.len() >= self.room {
                self.depth_first(&branch, heap.len())?;
            } else {
                let node = self.open(&branch)?;
                if branch.level == 0 {
                    self.leaf(&node)?;
                } else if (node.bounds_blocks()
                    || (!node.has_balls() && node.blocks() <= MAX_BLOCKS))
                    && let Some(owner) = open.iter().position(Option::is_none).or_else(|| {
                        candidates.sweep(self.best.limit()).iter().position(|busy| !busy)
                    })
                {
                    let (node, limit) = (&*open[owner].insert(node), self.best.limit());
                    let (search, measured) = ((self.tree, self.query), &mut self.measured);
                    if node.bounds_blocks() {
                        candidates.add_blocks(simd, search, (node, owner), limit, measured);
                    } else {
                        for block in 0..node.blocks() {
                            candidates.add_children(
                                simd,
                                search,
                                (node, owner, block),
                                limit,
                                measured,
                            );
                        }
                    }
                } else {
                    heap.reserve(node.count());
                    self.children(&node, |child| heap.push(Reverse(Waiting(child))));
                }
            }
            next = self.take_nearest(simd, &open, &mut candidates, &mut heap);
        }
        Ok(())
    }

    /// Takes the nearest subtree that may still hold a result.
    #[inline(always)]
    fn take_nearest<S: Simd>(
        &mut self,
        simd: S,
        open: &[Option<T::Node<'a>>; OWNERS],
        candidates: &mut Candidates,
        heap: &mut Heap,
    ) -> Option<Branch> {
        let (search, limit) = ((self.tree, self.query), self.best.limit());
        loop {
            let mut nearest = candidates.peek(limit);
            // Ties go by exact bounds and ids, which the heap has.
            if nearest.take_if(|nearest| self.best.is_tied(nearest.near_at_most())).is_some() {
                candidates.drain(
                    search,
                    |owner| open[owner].as_ref(),
                    limit,
                    |child| heap.push(Reverse(child)),
                );
            }
            let (bar, waiting) = (
                nearest.map_or(limit, |nearest| nearest.near()),
                (candidates.len() + heap.len()) as u64,
            );
            while heap.peek().is_some_and(|top| top.0.0.near <= bar) {
                let Reverse(Waiting(branch)) = heap.pop()?;
                if !self.best.rules_out(branch.near, branch.min_id) {
                    self.effort.note_queue(waiting);
                    return Some(branch);
                }
            }
            let (nearest, node) =
                nearest.and_then(|nearest| Some((nearest, open[nearest.owner()].as_ref()?)))?;
            candidates.pop(simd);
            if nearest.is_child() {
                self.effort.note_queue(waiting);
                return Some(nearest.branch(node));
            }
            candidates.add_children(
                simd,
                search,
                (node, nearest.owner(), nearest.index()),
                limit,
                &mut self.measured,
            );
        }
    }
}
