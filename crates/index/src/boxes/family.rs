//! A tree of boxes as the store maintains it.

use nearstore_geometry::{LANES, Region};
use nearstore_pager::{Link, Reader, Result, WriteTxn};
use nearstore_spill::Pile;

use super::insert::Change;
use super::rows::{empty_hull, widen};
use super::{BoxTree, Form, Policy};
use crate::{Bounds, EntryView, Examine, Family, NodeView, Root, SlotTree, Slots, Step, Work};

/// A tree of boxes with its policy.
pub struct BoxFamily {
    /// The tree.
    pub tree: BoxTree,
    /// Its policy.
    pub policy: Box<dyn Policy>,
}

impl BoxFamily {
    fn row_of(&self, id: u64, key: &[u8]) -> Vec<f64> {
        let mut row = vec![0.0; self.tree.leaf.form.width];
        self.tree.record_row(id, key, &mut row);
        row
    }

    fn view_entry(&self, form: &Form, row: &[f64]) -> EntryView {
        let region = form.region(row);
        let mut key = Vec::new();
        if !form.directory {
            self.tree.space.write_numbers(form.key(row), &mut key);
        }
        EntryView {
            id: form.id(row),
            count: form.count(row),
            child: form.directory.then(|| form.link(row)),
            key,
            bounds: Bounds::Box([region.low, region.high].concat()),
            extra: form.extra(row).to_vec(),
        }
    }

    /// Reports a node whose box in its parent is not exactly the smallest around its entries.
    fn verify_box(&self, parent: &Step, node: &NodeView, fault: &mut dyn FnMut(String)) {
        let Bounds::Box(claimed) = &parent.entry().bounds else { return };
        let mut hull = empty_hull(self.tree.space.dimensions);
        for region in node.entries.iter().filter_map(|entry| entry.bounds.region()) {
            widen(&mut hull, region);
        }
        let mut both = hull.clone();
        if let Some(region) = parent.entry().bounds.region() {
            widen(&mut both, region);
        }
        let page = parent.node.link.page;
        if both != *claimed {
            fault(format!("reaches outside its box in page {page}"));
        } else if hull != *claimed {
            fault(format!("its box in page {page} is not tight"));
        }
    }
}

impl Bounds {
    /// The box, if these are a box.
    pub fn region(&self) -> Option<Region<'_>> {
        let Self::Box(corners) = self else { return None };
        let (low, high) = corners.split_at(corners.len() / 2);
        Some(Region { low, high })
    }
}

impl Family for BoxFamily {
    fn load(&self, txn: &mut WriteTxn, items: Pile, work: &mut Work<'_>) -> Result<Option<Root>> {
        if items.is_empty() {
            return Ok(None);
        }
        self.policy.load(&self.tree, txn, items, work).map(Some)
    }

    fn insert(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<()> {
        let mut change = Change::new(&self.tree, &*self.policy, txn);
        change.insert(root, 0, &mut self.row_of(id, key))?;
        change.reinsert_orphans(root)
    }

    fn delete(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<()> {
        Change::new(&self.tree, &*self.policy, txn).delete(root, &self.row_of(id, key))
    }
}

impl SlotTree for BoxFamily {
    fn slots(&self, reader: &Reader<'_>, at: Root) -> Result<Slots> {
        Slots::read(&self.tree, reader, at)
    }

    fn path_to(&self, reader: &Reader<'_>, root: Root, id: u64, key: &[u8]) -> Result<Vec<Link>> {
        let slots = self.tree.slots_to(reader, root, &self.row_of(id, key))?;
        crate::nodes_along(&self.tree, reader, root, &slots)
    }
}

impl Examine for BoxFamily {
    fn view(&self, reader: &Reader<'_>, link: Link, level: Option<u16>) -> Result<NodeView> {
        let node = self.tree.read(reader, link, level)?;
        let rows = node.rows();
        let mut faults = Vec::new();
        let is_outside_its_block = |&slot: &usize| {
            node.blocks_around(rows.region(slot)).all(|block| block != slot / LANES)
        };
        if let Some(slot) = (0..node.count).find(is_outside_its_block) {
            faults.push(format!("entry {slot} lies outside the box of its block"));
        }
        let span = node.layout.span;
        let supernode = link.span > span;
        let may_be_supernode = node.level > 0 && self.policy.has_supernodes();
        if !link.span.is_multiple_of(span) || (supernode && !may_be_supernode) {
            faults.push(format!("takes {} pages, where a node takes {span}", link.span));
        }
        let fill = node.count as f64 / node.capacity as f64;
        let entries = rows.iter().map(|row| self.view_entry(&rows.form, row)).collect();
        Ok(NodeView { link, level: node.level, fill, supernode, entries, faults, attached: None })
    }

    fn verify(&self, path: &[Step], node: &NodeView, fault: &mut dyn FnMut(String)) {
        if let Some(parent) = path.last() {
            self.verify_box(parent, node, fault);
        }
        self.policy.verify(&self.tree, path, node, fault);
    }
}
