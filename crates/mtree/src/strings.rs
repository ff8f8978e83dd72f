//! Measuring a leaf of strings, under edit or Hamming distance.
//!
//! The sketches leave only one or two strings of a block. So the first block that is asked for has the whole
//! leaf sifted, and what is left is measured sixteen at a time. A search's limit never rises, so that serves
//! for every later block.

use std::ops::Deref;

use nearstore_geometry::{LANES, Level, Mask, Origin, dispatch};
use nearstore_index::Measured;
use nearstore_pager::prefetch_ahead;

use crate::node::{BallNode, Near, NearStrings, id_and_sketch};

/// The slots that are sifted at a time.
const STRETCH: usize = 256;
const PREFETCH_BYTES: usize = 1024;

impl<B: Deref<Target = [u8]>> BallNode<B> {
    #[inline]
    pub(crate) fn measure_strings(
        &self,
        query: &Origin<'_>,
        block: usize,
        limit: f64,
        out: &mut Measured,
    ) -> Mask {
        let near = self.near_strings.get_or_init(|| self.strings_within(query, limit, out));
        let first = near.partition_point(|near| (near.slot as usize) < block * LANES);
        let mut mask = 0;
        for near in near[first..].iter().take_while(|near| near.slot as usize / LANES == block) {
            let lane = near.slot as usize % LANES;
            out.reduced[lane] = near.distance.into();
            mask |= Mask::from(out.reduced[lane] <= limit) << lane;
        }
        mask
    }

    fn strings_within(&self, query: &Origin<'_>, limit: f64, out: &mut Measured) -> NearStrings {
        let most = limit as u32;
        let last_tying_id = out.last_tying_id.unwrap_or(u64::MAX);
        let is_of_use =
            |least: u32, id: u64| least.saturating_add((id > last_tying_id).into()) <= most;
        let mut near = NearStrings::new();
        for first in (0..self.count).step_by(STRETCH) {
            let mut candidates = [0u8; STRETCH];
            let mut count = 0;
            // Counting bits is one instruction only on newer processors.
            dispatch!(Level::new(), _ => {
                let own = query.sketch();
                let heads = self.sketched_heads(first);
                let mut rough_count = 0;
                for (at, head) in heads.iter().take(STRETCH).enumerate() {
                    prefetch_ahead(head, PREFETCH_BYTES);
                    candidates[rough_count % STRETCH] = at as u8;
                    rough_count += usize::from(own.may_be_within(id_and_sketch(head).1, most));
                }
                for place in 0..rough_count {
                    let at = candidates[place];
                    let (id, sketch) = id_and_sketch(&heads[usize::from(at)]);
                    candidates[count % STRETCH] = at;
                    count += usize::from(is_of_use(own.distance_at_least(sketch), id));
                }
            });
            out.distances += count as u64;
            for candidates in candidates[..count].chunks(LANES) {
                let slots = candidates.iter().map(|&at| first + usize::from(at));
                let mut keys = [&[][..]; LANES];
                keys.iter_mut().zip(slots.clone()).for_each(|(key, slot)| *key = self.key_in(slot));
                for (slot, distance) in slots.zip(query.text_distances(&keys[..candidates.len()])) {
                    if is_of_use(distance.into(), self.id_in(slot)) {
                        near.push(Near { slot: slot as u32, distance });
                    }
                }
            }
        }
        near
    }
}
