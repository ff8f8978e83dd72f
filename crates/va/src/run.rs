//! A run's own node: which of its slots are live, its leaves, and once it is sealed, its ball.
//!
//! A delete rewrites this node and one leaf. It leaves the codes alone, which are far larger.

use std::ops::{Deref, Range};

use byteorder::{ByteOrder, LE};
use nearstore_geometry::{LANES, Mask, first_lanes};
use nearstore_pager::{Error, HEADER, Kind, Link, MAX_SPAN, Node, Result, WriteTxn, span_for};

use crate::layout::{LEVEL, VaFile};
use crate::leaf::Place;
use crate::margins::MIN_LENGTH;

const SLOTS: usize = HEADER + 2;
const CODES: usize = HEADER + 4;
const RADIUS: usize = CODES + Link::BYTES;
/// A bit for each slot that a run can have. The leaves follow, and then the centre.
const LIVE: usize = RADIUS + 8;
/// A leaf's link, and its smallest id.
const LEAF_BYTES: usize = Link::BYTES + 8;
/// Above any distance between two keys, and low enough to be squared.
const MAX_RADIUS: f64 = 1e153;

fn leaves_at(file: &VaFile) -> usize {
    LIVE + file.run_slots / 8
}

fn centre_at(file: &VaFile, slots: usize) -> usize {
    leaves_at(file) + file.leaves_for(slots) * LEAF_BYTES
}

pub(crate) fn node_bytes(file: &VaFile, slots: usize, is_sealed: bool) -> usize {
    let centre_bytes = file.space.dimensions * file.centre_scalar().bytes();
    centre_at(file, slots) + if is_sealed { centre_bytes } else { 0 }
}

/// A leaf, as its run has it.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct LeafEntry {
    pub(crate) link: Link,
    pub(crate) min_id: u64,
}

/// A run's node, whose header is sound.
#[derive(Debug)]
pub struct Run<'a, Bytes = Node<'a>> {
    file: &'a VaFile,
    node: Bytes,
    /// The slots that have ever been used.
    pub(crate) slots: usize,
}

impl VaFile {
    pub(crate) fn run_span(&self, slots: usize, is_sealed: bool) -> u16 {
        span_for(node_bytes(self, slots, is_sealed)).unwrap_or(MAX_SPAN)
    }

    /// Checks the header of a run's node.
    pub fn run<'a>(&'a self, node: Node<'a>) -> Result<Run<'a>> {
        let page = node.link().page;
        let level = LE::read_u16(&node[LEVEL..]);
        if level != 1 {
            return Err(Error::damaged(page, format!("level {level} is out of place")));
        }
        let slots = LE::read_u16(&node[SLOTS..]).into();
        let run = Run { file: self, node, slots };
        let is_sealed = run.codes().is_some();
        if !(1..=self.run_slots).contains(&slots)
            || node_bytes(self, slots, is_sealed) > run.node.len()
        {
            return Err(Error::damaged(page, format!("cannot hold {slots} slots")));
        }
        if is_sealed && !(self.has_codes() && (MIN_LENGTH..=MAX_RADIUS).contains(&run.radius())) {
            return Err(Error::damaged(page, "the run's ball is malformed"));
        }
        Ok(run)
    }
}

