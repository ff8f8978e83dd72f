//! The layout of a node. Leaves and directory nodes share it: a directory's values are links.
//!
//! After the header come the sorted ids, then for each a `u16` that says where its value starts.
//! Values fill the page from its end, the first one last.

use std::ops::Deref;

use byteorder::{ByteOrder, LE};
use nearstore_pager::{
    Error, HEADER, Kind, Link, Node, NodeMut, PAGE_SIZE, Reader, Result, WriteTxn,
};

const LEVEL: usize = HEADER;
const COUNT: usize = HEADER + 2;
const IDS: usize = HEADER + 8;
/// Bytes for entries in a node.
pub(crate) const ROOM: usize = PAGE_SIZE - IDS;
/// What an entry takes besides its value.
pub(crate) const SLOT: usize = 10;
/// The longest value in a leaf. Two of them fit, so an overfull node always splits in two.
pub const MAX_INLINE: usize = ROOM / 2 - SLOT;
/// Marks an entry whose bytes are a length and a link to an overflow node.
const OVERFLOW: u16 = 1 << 15;
/// Far above the height of any table that fits in a file.
const MAX_LEVEL: u16 = 32;

/// One entry, as it lies in a node.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub(crate) id: u64,
    pub(crate) overflow: bool,
    pub(crate) bytes: &'a [u8],
}

impl Entry<'_> {
    pub(crate) fn size(&self) -> usize {
        SLOT + self.bytes.len()
    }
}

/// An entry that is not in a node yet.
#[derive(Debug)]
pub(crate) struct Stub([u8; 4 + Link::BYTES]);

impl Stub {
    pub(crate) fn new() -> Self {
        Self([0; _])
    }

    /// The leaf entry for a value, which is first written to an overflow node if it is long.
    pub(crate) fn record<'a>(
        &'a mut self,
        txn: &mut WriteTxn,
        id: u64,
        value: &'a [u8],
    ) -> Result<Entry<'a>> {
        if value.len() <= MAX_INLINE {
            return Ok(Entry { id, overflow: false, bytes: value });
        }
        LE::write_u32(&mut self.0, value.len() as u32);
        self.0[4..].copy_from_slice(&txn.save_bytes(Kind::Overflow, value)?.to_bytes());
        Ok(Entry { id, overflow: true, bytes: &self.0 })
    }
}

/// Where a record's value is.
#[derive(Debug, Clone, Copy)]
pub enum Value<'a> {
    /// In the leaf.
    Inline(&'a [u8]),
    /// This many bytes at the start of an overflow node.
    Overflow(usize, Link),
}

impl Value<'_> {
    /// Replaces the content of `out` with the value.
    pub fn load(self, reader: &Reader<'_>, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        match self {
            Self::Inline(bytes) => out.extend_from_slice(bytes),
            Self::Overflow(len, link) => {
                out.extend_from_slice(reader.read(link, Kind::Overflow)?.decoder().take(len)?);
            }
        }
        Ok(())
    }
}

/// A node of the id table whose header is sound.
#[derive(Debug)]
pub struct TableNode<B> {
    pub(crate) bytes: B,
    pub(crate) page: u32,
    /// 0 for a leaf.
    pub level: u16,
    /// The number of entries, at least 1.
    pub count: usize,
}

impl<'a> TableNode<Node<'a>> {
    /// Reads a node, which must be at `level` if that is known.
    pub fn read(reader: &Reader<'a>, kind: Kind, link: Link, level: Option<u16>) -> Result<Self> {
        Self::parse(reader.read(link, kind)?, link, level)
    }
}

impl<B: Deref<Target = [u8]>> TableNode<B> {
    pub(crate) fn parse(bytes: B, link: Link, expected: Option<u16>) -> Result<Self> {
        let level = LE::read_u16(&bytes[LEVEL..]);
        let count = LE::read_u16(&bytes[COUNT..]).into();
        if level > MAX_LEVEL || expected.is_some_and(|expected| expected != level) {
            return Err(Error::damaged(link.page, format!("level {level} is out of place")));
        }
        if link.span != 1 || !(1..=ROOM / SLOT).contains(&count) {
            return Err(Error::damaged(link.page, format!("cannot hold {count} entries")));
        }
        Ok(Self { bytes, page: link.page, level, count })
    }

