//! Choosing the subtree for a new entry.
//!
//! Beckmann, Kriegel, Schneider and Seeger, "The R*-tree" (1990): *ChooseSubtree*, in the form that
//! finds the *nearly* minimum overlap cost.
//!
//! We depart from it in three ways.
//! - Margins settle what volumes leave tied, since flat boxes all have the volume zero.
//! - Volumes are shares of the node's own, as `measure.rs` explains.
//! - Among identical boxes the ids decide, so that duplicates lie in ranges of ids.

use std::ops::Deref;

use nearstore_geometry::Region;
use nearstore_index::boxes::{BoxNode, greater, lesser};
use nearstore_index::sortable;

use crate::measure::scale_of;

/// Overlap is worked out for this many of the least enlarged entries, as the paper suggests.
const CANDIDATES: usize = 32;

/// The entry whose overlap with its siblings grows least, just above the leaves; elsewhere, and
/// among equals, the one whose volume grows least; then the smallest.
pub fn choose_subtree<B: Deref<Target = [u8]>>(
    node: &BoxNode<'_, B>,
    new: Region<'_>,
    id: u64,
) -> usize {
    // An entry that contains the region grows in nothing, and is found without decoding the node.
    if let Some(slot) = smallest_containing(node, new, id) {
        return slot;
    }
    let sides = node.sides();
    let boxes = Boxes::new(&sides, node.count, new);
    if node.level == 1 {
        boxes.least_overlap_enlargement(new)
    } else {
        boxes.enlargements(new).pop_least().unwrap_or(0)
    }
}

/// What decides among entries that contain the new one. The least wins.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Size {
    volume: u64,
    margin: u64,
    /// These two prefer the subtree whose ids start nearest below the new one.
    starts_above_id: bool,
    gap_to_id: u64,
}

fn smallest_containing<B: Deref<Target = [u8]>>(
    node: &BoxNode<'_, B>,
    new: Region<'_>,
    id: u64,
) -> Option<usize> {
    let dimensions = new.low.len();
    let size = |slot: usize| {
        let mut volume = 1.0;
        let mut margin = 0.0;
        for axis in 0..dimensions {
            let side = node.number(slot, dimensions + axis) - node.number(slot, axis);
            volume *= side;
            margin += side;
        }
        Size {
            volume: sortable(volume),
            margin: sortable(margin),
            starts_above_id: node.id(slot) > id,
            gap_to_id: node.id(slot).abs_diff(id),
        }
    };
    // Unlike `min_by_key`, this measures nothing when there is only one.
    node.slots_around(new).reduce(|best, slot| if size(slot) < size(best) { slot } else { best })
}

/// A directory's boxes, an axis at a time, so that loops over them run on vectors.
struct Boxes<'a> {
    count: usize,
    /// Those on which the node, with the new entry, is not flat.
    axes: Vec<Axis<'a>>,
}

/// Every box's sides on one axis.
struct Axis<'a> {
    number: usize,
    lows: &'a [f64],
    highs: &'a [f64],
    /// Turns a side into a share of the node's.
    scale: f64,
}

impl<'a> Boxes<'a> {
    /// `sides` is what [`BoxNode::sides`] gives.
    fn new(sides: &'a [f64], count: usize, new: Region<'_>) -> Self {
        let dimensions = new.low.len();
        let mut axes = Vec::with_capacity(dimensions);
        for (number, both) in sides.chunks_exact(sides.len() / dimensions).enumerate() {
            let lows = &both[..count];
            let highs = &both[both.len() / 2..][..count];
            let low = lows.iter().copied().fold(new.low[number], lesser);
            let high = highs.iter().copied().fold(new.high[number], greater);
            let scale = scale_of(high - low);
            if scale > 0.0 {
                axes.push(Axis { number, lows, highs, scale });
            }
        }
        Self { count, axes }
    }

    /// Of the [`CANDIDATES`] whose volumes grow least, the first whose overlap grows least.
    fn least_overlap_enlargement(&self, new: Region<'_>) -> usize {
        let mut enlargements = self.enlargements(new);
        let mut before = Vec::new();
        let mut after = Vec::new();
        let mut best = 0;
        let mut least = f64::INFINITY;
        for _ in 0..CANDIDATES.min(self.count) {
            let Some(slot) = enlargements.pop_least() else { break };
            self.overlaps(slot, None, &mut before);
            self.overlaps(slot, Some(new), &mut after);
            // With its old self a box overlaps as much after as before, and so adds nothing.
            let enlargement = after.iter().zip(&before).map(|(after, before)| after - before).sum();
            if enlargement < least {
                least = enlargement;
                best = slot;
            }
            if least <= 0.0 {
                break;
            }
        }
        best
    }

