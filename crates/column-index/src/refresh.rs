//! Bringing the slices up to date, at a commit.
//!
//! Pages are copied on write. So the nodes that a transaction has written, the *fresh* ones, are the top
//! of the new tree, and those that it has freed are the top of the old. Every record of a fresh leaf was
//! in a freed one or has just been inserted, so its terms are known without a look at the id table. Two
//! external sorts bring them to their new slots.

use std::io;

use nearstore_index::{PageBudget, Root, SlotTree, Slots};
use nearstore_pager::{Decoder, Encoder, Error, Kind, Link, Pages, Result, WriteTxn};
use nearstore_records as table;
use nearstore_spill::{Scratch, Sorted, Sorter};
use roaring::RoaringBitmap;

use crate::ColumnIndex;
use crate::sieve::Slices;
use crate::slice::{encode_records, encode_zone_maps};
use crate::term::Term;
use crate::zone_map::{QUANTILES, ZoneMap};

/// Under one id: what the old tree had, then what was inserted, in turn, and last its new slot.
const FROM_OLD_TREE: u64 = 0;
const NEW_SLOT: u64 = u64::MAX;

/// The terms of records, by id. An item has a term for each column, after its length.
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
    /// Bytes for the second sort.
    pub memory: usize,
    /// The folder for it.
    pub scratch: &'a Scratch,
    /// Is told of each further number of records placed, and may stop the work.
    pub advance: &'a mut dyn FnMut(u64) -> Result<()>,
}

struct Progress<'a> {
    txn: &'a mut WriteTxn,
    indexes: &'a mut [ColumnIndex],
    tree: &'a dyn SlotTree,
    /// If not, every node counts as fresh.
    has_slices: bool,
    by_id: Sorter,
    /// Terms by page and slot. After those of a node come its link and its number of slots.
    by_slot: Sorter,
    /// The first pages of the subtrees that the two trees share.
    kept: RoaringBitmap,
}

impl Refresh<'_> {
    /// `inserted` has the terms of the records that the old tree lacks or has with other terms.
    pub fn run(
        self,
        txn: &mut WriteTxn,
        indexes: &mut [ColumnIndex],
        inserted: KnownTerms,
    ) -> Result<()> {
        let mut progress = Progress {
            txn,
            indexes,
            tree: self.tree,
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
        for at in 0..progress.indexes.len() {
            let quantiles =
                progress.indexes[at].postings.quantiles(&progress.txn.reader(), QUANTILES)?;
            progress.write_directory(at, root, &quantiles)?;
        }
        Ok(())
    }
}

impl Progress<'_> {
    fn is_fresh(&self, node: Link) -> bool {
        !self.has_slices || node.txn == self.txn.meta().txn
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

    /// Removes the slices of a node that only the old tree has, and keeps its records' terms.
    fn take_slice(&mut self, at: Root) -> Result<Vec<Root>> {
        if self.kept.contains(at.link.page) {
            return Ok(Vec::new());
        }
        let content = self.tree.slots(&self.txn.reader(), at)?;
        if let Slots::Records(ids) = &content {
            self.keep_terms(at.link, ids)?;
        }
        for index in &mut *self.indexes {
            table::remove(self.txn, Kind::Slices, &mut index.slices, at.link.page.into())?;
        }
        Ok(if let Slots::Subtrees(children) = content { children } else { Vec::new() })
    }

    fn keep_terms(&mut self, node: Link, ids: &[Option<u64>]) -> Result<()> {
        let reader = self.txn.reader();
        let mut sources = Vec::from_iter(self.indexes.iter().map(|_| Slices::new(&reader)));
        let slices =
            sources.iter_mut().zip(&*self.indexes).map(|(source, index)| source.read(index, node));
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
            for index in &mut *self.indexes {
                let slice = encode_records(node, &Vec::from_iter(rests.iter_mut().map(take_term)));
                table::put(self.txn, Kind::Slices, &mut index.slices, node.page.into(), &slice)?;
            }
            items.clear();
        }
        Ok(())
    }

    /// Writes one index's slices for the fresh directory nodes from `at` down.
    fn write_directory(&mut self, index: usize, at: Root, quantiles: &[Term]) -> Result<()> {
        if at.level <= self.tree.record_level() || !self.is_fresh(at.link) {
            return Ok(());
        }
        let Slots::Subtrees(children) = self.tree.slots(&self.txn.reader(), at)? else {
            return Ok(());
        };
        children.iter().try_for_each(|&child| self.write_directory(index, child, quantiles))?;
        let index = &mut self.indexes[index];
        let zone_maps = {
            let reader = self.txn.reader();
            let mut slices = Slices::new(&reader);
            let zone_map = |child: &Root| {
                Ok(ZoneMap::covering(slices.read(index, child.link)?.intervals(), quantiles))
            };
            children.iter().map(zone_map).collect::<Result<Vec<_>>>()?
        };
        let slice = encode_zone_maps(at.link, &zone_maps);
        table::put(self.txn, Kind::Slices, &mut index.slices, at.link.page.into(), &slice).map(drop)
    }
}
