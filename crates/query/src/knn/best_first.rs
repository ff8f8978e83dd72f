//! Best-first search.
//!
//! A leaf is searched as soon as it is read, so records are never queued. A directory node that
//! bounds its blocks is kept open, and yields its children one at a time; the children of any other
//! go on a heap. Each node is requested once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearstore_index::{Branch, Tree, TreeNode};
use nearstore_pager::Result;

use super::candidates::Candidate;
use super::{Candidates, Search, Waiting};

/// The most directory nodes that a search keeps open.
const MAX_OPEN: usize = 4;

struct Open<N> {
    node: N,
    candidates: Candidates,
    /// Its nearest child, once that has been looked for.
    next: Option<Candidate>,
}

type Heap = BinaryHeap<Reverse<Waiting>>;

impl<'a, T: Tree> Search<'a, '_, '_, T> {
    pub(super) fn best_first(&mut self, root: Branch) -> Result<()> {
        let (mut heap, mut next) = (Heap::new(), Some(root));
        let mut open: [Option<Open<T::Node<'a>>>; MAX_OPEN] = [const { None }; MAX_OPEN];
        while let Some(branch) = next {
            if branch.level > 0 && heap.len() >= self.room {
                self.depth_first(&branch, heap.len())?;
            } else {
                let node = self.open(&branch)?;
                if branch.level == 0 {
                    self.leaf(&node)?;
                } else if node.bounds_blocks()
                    && let Some(free) = open.iter_mut().find(|place| place.is_none())
                {
                    let Open { node, candidates, .. } =
                        free.insert(Open { node, candidates: Candidates::new(), next: None });
                    candidates.add_blocks(
                        self.tree,
                        self.query,
                        node,
                        self.best.limit(),
                        &mut self.measured,
                    );
                } else {
                    heap.reserve(node.count());
                    self.children(&node, |child| heap.push(Reverse(Waiting(child))));
                }
            }
            next = self.take_nearest(&mut open, &mut heap);
        }
        Ok(())
    }

    /// Takes the nearest subtree that may still hold a result.
    #[inline]
    fn take_nearest(
        &mut self,
        open: &mut [Option<Open<T::Node<'a>>>],
        heap: &mut Heap,
    ) -> Option<Branch> {
        let (tree, query, limit) = (self.tree, self.query, self.best.limit());
        let (mut nearest, mut waiting) = (None::<(Candidate, usize)>, 0);
        for (at, place) in open.iter_mut().enumerate() {
            let Some(Open { node, candidates, next }) = place else { continue };
            if next.is_none() {
                *next = candidates.take_child(tree, query, node, limit, &mut self.measured);
            }
            match *next {
                Some(child) if !self.best.is_tied(child.near_at_most()) => {
                    waiting += candidates.len();
                    nearest = nearest.filter(|other| other.0 <= child).or(Some((child, at)));
                }
                // Ties go by exact bounds and ids, which the heap has.
                Some(child) if child.near() <= limit => {
                    let take =
                        |slot, near| heap.push(Reverse(Waiting(node.branch(slot, near, f64::NAN))));
                    candidates.drain(tree, query, node, limit, take);
                    *place = None;
                }
                _ => *place = None,
            }
        }
        self.effort.note_queue((waiting + heap.len()) as u64);
        let bar = nearest.map_or(limit, |(child, _)| child.near());
        while heap.peek().is_some_and(|top| top.0.0.near <= bar) {
            let Reverse(Waiting(branch)) = heap.pop()?;
            if !self.best.rules_out(branch.near, branch.min_id) {
                return Some(branch);
            }
        }
        let (child, at) = nearest?;
        let parent = open[at].as_mut()?;
        parent.next = None;
        Some(parent.node.branch(child.index(), child.near(), f64::NAN))
    }
}
