//! Deleting a record.
//!
//! Guttman, "R-Trees: A Dynamic Index Structure for Spatial Searching" (1984): *Delete*, with
//! *FindLeaf* and *CondenseTree*.
//!
//! We add one thing. *FindLeaf* uses each subtree's smallest id, so that among identical keys it
//! need not try every subtree whose box holds them.

use nearstore_geometry::LANES;
use nearstore_pager::{Link, Pages, Reader, Result};

use super::BoxTree;
use super::insert::{Change, Orphans};
use super::write::Order;
use crate::{PageBudget, Root, index_lacks};

impl Change<'_> {
    /// *Delete*: removes the record that has this row.
    pub(crate) fn delete(&mut self, root: &mut Option<Root>, row: &[f64]) -> Result<()> {
        let tree = self.tree;
        let top = root.ok_or_else(|| index_lacks(None, tree.leaf.form.id(row)))?;
        let path = tree.slots_to(&self.txn.reader(), top, row)?;
        // The root is exempt from the minimum fill.
        let entry = self.condense_tree(top.link, &path, 1)?;
        *root = entry.map(|entry| Root { link: tree.directory.form.link(&entry), ..top });
        self.reinsert_orphans(root)?;
        self.shorten_tree(root)
    }

    /// *CondenseTree*: removes what `path` leads to. Returns the node's new entry, unless it has
    /// fewer than `min_entries` left; then they become orphans.
    fn condense_tree(
        &mut self,
        link: Link,
        path: &[usize],
        min_entries: usize,
    ) -> Result<Option<Vec<f64>>> {
        let tree = self.tree;
        let level = path.len() as u16 - 1;
        let slot = path[usize::from(level)];
        let order = self.order_at(level);
        let mut node = tree.edit(self.txn, link, level)?;
        if level > 0 {
            let below = &path[..level.into()];
            let child_min_entries = self.policy.min_entries_of(tree, &node, slot);
            if let Some(entry) = self.condense_tree(node.link(slot), below, child_min_entries)? {
                node.replace_subtree(slot, entry);
                return tree.save(self.txn, node, order).map(Some);
            }
        }
        // The slot goes: it is the record, or a child that was dissolved.
        if node.count > min_entries && order != Order::Keep {
            node.swap_remove(slot);
            return tree.save(self.txn, node, order).map(Some);
        }
        let mut rows = node.rows();
        rows.arrange((0..node.count).filter(|&other| other != slot));
        if rows.len() >= min_entries {
            return tree.rewrite(self.txn, node, rows, Order::Keep).map(Some);
        }
        self.txn.discard(node.bytes)?;
        self.orphans.push(Orphans { level, rows });
        Ok(None)
    }

    /// While the root has only one child, makes that the root.
    fn shorten_tree(&mut self, root: &mut Option<Root>) -> Result<()> {
        while let Some(top) = *root
            && top.level > 0
        {
            let bytes = self.txn.read(top.link, self.tree.kind)?;
            let node = self.tree.parse(bytes, top.link.page, Some(top.level))?;
            if node.count > 1 {
                break;
            }
            *root = Some(Root { link: node.link(0), level: top.level - 1 });
            self.txn.free(top.link)?;
        }
        Ok(())
    }
}

impl BoxTree {
    /// The slots that lead to a record's row, the leaf's first.
    pub(crate) fn slots_to(
        &self,
        reader: &Reader<'_>,
        root: Root,
        row: &[f64],
    ) -> Result<Vec<usize>> {
        let slots =
            self.find_leaf(reader, &mut PageBudget::new(reader), root.link, root.level, row)?;
        slots.ok_or_else(|| index_lacks(Some(root), self.leaf.form.id(row)))
    }

    /// *FindLeaf*: looks for a record's row, and lists the slots that lead to it, the leaf's first.
    fn find_leaf(
        &self,
        reader: &Reader<'_>,
        budget: &mut PageBudget,
        link: Link,
        level: u16,
        row: &[f64],
    ) -> Result<Option<Vec<usize>>> {
        budget.spend(link)?;
        let node = self.read(reader, link, Some(level))?;
        let form = &self.leaf.form;
        let region = form.region(row);
        let id = form.id(row);
        if level == 0 {
            let slots_of = |block: usize| block * LANES..node.count.min((block + 1) * LANES);
            let is_record = |&slot: &usize| {
                node.id(slot) == id
                    && form.key(row).iter().enumerate().all(|(n, &x)| node.number(slot, n) == x)
            };
            let slot = node.blocks_around(region).flat_map(slots_of).find(is_record);
            return Ok(slot.map(|slot| vec![slot]));
        }
        // Among duplicates, ids lie in ranges: try first the subtree that starts nearest below.
        let mut slots: Vec<_> =
            node.slots_around(region).filter(|&slot| node.id(slot) <= id).collect();
        slots.sort_unstable_by_key(|&slot| id - node.id(slot));
        for slot in slots {
            let child = node.link(slot);
            if let Some(mut path) = self.find_leaf(reader, budget, child, level - 1, row)? {
                path.push(slot);
                return Ok(Some(path));
            }
        }
        Ok(None)
    }
}
