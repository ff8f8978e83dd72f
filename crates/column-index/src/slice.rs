//! One column's terms for the slots of one node.
//!
//! A slice has its distinct terms once, ascending, and each slot refers to them by *ordinal*. A range of
//! terms is then a range of ordinals, and a block of slots is tested by comparing small integers.

use std::collections::BTreeMap;

use nearstore_geometry::LANES;
use nearstore_pager::{Decoder, Encoder, Error, Kind, Link, Reader, Result};
use nearstore_records::{Finder, Value};

use crate::ColumnIndex;
use crate::term_set::TermRange;
use crate::zone_map::{Interval, ZoneMap};

/// The ordinal of a slot that is empty. No term has it.
const EMPTY: u16 = u16::MAX;

/// A slice whose sizes are sound.
pub(crate) struct Slice<'a> {
    page: u32,
    /// The transaction that wrote its node.
    txn: u64,
    slots: usize,
    /// The ordinals in a slot: one for a record, and two for each interval of a zone map.
    width: usize,
    ordinals: &'a [[u8; 2]],
    /// Where each term starts in `text`, and where the last ends.
    starts: Vec<u32>,
    text: &'a [u8],
}

/// Lays a slice out. `slotted` has `width` terms for each slot, or as many `None`.
fn encode(node: Link, width: usize, slotted: &[Option<&[u8]>]) -> Vec<u8> {
    let mut terms: Vec<&[u8]> = slotted.iter().flatten().copied().collect();
    terms.sort_unstable();
    terms.dedup();
    debug_assert!(terms.len() < usize::from(EMPTY));
    let mut fields = Encoder::default();
    fields
        .u64(node.txn)
        .u32((slotted.len() / width) as u32)
        .u16(width as u16)
        .u16(terms.len() as u16);
    for term in slotted {
        fields.u16(term.map_or(EMPTY, |term| terms.partition_point(|other| *other < term) as u16));
    }
    for term in &terms {
        fields.u8(term.len() as u8);
    }
    for term in &terms {
        fields.put(term);
    }
    fields.0
}

/// The slice of a node whose slots are records.
pub(crate) fn encode_records(node: Link, terms: &[Option<&[u8]>]) -> Vec<u8> {
    encode(node, 1, terms)
}

/// The slice of a directory node, from the zone map of each of its subtrees.
pub(crate) fn encode_zone_maps(node: Link, zone_maps: &[ZoneMap]) -> Vec<u8> {
    let intervals = zone_maps.iter().map(|zone_map| zone_map.0.len()).max().unwrap_or(0).max(1);
    // A supernode could have more terms than there are ordinals. Its slots then share one interval.
    let is_crowded = 2 * intervals * zone_maps.len() >= usize::from(EMPTY);
    if is_crowded {
        let all = || zone_maps.iter().flat_map(|zone_map| &zone_map.0);
        let hull = [all().map(|own| &own.low[..]).min(), all().map(|own| &own.high[..]).max()];
        return encode(node, 2, &hull.repeat(zone_maps.len()));
    }
    let mut slotted = Vec::new();
    for zone_map in zone_maps {
        let ends = zone_map.0.iter().flat_map(|own| [Some(&own.low[..]), Some(&own.high[..])]);
        slotted.extend(ends.chain(std::iter::repeat(None)).take(2 * intervals));
    }
    encode(node, 2 * intervals, &slotted)
}

impl<'a> Slice<'a> {
    /// Decodes bytes that were read from `page`.
    pub(crate) fn decode(bytes: &'a [u8], page: u32) -> Result<Self> {
        let mut fields = Decoder::new(bytes, page);
        let txn = fields.u64()?;
        let slots = fields.u32()? as usize;
        let width = usize::from(fields.u16()?);
        let count = fields.u16()?;
        if count == EMPTY || width == 0 || (width > 1 && width % 2 == 1) {
            return Err(fields.damaged("a slice has impossible sizes"));
        }
        let ordinals = fields.take(2 * slots * width)?.as_chunks().0;
        let lengths = fields.take(count.into())?;
        let mut starts = vec![0; lengths.len() + 1];
        let mut end = 0;
        for (start, &len) in starts[1..].iter_mut().zip(lengths) {
            end += u32::from(len);
            *start = end;
        }
        Ok(Self { page, txn, slots, width, ordinals, starts, text: fields.take(end as usize)? })
    }

