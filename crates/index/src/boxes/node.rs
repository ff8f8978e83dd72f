//! Reading a node in place.
//!
//! Entries lie in *blocks* of sixteen: a column for each stored number, then the sixteen tails. A
//! node may also have a box around each block, and those boxes lie in *groups* of sixteen.

use std::ops::Deref;

use byteorder::{ByteOrder, LE};
use nearstore_geometry::{LANES, Mask, Region, Scalar, containing, first_lanes, lanes_of};
use nearstore_pager::{Error, HEADER, Hint, Link, Node, Reader, Result};

use super::rows::{COUNT, LINK, Rows};
use super::shape::{BoxTree, CONTENT, Layout};
use crate::MAX_LEVEL;

/// The fields of a node's header.
pub(crate) const LEVEL: usize = HEADER;
pub(crate) const GROUPS: usize = HEADER + 2;
pub(crate) const BLOCKS: usize = HEADER + 4;
pub(crate) const DISORDER: usize = HEADER + 6;
pub(crate) const ENTRIES: usize = HEADER + 8;

/// A node whose header is sound, so that every offset derived from it lies inside it.
#[derive(Debug, Clone)]
pub struct BoxNode<'t, B> {
    pub(crate) bytes: B,
    /// How it is laid out.
    pub layout: &'t Layout,
    /// 0 for a leaf.
    pub level: u16,
    /// The number of entries.
    pub count: usize,
    pub(crate) capacity: usize,
    /// Where the first block starts. Any boxes around blocks lie before it.
    pub(crate) blocks_at: usize,
}

impl BoxTree {
    /// Reads a node, which must be at `level` if that is known.
    #[inline(always)]
    pub fn read<'a>(
        &'a self,
        reader: &Reader<'a>,
        link: Link,
        level: Option<u16>,
    ) -> Result<BoxNode<'a, Node<'a>>> {
        let hint = if level > Some(0) { Hint::NearRoot } else { Hint::Normal };
        self.parse(reader.read_with(link, self.kind, hint)?, link.page, level)
    }

    #[inline(always)]
    pub(crate) fn parse<B: Deref<Target = [u8]>>(
        &self,
        bytes: B,
        page: u32,
        expected: Option<u16>,
    ) -> Result<BoxNode<'_, B>> {
        let header = &bytes[..CONTENT];
        let field = |at: usize| LE::read_u16(&header[at..]);
        let level = field(LEVEL);
        let groups = usize::from(field(GROUPS));
        let blocks = usize::from(field(BLOCKS));
        let count = LE::read_u32(&header[ENTRIES..]) as usize;
        let layout = self.layout(level);
        let capacity = blocks * LANES;
        let blocks_at = CONTENT + groups * layout.group_bytes;
        if level > MAX_LEVEL || expected.is_some_and(|expected| expected != level) {
            return Err(bad_level(page, level));
        }
        if !(1..=capacity).contains(&count)
            || (groups != 0 && groups != blocks.div_ceil(LANES))
            || blocks_at + blocks * layout.block_bytes > bytes.len()
        {
            return Err(bad_count(page, count));
        }
        Ok(BoxNode { bytes, layout, level, count, capacity, blocks_at })
    }
}

#[cold]
fn bad_level(page: u32, level: u16) -> Error {
    Error::damaged(page, format!("level {level} is out of place"))
}

#[cold]
fn bad_count(page: u32, count: usize) -> Error {
    Error::damaged(page, format!("cannot hold {count} entries as it says"))
}

