//! Bringing the slices up to date, at a commit.
//!
//! Pages are copied on write. So the nodes that a transaction has written, the *fresh* ones, are the top
//! of the new tree, and those that it has freed are the top of the old. Every record of a fresh leaf was
//! in a freed one or has just been inserted, so its terms are known without a look at the id table. Two
//! external sorts bring them to their new slots.
//!
//! A node below which a cell has changed is in both trees, and is treated as fresh. Of its slices, only those that come
//! out different are written.

use std::collections::HashMap;
use std::io;

use nearstore_index::{PageBudget, Root, SlotTree, Slots};
use nearstore_pager::{Decoder, Encoder, Error, Kind, Link, Pages, Result, WriteTxn};
use nearstore_records as table;
use nearstore_spill::{Scratch, Sorted, Sorter};
use roaring::RoaringBitmap;

use crate::slice::{Slices, encode_records, encode_zone_maps};
use crate::term::Term;
use crate::zone_map::{QUANTILES, ZoneMap};
use crate::{ColumnIndex, StaleSlices};

/// Under one id: what the old tree had, then what was inserted, in turn, and last its new slot.
const FROM_OLD_TREE: u64 = 0;
const NEW_SLOT: u64 = u64::MAX;

/// The terms of records, by id. An item has a term for each column that has slices, after its length.
#[derive(Debug)]
pub struct KnownTerms(Sorter);

impl KnownTerms {
    /// Holds at most `memory` bytes.
    pub fn new(memory: usize, scratch: Scratch) -> Self {
        Self(Sorter::new(memory, scratch))
    }

    /// Notes a record's term in each column, in place of any that it had.
    pub fn insert(&mut self, id: u64, terms: &[impl AsRef<[u8]>]) -> io::Result<()> {
        let mut item = Vec::new();
        terms.iter().for_each(|term| push_term(&mut item, term.as_ref()));
        self.0.push((id, FROM_OLD_TREE + 1 + self.0.pushed()), &[&item])
    }
}

fn push_term(item: &mut Vec<u8>, term: &[u8]) {
    item.push(term.len() as u8);
    item.extend_from_slice(term);
}

fn take_term<'a>(item: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = *item.split_off_first()?;
    item.split_off(..usize::from(len))
}

/// One change of the store's index.
pub struct Refresh<'a> {
    /// The index.
    pub tree: &'a dyn SlotTree,
    /// The tree that the slices describe now.
    pub old: Option<Root>,
    /// The tree that they are to describe.
    pub new: Option<Root>,
    /// What the transaction has changed.
    pub stale: &'a StaleSlices,
    /// Bytes for the second sort.
    pub memory: usize,
    /// The folder for it.
    pub scratch: &'a Scratch,
    /// Is told of each further number of records placed, and may stop the work.
    pub advance: &'a mut dyn FnMut(u64) -> Result<()>,
}

struct Progress<'a> {
    txn: &'a mut WriteTxn,
    columns: Vec<Column<'a>>,
    tree: &'a dyn SlotTree,
    stale: &'a StaleSlices,
    /// If not, every node counts as fresh.
    has_slices: bool,
    by_id: Sorter,
    /// Terms by page and slot. After those of a node come its link and its number of slots.
    by_slot: Sorter,
    /// The first pages of the subtrees that the two trees share.
    kept: RoaringBitmap,
    /// Those of the other nodes that both have.
    revisited: RoaringBitmap,
    /// The memory that is left for [`Column::old_zone_maps`].
    room: usize,
}

/// An index that has slices.
struct Column<'a> {
    index: &'a mut ColumnIndex,
    /// The first pages of the nodes whose slices have been written.
    written: RoaringBitmap,
    /// What the old directory said of subtrees that are still there, by their first pages. It saves reading their slices.
    old_zone_maps: HashMap<u32, ZoneMap>,
    /// They are read when the first zone map is worked out.
    quantiles: Option<Vec<Term>>,
}

impl Column<'_> {
    /// Writes a node's slice, unless the node is older than the transaction and has that very slice.
    fn write(
        &mut self,
        txn: &mut WriteTxn,
        node: Link,
        slice: &[u8],
        may_have_it: bool,
    ) -> Result<()> {
        if may_have_it && Slices::new(&txn.reader()).bytes(self.index, node)?.0 == slice {
            return Ok(());
        }
        self.written.insert(node.page);
        table::replace(txn, Kind::Slices, &mut self.index.slices, node.page.into(), slice)
    }
}

