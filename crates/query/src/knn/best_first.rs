//! Best-first search.
//!
//! Hjaltason and Samet, "Distance Browsing in Spatial Databases" (1999). It is the "standard
//! best-first algorithm" of section 3.1 in Bustos and Navarro, and the search whose page accesses Tao
//! et al. model. It always opens the waiting subtree with the smallest MINDIST, and ends when that
//! is beyond the k-th distance so far.
//!
//! We depart from it in three ways.
//! - Records never enter the queue: a leaf is searched as soon as it is read. The textbook form,
//!   which queues them, is in `browse`. Shapes do enter it, by their hulls, since their distances are dear.
//! - A subtree at exactly the k-th distance is opened if its smallest id could win the tie.
//! - When the queue has used up its memory, a directory is searched depth first instead.
//!
//! [`Search::best_first_in`] is the algorithm. The rest of this file is its priority queue.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearstore_geometry::{Simd, dispatch};
use nearstore_index::{Branch, Tree, TreeNode};
use nearstore_pager::Result;

use super::tagged_queue::{OPEN_NODES, TaggedQueue};
use super::{BlockOrder, Queued, Search};

/// Past this many blocks, as in a supernode, a heap finds the nearest child sooner.
const MAX_TAGGED_BLOCKS: usize = 16;

/// The subtrees that wait, in two parts.
///
/// Of a node's hundred children, a search opens two or three, and pushing them all on a heap would
/// be most of its work. So a few directory nodes stay *open*: their children wait in `tagged`, as
/// MINDISTs and slot numbers, and become a [`Branch`] only when taken. Where a node has boxes around
/// its blocks, the blocks wait there first, and are measured only if they come up.
///
/// The `heap` is the plain queue. It takes the children of any other node, and everything once a tie
/// needs exact MINDISTs and ids.
struct Queue<N> {
    heap: BinaryHeap<Reverse<Queued>>,
    tagged: TaggedQueue,
    open: [Option<N>; OPEN_NODES],
}

impl<N: TreeNode> Queue<N> {
    /// Where to keep a node open, if it suits that and there is room.
    #[inline(always)]
    fn vacancy_for(&mut self, node: &N, limit: f64) -> Option<usize> {
        // A tag has no room for the length to a ball's centre.
        let suits =
            node.bounds_blocks() || (!node.has_balls() && node.blocks() <= MAX_TAGGED_BLOCKS);
        if !suits {
            return None;
        }
        let unused = self.open.iter().position(Option::is_none);
        unused.or_else(|| self.tagged.sweep(limit).iter().position(|in_use| !in_use))
    }
}

impl<'a, T: Tree> Search<'a, '_, '_, '_, T> {
    pub(super) fn best_first(&mut self, root: Branch) -> Result<()> {
        dispatch!(self.level, simd => self.best_first_in(simd, root))
    }

    #[inline(always)]
    fn best_first_in<S: Simd>(&mut self, simd: S, root: Branch) -> Result<()> {
        let mut queue = Queue {
            heap: BinaryHeap::new(),
            tagged: TaggedQueue::new(),
            open: [const { None }; OPEN_NODES],
        };
        let mut next = Some(root);
        while let Some(branch) = next
            && !self.gives_up()
        {
            let is_queue_full = queue.heap.len() >= self.max_queue;
            if self.scout.is_some() && !self.scout_can_open(&branch, is_queue_full) {
                // It has asked for the node instead.
            } else if T::REFINES && branch.is_unrefined() {
                self.refine(&branch)?;
            } else if branch.level == 0 && !T::REFINES {
                let leaf = self.open(&branch)?;
                self.search_leaf(&leaf, BlockOrder::NearestFirst)?;
            } else if !is_queue_full {
                let directory = self.open(&branch)?;
                self.enqueue_children(simd, &mut queue, directory);
            } else {
                self.depth_first(&branch, queue.heap.len())?;
            }
            next = self.dequeue_nearest(simd, &mut queue);
        }
        Ok(())
    }

    /// Queues the children of a directory node that may hold a result.
    #[inline(always)]
    fn enqueue_children<S: Simd>(
        &mut self,
        simd: S,
        queue: &mut Queue<T::Node<'a>>,
        node: T::Node<'a>,
    ) {
        let probe = self.probe();
        let limit = self.best.limit();
        let Some(owner) = queue.vacancy_for(&node, limit) else {
            queue.heap.reserve(node.count());
            return self.children(&node, |child| queue.heap.push(Reverse(Queued::new(child))));
        };
        let node = &*queue.open[owner].insert(node);
        if node.bounds_blocks() {
            queue.tagged.add_blocks(simd, probe, node, owner, limit, &mut self.measured);
        } else {
            for block in 0..node.blocks() {
                let mask =
                    self.tree.measure_in(simd, self.query, node, block, limit, &mut self.measured);
                queue.tagged.add_children(simd, &self.measured.reduced, mask, owner, block);
            }
        }
    }

    /// Takes the nearest subtree that may still hold a result.
    #[inline(always)]
    fn dequeue_nearest<S: Simd>(
        &mut self,
        simd: S,
        queue: &mut Queue<T::Node<'a>>,
    ) -> Option<Branch> {
        let Queue { heap, tagged, open } = queue;
        let limit = self.best.limit();
        loop {
            let mut nearest = tagged.peek(limit);
            if nearest.take_if(|nearest| self.best.is_tied(nearest.min_dist_rounded_up())).is_some()
            {
                let node_of = |owner: usize| open[owner].as_ref();
                tagged.drain(self.probe(), node_of, limit, |child| heap.push(Reverse(child)));
            }
            let waiting = (tagged.len() + heap.len()) as u64;

            // The heap goes first, as far as it is nearer.
            let to_beat = nearest.map_or(limit, |nearest| nearest.min_dist());
            while heap.peek().is_some_and(|Reverse(top)| top.branch.min_dist <= to_beat) {
                let Reverse(Queued { branch }) = heap.pop()?;
                if !self.best.rules_out(branch.min_dist, branch.min_id) {
                    self.effort.note_queue(waiting);
                    return Some(branch);
                }
            }

            let nearest = nearest?;
            let node = open[nearest.owner()].as_ref()?;
            tagged.pop(simd);
            if nearest.is_child() {
                self.effort.note_queue(waiting);
                return Some(nearest.branch(node));
            }
            // It is a block, whose children now take its place.
            let block = nearest.index();
            let mask =
                self.tree.measure_in(simd, self.query, node, block, limit, &mut self.measured);
            tagged.add_children(simd, &self.measured.reduced, mask, nearest.owner(), block);
        }
    }
}
