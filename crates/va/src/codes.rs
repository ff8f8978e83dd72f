//! The node that holds a sealed run's codes.
//!
//! Slots go in blocks of sixteen. The node has the lengths of all blocks, then their other factors,
//! then their digits, then the ids. A scan so reads each part in order, and the ids hardly at all.

use byteorder::{ByteOrder, LE};
use nearstore_geometry::LANES;
use nearstore_index::split_item;
use nearstore_pager::{Error, Kind, Link, MAX_SPAN, Node, NodeMut, Result, WriteTxn, span_for};

use crate::kernel::{GROUP, GROUP_BYTES, digit_at};
use crate::layout::VaFile;
use crate::margins::MIN_LENGTH;
use crate::quantise::{Coded, Factors, quantise};
use crate::run::{Run, Seal};
use crate::vector::{add_multiple, multiply, squared_distance};

/// Where the content starts: on a cache line.
const CONTENT: usize = 64;

/// One factor for each slot of a block.
pub(crate) type Column = [f32; LANES];

/// A block's factors, other than its lengths.
#[derive(Debug, Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct BlockFactors {
    pub(crate) errors: Column,
    pub(crate) steps: Column,
    pub(crate) lows: Column,
}

/// Where the parts of a node start.
#[derive(Debug, Clone, Copy)]
struct Parts {
    factors: usize,
    digits: usize,
    ids: usize,
    end: usize,
    /// Bytes in the digits of one block.
    block_bytes: usize,
}

impl Parts {
    #[inline]
    fn new(dimensions: usize, slots: usize) -> Self {
        let blocks = slots.div_ceil(LANES);
        let block_bytes = dimensions.div_ceil(GROUP) * GROUP_BYTES;
        let factors = CONTENT + blocks * size_of::<Column>();
        let digits = factors + blocks * size_of::<BlockFactors>();
        let ids = digits + blocks * block_bytes;
        Self { factors, digits, ids, end: ids + slots * size_of::<u64>(), block_bytes }
    }
}

pub(crate) fn node_bytes(dimensions: usize, slots: usize) -> usize {
    Parts::new(dimensions, slots).end
}

/// Where a node has its ids.
pub(crate) fn ids_range(dimensions: usize, slots: usize) -> std::ops::Range<usize> {
    let parts = Parts::new(dimensions, slots);
    parts.ids..parts.end
}

/// A run's codes, in a node of the right size.
#[derive(Debug)]
pub struct Codes<'a> {
    node: Node<'a>,
    parts: Parts,
}

impl VaFile {
    pub(crate) fn codes_span(&self, slots: usize) -> u16 {
        span_for(node_bytes(self.space.dimensions, slots)).unwrap_or(MAX_SPAN)
    }

    /// Checks that a node is long enough for a run's codes.
    pub fn codes<'a>(&self, run: &Run<'_>, node: Node<'a>) -> Result<Codes<'a>> {
        let parts = Parts::new(self.space.dimensions, run.slots);
        if parts.end > node.len() {
            let problem = format!("is too short for the codes of {} slots", run.slots);
            return Err(Error::damaged(node.link().page, problem));
        }
        Ok(Codes { node, parts })
    }
}

impl Codes<'_> {
    #[inline]
    pub(crate) fn lengths(&self) -> &[Column] {
        bytemuck::cast_slice(&self.node[CONTENT..self.parts.factors])
    }

    #[inline]
    pub(crate) fn block_factors(&self) -> &[BlockFactors] {
        bytemuck::cast_slice(&self.node[self.parts.factors..self.parts.digits])
    }

    /// A block's digits, and whatever follows them.
    #[inline]
    pub(crate) fn digits_from(&self, block: usize) -> &[u8] {
        &self.node[self.parts.digits + block * self.parts.block_bytes..]
    }

    #[inline]
    pub(crate) fn block_bytes(&self) -> usize {
        self.parts.block_bytes
    }

    /// The id that a slot had when the run was sealed.
    #[inline]
    pub fn id(&self, slot: usize) -> u64 {
        LE::read_u64(&self.node[self.parts.ids + 8 * slot..])
    }

    /// Whether a slot's code is true of an offset.
    pub(crate) fn describes(&self, slot: usize, offset: &[f64], dimensions: usize) -> bool {
        let block = slot / LANES;
        let lane = slot % LANES;
        let BlockFactors { errors, steps, lows } = &self.block_factors()[block];
        let factors = Factors {
            length: self.lengths()[block][lane],
            error: errors[lane],
            step: steps[lane],
            low: lows[lane],
        };
        let stored = self.digits_from(block);
        let mut digits = vec![0.0; offset.len()];
        for (axis, digit) in digits[..dimensions].iter_mut().enumerate() {
            let (byte, shift) = digit_at(lane, axis);
            *digit = f64::from(stored[byte] >> shift & 0xf);
        }
        factors.describe(Coded { offset, digits: &digits, dimensions })
    }
}

