//! What the indexes share.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Queries see an index as a [`Tree`], repair tools as an [`Examine`], and column indexes as a [`SlotTree`].
//! The store maintains it as a [`Family`] if it has copies of the keys, and as a [`KeyStore`] if it holds the only
//! ones. The R*-tree, the X-tree and the quadtree differ only in a [`boxes::Policy`].
#![forbid(unsafe_code)]

pub mod boxes;
mod family;
mod key_store;
mod slots;
mod tree;
mod walk;

pub use family::{Attached, Bounds, EntryView, Examine, Family, NodeView, Step, Work, split_item};
pub use key_store::{KeyCache, KeyStore, Located, Locator, Moved, Offer, SlotBitmap};
pub use slots::{SlotTree, Slots, index_lacks, nodes_along};
pub use tree::{Branch, MAX_LEVEL, Measured, PageBudget, Root, Tree, TreeNode, Window};
pub use walk::{TreeItem, walk};

/// Maps a number to an integer that sorts the same way.
#[inline]
pub fn sortable(value: f64) -> u64 {
    // Adding zero turns -0 into 0.
    let bits = (value + 0.0).to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

/// The reverse of [`sortable`].
#[inline]
pub fn of_sortable(bits: u64) -> f64 {
    f64::from_bits(if bits >> 63 == 1 { bits & !(1 << 63) } else { !bits })
}
