//! The MBR quadtree (MBRQT): a bucket PR quadtree with a tight box on every entry.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Chen and Patel, "Efficient Evaluation of All-Nearest-Neighbor Queries", section 3.2. The paper
//! wants a regular decomposition, so that two trees have the same cuts, and boxes, so that
//! neighbouring quadrants have a MINDIST above zero. It leaves the mapping to pages to other work.
//!
//! Our grid is that of the binary digits of the coordinates, which no data set can shift. A cell is
//! halved one axis at a time, so a *quadrant* here is any such half. Each leaf is a largest quadrant
//! whose records fit in it. So leaves never overlap, and small siblings share a page.
//!
//! We depart from a node for each quadrant by keeping the leaves in Z-order, under a B-tree's directory.
//! From this follow:
//!
//! - The tree is balanced, and empty quadrants take no room, in any number of dimensions.
//! - The parents of leaves are whole quadrants too. Higher nodes are, unless that would leave one a single child.
//! - The root covers the smallest cell around the data, and grows by itself for a point outside.
//! - Identical points overflow into further pages, in the order of their ids.
//!
//! A leaf may be any run of the Z-order all the same: past 32 dimensions, and in a file of the first release.

#![forbid(unsafe_code)]

mod border;
mod grid;
mod load;

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use nearstore_geometry::{Coords, Region, Scalar};
use nearstore_index::boxes::{BoxNode, BoxTree, Layout, Overflow, Overfull, Policy, Rows};
use nearstore_index::{NodeView, Root, Step, Work};
use nearstore_pager::{NodeMut, Result, WriteTxn};
use nearstore_spill::Pile;

use border::Border;
use grid::{ZKey, z_order};

/// Two halves of a quadrant are joined again once they would fill no more of a leaf than this.
const MERGE_PERCENT: usize = 67;

/// In more dimensions, sparse data would have a quadrant for nearly every record, and each would take a long node.
/// There a node ends at the coarsest cut that leaves it [`MIN_RUN_PERCENT`] full.
const MAX_WHOLE_DIMENSIONS: usize = 32;
const MIN_RUN_PERCENT: usize = 30;

fn has_whole_quadrants(layout: &Layout) -> bool {
    layout.form.dimensions <= MAX_WHOLE_DIMENSIONS
}

/// The fewest entries that one side of a split may get.
fn fewest(tree: &BoxTree, level: u16) -> usize {
    let layout = tree.layout(level);
    match level {
        _ if !has_whole_quadrants(layout) => layout.capacity * MIN_RUN_PERCENT / 100,
        0 | 1 => 1,
        // Were it 1 at every level, skewed data could make the tree a chain.
        _ => 2,
    }
}

/// Where a node's rows are parted.
struct Parting {
    /// The first row of the second node.
    at: usize,
    /// The second node's border.
    border: Vec<u8>,
}

/// The quadtree's decisions. Each directory entry has the border at which its run starts.
#[derive(Debug, Clone, Copy)]
pub struct Quadtree {
    /// How a border's coordinates are stored: as those of the directory's boxes are.
    pub scalar: Scalar,
}

impl Quadtree {
    /// The bytes of a border.
    pub fn border_bytes(self, dimensions: usize) -> usize {
        Border::size(dimensions, self.scalar)
    }

    fn border(self, bytes: &[u8]) -> Border<'_> {
        Border { bytes, scalar: self.scalar }
    }

    /// The coarsest cut between a row and the one before it.
    fn cut_before(self, level: u16, rows: &Rows, at: usize) -> u32 {
        let key = |at| ZKey::of(&rows.form, rows.row(at));
        match level {
            0 => key(at - 1).compare(key(at)).cut,
            _ => self.border(rows.form.extra(rows.row(at))).cut(),
        }
    }

    /// Parts rows, which are in order, before one of them.
    fn part_at(self, level: u16, rows: &Rows, at: usize) -> Parting {
        let row = rows.row(at);
        let border = match level {
            0 => {
                Border::encode(self.cut_before(0, rows, at), ZKey::of(&rows.form, row), self.scalar)
            }
            _ => rows.form.extra(row).to_vec(),
        };
        Parting { at, border }
    }

    /// Parts them at the coarsest cut before one of those in `window`; among equals, nearest to `ideal`.
    fn part(self, level: u16, rows: &Rows, window: RangeInclusive<usize>, ideal: usize) -> Parting {
        let merit = |&at: &usize| (self.cut_before(level, rows, at), Reverse(at.abs_diff(ideal)));
        self.part_at(level, rows, window.max_by_key(merit).unwrap_or(ideal))
    }

    /// The cut between a directory's slot and the one before. At either end it is coarser than any.
    fn cut_at(self, node: &BoxNode<'_, NodeMut>, slot: usize) -> u32 {
        if (1..node.count).contains(&slot) { self.border(node.extra(slot)).cut() } else { u32::MAX }
    }

    /// Whether a record belongs to the entry that a step followed.
    fn belongs(self, key: ZKey<'_>, step: &Step) -> bool {
        let entries = &step.node.entries;
        let is_past = |slot: usize| self.border(&entries[slot].extra).admits(key);
        let next = step.slot + 1;
        (step.slot == 0 || is_past(step.slot)) && (next == entries.len() || !is_past(next))
    }
}

impl Policy for Quadtree {
    fn load(
        &self,
        tree: &BoxTree,
        txn: &mut WriteTxn,
        items: Pile,
        work: &mut Work<'_>,
    ) -> Result<Root> {
        load::load(*self, tree, txn, items, work)
    }

