//! The vectors of a few selected slots, side by side in memory.
//!
//! Sixteen codes share each byte column of a block, so a scan for one slot in a hundred still touches a sixth
//! of all codes, and every run. Where the same slots are searched again and again, a copy is quicker.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use nearstore_geometry::{Key, KeyError, LANES, lanes_of};
use nearstore_index::{KeyCache, Offer, SlotBitmap, of_sortable, sortable, split_item};
use nearstore_pager::{Kind, Reader, Result};

use crate::layout::VaFile;

/// Leaves that take up to one part in this many of the pool go through it. The next condition may have the same matches.
const POOL_SHARE: usize = 16;

/// Some records, with their rough positions.
#[derive(Debug)]
pub(crate) struct CachedVectors {
    file: VaFile,
    /// Ids and stored keys, as in a leaf.
    entries: Vec<u8>,
    positions: Vec<f64>,
}

impl CachedVectors {
    pub(crate) fn bytes_each(file: &VaFile) -> usize {
        file.entry_bytes + size_of::<f64>() * file.padded_dimensions()
    }

    /// Reads the records in some slots. Unless they are very few, it reads past the pool.
    pub(crate) fn read(file: &VaFile, reader: &Reader<'_>, slots: &SlotBitmap) -> Result<Self> {
        let count = slots.count();
        let mut entries = Vec::with_capacity(count * file.entry_bytes);
        let mut positions = Vec::with_capacity(count * file.padded_dimensions());
        let is_pooled = count * usize::from(file.leaf_span()) <= reader.pool_pages() / POOL_SHARE;
        let mut room = Vec::new();
        let mut position = Vec::new();
        for (link, lanes) in slots.runs().filter(|(_, lanes)| lanes.iter().any(|&own| own != 0)) {
            let run = file.run(reader.read(link, Kind::Index)?)?;
            let in_block = |(block, &lanes): (usize, &u16)| {
                lanes_of(lanes.into()).map(move |lane| block * LANES + lane)
            };
            let selected = lanes.iter().enumerate().flat_map(in_block);
            for slot in selected.filter(|&slot| slot < run.slots && run.is_live(slot)) {
                let place = run.place(slot);
                let leaf;
                let entry = if is_pooled {
                    leaf = file.leaf(reader.read(place.leaf, Kind::Index)?)?;
                    leaf.entry_at(place.index)?
                } else {
                    let range = file.entry_range(place.index);
                    reader.read_part(place.leaf, Kind::Index, range, &mut room)?
                };
                file.read_rough_position(split_item(entry).1, &mut position);
                entries.extend_from_slice(entry);
                positions.extend_from_slice(&position);
            }
        }
        Ok(Self { file: file.clone(), entries, positions })
    }
}

impl KeyCache for CachedVectors {
    fn bytes(&self) -> usize {
        self.entries.capacity() + size_of::<f64>() * self.positions.capacity()
    }

    /// They come in the order of a tight bound on their distance, so few are measured exactly.
    fn offer_near(&self, key: Key<'_>, offer: &mut Offer<'_>) -> Result<(), KeyError> {
        let file = &self.file;
        let query = file.prepare(key)?;
        let positions = self.positions.chunks_exact(file.padded_dimensions());
        let bounds = positions.map(|position| sortable(query.nearly(position)));
        let mut waiting = BinaryHeap::from_iter(bounds.zip(0usize..).map(Reverse));
        let mut limit = f64::INFINITY;
        while let Some(Reverse((bound, at))) = waiting.pop()
            && of_sortable(bound) <= limit
        {
            let (id, key) = split_item(&self.entries[at * file.entry_bytes..][..file.entry_bytes]);
            limit = file.bound_scale().reduced_limit(offer(id, key));
        }
        Ok(())
    }
}
