//! A leaf: the ids and vectors of the live slots in one stretch of a run, in the slots' order.

use std::ops::Range;

use byteorder::{ByteOrder, LE};
use nearstore_pager::{Encoder, Error, HEADER, Kind, Link, Node, Result, WriteTxn};

use crate::layout::{ENTRIES, LEVEL, VaFile};

const COUNT: usize = HEADER + 2;

/// Where a vector lies.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    /// Its leaf.
    pub leaf: Link,
    /// The entries that come before it there.
    pub index: usize,
}

impl VaFile {
    /// Where an entry lies in its leaf.
    #[inline]
    pub fn entry_range(&self, index: usize) -> Range<usize> {
        let start = ENTRIES + index * self.entry_bytes;
        start..start + self.entry_bytes
    }

    /// Checks a leaf's header.
    pub fn leaf<'a>(&self, node: Node<'a>) -> Result<Leaf<'a>> {
        let page = node.link().page;
        let level = LE::read_u16(&node[LEVEL..]);
        let count = LE::read_u16(&node[COUNT..]).into();
        if level != 0 {
            return Err(Error::damaged(page, format!("level {level} is out of place")));
        }
        if !(1..=self.leaf_slots).contains(&count) || self.entry_range(count - 1).end > node.len() {
            return Err(Error::damaged(page, format!("cannot hold {count} entries")));
        }
        Ok(Leaf { node, count, entry_bytes: self.entry_bytes })
    }

    /// Writes a leaf, in as few pages as hold its entries.
    pub(crate) fn save_leaf<'e>(
        &self,
        txn: &mut WriteTxn,
        entries: impl Iterator<Item = &'e [u8]>,
    ) -> Result<Link> {
        let mut fields = Encoder(Vec::with_capacity(self.entry_range(self.leaf_slots).start));
        fields.0.resize(ENTRIES - HEADER, 0);
        let mut count = 0;
        for entry in entries {
            debug_assert_eq!(entry.len(), self.entry_bytes);
            fields.put(entry);
            count += 1;
        }
        debug_assert!((1..=self.leaf_slots).contains(&count));
        LE::write_u16(&mut fields.0[COUNT - HEADER..], count as u16);
        txn.save_bytes(Kind::Index, &fields.0)
    }
}

/// A leaf whose header is sound.
#[derive(Debug)]
pub struct Leaf<'a> {
    node: Node<'a>,
    pub(crate) count: usize,
    entry_bytes: usize,
}

impl Leaf<'_> {
    /// Its entries. Each is a little-endian id and a stored key.
    #[inline]
    pub fn entries(&self) -> std::slice::ChunksExact<'_, u8> {
        self.node[ENTRIES..][..self.count * self.entry_bytes].chunks_exact(self.entry_bytes)
    }

    #[inline]
    pub(crate) fn entry(&self, index: usize) -> &[u8] {
        &self.node[ENTRIES + index * self.entry_bytes..][..self.entry_bytes]
    }

    /// The entry that a run says is there.
    #[inline]
    pub fn entry_at(&self, index: usize) -> Result<&[u8]> {
        let missing = || Error::damaged(self.link().page, "has fewer entries than its run says");
        self.entries().nth(index).ok_or_else(missing)
    }

    /// Where it is.
    #[inline]
    pub fn link(&self) -> Link {
        self.node.link()
    }
}