    fn enlargements(&self, new: Region<'_>) -> Enlargements {
        let mut old_volume = vec![1.0; self.count];
        let mut volume = vec![1.0; self.count];
        let mut margin = vec![0.0; self.count];
        for &Axis { number, lows, highs, scale } in &self.axes {
            let from = new.low[number];
            let to = new.high[number];
            // Slices of one known length let the loop go without bounds checks.
            let old_volume = &mut old_volume[..lows.len()];
            let volume = &mut volume[..lows.len()];
            let margin = &mut margin[..lows.len()];
            let highs = &highs[..lows.len()];
            for slot in 0..lows.len() {
                let side = highs[slot] - lows[slot];
                let enlarged = greater(highs[slot], to) - lesser(lows[slot], from);
                old_volume[slot] *= side * scale;
                volume[slot] *= enlarged * scale;
                margin[slot] += enlarged - side;
            }
        }
        for (volume, old_volume) in volume.iter_mut().zip(&old_volume) {
            *volume -= old_volume;
        }
        Enlargements { volume, margin, old_volume }
    }

    /// The volume that each box shares with the one in `slot`, once that holds any `new` region.
    #[inline]
    fn overlaps(&self, slot: usize, new: Option<Region<'_>>, out: &mut Vec<f64>) {
        out.clear();
        out.resize(self.count, 1.0);
        for &Axis { number, lows, highs, scale } in &self.axes {
            let mut from = lows[slot];
            let mut to = highs[slot];
            if let Some(new) = new {
                from = lesser(from, new.low[number]);
                to = greater(to, new.high[number]);
            }
            for (shared, (&low, &high)) in out.iter_mut().zip(lows.iter().zip(highs)) {
                *shared *= greater(lesser(high, to) - greater(low, from), 0.0) * scale;
            }
        }
    }
}

/// What a new region adds to each box, as a queue. Few are taken, so it is scanned and not sorted.
struct Enlargements {
    /// Infinite for a box that has been taken.
    volume: Vec<f64>,
    margin: Vec<f64>,
    old_volume: Vec<f64>,
}

impl Enlargements {
    /// Takes the box whose volume grows least, then whose margin does, then the smallest. `None`
    /// only if a number is NaN.
    fn pop_least(&mut self) -> Option<usize> {
        let least = self.volume.iter().copied().fold(f64::INFINITY, lesser);
        let slot = (0..self.volume.len())
            .filter(|&slot| self.volume[slot] == least)
            .min_by_key(|&slot| (sortable(self.margin[slot]), sortable(self.old_volume[slot])))?;
        self.volume[slot] = f64::INFINITY;
        Some(slot)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use nearstore_index::boxes::Order;
    use nearstore_pager::{Config, FileBackend, Pager, Pages};

    use super::*;
    use crate::testing::{rows_of, tree};

    /// The slot that a directory node at `level` chooses for a point.
    fn choose(level: u16, boxes: &[[f64; 4]], point: [f64; 2], id: u64) -> usize {
        let backend = FileBackend::temporary().unwrap();
        let pager = Pager::new(Arc::new(backend), Config::with_pool(16));
        let mut txn = pager.create().unwrap();
        let tree = tree();
        let mut rows = rows_of(level, boxes);
        let entry = tree.write_node(&mut txn, level, &mut rows.numbers, Order::Keep).unwrap();
        let node = tree.read(&txn.reader(), tree.directory.form.link(&entry), Some(level)).unwrap();
        choose_subtree(&node, Region::point(&point), id)
    }

    #[test]
    fn the_smallest_box_that_contains_the_entry_takes_it() {
        let boxes = [[0., 0., 9., 9.], [2., 2., 5., 5.], [1., 1., 6., 6.], [4., 4., 5., 5.]];
        assert_eq!(choose(1, &boxes, [3., 3.], 99), 1);
    }

    #[test]
    fn overlap_decides_just_above_the_leaves_and_volume_higher_up() {
        // To reach (6, 1), the first box grows by 4 and comes to share 2 with the second. The
        // second grows by 20 and the third by 6, and neither meets another.
        let boxes = [[0., 0., 4., 2.], [4., -10., 5., 10.], [8., 0., 12., 3.]];
        assert_eq!(choose(1, &boxes, [6., 1.], 99), 2);
        assert_eq!(choose(2, &boxes, [6., 1.], 99), 0);
    }

    #[test]
    fn margins_decide_among_flat_boxes() {
        // Neither segment on the point's line gains volume. They get longer by 5 and by 2.
        let boxes = [[0., 0., 1., 0.], [8., 0., 20., 0.], [0., 5., 20., 9.]];
        assert_eq!(choose(1, &boxes, [6., 0.], 99), 1);
        assert_eq!(choose(2, &boxes, [6., 0.], 99), 1);
    }

    #[test]
    fn among_identical_boxes_ids_stay_in_ranges() {
        // The subtrees start at ids 0, 10 and 20.
        let boxes = [[1.0; 4]; 3];
        assert_eq!([9, 11, 19, 500].map(|id| choose(1, &boxes, [1., 1.], id)), [0, 1, 1, 2]);
    }
}