    #[inline]
    fn between(&self, &[start, end]: &[u32; 2]) -> &'a [u8] {
        &self.text[start as usize..end as usize]
    }

    /// Its distinct terms.
    fn terms(&self) -> impl ExactSizeIterator<Item = &'a [u8]> {
        self.starts.array_windows().map(|ends| self.between(ends))
    }

    #[inline]
    fn term_of_ordinal(&self, ordinal: usize) -> Option<&'a [u8]> {
        Some(self.between(self.starts.get(ordinal..)?.first_chunk()?))
    }

    /// The number of its terms that are before a place.
    fn ordinal_of(&self, place: &[u8]) -> u16 {
        let mut low = 0;
        let mut high = self.terms().len();
        while low < high {
            let middle = low.midpoint(high);
            if self.term_of_ordinal(middle) < Some(place) {
                low = middle + 1
            } else {
                high = middle
            }
        }
        low as u16
    }

    /// Itself, if it was made for this version of its node.
    pub(crate) fn of_node(self, node: Link) -> Result<Self> {
        if self.txn == node.txn { Ok(self) } else { Err(self.mismatch(node)) }
    }

    pub(crate) fn mismatch(&self, node: Link) -> Error {
        Error::damaged(self.page, format!("the slice of page {} is untrue of it", node.page))
    }

    /// Whether it has this many slots, of records or else of subtrees, and its terms ascend.
    pub(crate) fn has_shape(&self, slots: usize, has_records: bool) -> bool {
        self.slots == slots
            && (self.width == 1) == has_records
            && self.terms().is_sorted_by(|a, b| a < b)
    }

    fn term_at(&self, at: usize) -> Option<&'a [u8]> {
        self.term_of_ordinal(u16::from_le_bytes(*self.ordinals.get(at)?).into())
    }

    /// The term of a slot that has a record.
    pub(crate) fn term(&self, slot: usize) -> Option<&'a [u8]> {
        self.term_at(slot)
    }

    /// The intervals of one slot. A record's is its term alone.
    pub(crate) fn intervals_of(&self, slot: usize) -> impl Iterator<Item = Interval<&'a [u8]>> {
        let step = self.width.min(2);
        let starts = (slot * self.width..(slot + 1) * self.width).step_by(step);
        starts.filter_map(move |at| {
            Some(Interval { low: self.term_at(at)?, high: self.term_at(at + step - 1)? })
        })
    }

    /// Intervals that hold all its terms, ascending by their low ends.
    pub(crate) fn intervals(&self) -> Vec<Interval<&'a [u8]>> {
        if self.width == 1 {
            return self.terms().map(|term| Interval { low: term, high: term }).collect();
        }
        let mut intervals =
            Vec::from_iter((0..self.slots).flat_map(|slot| self.intervals_of(slot)));
        intervals.sort_unstable_by_key(|interval| interval.low);
        intervals
    }

    /// For each block, the slots that have a term in any of the ranges, or may have one below them.
    pub(crate) fn lanes_in(&self, ranges: &[TermRange]) -> Vec<u16> {
        let mut lanes = vec![0; self.slots.div_ceil(LANES)];

        for range in ranges {
            let from = self.ordinal_of(&range.from);
            let to = self.ordinal_of(&range.to);
            if self.width > 1 {
                // An interval may hold a range without any term of the slice lying in that.
                let meets = |&[low, high]: &[[u8; 2]; 2]| {
                    u16::from_le_bytes(low) < to && u16::from_le_bytes(high) >= from
                };
                for (slot, ordinals) in self.ordinals.chunks_exact(self.width).enumerate() {
                    lanes[slot / LANES] |=
                        u16::from(ordinals.as_chunks().0.iter().any(meets)) << (slot % LANES);
                }
            } else if from < to {
                let (blocks, rest) = self.ordinals.as_chunks::<LANES>();
                for (lanes, block) in lanes.iter_mut().zip(blocks) {
                    *lanes |= ordinals_within(block, from, to);
                }
                if let Some(last) = lanes.get_mut(blocks.len()) {
                    *last |= ordinals_within(rest, from, to);
                }
            }
        }
        lanes
    }
}

/// Reads slices, and keeps to the pages of the last ones.
pub(crate) struct Slices<'s, 'r> {
    reader: &'s Reader<'r>,
    finders: BTreeMap<usize, Finder<'r>>,
    bytes: Vec<u8>,
}

impl<'s, 'r> Slices<'s, 'r> {
    pub(crate) fn new(reader: &'s Reader<'r>) -> Self {
        Self { reader, finders: BTreeMap::new(), bytes: Vec::new() }
    }

    /// The slice of the node at a link. It must not be asked of an index that has changed meanwhile.
    pub(crate) fn read(&mut self, index: &ColumnIndex, node: Link) -> Result<Slice<'_>> {
        let (bytes, page) = self.bytes(index, node)?;
        Slice::decode(bytes, page)?.of_node(node)
    }

    /// The same as it is stored, with the page that it was read from.
    pub(crate) fn bytes(&mut self, index: &ColumnIndex, node: Link) -> Result<(&[u8], u32)> {
        let finder = self
            .finders
            .entry(index.column)
            .or_insert_with(|| Finder::new(Kind::Slices, index.slices));
        let lacks = || {
            let problem = format!("the slices lack that of page {}", node.page);
            Error::damaged(index.slices.unwrap_or_default().page, problem)
        };
        let (value, page) = finder.find(self.reader, node.page.into())?.ok_or_else(lacks)?;
        let bytes = match value {
            Value::Inline(bytes) => bytes,
            overflow => {
                overflow.load(self.reader, &mut self.bytes)?;
                &self.bytes
            }
        };
        Ok((bytes, page))
    }
}

/// It has no branch, so that a whole block takes a few vector instructions.
#[inline(always)]
fn ordinals_within(block: &[[u8; 2]], from: u16, to: u16) -> u16 {
    let is_within = |ordinal: &[u8; 2]| u16::from_le_bytes(*ordinal).wrapping_sub(from) < to - from;
    block
        .iter()
        .enumerate()
        .fold(0, |mask, (lane, ordinal)| mask | u16::from(is_within(ordinal)) << lane)
}

/// A slice that was read from `page`, in words.
pub fn describe_slice(bytes: &[u8], page: u32) -> Result<String> {
    let slice @ Slice { txn, slots, width, .. } = &Slice::decode(bytes, page)?;
    let content = if *width == 1 { "records" } else { "subtrees" };
    Ok(format!("{} terms for {slots} {content}, from transaction {txn}", slice.terms().len()))
}
