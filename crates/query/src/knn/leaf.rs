//! Searching one leaf.

use nearstore_geometry::{KeyType, dispatch};
use nearstore_index::{Measured, Tree, TreeNode};
use nearstore_pager::Result;

use super::tagged_queue::TaggedQueue;
use super::{KBest, Probe};

/// The order in which a leaf's blocks are measured.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BlockOrder {
    /// By MINDIST, as far as they are in reach, if the leaf has boxes around its blocks.
    NearestFirst,
    /// All of them, first to last.
    AsStored,
}

/// Offers a leaf's records to `best`.
#[inline(never)]
pub(crate) fn search_leaf<T: Tree>(
    probe: Probe<'_, '_, T>,
    leaf: &T::Node<'_>,
    order: BlockOrder,
    best: &mut KBest<'_>,
    measured: &mut Measured,
) -> Result<()> {
    let has_strings = leaf.has_balls() && probe.tree.space().key_type == KeyType::Text;
    let mut may_have_changed = has_strings;
    dispatch!(probe.level, simd => {
        // Blocks come from one of these two. One loop serves both, so its body is inlined once.
        let mut nearest_first = TaggedQueue::new();
        let mut as_stored = 0..leaf.blocks();
        if order == BlockOrder::NearestFirst && leaf.bounds_blocks() {
            nearest_first.add_blocks(simd, probe, leaf, 0, best.limit(), measured);
            as_stored = 0..0;
        }
        loop {
            let block = if let Some(block) = as_stored.next() {
                block
            } else if let Some(nearest) = nearest_first.peek(best.limit()) {
                let likely_next = nearest_first.pop(simd);
                leaf.prefetch(nearest.index());
                leaf.prefetch(likely_next.index());
                nearest.index()
            } else {
                return Ok(());
            };
            if may_have_changed {
                measured.last_tying_id = best.last_tying_id();
            }
            let mask = probe.tree.measure_in(simd, probe.query, leaf, block, best.limit(), measured);
            may_have_changed = has_strings && mask != 0;
            if mask != 0 {
                best.offer(simd, &measured.reduced, mask, leaf.ids(block))?;
            }
        }
    })
}
