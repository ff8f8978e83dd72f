//! What sets one tree of boxes apart from another.

use nearstore_geometry::Region;
use nearstore_pager::{NodeMut, Result, WriteTxn};
use nearstore_spill::Pile;

use super::{BoxNode, BoxTree, Rows};
use crate::{NodeView, Root, Step, Work};

/// What to do with a node that has one entry too many. The policy has arranged its rows to suit.
#[derive(Debug)]
pub enum Overflow {
    /// Keep this many rows, which are still in their old order, and insert the others again, the
    /// last first.
    Reinsert(usize),
    /// Keep the rows before `at`, and move the others to a new node.
    Split {
        /// The first row of the new node.
        at: usize,
        /// The extra bytes of the two nodes' entries.
        extras: [Vec<u8>; 2],
    },
    /// Keep them all, in a longer node.
    Grow,
}

/// The decisions of one kind of index.
pub trait Policy: Send + Sync {
    /// Builds a tree from the items of [`Family::load`](crate::Family::load), at least one.
    fn load(
        &self,
        tree: &BoxTree,
        txn: &mut WriteTxn,
        items: Pile,
        work: &mut Work<'_>,
    ) -> Result<Root>;

    /// The subtree of a directory node that is to take a new entry.
    fn choose(&self, node: &BoxNode<'_, NodeMut>, region: Region<'_>, id: u64) -> usize;

    /// Treats an overfull node whose entry in its parent has `extra`. `may_reinsert` is false for
    /// the root, and once a level has reinserted during this change.
    fn overflow(
        &self,
        tree: &BoxTree,
        level: u16,
        rows: &mut Rows,
        extra: &[u8],
        may_reinsert: bool,
    ) -> Overflow;

    /// A node with fewer entries than this is dissolved, and its entries are inserted again.
    fn min_entries(&self, tree: &BoxTree, level: u16) -> usize;

    /// Whether the order of a directory's entries has a meaning, and must be kept.
    fn orders_directories(&self) -> bool {
        false
    }

    /// Whether a directory node may be longer than the layout's span.
    fn has_supernodes(&self) -> bool {
        false
    }

    /// Reports how a node breaks the policy's own invariants.
    fn verify(
        &self,
        _tree: &BoxTree,
        _path: &[Step],
        _node: &NodeView,
        _fault: &mut dyn FnMut(String),
    ) {
    }
}
