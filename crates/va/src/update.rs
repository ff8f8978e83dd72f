//! Fetching, inserting and deleting vectors.

use nearstore_index::{Located, Locator, Moved, Root, split_item};
use nearstore_pager::{Error, Kind, Link, Lookahead, Node, Pages, Reader, Result, WriteTxn};

use crate::directory::{self, Change, RunEntry};
use crate::layout::VaFile;
use crate::leaf::Leaf;
use crate::run::{LeafEntry, Run, RunDraft};

/// A run that is being changed, and its number.
pub(crate) struct Editing<'a> {
    pub(crate) number: u64,
    pub(crate) draft: RunDraft<'a>,
}

type TakeVector<'a> = dyn FnMut(&mut WriteTxn, usize, &[u8], u32) -> Result<()> + 'a;

fn misplaced(page: u32, id: u64) -> Error {
    Error::damaged(page, format!("the vector of id {id} is not where the id table says"))
}

fn not_its_slots(leaf: Link) -> Error {
    Error::damaged(leaf.page, "its entries are not its run's live slots")
}

/// The node of the run that the locators of some records name.
fn run_link(reader: &Reader<'_>, root: Option<Root>, records: &[Located]) -> Result<Link> {
    let Located { id, at } = records[0];
    debug_assert!(records.iter().all(|own| own.at.run == at.run));
    debug_assert!(records.is_sorted_by_key(|own| own.at.slot));
    let entry = directory::find(reader, root.ok_or_else(|| misplaced(0, id))?, at.run)?;
    if entry.number == at.run { Ok(entry.link) } else { Err(misplaced(entry.link.page, id)) }
}

impl VaFile {
    /// A run, if the slots of some records are live there.
    fn run_with<'a>(&'a self, node: Node<'a>, records: &[Located]) -> Result<Run<'a>> {
        let page = node.link().page;
        let run = self.run(node)?;
        match records.iter().find(|own| !run.is_live(own.at.slot)) {
            Some(stray) => Err(misplaced(page, stray.id)),
            None => Ok(run),
        }
    }

    /// Visits the stored keys of some records of one run.
    pub(crate) fn read_vectors(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
        records: &[Located],
        visit: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let node = reader.read(run_link(reader, root, records)?, Kind::Index)?;
        let run = self.run_with(node, records)?;
        let leaf_of = |record: &Located| record.at.slot / self.leaf_slots;
        let by_leaf = Vec::from_iter(records.chunk_by(|a, b| leaf_of(a) == leaf_of(b)));
        let link = |number: usize| run.place(by_leaf[number][0].at.slot).leaf;
        let mut lookahead = Lookahead::sure();
        for (number, &sharing) in by_leaf.iter().enumerate() {
            lookahead.before(reader, number..by_leaf.len(), |number| Some(link(number)));
            let leaf = self.leaf(reader.read(link(number), Kind::Index)?)?;
            for &Located { id, at } in sharing {
                match leaf.entries().nth(run.place(at.slot).index).map(split_item) {
                    Some((own_id, key)) if own_id == id => visit(key)?,
                    _ => return Err(misplaced(leaf.link().page, id)),
                }
            }
        }
        Ok(())
    }

    /// Adds a vector to the last run, and seals that if it is then full.
    pub(crate) fn add_vector(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        id: u64,
        key: &[u8],
    ) -> Result<Locator> {
        let mut run = self.take_open_run(txn, *root)?;
        let slot = run.draft.first_gap();
        if slot == run.draft.slots {
            run.draft.add_slot();
        }
        self.set_slot(txn, &mut run.draft, slot, id, Some(key))?;
        if run.draft.count() == self.run_slots {
            self.seal(txn, &mut run.draft)?;
        }
        self.put_run(txn, root, &run)?;
        Ok(Locator { run: run.number, slot })
    }

    /// Removes some vectors of one run. If it is then less than half live it is dissolved: its other vectors are
    /// inserted again, so that neither the file nor a scan grows without bound.
    pub(crate) fn remove_vectors(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        records: &[Located],
        moved: &mut Moved<'_>,
    ) -> Result<()> {
        let number = records[0].at.run;
        let link = run_link(&txn.reader(), *root, records)?;
        let mut draft = RunDraft::of(&self.run_with(txn.read(link, Kind::Index)?, records)?);
        if let Some(twins) = records.windows(2).find(|pair| pair[0].at == pair[1].at) {
            return Err(misplaced(link.page, twins[1].id));
        }
        txn.free(link)?;

        // Inserts fill the gaps of an open run again.
        let is_open = draft.codes().is_none()
            && self.last_run(&txn.reader(), *root)?.is_some_and(|last| last.number == number);
        let least = if is_open { 1 } else { draft.slots.div_ceil(2) };
        if draft.count() >= least + records.len() {
            for &Located { id, at } in records {
                self.set_slot(txn, &mut draft, at.slot, id, None)?;
            }
            return self.put_run(txn, root, &Editing { number, draft });
        }
        directory::apply(txn, root, Change::Remove(number))?;
        self.dissolve(txn, root, &draft, records, moved)
    }

    /// Frees the codes and the leaves of a run that has left the directory, and inserts its vectors but for some.
    fn dissolve(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        draft: &RunDraft<'_>,
        removed: &[Located],
        moved: &mut Moved<'_>,
    ) -> Result<()> {
        let mut removed = removed.iter().peekable();
        self.take_vectors(txn, draft, &mut |txn, slot, entry, page| {
            let (id, key) = split_item(entry);
            match removed.next_if(|own| own.at.slot == slot) {
                Some(own) if own.id != id => Err(misplaced(page, own.id)),
                Some(_) => Ok(()),
                None => {
                    let locator = self.add_vector(txn, root, id, key)?;
                    moved(txn, id, locator)
                }
            }
        })
    }

