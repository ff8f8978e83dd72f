//! Changing one entry of a B+tree, and keeping the nodes above it in balance.

use std::ops::Range;

use nearstore_pager::{Kind, Link, Node, NodeMut, Result, WriteTxn};

use crate::TableNode;
use crate::node::{Entry, ROOM};

pub(crate) type Editable = TableNode<NodeMut>;

/// The slot that has a key, or else the slot where it would go.
pub(crate) type Found = std::result::Result<usize, usize>;

/// A node that a removal leaves with fewer bytes than this is merged with a sibling, if one has room.
const MIN_USED: usize = ROOM / 3;
/// An overfull node shares its entries with a sibling that has this many bytes free, as in a B*-tree.
/// Splits alone leave the nodes little more than half full under steady churn.
const MIN_FREE_TO_SHARE: usize = ROOM / 8;

/// What a tree is sorted by, and how its directories describe their children.
pub(crate) trait Key: Copy {
    fn seek(self, node: &Editable) -> Result<Found>;

    /// The link in a directory's slot. It is the last of the entry's bytes.
    fn child(directory: &Editable, slot: usize) -> Result<Link>;

    /// The bytes that stand before the link in a node's entry in its parent.
    fn label(node: &Editable) -> Result<Vec<u8>>;

    /// Notes in a directory's slot that its subtree has gained or lost an entry.
    fn recount(directory: &mut Editable, slot: usize, gained: i64) -> Result<()>;
}

/// An entry that is in no node.
struct Loose {
    id: u64,
    overflow: bool,
    bytes: Vec<u8>,
}

impl Loose {
    fn entry(&self) -> Entry<'_> {
        Entry { id: self.id, overflow: self.overflow, bytes: &self.bytes }
    }
}

/// A node that is being changed, and may have more entries than fit in it.
pub(crate) struct Changed {
    pub(crate) node: Editable,
    /// The entries that did not fit. They belong at `surplus_slot`.
    surplus: Vec<Loose>,
    surplus_slot: usize,
}

impl Changed {
    fn new(node: Editable) -> Self {
        Self { node, surplus: Vec::new(), surplus_slot: 0 }
    }

    fn is_overfull(&self) -> bool {
        !self.surplus.is_empty()
    }

    /// Inserts entries at a slot. This must be the last change to the node.
    pub(crate) fn insert(&mut self, slot: usize, new: &[Entry<'_>]) -> Result<()> {
        debug_assert!(!self.is_overfull());
        if self.node.used() + size_of_all(new) <= ROOM {
            return new.iter().rev().try_for_each(|&entry| self.node.insert(slot, entry));
        }
        self.surplus_slot = slot;
        for &Entry { id, overflow, bytes } in new {
            self.surplus.push(Loose { id, overflow, bytes: bytes.to_vec() });
        }
        Ok(())
    }

    fn entries(&self) -> Result<Vec<Entry<'_>>> {
        let mut entries = self.node.entries()?;
        let slot = self.surplus_slot;
        entries.splice(slot..slot, self.surplus.iter().map(Loose::entry));
        Ok(entries)
    }