impl<Bytes: Deref<Target = [u8]>> Run<'_, Bytes> {
    /// The node of its codes, if it is sealed.
    #[inline]
    pub fn codes(&self) -> Option<Link> {
        Link::read(&self.node[CODES..]).present()
    }

    /// The length from the centre within which a sealed run's positions lie.
    #[inline]
    pub(crate) fn radius(&self) -> f64 {
        LE::read_f64(&self.node[RADIUS..])
    }

    fn stored_centre(&self) -> &[u8] {
        &self.node[centre_at(self.file, self.slots)..node_bytes(self.file, self.slots, true)]
    }

    /// Makes `centre` that of a sealed run.
    #[inline]
    pub fn read_centre(&self, centre: &mut Vec<f64>) {
        self.file.read_numbers(self.file.centre_scalar(), self.stored_centre(), centre);
    }

    /// The live slots of a block.
    #[inline]
    pub(crate) fn live_lanes(&self, block: usize) -> Mask {
        Mask::from(LE::read_u16(&self.node[LIVE + 2 * block..]))
            & first_lanes(self.slots - block * LANES)
    }

    #[inline]
    pub(crate) fn is_live(&self, slot: usize) -> bool {
        slot < self.slots && self.node[LIVE + slot / 8] >> (slot % 8) & 1 == 1
    }

    /// The number of its leaves, counting those that have been emptied.
    #[inline]
    pub(crate) fn leaf_count(&self) -> usize {
        self.file.leaves_for(self.slots)
    }

    /// The slots that a leaf serves.
    #[inline]
    pub(crate) fn slots_of(&self, leaf: usize) -> Range<usize> {
        let first = leaf * self.file.leaf_slots;
        first..(first + self.file.leaf_slots).min(self.slots)
    }

    /// A leaf's live slots, which is the order of its entries.
    pub(crate) fn live_slots_of(&self, leaf: usize) -> impl Iterator<Item = usize> + Clone {
        self.slots_of(leaf).filter(|&slot| self.is_live(slot))
    }

    /// A leaf, unless it has been emptied.
    #[inline]
    pub(crate) fn leaf(&self, leaf: usize) -> Option<LeafEntry> {
        let bytes = &self.node[leaves_at(self.file) + leaf * LEAF_BYTES..][..LEAF_BYTES];
        let link = Link::read(bytes).present()?;
        Some(LeafEntry { link, min_id: LE::read_u64(&bytes[Link::BYTES..]) })
    }

    /// The links to its leaves.
    pub fn leaves(&self) -> impl Iterator<Item = Link> {
        (0..self.leaf_count()).filter_map(|leaf| Some(self.leaf(leaf)?.link))
    }

    /// The same, each with the slots of its entries.
    pub fn leaves_with_slots(
        &self,
    ) -> impl Iterator<Item = (Link, impl Iterator<Item = usize> + Clone)> {
        (0..self.leaf_count())
            .filter_map(|leaf| Some((self.leaf(leaf)?.link, self.live_slots_of(leaf))))
    }

    /// Where the vector of a live slot lies. If its leaf is missing, the link is one that no read
    /// accepts.
    #[inline]
    pub fn place(&self, slot: usize) -> Place {
        // Dividing in 32 bits is quicker.
        let leaf = (slot as u32 / self.file.leaf_slots as u32) as usize;
        let first = leaf * self.file.leaf_slots;
        Place {
            leaf: self.leaf(leaf).map_or_else(Link::default, |entry| entry.link),
            index: self.count_live(first..slot),
        }
    }

    /// Its live slots.
    pub(crate) fn count(&self) -> usize {
        self.count_live(0..self.slots)
    }

    #[inline]
    fn count_live(&self, slots: Range<usize>) -> usize {
        // Eight bytes hold 56 bits from any slot on. The leaves' links follow, so they can be read.
        const STEP: usize = 56;
        let mut count = 0;
        for first in slots.clone().step_by(STEP) {
            let bits = LE::read_u64(&self.node[LIVE + first / 8..]) >> (first % 8);
            count += (bits & ((1 << STEP.min(slots.end - first)) - 1)).count_ones();
        }
        count as usize
    }

    pub(crate) fn min_id(&self) -> u64 {
        let leaves = (0..self.leaf_count()).filter_map(|leaf| self.leaf(leaf));
        leaves.map(|leaf| leaf.min_id).fold(u64::MAX, u64::min)
    }
}

/// What a run gains by being sealed.
#[derive(Debug)]
pub(crate) struct Seal {
    pub(crate) codes: Link,
    pub(crate) radius: f64,
    /// In its stored form.
    pub(crate) centre: Vec<u8>,
}

/// A run that is being changed: a copy of its node, without the room that is not used.
pub(crate) type RunDraft<'a> = Run<'a, Vec<u8>>;

impl<'a> RunDraft<'a> {
    /// A run without slots.
    pub(crate) fn empty(file: &'a VaFile) -> Self {
        let mut node = vec![0; node_bytes(file, 0, false)];
        LE::write_u16(&mut node[LEVEL..], 1);
        Self { file, node, slots: 0 }
    }

    pub(crate) fn of(run: &Run<'a>) -> Self {
        let used = node_bytes(run.file, run.slots, run.codes().is_some());
        Self { file: run.file, node: run.node[..used].to_vec(), slots: run.slots }
    }

    /// The first slot that is not live, which may be the next new one.
    pub(crate) fn first_gap(&self) -> usize {
        if self.count() == self.slots {
            return self.slots;
        }
        (0..self.slots).take_while(|&slot| self.is_live(slot)).count()
    }

    /// Adds a slot that is not live to a run that is not sealed.
    pub(crate) fn add_slot(&mut self) {
        debug_assert!(self.codes().is_none() && self.slots < self.file.run_slots);
        self.slots += 1;
        self.node.resize(node_bytes(self.file, self.slots, false), 0);
        LE::write_u16(&mut self.node[SLOTS..], self.slots as u16);
        self.set_live(self.slots - 1, false);
    }

    pub(crate) fn set_live(&mut self, slot: usize, is_live: bool) {
        let byte = &mut self.node[LIVE + slot / 8];
        *byte = *byte & !(1 << (slot % 8)) | u8::from(is_live) << (slot % 8);
    }

    pub(crate) fn set_leaf(&mut self, leaf: usize, entry: Option<LeafEntry>) {
        let LeafEntry { link, min_id } = entry.unwrap_or_default();
        let bytes = &mut self.node[leaves_at(self.file) + leaf * LEAF_BYTES..];
        bytes[..Link::BYTES].copy_from_slice(&link.to_bytes());
        LE::write_u64(&mut bytes[Link::BYTES..], min_id);
    }

    pub(crate) fn seal(&mut self, Seal { codes, radius, centre }: Seal) {
        debug_assert!(self.codes().is_none());
        self.node[CODES..RADIUS].copy_from_slice(&codes.to_bytes());
        LE::write_f64(&mut self.node[RADIUS..], radius);
        self.node.extend(centre);
    }

    pub(crate) fn save(&self, txn: &mut WriteTxn) -> Result<Link> {
        txn.save_bytes(Kind::Index, &self.node[HEADER..])
    }
}
