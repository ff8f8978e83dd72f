//! A tree of balls as the store maintains it.

use nearstore_geometry::Sketch;
use nearstore_index::{
    Bounds, EntryView, Examine, Family, NodeView, Root, SlotTree, Slots, Step, Work,
};
use nearstore_pager::{Kind, Link, Reader, Result, WriteTxn};
use nearstore_spill::Pile;

use crate::entry::Entry;
use crate::node::CONTENT;
use crate::{BallTree, load};

impl Family for BallTree {
    fn load(&self, txn: &mut WriteTxn, items: Pile, work: &mut Work<'_>) -> Result<Option<Root>> {
        if items.is_empty() {
            return Ok(None);
        }
        load::load(self, txn, items, work).map(Some)
    }

    fn insert(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<()> {
        self.insert_record(txn, root, id, key)
    }

    fn delete(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<()> {
        self.delete_record(txn, root, id, key)
    }
}

impl SlotTree for BallTree {
    fn slots(&self, reader: &Reader<'_>, at: Root) -> Result<Slots> {
        Slots::read(self, reader, at)
    }

    fn path_to(&self, reader: &Reader<'_>, root: Root, id: u64, key: &[u8]) -> Result<Vec<Link>> {
        nearstore_index::nodes_along(self, reader, root, &self.slots_to(reader, root, id, key)?)
    }
}

impl Examine for BallTree {
    fn view(&self, reader: &Reader<'_>, link: Link, level: Option<u16>) -> Result<NodeView> {
        let node = self.parse(reader.read(link, Kind::Index)?, link.page, level)?;
        let view = |Entry { id, key, to_parent, covering_radius, count, link }| EntryView {
            id,
            count,
            child: (node.level > 0).then_some(link),
            key: key.into_owned(),
            bounds: Bounds::Ball { radius: covering_radius, to_parent },
            extra: Vec::new(),
        };
        let entries: Vec<_> = node.entries().map(view).collect();
        let mut faults = Vec::new();
        if node.level == 0 && self.has_sketches() {
            let is_wrong = |((_, sketch), entry): ((u64, Sketch), &EntryView)| {
                sketch != Sketch::of_key(&entry.key, self.space.folds)
            };
            if let Some(slot) = node
                .sketched_heads(0)
                .iter()
                .map(crate::node::id_and_sketch)
                .zip(&entries)
                .position(is_wrong)
            {
                faults.push(format!("entry {slot} has the wrong sketch"));
            }
        }
        let fill = 1.0 - node.spare() as f64 / (node.bytes.len() - CONTENT) as f64;
        Ok(NodeView {
            link,
            level: node.level,
            fill,
            supernode: false,
            entries,
            faults,
            attached: None,
        })
    }

    fn verify(&self, path: &[Step], node: &NodeView, fault: &mut dyn FnMut(String)) {
        // Without the code of a custom metric, no length can be verified.
        if !self.space.is_measurable() {
            return;
        }
        let Some(parent) = path.last() else { return };
        if let Some(slot) = self.first_where(node, parent.entry(), Remeasured::has_wrong_to_parent)
        {
            fault(format!("entry {slot} has the wrong distance to its parent"));
        }
        if node.level > 0 {
            return;
        }
        for step in path {
            if let Some(slot) = self.first_where(node, step.entry(), Remeasured::is_outside) {
                let page = step.node.link.page;
                fault(format!("entry {slot} lies outside its ball in page {page}"));
            }
        }
        if !self.has_lists {
            return;
        }
        for earlier in &parent.node.entries[..parent.slot] {
            if let Some(slot) = self.first_where(node, earlier, Remeasured::is_strictly_inside) {
                let page = parent.node.link.page;
                fault(format!("entry {slot} lies inside an earlier cluster of page {page}"));
                return;
            }
        }
    }
}

/// An entry, measured afresh from the centre of a ball.
#[derive(Clone, Copy)]
struct Remeasured {
    length: f64,
    /// The rounding that is forgiven: well within what searches allow for.
    slack: f64,
    /// As the entry has it stored.
    to_parent: f64,
    /// The ball's.
    covering_radius: f64,
}

/// A stored length that is NaN counts as wrong, and as covering nothing.
impl Remeasured {
    fn has_wrong_to_parent(self) -> bool {
        let agrees = (self.to_parent - self.length).abs() <= self.slack;
        !agrees
    }

    fn is_outside(self) -> bool {
        // A ball of radius zero is known exactly.
        let limit =
            if self.covering_radius == 0.0 { 0.0 } else { self.covering_radius + self.slack };
        let is_covered = self.length <= limit;
        !is_covered
    }

    fn is_strictly_inside(self) -> bool {
        self.length + self.slack < self.covering_radius
    }
}

impl BallTree {
    /// The first slot of a node that is `faulty` when measured from a ball's centre.
    fn first_where(
        &self,
        node: &NodeView,
        ball: &EntryView,
        faulty: fn(Remeasured) -> bool,
    ) -> Option<usize> {
        let Bounds::Ball { radius: covering_radius, .. } = ball.bounds else { return None };
        let centre = self.centre(&ball.key);
        node.entries.iter().position(|entry| {
            let Bounds::Ball { to_parent, .. } = entry.bounds else { return true };
            let length = centre.length(&entry.key);
            let slack = self.space.tolerance(length) / 4.0;
            faulty(Remeasured { length, slack, to_parent, covering_radius })
        })
    }
}