    /// Two nodes with these entries, or `None` if either part is too large.
    fn cut(&self, entries: &[Entry<'_>], at: usize) -> Option<[Editable; 2]> {
        let parts = [&entries[..at], &entries[at..]];
        if parts.iter().any(|part| part.is_empty() || size_of_all(part) > ROOM) {
            return None;
        }
        Some(parts.map(|part| Editable::holding(self.node.bytes.kind(), self.node.level, part)))
    }

    /// Splits an overfull node in two.
    fn split(self, txn: &mut WriteTxn) -> Result<[Editable; 2]> {
        let entries = self.entries()?;
        // Keys usually ascend. Then the old node stays full, and the new one starts empty.
        let appends = self.surplus_slot == self.node.count;
        let at = if appends { self.surplus_slot } else { middle(&entries) };
        // Entries are short enough for this to fail only in a damaged node.
        let halves = self.cut(&entries, at).ok_or_else(|| self.node.bad_entry(at))?;
        txn.discard(self.node.bytes)?;
        Ok(halves)
    }

    /// Saves `children` in place of those in `slots` of this directory.
    fn replace_children<K: Key>(
        &mut self,
        txn: &mut WriteTxn,
        slots: Range<usize>,
        children: impl IntoIterator<Item = Editable>,
    ) -> Result<()> {
        let mut saved = Vec::new();
        for child in children {
            let id = child.id(0);
            let mut bytes = K::label(&child)?;
            bytes.extend(txn.save(child.bytes)?.to_bytes());
            saved.push(Loose { id, overflow: false, bytes });
        }
        for slot in slots.clone().rev() {
            self.node.remove(slot)?;
        }
        self.insert(slots.start, &Vec::from_iter(saved.iter().map(Loose::entry)))
    }
}

fn size_of_all(entries: &[Entry<'_>]) -> usize {
    entries.iter().map(Entry::size).sum()
}

/// The cut that leaves the larger side smallest.
fn middle(entries: &[Entry<'_>]) -> usize {
    let total = size_of_all(entries);
    let mut before = 0;
    let larger_side = |&at: &usize| {
        before += entries[at - 1].size();
        before.max(total - before)
    };
    (1..entries.len()).min_by_key(larger_side).unwrap_or(1)
}

/// Changes the leaf in which a key belongs, and returns the number of entries that it gained.
pub(crate) trait LeafChange:
    FnOnce(&mut WriteTxn, &mut Changed, Found) -> Result<i64>
{
}
impl<F: FnOnce(&mut WriteTxn, &mut Changed, Found) -> Result<i64>> LeafChange for F {}

/// Applies `change` at `key` in the tree under `root`, and returns the number of entries gained.
pub(crate) fn update<K: Key>(
    txn: &mut WriteTxn,
    kind: Kind,
    root: &mut Option<Link>,
    key: K,
    change: impl LeafChange,
) -> Result<i64> {
    let mut top = Changed::new(match *root {
        Some(link) => Editable::edit(txn, kind, link, None)?,
        None => Editable::holding(kind, 0, &[]),
    });
    let gained = update_below(txn, &mut top, key, change)?;
    if top.is_overfull() {
        let above = Changed::new(Editable::holding(kind, top.node.level + 1, &[]));
        let halves = std::mem::replace(&mut top, above).split(txn)?;
        top.replace_children::<K>(txn, 0..0, halves)?;
    }
    let mut top = top.node;
    while top.level > 0 && top.count == 1 {
        let only_child = edit_child::<K>(txn, &top, 0)?;
        txn.discard(std::mem::replace(&mut top, only_child).bytes)?;
    }
    if top.count == 0 {
        txn.discard(top.bytes)?;
        *root = None;
    } else {
        *root = Some(txn.save(top.bytes)?);
    }
    Ok(gained)
}

fn edit_child<K: Key>(txn: &mut WriteTxn, parent: &Editable, slot: usize) -> Result<Editable> {
    Editable::edit(txn, parent.bytes.kind(), K::child(parent, slot)?, Some(parent.level - 1))
}

/// Leaves `parent` unsaved, and perhaps empty or overfull.
fn update_below<K: Key>(
    txn: &mut WriteTxn,
    parent: &mut Changed,
    key: K,
    change: impl LeafChange,
) -> Result<i64> {
    let found = key.seek(&parent.node)?;
    if parent.node.level == 0 {
        return change(txn, parent, found);
    }
    let slot = found.unwrap_or_else(|after| after.saturating_sub(1));
    let mut child = Changed::new(edit_child::<K>(txn, &parent.node, slot)?);
    let gained = update_below(txn, &mut child, key, change)?;

    let is_underfull = gained < 0 && child.node.used() < MIN_USED;
    if child.node.count == 0 {
        txn.discard(child.node.bytes)?;
        parent.node.remove(slot)?;
    } else if (child.is_overfull() || is_underfull)
        && let Some(pair) = rebalance::<K>(txn, &parent.node, slot, &child)?
    {
        txn.discard(child.node.bytes)?;
        txn.free(pair.sibling)?;
        parent.replace_children::<K>(txn, pair.slots, pair.nodes)?;
    } else if child.is_overfull() {
        let halves = child.split(txn)?;
        parent.replace_children::<K>(txn, slot..slot + 1, halves)?;
    } else if gained > 0 && found == Err(0) {
        // The new key is less than the one that the parent has for this child.
        parent.replace_children::<K>(txn, slot..slot + 1, [child.node])?;
    } else {
        K::recount(&mut parent.node, slot, gained)?;
        let link = txn.save(child.node.bytes)?;
        let bytes = parent.node.bytes_of(slot)?;
        let start = bytes.len() - Link::BYTES;
        bytes[start..].copy_from_slice(&link.to_bytes());
    }
    Ok(gained)
}

/// One or two nodes that take the place of a child and its sibling.
struct Rebalanced {
    slots: Range<usize>,
    sibling: Link,
    nodes: Vec<Editable>,
}

/// Merges an underfull child with a sibling, or shares an overfull one's entries with a sibling.
/// Returns `None` if neither sibling has the room.
fn rebalance<K: Key>(
    txn: &WriteTxn,
    parent: &Editable,
    slot: usize,
    child: &Changed,
) -> Result<Option<Rebalanced>> {
    let kind = parent.bytes.kind();
    let level = child.node.level;
    let room_needed = if child.is_overfull() { MIN_FREE_TO_SHARE } else { child.node.used() };
    for other in [slot.wrapping_sub(1), slot + 1] {
        if other >= parent.count {
            continue;
        }
        let link = K::child(parent, other)?;
        let sibling: TableNode<Node<'_>> =
            TableNode::parse(txn.read(link, kind)?, link, Some(level))?;
        if sibling.used() + room_needed > ROOM {
            continue;
        }
        let mut in_order = [sibling.entries()?, child.entries()?];
        if slot < other {
            in_order.reverse();
        }
        let entries = in_order.concat();
        let nodes = if size_of_all(&entries) <= ROOM {
            vec![Editable::holding(kind, level, &entries)]
        } else if let Some(halves) = child.cut(&entries, middle(&entries)) {
            halves.into()
        } else {
            continue;
        };
        let first = slot.min(other);
        return Ok(Some(Rebalanced { slots: first..first + 2, sibling: link, nodes }));
    }
    Ok(None)
}
