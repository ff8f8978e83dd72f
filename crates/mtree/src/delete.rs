//! Deleting a record.
//!
//! The M-tree's paper gives no algorithm for it. Ours follows the R-tree's: find the leaf, condense
//! the tree, insert the orphans again. Routing objects are copies, and stay when their records go.

use nearstore_index::{PageBudget, Root, index_lacks, sortable};
use nearstore_pager::{Kind, Link, Pages, Reader, Result, WriteTxn};

use crate::entry::Entry;
use crate::{BallTree, Centre};

/// A leaf that uses less of its room than this is dissolved, unless it is the root.
const MIN_LEAF_PERCENT: usize = 25;

/// A ball that may hold a record. The nearest is tried first; among duplicates, whose ids lie in
/// ranges, the one that starts nearest below.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// As [`sortable`] maps it.
    length: u64,
    gap_to_id: u64,
    slot: usize,
}

impl BallTree {
    pub(crate) fn delete_record(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<()> {
        let top = root.ok_or_else(|| index_lacks(None, id))?;
        let path = self.slots_to(&txn.reader(), top, id, key)?;
        let mut orphans = Vec::new();
        // The root is exempt from the minimum fill.
        let ball = self.condense_tree(txn, top.link, &path, 0, &mut orphans)?;
        *root = ball.map(|ball| Root { link: ball.link, ..top });
        self.shorten_tree(txn, root)?;
        for orphan in orphans {
            self.insert_record(txn, root, orphan.id, &orphan.key)?;
        }
        Ok(())
    }

    /// The slots that lead to a record, the leaf's first.
    pub(crate) fn slots_to(
        &self,
        reader: &Reader<'_>,
        root: Root,
        id: u64,
        key: &[u8],
    ) -> Result<Vec<usize>> {
        let budget = &mut PageBudget::new(reader);
        let slots = self.find_leaf(reader, budget, root.link, root.level, id, &self.centre(key))?;
        slots.ok_or_else(|| index_lacks(Some(root), id))
    }

    /// Looks for a record, and lists the slots that lead to it, the leaf's first.
    fn find_leaf(
        &self,
        reader: &Reader<'_>,
        budget: &mut PageBudget,
        link: Link,
        level: u16,
        id: u64,
        record: &Centre<'_>,
    ) -> Result<Option<Vec<usize>>> {
        budget.spend(link)?;
        let node = self.parse(reader.read(link, Kind::Index)?, link.page, Some(level))?;
        if level == 0 {
            return Ok((0..node.count).find(|&slot| node.id_in(slot) == id).map(|slot| vec![slot]));
        }
        let mut candidates = Vec::new();
        for (slot, ball) in node.entries().enumerate().filter(|(_, ball)| ball.id <= id) {
            let length = record.length(&ball.key);
            let slack = self.space.tolerance(length);
            if length - slack <= ball.covering_radius {
                candidates.push(Candidate {
                    length: sortable(length),
                    gap_to_id: id - ball.id,
                    slot,
                });
            }
            // No later cluster has a record that is strictly inside this one.
            if self.is_list(level) && length + slack < ball.covering_radius {
                break;
            }
        }
        candidates.sort_unstable();
        for Candidate { slot, .. } in candidates {
            let child = node.entry(slot).link;
            if let Some(mut path) = self.find_leaf(reader, budget, child, level - 1, id, record)? {
                path.push(slot);
                return Ok(Some(path));
            }
        }
        Ok(None)
    }

    /// Removes what `path` leads to, and returns the node's new ball, without a centre. An empty
    /// node goes, and so does one left with less than `min_bytes`, whose records become `orphans`.
    fn condense_tree(
        &self,
        txn: &mut WriteTxn,
        link: Link,
        path: &[usize],
        min_bytes: usize,
        orphans: &mut Vec<Entry<'static>>,
    ) -> Result<Option<Entry<'static>>> {
        let level = path.len() as u16 - 1;
        debug_assert!(level == 0 || min_bytes == 0, "only records can be inserted again");
        let slot = path[usize::from(level)];
        let mut node = self.edit(txn, link, level)?;
        if level > 0 {
            let Entry { link: child, to_parent, covering_radius, .. } = node.entry(slot);
            let below = &path[..level.into()];
            let child_min_bytes =
                if level == 1 { self.room(0) * MIN_LEAF_PERCENT / 100 } else { 0 };
            if let Some(ball) = self.condense_tree(txn, child, below, child_min_bytes, orphans)? {
                // The old radius still covers the records, and may be tighter than the new one.
                let covering_radius = covering_radius.min(ball.covering_radius);
                node.set(slot, &Entry { to_parent, covering_radius, ..ball });
                return self.save(txn, node, &[]).map(Some);
            }
        }
        // The slot goes: it is the record, or a child that was dissolved.
        let mut entries: Vec<_> = node.entries().collect();
        entries.remove(slot);
        if entries.is_empty() || self.size_of(&entries, level) < min_bytes {
            orphans.extend(entries.into_iter().map(Entry::into_owned));
            txn.discard(node.bytes)?;
            return Ok(None);
        }
        let mut rest = self.node(level, &entries)?;
        rest.set_splits(node.splits());
        txn.discard(node.bytes)?;
        self.save(txn, rest, &[]).map(Some)
    }

    /// While the root has only one child, makes that the root.
    fn shorten_tree(&self, txn: &mut WriteTxn, root: &mut Option<Root>) -> Result<()> {
        while let Some(top) = *root
            && top.level > 0
        {
            let bytes = txn.read(top.link, Kind::Index)?;
            let node = self.parse(bytes, top.link.page, Some(top.level))?;
            if node.count > 1 {
                break;
            }
            *root = Some(Root { link: node.entry(0).link, level: top.level - 1 });
            txn.free(top.link)?;
        }
        Ok(())
    }
}