/// Hands over each entry of a run, in the order of the slots, as often as it is called.
pub(crate) type EachEntry<'a> = dyn Fn(&mut VisitEntry<'_>) -> Result<()> + 'a;
pub(crate) type VisitEntry<'a> = dyn FnMut(&[u8]) + 'a;

/// A sealed run's ball and codes, not yet saved.
pub(crate) struct Unsaved {
    codes: NodeMut,
    radius: f64,
    centre: Vec<u8>,
}

impl Unsaved {
    pub(crate) fn save(self, txn: &mut WriteTxn) -> Result<Seal> {
        let codes: Link = txn.save(self.codes)?;
        Ok(Seal { codes, radius: self.radius, centre: self.centre })
    }
}

impl VaFile {
    /// Makes `offset` a stored key's position minus a centre, over a radius.
    pub(crate) fn read_offset(
        &self,
        key: &[u8],
        centre: &[f64],
        radius: f64,
        offset: &mut Vec<f64>,
    ) {
        self.read_position(key, offset);
        add_multiple(offset, -1.0, centre);
        multiply(offset, 1.0 / radius);
    }

    /// The mean of some entries' positions.
    pub(crate) fn mean(&self, count: usize, each_entry: &EachEntry<'_>) -> Result<Vec<f64>> {
        let mut mean = vec![0.0; self.padded_dimensions()];
        let mut position = Vec::new();
        each_entry(&mut |entry| {
            self.read_rough_position(split_item(entry).1, &mut position);
            add_multiple(&mut mean, 1.0, &position);
        })?;
        mean.iter_mut().for_each(|sum| *sum /= count as f64);
        Ok(mean)
    }

    /// Works out the ball and the codes of a run that has an entry in each of its `slots`.
    pub(crate) fn encode_run(&self, slots: usize, each_entry: &EachEntry<'_>) -> Result<Unsaved> {
        let dimensions = self.space.dimensions;
        let mut centre = self.mean(slots, each_entry)?;
        let mut stored_centre = Vec::new();
        self.centre_scalar().write_all(&centre[..dimensions], &mut stored_centre);
        self.read_numbers(self.centre_scalar(), &stored_centre, &mut centre);

        let mut offset = Vec::new();
        let mut radius = MIN_LENGTH;
        each_entry(&mut |entry| {
            self.read_position(split_item(entry).1, &mut offset);
            radius = radius.max(squared_distance(&offset, &centre).sqrt());
        })?;

        let parts = Parts::new(dimensions, slots);
        let mut codes = NodeMut::new(Kind::Codes, self.codes_span(slots));
        let bytes = codes.bytes_mut();
        let mut digits = Vec::new();
        let mut slot = 0;
        each_entry(&mut |entry| {
            let (id, key) = split_item(entry);
            self.read_offset(key, &centre, radius, &mut offset);
            let factors = quantise(&offset, dimensions, &mut digits);
            write_slot(bytes, parts, slot, factors, &digits[..dimensions]);
            LE::write_u64(&mut bytes[parts.ids + 8 * slot..], id);
            slot += 1;
        })?;
        debug_assert_eq!(slot, slots);
        Ok(Unsaved { codes, radius, centre: stored_centre })
    }
}

fn write_slot(bytes: &mut [u8], parts: Parts, slot: usize, factors: Factors, digits: &[f64]) {
    let block = slot / LANES;
    let lane = slot % LANES;
    let lengths: &mut [Column] = bytemuck::cast_slice_mut(&mut bytes[CONTENT..parts.factors]);
    lengths[block][lane] = factors.length;
    let others: &mut [BlockFactors] =
        bytemuck::cast_slice_mut(&mut bytes[parts.factors..parts.digits]);
    others[block].errors[lane] = factors.error;
    others[block].steps[lane] = factors.step;
    others[block].lows[lane] = factors.low;
    let stored = &mut bytes[parts.digits + block * parts.block_bytes..][..parts.block_bytes];
    for (axis, &digit) in digits.iter().enumerate() {
        let (byte, shift) = digit_at(lane, axis);
        stored[byte] |= (digit as u8 & 0xf) << shift;
    }
}
