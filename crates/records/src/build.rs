//! Building a table from records in order.

use nearstore_pager::{Link, NodeMut, Result, WriteTxn};

use crate::TableNode;
use crate::node::{Entry, ROOM, Stub};

/// The entries of the node being filled at one level.
#[derive(Debug, Default)]
struct Pending {
    /// Each entry's id, its overflow mark and where its bytes end.
    heads: Vec<(u64, bool, usize)>,
    bytes: Vec<u8>,
    size: usize,
}

impl Pending {
    fn take_node(&mut self, level: usize) -> TableNode<NodeMut> {
        let mut start = 0;
        let entries: Vec<_> = (self.heads.drain(..))
            .map(|(id, overflow, end)| Entry {
                id,
                overflow,
                bytes: &self.bytes[std::mem::replace(&mut start, end)..end],
            })
            .collect();
        let node = TableNode::holding(level as u16, &entries);
        self.bytes.clear();
        self.size = 0;
        node
    }
}

/// Packs records into full nodes, holding one node for each level.
#[derive(Debug, Default)]
pub struct TableBuilder {
    levels: Vec<Pending>,
}

impl TableBuilder {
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
        pending.bytes.extend_from_slice(entry.bytes);
        pending.heads.push((entry.id, entry.overflow, pending.bytes.len()));
        pending.size += entry.size();
        Ok(())
    }

    fn close(&mut self, txn: &mut WriteTxn, level: usize) -> Result<()> {
        let node = self.levels[level].take_node(level);
        let first = node.id(0);
        let link = txn.save(node.bytes)?;
        self.add(txn, level + 1, Stub::new().child(first, link))
    }

    /// Writes the last nodes, and returns the root.
    pub fn finish(mut self, txn: &mut WriteTxn) -> Result<Option<Link>> {
        let mut level = 0;
        while level + 1 < self.levels.len() {
            self.close(txn, level)?;
            level += 1;
        }
        self.levels.pop().map(|mut top| txn.save(top.take_node(level).bytes)).transpose()
    }
}