    fn ids(&self) -> &[[u8; 8]] {
        self.bytes[IDS..][..8 * self.count].as_chunks().0
    }

    /// The id in a slot. In a directory, no id below that child is smaller.
    #[inline]
    pub fn id(&self, slot: usize) -> u64 {
        u64::from_le_bytes(self.ids()[slot])
    }

    /// The slot that has `id`, or else where it would go.
    pub(crate) fn search(&self, id: u64) -> std::result::Result<usize, usize> {
        self.ids().binary_search_by_key(&id, |&bytes| u64::from_le_bytes(bytes))
    }

    /// The child to follow for `id`.
    pub(crate) fn route(&self, id: u64) -> usize {
        self.search(id).unwrap_or_else(|after| after.saturating_sub(1))
    }

    fn mark(&self, slot: usize) -> u16 {
        LE::read_u16(&self.bytes[IDS + 8 * self.count + 2 * slot..])
    }

    /// Where the values of the slots before `slot` start.
    fn end(&self, slot: usize) -> usize {
        slot.checked_sub(1).map_or(PAGE_SIZE, |before| usize::from(self.mark(before) & !OVERFLOW))
    }

    #[inline]
    pub(crate) fn entry(&self, slot: usize) -> Result<Entry<'_>> {
        let start = self.end(slot + 1);
        let overflow = self.mark(slot) & OVERFLOW != 0;
        match self.bytes.get(start..self.end(slot)) {
            Some(bytes) if start >= IDS + SLOT * self.count && bytes.len() <= MAX_INLINE => {
                Ok(Entry { id: self.id(slot), overflow, bytes })
            }
            _ => Err(self.bad_entry(slot)),
        }
    }

    pub(crate) fn entries(&self) -> Result<Vec<Entry<'_>>> {
        (0..self.count).map(|slot| self.entry(slot)).collect()
    }

    pub(crate) fn bad_entry(&self, slot: usize) -> Error {
        Error::damaged(self.page, format!("the value of entry {slot} is out of place"))
    }

    /// The value in a leaf's slot.
    pub fn value(&self, slot: usize) -> Result<Value<'_>> {
        match self.entry(slot)? {
            Entry { overflow: false, bytes, .. } => Ok(Value::Inline(bytes)),
            Entry { bytes, .. } if bytes.len() == 4 + Link::BYTES => {
                Ok(Value::Overflow(LE::read_u32(bytes) as usize, Link::read(&bytes[4..])))
            }
            _ => Err(self.bad_entry(slot)),
        }
    }

    /// The link in a directory's slot.
    pub fn child(&self, slot: usize) -> Result<Link> {
        let bytes = self.entry(slot)?.bytes;
        if bytes.len() == Link::BYTES { Ok(Link::read(bytes)) } else { Err(self.bad_entry(slot)) }
    }

    /// The links in a directory, whether of a table or of a tree of terms. A leaf has none.
    pub fn children(&self) -> Result<Vec<Link>> {
        if self.level == 0 {
            return Ok(Vec::new());
        }
        let link_in = |slot| match self.entry(slot)?.bytes.last_chunk::<{ Link::BYTES }>() {
            Some(link) => Ok(Link::read(link)),
            None => Err(self.bad_entry(slot)),
        };
        (0..self.count).map(link_in).collect()
    }

    /// The bytes that entries take.
    pub(crate) fn used(&self) -> usize {
        SLOT * self.count + PAGE_SIZE.saturating_sub(self.end(self.count))
    }
}

impl TableNode<NodeMut> {
    pub(crate) fn edit(
        txn: &mut WriteTxn,
        kind: Kind,
        link: Link,
        level: Option<u16>,
    ) -> Result<Self> {
        Self::parse(txn.edit(link, kind)?, link, level)
    }

