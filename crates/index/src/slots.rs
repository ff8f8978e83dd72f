//! All that a column's index knows of the store's: which nodes there are, and the records in them.

use nearstore_pager::{Error, Link, Reader, Result};

use crate::tree::{Root, Tree, TreeNode};

/// What is in the slots of a node.
#[derive(Debug)]
pub enum Slots {
    /// The top nodes of subtrees.
    Subtrees(Vec<Root>),
    /// The ids of records. A slot of a run may be empty.
    Records(Vec<Option<u64>>),
}

impl Slots {
    /// Reads a node of a tree whose records are in its leaves.
    pub fn read<T: Tree>(tree: &T, reader: &Reader<'_>, at: Root) -> Result<Self> {
        let node = tree.open(reader, &at.branch())?;
        let slots = 0..node.count();
        if at.level == 0 {
            return Ok(Self::Records(slots.map(|slot| Some(node.id(slot))).collect()));
        }
        let child =
            |slot| Root { link: node.branch(slot, 0.0, f64::NAN).link, level: at.level - 1 };
        Ok(Self::Subtrees(slots.map(child).collect()))
    }

    /// The number of slots.
    pub fn count(&self) -> usize {
        match self {
            Self::Subtrees(children) => children.len(),
            Self::Records(ids) => ids.len(),
        }
    }
}

/// An index, as a tree of slots.
pub trait SlotTree {
    /// The level of the nodes whose slots are records.
    fn record_level(&self) -> u16 {
        0
    }

    /// Reads a node at that level or above.
    fn slots(&self, reader: &Reader<'_>, at: Root) -> Result<Slots>;

    /// The nodes from the root down to the one that has a record's slot. `key` is what the id table has for it: its
    /// stored key, or its locator.
    fn path_to(&self, reader: &Reader<'_>, root: Root, id: u64, key: &[u8]) -> Result<Vec<Link>>;
}

/// The damage if the id table has a record that the index under `root` does not.
pub fn index_lacks(root: Option<Root>, id: u64) -> Error {
    let page = root.map_or(0, |root| root.link.page);
    Error::damaged(page, format!("the index lacks id {id}, which the id table has"))
}

/// The nodes of a tree that some slots lead through. The leaf's slot comes first, and the root's last.
pub fn nodes_along<T: Tree>(
    tree: &T,
    reader: &Reader<'_>,
    root: Root,
    slots: &[usize],
) -> Result<Vec<Link>> {
    let mut branch = root.branch();
    let mut links = vec![branch.link];
    for &slot in slots[1..].iter().rev() {
        branch = tree.open(reader, &branch)?.branch(slot, 0.0, f64::NAN);
        links.push(branch.link);
    }
    Ok(links)
}
