//! The records in a run's slots, by which a search is filtered.

use nearstore_geometry::Mask;
use nearstore_index::{Locator, Root, SlotTree, Slots, split_item};
use nearstore_pager::{Kind, Link, Reader, Result};

use crate::directory::step_towards;
use crate::layout::VaFile;

/// The lanes of a block that are selected, where `None` selects all.
#[inline]
pub(crate) fn selected_lanes(selected: Option<&[u16]>, block: usize) -> Mask {
    selected.map_or(Mask::MAX, |lanes| lanes.get(block).copied().unwrap_or(0).into())
}

/// A search goes by the slots of runs, and reads no leaf until it must.
impl SlotTree for VaFile {
    fn record_level(&self) -> u16 {
        1
    }

    fn slots(&self, reader: &Reader<'_>, at: Root) -> Result<Slots> {
        if at.level <= self.record_level() {
            return self.slot_ids(reader, at.link).map(Slots::Records);
        }
        Slots::read(self, reader, at)
    }

    fn path_to(&self, reader: &Reader<'_>, root: Root, _: u64, key: &[u8]) -> Result<Vec<Link>> {
        let mut at = root;
        let mut links = vec![at.link];
        while at.level > self.record_level() {
            let link = step_towards(reader, at, Locator::read(key).run)?.link;
            at = Root { link, level: at.level - 1 };
            links.push(link);
        }
        Ok(links)
    }
}

impl VaFile {
    /// The id in each slot of the run at `link`, if that slot is live.
    fn slot_ids(&self, reader: &Reader<'_>, link: Link) -> Result<Vec<Option<u64>>> {
        let run = self.run(reader.read(link, Kind::Index)?)?;
        let mut ids = vec![None; run.slots];
        if let Some(codes) = run.codes() {
            let range = crate::codes::ids_range(self.space.dimensions, run.slots);
            let mut room = Vec::new();
            let stored = reader.read_part(codes, Kind::Codes, range, &mut room)?;
            for (slot, id) in stored.as_chunks().0.iter().enumerate() {
                ids[slot] = run.is_live(slot).then_some(u64::from_le_bytes(*id));
            }
            return Ok(ids);
        }
        for (link, slots) in run.leaves_with_slots() {
            let leaf = self.leaf(reader.read(link, Kind::Index)?)?;
            for (index, slot) in slots.enumerate() {
                ids[slot] = Some(split_item(leaf.entry_at(index)?).0);
            }
        }
        Ok(ids)
    }
}