impl Refresh<'_> {
    /// `inserted` has the terms of the records that the old tree lacks or has with other terms.
    pub fn run(
        self,
        txn: &mut WriteTxn,
        indexes: &mut [ColumnIndex],
        inserted: KnownTerms,
    ) -> Result<()> {
        let column = |index| Column {
            index,
            written: RoaringBitmap::new(),
            old_zone_maps: HashMap::new(),
            quantiles: None,
        };
        let columns = Vec::from_iter(indexes.iter_mut().filter(|own| !own.has_lists).map(column));
        if columns.is_empty() {
            return Ok(());
        }
        let mut progress = Progress {
            txn,
            columns,
            tree: self.tree,
            stale: self.stale,
            revisited: RoaringBitmap::new(),
            room: self.memory / 4,
            has_slices: self.old.is_some(),
            by_id: inserted.0,
            by_slot: Sorter::new(self.memory, self.scratch.clone()),
            kept: RoaringBitmap::new(),
        };
        progress.walk(self.new, Progress::note_slots)?;
        progress.walk(self.old, Progress::take_slice)?;
        let nothing = || Sorter::new(0, self.scratch.clone());
        let by_id = std::mem::replace(&mut progress.by_id, nothing()).finish()?;
        progress.place(by_id)?;
        let by_slot = std::mem::replace(&mut progress.by_slot, nothing()).finish()?;
        progress.write_leaves(by_slot, self.advance)?;
        let Some(root) = self.new else { return Ok(()) };
        (0..progress.columns.len()).try_for_each(|column| progress.write_directory(column, root))
    }
}

