//! Building a table from records in order.

use std::ops::Range;

use nearstore_pager::{Kind, Link, Node, NodeMut, Result, WriteTxn};

use crate::TableNode;
use crate::node::{Entry, ROOM, Stub};

/// The entries of the node being filled at one level.
#[derive(Debug, Default)]
struct Pending {
    heads: Vec<Head>,
    /// The entries' bytes, end to end.
    bytes: Vec<u8>,
    /// The room that they will take in a node.
    size: usize,
}

/// An [`Entry`] whose bytes lie in [`Pending::bytes`].
#[derive(Debug)]
struct Head {
    id: u64,
    overflow: bool,
    bytes: Range<usize>,
}

impl Pending {
    fn take_node(&mut self, kind: Kind, level: usize) -> TableNode<NodeMut> {
        let entry =
            |Head { id, overflow, bytes }| Entry { id, overflow, bytes: &self.bytes[bytes] };
        let entries: Vec<_> = self.heads.drain(..).map(entry).collect();
        let node = TableNode::holding(kind, level as u16, &entries);
        self.bytes.clear();
        self.size = 0;
        node
    }
}

/// Counts the leaves that a [`TableBuilder`] would make of the entries of some leaves.
#[derive(Debug, Default)]
pub struct Packing {
    leaves: u64,
    /// The room that is left in the last.
    spare: usize,
}

impl Packing {
    /// Takes the entries of the next leaf.
    pub fn add(&mut self, leaf: &TableNode<Node<'_>>) -> Result<()> {
        for entry in leaf.entries()? {
            if entry.size() > self.spare {
                self.leaves += 1;
                self.spare = ROOM;
            }
            self.spare -= entry.size();
        }
        Ok(())
    }

    /// The leaves so far.
    pub fn leaves(&self) -> u64 {
        self.leaves
    }
}

/// Packs records into full nodes, holding one node for each level.
#[derive(Debug)]
pub struct TableBuilder {
    kind: Kind,
    label: Label,
    levels: Vec<Pending>,
}

/// What a directory's entry for a node has before the link.
pub(crate) type Label = fn(&TableNode<NodeMut>) -> Result<Vec<u8>>;

impl Default for TableBuilder {
    /// For the id table.
    fn default() -> Self {
        Self::of(Kind::Table)
    }
}

impl TableBuilder {
    /// For a table whose pages are of `kind`.
    pub fn of(kind: Kind) -> Self {
        Self::new(kind, |_| Ok(Vec::new()))
    }

    pub(crate) fn new(kind: Kind, label: Label) -> Self {
        Self { kind, label, levels: Vec::new() }
    }

    /// Adds a record. Ids must ascend.
    pub fn push(&mut self, txn: &mut WriteTxn, id: u64, value: &[u8]) -> Result<()> {
        let mut stub = Stub::new();
        let entry = stub.record(txn, id, value)?;
        self.add(txn, 0, entry)
    }

    fn add(&mut self, txn: &mut WriteTxn, level: usize, entry: Entry<'_>) -> Result<()> {
        if level == self.levels.len() {
            self.levels.push(Pending::default());
        }
        if self.levels[level].size + entry.size() > ROOM {
            self.close(txn, level)?;
        }
        let pending = &mut self.levels[level];
        let start = pending.bytes.len();
        pending.bytes.extend_from_slice(entry.bytes);
        let bytes = start..pending.bytes.len();
        pending.heads.push(Head { id: entry.id, overflow: entry.overflow, bytes });
        pending.size += entry.size();
        Ok(())
    }

    fn close(&mut self, txn: &mut WriteTxn, level: usize) -> Result<()> {
        let node = self.levels[level].take_node(self.kind, level);
        let id = node.id(0);
        let mut bytes = (self.label)(&node)?;
        bytes.extend(txn.save(node.bytes)?.to_bytes());
        self.add(txn, level + 1, Entry { id, overflow: false, bytes: &bytes })
    }

    /// Writes the last nodes, and returns the root.
    pub fn finish(mut self, txn: &mut WriteTxn) -> Result<Option<Link>> {
        let mut level = 0;
        while level + 1 < self.levels.len() {
            self.close(txn, level)?;
            level += 1;
        }
        let Some(mut top) = self.levels.pop() else { return Ok(None) };
        txn.save(top.take_node(self.kind, level).bytes).map(Some)
    }
}
