//! Deleting many records at once.

use nearstore_index::{KeyStore, Located, Locator, split_item};
use nearstore_pager::{Kind, Pages, Result, WriteTxn};
use nearstore_records as table;
use nearstore_spill::{Pile, Sorter};

use crate::Writer;
use crate::by_run::RunSorter;
use crate::storage::relocate;

/// Steps that finish no record report after so many, so that they can be stopped.
const STEPS_PER_REPORT: u64 = 256;

impl Writer {
    /// Removes the records with some ascending ids, each of 8 little-endian bytes. `advance` is told of each.
    pub fn delete_all(
        &mut self,
        ids: &Pile,
        advance: &mut dyn FnMut(u64) -> Result<()>,
    ) -> Result<()> {
        let catalog = self.catalog.clone();
        let Some(store) = catalog.key_store() else {
            return ids.each(|id| {
                self.delete(split_item(id).0)?;
                advance(1)
            });
        };
        // The id table is changed in its own order, and the index in its own, so that each page is read once.
        let mut steps = 0u64;
        let mut step = |advance: &mut dyn FnMut(u64) -> Result<()>| {
            steps += 1;
            if steps.is_multiple_of(STEPS_PER_REPORT) { advance(0) } else { Ok(()) }
        };
        let mut by_run = RunSorter::new(&self.resources);
        let mut value = Vec::new();
        ids.each(|id| {
            let id = split_item(id).0;
            let found = table::get(&self.txn.reader(), self.state.table, id, &mut value)?;
            let Some(page) = found else { return Ok(()) };
            let record = catalog.table_parts(&value, page)?;
            by_run.push(id, record.key, id)?;
            table::remove(&mut self.txn, Kind::Table, &mut self.state.table, id)?;
            self.note_removal(id, record)?;
            self.remove_text_id(id, record)?;
            step(advance)
        })?;

        let mut moves = Sorter::new(self.resources.memory / 8, self.resources.scratch.clone());
        by_run.each_run(|records, _| {
            self.delete_from_run(store, records, &mut moves)?;
            advance(records.len() as u64)
        })?;

        let mut moves = moves.finish()?;
        while let Some(((id, _), to)) = moves.pop()? {
            relocate(&catalog, &mut self.txn, &mut self.state.table, id, Locator::read(to))?;
            self.note_moves(&[id])?;
            step(advance)?;
        }
        Ok(())
    }

    /// Removes some records of one run from the index, and adds the new locators of any others to `moves`, by id.
    fn delete_from_run(
        &mut self,
        store: &dyn KeyStore,
        records: &[Located],
        moves: &mut Sorter,
    ) -> Result<()> {
        let mut keys = Vec::new();
        if self.has_follower_of_keys() {
            store.fetch_each(&self.txn.reader(), self.state.index, records, &mut |key| {
                keys.push(key.to_vec());
                Ok(())
            })?;
        }
        // A record may move twice, so its moves are numbered.
        let note = &mut |_: &mut WriteTxn, id, to: Locator| {
            Ok(moves.push((id, moves.pushed()), &[&to.to_bytes()])?)
        };
        store.delete(&mut self.txn, &mut self.state.index, records, note)?;
        records.iter().zip(&keys).try_for_each(|(record, key)| self.note_lost_key(record.id, key))
    }
}