impl Progress<'_> {
    fn is_fresh(&self, node: Link) -> bool {
        !self.has_slices || self.stale.contains(node)
    }

    /// Visits a tree from the top. `visit` returns the children to go on with.
    fn walk(
        &mut self,
        root: Option<Root>,
        visit: fn(&mut Self, Root) -> Result<Vec<Root>>,
    ) -> Result<()> {
        let mut budget = PageBudget::new(&self.txn.reader());
        let mut waiting = Vec::from_iter(root);
        while let Some(at) = waiting.pop() {
            budget.spend(at.link)?;
            waiting.extend(visit(self, at)?.into_iter().rev());
        }
        Ok(())
    }

    /// Notes where a node of the new tree has its records.
    fn note_slots(&mut self, at: Root) -> Result<Vec<Root>> {
        if !self.is_fresh(at.link) {
            self.kept.insert(at.link.page);
            return Ok(Vec::new());
        }
        if self.has_slices && at.link.txn != self.txn.meta().txn {
            self.revisited.insert(at.link.page);
        }
        let ids = match self.tree.slots(&self.txn.reader(), at)? {
            Slots::Subtrees(children) => return Ok(children),
            Slots::Records(ids) => ids,
        };
        let page = at.link.page;
        let mut node = Encoder::default();
        node.link(at.link).u32(ids.len() as u32);
        self.by_slot.push((page.into(), NEW_SLOT), &[&node.0])?;
        for (slot, id) in (0u32..).zip(ids) {
            if let Some(id) = id {
                self.by_id.push((id, NEW_SLOT), &[&page.to_le_bytes(), &slot.to_le_bytes()])?;
            }
        }
        Ok(Vec::new())
    }

    /// Keeps what the slices of a node of the old tree say, and removes them if the new tree lacks it.
    fn take_slice(&mut self, at: Root) -> Result<Vec<Root>> {
        if self.kept.contains(at.link.page) {
            return Ok(Vec::new());
        }
        let content = self.tree.slots(&self.txn.reader(), at)?;
        match &content {
            Slots::Records(ids) => self.keep_terms(at.link, ids)?,
            Slots::Subtrees(children) => self.keep_zone_maps(at.link, children)?,
        }
        if !self.revisited.contains(at.link.page) {
            for Column { index, .. } in &mut self.columns {
                table::remove(self.txn, Kind::Slices, &mut index.slices, at.link.page.into())?;
            }
        }
        Ok(if let Slots::Subtrees(children) = content { children } else { Vec::new() })
    }

    fn keep_zone_maps(&mut self, node: Link, children: &[Root]) -> Result<()> {
        let reader = self.txn.reader();
        let mut slices = Slices::new(&reader);
        for column in &mut self.columns {
            let slice = slices.read(column.index, node)?;
            if !slice.has_shape(children.len(), false) {
                return Err(slice.mismatch(node));
            }
            for (slot, child) in children.iter().enumerate() {
                let page = child.link.page;
                if self.room > 0 && (self.kept.contains(page) || self.revisited.contains(page)) {
                    let zone_map = ZoneMap::of(slice.intervals_of(slot));
                    self.room = self.room.saturating_sub(zone_map.bytes());
                    column.old_zone_maps.insert(page, zone_map);
                }
            }
        }
        Ok(())
    }

    fn keep_terms(&mut self, node: Link, ids: &[Option<u64>]) -> Result<()> {
        let reader = self.txn.reader();
        let mut sources = Vec::from_iter(self.columns.iter().map(|_| Slices::new(&reader)));
        let slices =
            sources.iter_mut().zip(&self.columns).map(|(source, own)| source.read(own.index, node));
        let slices = slices.collect::<Result<Vec<_>>>()?;
        let mut item = Vec::new();
        for (slot, id) in ids.iter().enumerate().filter_map(|(slot, id)| Some((slot, (*id)?))) {
            item.clear();
            for slice in &slices {
                push_term(&mut item, slice.term(slot).ok_or_else(|| slice.mismatch(node))?);
            }
            self.by_id.push((id, FROM_OLD_TREE), &[&item])?;
        }
        Ok(())
    }

    /// Sends each record's latest terms to its new slot.
    fn place(&mut self, mut by_id: Sorted) -> Result<()> {
        let mut latest_id = None;
        let mut latest_terms = Vec::new();
        while let Some(((id, turn), item)) = by_id.pop()? {
            if turn != NEW_SLOT {
                latest_id = Some(id);
                item.clone_into(&mut latest_terms);
                continue;
            }
            let mut fields = Decoder::new(item, 0);
            let page = fields.u32()?;
            if latest_id.take() != Some(id) {
                return Err(Error::damaged(page, format!("has id {id}, which no slice has")));
            }
            self.by_slot.push((page.into(), fields.u32()?.into()), &[&latest_terms])?;
        }
        Ok(())
    }

    fn write_leaves(
        &mut self,
        mut by_slot: Sorted,
        advance: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        let mut items = Vec::new();
        // Each slot that has a record, and where its item starts.
        let mut filled = Vec::new();
        while let Some(((_, slot), item)) = by_slot.pop()? {
            if slot != NEW_SLOT {
                filled.push((slot as usize, items.len()));
                items.extend_from_slice(item);
                continue;
            }
            let mut fields = Decoder::new(item, 0);
            let node = fields.link()?;
            let mut rests = vec![&[][..]; fields.u32()? as usize];
            advance(filled.len() as u64)?;
            for (slot, start) in filled.drain(..) {
                if let Some(rest) = rests.get_mut(slot) {
                    *rest = &items[start..];
                }
            }
            for column in &mut self.columns {
                let slice = encode_records(node, &Vec::from_iter(rests.iter_mut().map(take_term)));
                column.write(self.txn, node, &slice, self.revisited.contains(node.page))?;
            }
            items.clear();
        }
        Ok(())
    }

    /// Writes one column's slices for the fresh directory nodes from `at` down.
    fn write_directory(&mut self, column: usize, at: Root) -> Result<()> {
        if at.level <= self.tree.record_level() || !self.is_fresh(at.link) {
            return Ok(());
        }
        let Slots::Subtrees(children) = self.tree.slots(&self.txn.reader(), at)? else {
            return Ok(());
        };
        children.iter().try_for_each(|&child| self.write_directory(column, child))?;
        let column = &mut self.columns[column];
        let is_revisited = self.revisited.contains(at.link.page);
        if is_revisited && !children.iter().any(|child| column.written.contains(child.link.page)) {
            return Ok(());
        }
        let reader = self.txn.reader();
        let mut slices = Slices::new(&reader);
        let mut zone_maps = Vec::new();
        for Root { link, .. } in children {
            let old = column.old_zone_maps.remove(&link.page);
            if let Some(old) = old.filter(|_| !column.written.contains(link.page)) {
                zone_maps.push(old);
                continue;
            }
            let intervals = slices.read(column.index, link)?.intervals();
            if column.quantiles.is_none() && ZoneMap::needs_quantiles(&intervals) {
                column.quantiles = Some(column.index.postings.quantiles(&reader, QUANTILES)?);
            }
            zone_maps.push(ZoneMap::covering(
                intervals,
                column.quantiles.as_deref().unwrap_or_default(),
            ));
        }
        drop(slices);
        drop(reader);
        column.write(self.txn, at.link, &encode_zone_maps(at.link, &zone_maps), is_revisited)
    }
}