impl<B: Deref<Target = [u8]>> BoxNode<'_, B> {
    /// Whether there are boxes around the blocks.
    #[inline]
    pub fn has_groups(&self) -> bool {
        self.blocks_at > CONTENT
    }

    /// The lanes of a block that hold entries.
    #[inline(always)]
    pub fn lanes(&self, block: usize) -> Mask {
        first_lanes(self.count - block * LANES)
    }

    /// The lanes of a group that stand for blocks with entries.
    #[inline(always)]
    pub fn group_lanes(&self, group: usize) -> Mask {
        first_lanes(self.count.div_ceil(LANES) - group * LANES)
    }

    /// The columns of a block.
    #[inline(always)]
    pub fn columns(&self, block: usize) -> &[u8] {
        &self.bytes[self.blocks_at + block * self.layout.block_bytes..][..self.layout.column_bytes]
    }

    /// The columns of the boxes around sixteen blocks.
    #[inline(always)]
    pub fn group(&self, group: usize) -> &[u8] {
        &self.bytes[CONTENT + group * self.layout.group_bytes..][..self.layout.group_bytes]
    }

    #[inline(always)]
    pub(crate) fn number_at(&self, slot: usize, number: usize) -> usize {
        self.blocks_at + self.layout.number_at(slot, number)
    }

    /// One of a slot's stored numbers: those of its key, or of its low and then its high corner.
    #[inline(always)]
    pub fn number(&self, slot: usize, number: usize) -> f64 {
        self.layout.scalar.read(&self.bytes[self.number_at(slot, number)..])
    }

    #[inline]
    pub(crate) fn tail_at(&self, slot: usize) -> usize {
        let Layout { form, block_bytes, column_bytes, .. } = self.layout;
        self.blocks_at + slot / LANES * block_bytes + column_bytes + slot % LANES * form.tail_bytes
    }

    #[inline]
    pub(crate) fn tail(&self, slot: usize) -> &[u8] {
        &self.bytes[self.tail_at(slot)..][..self.layout.form.tail_bytes]
    }

    /// A record's id, or the smallest id in a subtree.
    #[inline]
    pub fn id(&self, slot: usize) -> u64 {
        LE::read_u64(&self.bytes[self.tail_at(slot)..])
    }

    /// A subtree's top node.
    #[inline]
    pub fn link(&self, slot: usize) -> Link {
        Link::read(&self.tail(slot)[LINK..])
    }

    /// The number of records in a slot.
    #[inline]
    pub fn records(&self, slot: usize) -> u64 {
        if self.level == 0 { 1 } else { LE::read_u64(&self.tail(slot)[COUNT..]) }
    }

    /// The index's own bytes in a slot.
    #[inline]
    pub fn extra(&self, slot: usize) -> &[u8] {
        &self.tail(slot)[self.layout.form.extra_at()..]
    }

    /// Decodes a slot.
    #[inline]
    pub fn read_row(&self, slot: usize, row: &mut [f64]) {
        let form = &self.layout.form;
        for (number, value) in row[form.key_at..form.tail_at].iter_mut().enumerate() {
            *value = self.number(slot, number);
        }
        form.tail_mut(row).copy_from_slice(self.tail(slot));
        form.set_position(row);
    }

    /// Decodes the boxes of a directory node, side by side: each dimension's low sides, then its
    /// high ones. Each side has a number for every lane of the blocks in use.
    pub fn sides(&self) -> Vec<f64> {
        let blocks = self.count.div_ceil(LANES);
        let columns = 2 * self.layout.form.dimensions;
        let mut sides = Vec::with_capacity(columns * blocks * LANES);
        let size = LANES * self.layout.scalar.bytes();
        for column in 0..columns {
            for bytes in (0..blocks).map(|block| &self.columns(block)[column * size..][..size]) {
                let mut column = [0.0; LANES];
                self.layout.scalar.read_all(bytes, &mut column);
                sides.extend(column);
            }
        }
        sides
    }

    /// Decodes every slot.
    pub fn rows(&self) -> Rows {
        let Layout { form, scalar, .. } = self.layout;
        let bytes = &*self.bytes;
        let mut rows = Rows::with_capacity(*form, self.count + 1);
        rows.numbers.resize(self.count * form.width, 0.0);
        let blocks = rows.numbers.chunks_mut(LANES * form.width);
        for (first_slot, block) in (0..).step_by(LANES).zip(blocks) {
            for number in 0..form.key_numbers() {
                let column =
                    bytes[self.number_at(first_slot, number)..].chunks_exact(scalar.bytes());
                for (row, cell) in block.chunks_exact_mut(form.width).zip(column) {
                    row[form.key_at + number] = scalar.read(cell);
                }
            }
            let tails = bytes[self.tail_at(first_slot)..].chunks_exact(form.tail_bytes);
            for (row, tail) in block.chunks_exact_mut(form.width).zip(tails) {
                // A tail that is only an id is copied without a call to `memcpy`.
                match tail.as_array() {
                    Some(&id) => row[form.tail_at] = f64::from_le_bytes(id),
                    None => form.tail_mut(row).copy_from_slice(tail),
                }
                form.set_position(row);
            }
        }
        rows
    }

    /// The blocks that may have an entry whose position contains a region.
    pub fn blocks_around(&self, region: Region<'_>) -> impl Iterator<Item = usize> {
        (0..self.count.div_ceil(LANES * LANES)).flat_map(move |group| {
            let mut mask = self.group_lanes(group);
            if self.has_groups() {
                mask &= containing(Scalar::F32, self.group(group), region);
            }
            lanes_of(mask).map(move |lane| group * LANES + lane)
        })
    }

    /// The slots of a directory node, or of a leaf of boxes, whose boxes contain a region.
    pub fn slots_around(&self, region: Region<'_>) -> impl Iterator<Item = usize> {
        self.blocks_around(region).flat_map(move |block| {
            let mask =
                containing(self.layout.scalar, self.columns(block), region) & self.lanes(block);
            lanes_of(mask).map(move |lane| block * LANES + lane)
        })
    }
}