    /// The last entry whose border the record lies past, by binary search. The first entry takes
    /// whatever lies before the second's border.
    fn choose_subtree(&self, node: &BoxNode<'_, NodeMut>, region: Region<'_>, id: u64) -> usize {
        let key = ZKey { position: region.low, id };
        let mut first = 0;
        let mut end = node.count;
        while end - first > 1 {
            let middle = first.midpoint(end);
            if self.border(node.extra(middle)).admits(key) {
                first = middle;
            } else {
                end = middle;
            }
        }
        first
    }

    fn overflow_treatment(&self, tree: &BoxTree, node: Overfull<'_>) -> Overflow {
        let Overfull { level, rows, extra: own_border, .. } = node;
        // A directory is always in order, but a leaf is formed into blocks.
        if level == 0 {
            rows.arrange(z_order(rows));
        }
        let count = rows.len();
        let fewest = fewest(tree, level);
        let Parting { at, border } = self.part(level, rows, fewest..=count - fewest, count / 2);
        Overflow::Split { at, extras: [own_border.to_vec(), border] }
    }

    /// A node goes only when it is empty, since its neighbour's quadrant has no place for its entries.
    fn min_entries(&self, _: &BoxTree, _level: u16) -> usize {
        1
    }

    /// But the second half of a quadrant can be dissolved into the first.
    fn min_entries_of(&self, tree: &BoxTree, parent: &BoxNode<'_, NodeMut>, slot: usize) -> usize {
        if parent.level > 1 || slot == 0 {
            return 1;
        }
        let outer_cut = self.cut_at(parent, slot - 1).min(self.cut_at(parent, slot + 1));
        if self.cut_at(parent, slot) > outer_cut {
            return 1;
        }
        let room = tree.leaf.capacity * MERGE_PERCENT / 100;
        room.saturating_sub(parent.records(slot - 1) as usize).max(1)
    }

    /// A record in a quadrant that was empty starts a leaf, if the cell around it and its leaf takes in a sibling.
    fn must_split(&self, parent: &BoxNode<'_, NodeMut>, slot: usize, record: Region<'_>) -> bool {
        if !has_whole_quadrants(parent.layout) {
            return false;
        }
        let dimensions = record.low.len();
        let corners: Coords =
            (0..2 * dimensions).map(|number| parent.number(slot, number)).collect();
        let (low, high) = corners.split_at(dimensions);
        let cut_to = |position| ZKey { position: low, id: 0 }.compare(ZKey { position, id: 0 }).cut;
        let cut = cut_to(record.low);
        cut >= self.cut_at(parent, slot).min(self.cut_at(parent, slot + 1)) && cut > cut_to(high)
    }

    fn orders_directories(&self) -> bool {
        true
    }

    fn verify(&self, _: &BoxTree, path: &[Step], node: &NodeView, fault: &mut dyn FnMut(String)) {
        if node.level > 0 {
            return;
        }
        let keys = node.entries.iter().filter_map(|entry| {
            let region = entry.bounds.region()?;
            Some(ZKey { position: region.low, id: entry.id })
        });
        // If a leaf's first and last records lie between the borders, they all do.
        let by_z_order = |a: &ZKey<'_>, b: &ZKey<'_>| a.compare(*b).order;
        let first = keys.clone().min_by(by_z_order);
        let last = keys.max_by(by_z_order);
        for key in first.into_iter().chain(last) {
            if let Some(step) = path.iter().find(|step| !self.belongs(key, step)) {
                let page = step.node.link.page;
                fault(format!("id {} lies outside its quadrants in page {page}", key.id));
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use nearstore_geometry::{KeyType, Metric, Space};
    use nearstore_index::boxes::Extras;
    use nearstore_pager::Kind;

    use super::*;

    /// Splits a leaf of points on a line, and returns the first half.
    fn first_half(xs: [u8; 10]) -> Vec<u8> {
        let scalar = Scalar::F64;
        let policy = Quadtree { scalar };
        let space = Space::new(KeyType::Point, 1, scalar, Metric::L2);
        let extras = Extras { leaf: 0, directory: policy.border_bytes(1) };
        let tree = BoxTree::new(space, Kind::Index, extras, [1, 1]).unwrap();
        let mut rows = Rows::with_capacity(tree.leaf.form, xs.len());
        for (id, x) in (0..).zip(xs) {
            tree.record_row(id, &f64::from(x).to_le_bytes(), rows.add());
        }
        let extra = vec![0; extras.directory];
        let node = Overfull { level: 0, rows: &mut rows, extra: &extra, may_reinsert: true };
        let Overflow::Split { at, .. } = policy.overflow_treatment(&tree, node) else {
            panic!("a quadtree always splits");
        };
        rows.iter().take(at).map(|row| row[0] as u8).collect()
    }

    #[test]
    fn a_leaf_splits_at_the_coarsest_line() {
        // The line at 8, though the median and the widest gap are elsewhere.
        assert_eq!(first_half([15, 5, 14, 7, 8, 6, 9, 13, 15, 14]), [5, 6, 7]);
        // However few that leaves on one side.
        assert_eq!(first_half([6, 7, 8, 9, 10, 11, 12, 13, 14, 15]), [6, 7]);
    }

    #[test]
    fn identical_points_are_halved() {
        assert_eq!(first_half([3; 10]), [3; 5]);
    }
}
