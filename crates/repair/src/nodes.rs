//! A tree's nodes, as a program outside the engine sees them.

use nearstore_geometry::{KeyBuf, Metric, Space};
use nearstore_index::{self as index, EntryView, NodeView};
use nearstore_pager::{Error, Link, Result};

/// A node of a tree.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Node {
    /// Its first page, as a trace names it.
    pub page: u32,
    /// The number of its pages.
    pub pages: u16,
    /// 0 for a leaf.
    pub level: u16,
    /// A leaf's records, or the subtrees of any other node.
    pub entries: Vec<Entry>,
}

/// A record or a subtree.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Entry {
    /// The record's id, or the smallest in the subtree.
    pub id: u64,
    /// The number of records: 1 in a leaf.
    pub count: u64,
    /// The record's key. `None` for a subtree, and for a shape, of which a node has only the bounds.
    pub key: Option<KeyBuf>,
    /// Where the record, or all of the subtree, lies.
    pub bounds: Bounds,
    /// The way to the subtree. `None` for a record.
    pub child: Option<Child>,
}

/// Where an entry lies.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Bounds {
    /// In a box. Under the cosine metric, it bounds the keys' unit vectors.
    Box {
        /// The low corner.
        low: Vec<f64>,
        /// The high corner.
        high: Vec<f64>,
    },
    /// In a ball. Under the cosine metric, it is a Euclidean one that bounds the keys' unit vectors.
    Ball {
        /// The centre.
        centre: KeyBuf,
        /// No record is farther than this from the centre.
        radius: f64,
        /// From the centre to that of the node's own ball.
        to_parent: f64,
    },
    /// The node does not say, as in a VA-file's directory.
    Unknown,
}

/// Leads to a node of one snapshot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Child {
    #[doc(hidden)]
    pub link: Link,
    #[doc(hidden)]
    pub level: u16,
    /// Tells one snapshot's from another's.
    #[doc(hidden)]
    pub owner: (u64, u64),
}

impl Child {
    /// The node's first page.
    pub fn page(self) -> u32 {
        self.link.page
    }
}

/// Converts a node of the snapshot that is known as `owner`.
pub fn public_node(space: &Space, node: &NodeView, owner: (u64, u64)) -> Result<Node> {
    let Link { page, span: pages, .. } = node.link;
    let entry = |entry: &EntryView| {
        let key =
            || space.decode(&entry.key).ok_or_else(|| Error::damaged(page, "has a malformed key"));
        let bounds = match &entry.bounds {
            index::Bounds::Box(corners) => {
                let (low, high) = corners.split_at(corners.len() / 2);
                Bounds::Box { low: low.to_vec(), high: high.to_vec() }
            }
            &index::Bounds::Ball { radius, to_parent } => {
                let centre = match key()? {
                    KeyBuf::Point(_) if space.metric == Metric::Cosine => {
                        KeyBuf::Point(space.position_of(&entry.key).to_vec())
                    }
                    centre => centre,
                };
                Bounds::Ball { centre, radius, to_parent }
            }
            index::Bounds::Unknown => Bounds::Unknown,
        };
        let is_record = entry.child.is_none();
        Ok(Entry {
            id: entry.id,
            count: entry.count,
            key: if is_record { space.decode(&entry.key) } else { None },
            bounds,
            child: entry.child.map(|link| Child {
                link,
                level: node.level.saturating_sub(1),
                owner,
            }),
        })
    };
    let entries = node.entries.iter().map(entry).collect::<Result<_>>()?;
    Ok(Node { page, pages, level: node.level, entries })
}