    /// Frees a run's codes and leaves, and visits each live slot with its entry and its leaf's page.
    pub(crate) fn take_vectors(
        &self,
        txn: &mut WriteTxn,
        draft: &RunDraft<'_>,
        visit: &mut TakeVector<'_>,
    ) -> Result<()> {
        if let Some(codes) = draft.codes() {
            txn.free(codes)?;
        }
        for number in 0..draft.leaf_count() {
            let Some(LeafEntry { link, .. }) = draft.leaf(number) else { continue };
            let leaf = self.take_leaf(txn, link)?;
            if draft.live_slots_of(number).count() != leaf.count {
                return Err(not_its_slots(link));
            }
            for (slot, entry) in draft.live_slots_of(number).zip(leaf.entries()) {
                visit(txn, slot, entry, link.page)?;
            }
        }
        Ok(())
    }

    pub(crate) fn last_run(
        &self,
        reader: &Reader<'_>,
        root: Option<Root>,
    ) -> Result<Option<RunEntry>> {
        root.map(|root| directory::find(reader, root, u64::MAX)).transpose()
    }

    /// The last run, with its node freed, if it is unsealed and has room. Otherwise a new one.
    pub(crate) fn take_open_run(
        &self,
        txn: &mut WriteTxn,
        root: Option<Root>,
    ) -> Result<Editing<'_>> {
        let Some(last) = self.last_run(&txn.reader(), root)? else {
            return Ok(Editing { number: 0, draft: RunDraft::empty(self) });
        };
        let draft = RunDraft::of(&self.run(txn.read(last.link, Kind::Index)?)?);
        if draft.codes().is_some() || draft.count() == self.run_slots {
            return Ok(Editing { number: last.number + 1, draft: RunDraft::empty(self) });
        }
        txn.free(last.link)?;
        Ok(Editing { number: last.number, draft })
    }

    /// Saves a run, and enters it in the directory.
    pub(crate) fn put_run(
        &self,
        txn: &mut WriteTxn,
        root: &mut Option<Root>,
        run: &Editing<'_>,
    ) -> Result<()> {
        let entry = RunEntry {
            number: run.number,
            min_id: run.draft.min_id(),
            count: run.draft.count() as u64,
            link: run.draft.save(txn)?,
        };
        directory::apply(txn, root, Change::Put(entry))
    }

    /// Reads a leaf, and frees its pages.
    fn take_leaf(&self, txn: &mut WriteTxn, link: Link) -> Result<Leaf<'static>> {
        let leaf = self.leaf(txn.read(link, Kind::Index)?)?;
        txn.free(link)?;
        Ok(leaf)
    }

    /// Fills a slot that is not live, or with no `key` empties the live one that has this id.
    fn set_slot(
        &self,
        txn: &mut WriteTxn,
        draft: &mut RunDraft<'_>,
        slot: usize,
        id: u64,
        key: Option<&[u8]>,
    ) -> Result<()> {
        debug_assert_eq!(draft.is_live(slot), key.is_none());
        let number = slot / self.leaf_slots;
        let place = draft.place(slot);
        let old = place.leaf.present().map(|link| self.take_leaf(txn, link)).transpose()?;
        let mut entries: Vec<&[u8]> = old.iter().flat_map(Leaf::entries).collect();
        if draft.live_slots_of(number).count() != entries.len() {
            return Err(not_its_slots(place.leaf));
        }
        let entry = key.map(|key| [&id.to_le_bytes(), key].concat());
        if let Some(entry) = &entry {
            entries.insert(place.index, entry);
        } else if split_item(entries.remove(place.index)).0 != id {
            return Err(misplaced(place.leaf.page, id));
        }
        draft.set_live(slot, key.is_some());
        draft.set_leaf(number, self.new_leaf(txn, &entries)?);
        Ok(())
    }

    /// Writes a leaf, unless there are no entries.
    pub(crate) fn new_leaf(
        &self,
        txn: &mut WriteTxn,
        entries: &[&[u8]],
    ) -> Result<Option<LeafEntry>> {
        let Some(min_id) = entries.iter().map(|entry| split_item(entry).0).min() else {
            return Ok(None);
        };
        Ok(Some(LeafEntry { link: self.save_leaf(txn, entries.iter().copied())?, min_id }))
    }

    /// Gives a run its codes, if this file has any. All its slots must be live.
    pub(crate) fn seal(&self, txn: &mut WriteTxn, draft: &mut RunDraft<'_>) -> Result<()> {
        if !self.has_codes() {
            return Ok(());
        }
        // The leaves are read for each of the three passes, so that only one is held at a time.
        let unsaved = self.encode_run(draft.slots, &|visit| {
            for number in 0..draft.leaf_count() {
                let link = draft.leaf(number).unwrap_or_default().link;
                let leaf = self.leaf(txn.read(link, Kind::Index)?)?;
                if leaf.count != draft.slots_of(number).len() {
                    return Err(not_its_slots(link));
                }
                leaf.entries().for_each(&mut *visit);
            }
            Ok(())
        })?;
        draft.seal(unsaved.save(txn)?);
        Ok(())
    }
}
