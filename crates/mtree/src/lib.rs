//! The metric indexes: the M-tree and the List of Clusters.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Ciaccia, Patella and Zezula, "M-tree: An Efficient Access Method for Similarity Search in Metric
//! Spaces" (1997), and Chávez and Navarro, "A Compact Space Decomposition for Effective Metric
//! Indexing" (2005). Each file says where it departs from them.
//!
//! Both are trees of balls. In a List of Clusters, each node above the leaves is a *list*: its
//! balls are in order, and no record of a later one lies strictly inside an earlier one.
//!
//! | Papers | Here |
//! |---|---|
//! | routing object; a cluster's centre | a directory entry's `key`, which is its ball's centre |
//! | covering radius | `covering_radius` |
//! | distance to the parent | `to_parent` |
//! | bucket | a leaf below a list |
//! | *Insert* | `insert.rs` |
//! | *Split*, *Promote*, *Partition* | `split.rs` |
//! | building a list | `list.rs` |
//! | the searches' pruning rules | `search.rs` |
//!
//! Radii are *lengths*, which obey the triangle inequality; see [`Space::length`]. A length is zero
//! only between keys with the same bytes, so a ball of radius zero is known exactly.
#![forbid(unsafe_code)]

mod delete;
mod entry;
mod family;
mod insert;
mod list;
mod load;
mod node;
mod search;
mod split;
mod strings;
#[cfg(test)]
mod testing;

use nearstore_geometry::{Origin, Space};
use nearstore_pager::{MAX_SPAN, node_bytes};

/// The most clusters in one list.
const MAX_CLUSTERS: usize = 256;
/// The most bytes in one list's buckets. A list is built, and rebuilt, in memory.
const MAX_LIST_BYTES: usize = 2 << 20;
/// A list may have this many clusters however large they are.
const MIN_CLUSTERS: usize = 16;
/// An ordinary node gets the pages for at least this many entries, if keys have a fixed size.
const MIN_CAPACITY: usize = 12;

/// An M-tree or a List of Clusters.
#[derive(Debug, Clone)]
pub struct BallTree {
    space: Space,
    has_lists: bool,
    /// Pages in an ordinary leaf and an ordinary directory node. Long strings may need more.
    spans: [u16; 2],
}

impl BallTree {
    /// An M-tree whose leaves and directory nodes take at least `spans` pages.
    pub fn m_tree(space: Space, spans: [u16; 2]) -> Self {
        Self::new(space, false, spans)
    }

    /// The same for a List of Clusters.
    pub fn list_of_clusters(space: Space, spans: [u16; 2]) -> Self {
        Self::new(space, true, spans)
    }

    fn new(space: Space, has_lists: bool, spans: [u16; 2]) -> Self {
        let key = space.key_bytes().unwrap_or(0);
        let mut tree = Self { space, has_lists, spans };
        tree.spans = [0, 1].map(|level: u16| {
            let bytes = node::CONTENT + MIN_CAPACITY * (tree.head_bytes(level) + key);
            let least = spans[usize::from(level)].max(1);
            (least..MAX_SPAN).find(|&span| node_bytes(span) >= bytes).unwrap_or(MAX_SPAN)
        });
        tree
    }

    /// Pages in an ordinary leaf and an ordinary directory node.
    pub fn spans(&self) -> [u16; 2] {
        self.spans
    }

    fn is_list(&self, level: u16) -> bool {
        self.has_lists && level == 1
    }

    /// The bytes for entries in an ordinary node.
    fn room(&self, level: u16) -> usize {
        node_bytes(self.spans[usize::from(level > 0)]) - node::CONTENT
    }

    fn max_clusters(&self) -> usize {
        (MAX_LIST_BYTES / self.room(0)).clamp(MIN_CLUSTERS, MAX_CLUSTERS)
    }

    fn centre<'a>(&'a self, key: &'a [u8]) -> Centre<'a> {
        Centre { space: &self.space, key, origin: self.space.stored_origin(&self.space, key) }
    }

    /// A radius around a centre that covers a ball whose own centre is `length` away. It allows for
    /// rounding wherever it leans on the triangle inequality.
    fn radius_to_cover(&self, length: f64, radius: f64) -> f64 {
        let sum = length + radius;
        if length == 0.0 || radius == 0.0 { sum } else { sum + self.space.tolerance(sum) }
    }
}

/// A stored key that lengths are measured from.
struct Centre<'a> {
    space: &'a Space,
    key: &'a [u8],
    origin: Origin<'a>,
}

impl Centre<'_> {
    /// Zero only to the same bytes.
    #[inline]
    fn length(&self, key: &[u8]) -> f64 {
        let length = self.space.length(self.origin.distance(key));
        if length > 0.0 {
            length
        } else if key == self.key {
            0.0
        } else {
            f64::MIN_POSITIVE
        }
    }
}