    /// A node with these entries, which must fit.
    pub(crate) fn holding(kind: Kind, level: u16, entries: &[Entry<'_>]) -> Self {
        let mut node = NodeMut::new(kind, 1);
        let bytes = node.bytes_mut();
        let count = entries.len();
        let mut start = PAGE_SIZE;
        LE::write_u16(&mut bytes[LEVEL..], level);
        LE::write_u16(&mut bytes[COUNT..], count as u16);
        for (slot, entry) in entries.iter().enumerate() {
            start -= entry.bytes.len();
            bytes[start..][..entry.bytes.len()].copy_from_slice(entry.bytes);
            LE::write_u64(&mut bytes[IDS + 8 * slot..], entry.id);
            LE::write_u16(&mut bytes[IDS + 8 * count + 2 * slot..], mark(start, entry));
        }
        Self { bytes: node, page: 0, level, count }
    }

    /// The bytes of a slot, to be changed in place.
    pub(crate) fn bytes_of(&mut self, slot: usize) -> Result<&mut [u8]> {
        let len = self.entry(slot)?.bytes.len();
        let start = self.end(slot + 1);
        Ok(&mut self.bytes.bytes_mut()[start..][..len])
    }

    /// The start of the values from `slot` on, and their end.
    fn values_from(&self, slot: usize) -> Result<(usize, usize)> {
        let bottom = self.end(self.count);
        let top = self.end(slot);
        let sound = IDS + SLOT * self.count <= bottom && bottom <= top && top <= PAGE_SIZE;
        if sound { Ok((bottom, top)) } else { Err(self.bad_entry(slot)) }
    }

    /// Inserts an entry, which must fit.
    pub(crate) fn insert(&mut self, slot: usize, entry: Entry<'_>) -> Result<()> {
        let (bottom, top) = self.values_from(slot)?;
        assert!(self.used() + entry.size() <= ROOM);
        let len = entry.bytes.len();
        let count = self.count;
        let marks = IDS + 8 * self.count;
        let bytes = self.bytes.bytes_mut();
        bytes.copy_within(bottom..top, bottom - len);
        bytes[top - len..top].copy_from_slice(entry.bytes);
        shift_marks(&mut bytes[marks + 2 * slot..marks + 2 * count], (len as u16).wrapping_neg());
        bytes.copy_within(marks + 2 * slot..marks + 2 * count, marks + 2 * slot + SLOT);
        bytes.copy_within(IDS + 8 * slot..marks + 2 * slot, IDS + 8 * slot + 8);
        LE::write_u64(&mut bytes[IDS + 8 * slot..], entry.id);
        LE::write_u16(&mut bytes[marks + 8 + 2 * slot..], mark(top - len, &entry));
        self.count += 1;
        LE::write_u16(&mut bytes[COUNT..], self.count as u16);
        Ok(())
    }

    /// Removes an entry, leaving zeros where it was.
    pub(crate) fn remove(&mut self, slot: usize) -> Result<()> {
        let len = self.entry(slot)?.bytes.len();
        let (bottom, top) = self.values_from(slot + 1)?;
        let count = self.count;
        let marks = IDS + 8 * self.count;
        let bytes = self.bytes.bytes_mut();
        bytes.copy_within(bottom..top, bottom + len);
        bytes[bottom..bottom + len].fill(0);
        shift_marks(&mut bytes[marks + 2 * slot + 2..marks + 2 * count], len as u16);
        bytes.copy_within(IDS + 8 * slot + 8..marks + 2 * slot, IDS + 8 * slot);
        bytes.copy_within(marks + 2 * slot + 2..marks + 2 * count, marks + 2 * slot - 8);
        self.count -= 1;
        bytes[IDS + SLOT * self.count..][..SLOT].fill(0);
        LE::write_u16(&mut bytes[COUNT..], self.count as u16);
        Ok(())
    }
}

fn mark(start: usize, entry: &Entry<'_>) -> u16 {
    start as u16 | if entry.overflow { OVERFLOW } else { 0 }
}

fn shift_marks(marks: &mut [u8], by: u16) {
    for mark in marks.as_chunks_mut().0 {
        *mark = u16::from_le_bytes(*mark).wrapping_add(by).to_le_bytes();
    }
}
