//! Choosing the subtree for a new entry.

use nearstore_geometry::{Coords, Region};
use nearstore_index::boxes::BoxNode;
use nearstore_index::sortable;
use nearstore_pager::NodeMut;

use crate::measure::{Frame, greater, lesser, margin};

/// Overlap is worked out for this many of the least enlarged entries, as the paper suggests.
const CANDIDATES: usize = 32;

/// The entry whose overlap with its siblings grows least, just above the leaves; elsewhere, and
/// among equals, the one whose volume grows least; then the smallest.
///
/// Margins settle what volumes leave tied, since flat boxes all have the volume zero.
pub fn choose_subtree(node: &BoxNode<'_, NodeMut>, new: Region<'_>, id: u64) -> usize {
    let dimensions = new.low.len();
    // An entry that contains the region grows in nothing. Among identical ones, keep ids in ranges.
    let size = |&slot: &usize| {
        let sides =
            (0..dimensions).map(|n| node.number(slot, dimensions + n) - node.number(slot, n));
        let (volume, margin) = sides.fold((1.0, 0.0), |(v, m), side| (v * side, m + side));
        (sortable(volume), sortable(margin), node.id(slot) > id, node.id(slot).abs_diff(id))
    };
    if let Some(slot) = node.slots_around(new).min_by_key(size) {
        return slot;
    }

    let rows = node.rows();
    let joined_side = |region: Region<'_>, axis: usize| {
        greater(region.high[axis], new.high[axis]) - lesser(region.low[axis], new.low[axis])
    };
    let hull = rows.form.hull(&rows.numbers);
    let (low, high) = hull.split_at(dimensions);
    let frame = Frame::new((0..dimensions).map(|axis| joined_side(Region { low, high }, axis)));
    let mut growths: Vec<_> = (0..rows.len())
        .map(|slot| {
            let own = rows.region(slot);
            let volume = frame.volume_of(own);
            let grown = frame.volume(|axis| joined_side(own, axis));
            let stretched = (0..dimensions).map(|axis| joined_side(own, axis)).sum::<f64>();
            (sortable(grown - volume), sortable(stretched - margin(own)), sortable(volume), slot)
        })
        .collect();

    let mut best = (f64::INFINITY, 0);
    for _ in 0..CANDIDATES {
        let Some(least) = (0..growths.len()).min_by_key(|&at| growths[at]) else { break };
        let slot = growths.swap_remove(least).3;
        if node.level > 1 {
            return slot;
        }
        let own = rows.region(slot);
        let low: Coords = own.low.iter().zip(new.low).map(|(&a, &b)| lesser(a, b)).collect();
        let high: Coords = own.high.iter().zip(new.high).map(|(&a, &b)| greater(a, b)).collect();
        let mut growth = 0.0;
        for other in (0..rows.len()).filter(|&other| other != slot).map(|other| rows.region(other))
        {
            let after = frame.overlap(Region { low: &low, high: &high }, other);
            if after > 0.0 {
                growth += after - frame.overlap(own, other);
                if growth >= best.0 {
                    break;
                }
            }
        }
        if growth < best.0 {
            best = (growth, slot);
        }
        if best.0 <= 0.0 {
            break;
        }
    }
    best.1
}
