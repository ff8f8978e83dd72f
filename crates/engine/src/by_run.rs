//! Going through many records of an index that holds the keys.
//!
//! The id table is in the order of ids, and the index in that of locators. Going through either in the other's order
//! would read a page for each record, so the work is sorted in between, and each page is read once.

use nearstore_index::{KeyStore, Located, Locator, split_item};
use nearstore_pager::{Reader, Result};
use nearstore_spill::{Sorted, Sorter};

use crate::{Resources, View};

/// With less memory than so many bytes, or than so many keys take, a sort of keys needs many passes.
const MIN_MEMORY: usize = 256 << 10;
const MIN_KEYS: usize = 256;

/// Puts records in the order of their locators. Each comes with a number of the caller's.
pub(crate) struct RunSorter(Sorter);

impl RunSorter {
    pub(crate) fn new(resources: &Resources) -> Self {
        Self(Sorter::new(resources.memory / 8, resources.scratch.clone()))
    }

    pub(crate) fn push(&mut self, id: u64, locator: &[u8], number: u64) -> Result<()> {
        let order = u64::from_le_bytes(Locator::read(locator).to_bytes());
        Ok(self.0.push((order, number), &[&id.to_le_bytes()])?)
    }

    /// Visits the records of each run, and their numbers.
    pub(crate) fn each_run(
        self,
        mut visit: impl FnMut(&[Located], &[u64]) -> Result<()>,
    ) -> Result<()> {
        let mut sorted = self.0.finish()?;
        let mut records: Vec<Located> = Vec::new();
        let mut numbers = Vec::new();
        while let Some(((order, number), id)) = sorted.pop()? {
            let at = Locator::read(&order.to_le_bytes());
            if records.last().is_some_and(|last| last.at.run != at.run) {
                visit(&records, &numbers)?;
                records.clear();
                numbers.clear();
            }
            records.push(Located { id: split_item(id).0, at });
            numbers.push(number);
        }
        if records.is_empty() { Ok(()) } else { visit(&records, &numbers) }
    }
}

/// Takes records as the id table has them, and gives their keys in the same order.
pub struct KeyFetcher<'a> {
    view: View<'a>,
    store: &'a dyn KeyStore,
    by_run: RunSorter,
    records: u64,
}

/// What a [`KeyFetcher`] gives.
pub struct FetchedKeys(Sorted);

impl<'a> KeyFetcher<'a> {
    /// `None` if the id table has the keys, or if sorting them would cost more than it saves. It takes a quarter of the memory.
    pub fn new(view: View<'a>) -> Option<Self> {
        let store = view.catalog.key_store()?;
        if view.resources.memory < MIN_MEMORY.max(MIN_KEYS * view.catalog.space.key_bytes()?) {
            return None;
        }
        Some(Self { view, store, by_run: RunSorter::new(view.resources), records: 0 })
    }

    /// Adds a value that the id table has in `page`.
    pub fn push(&mut self, (id, page): (u64, u32), value: &[u8]) -> Result<()> {
        self.records += 1;
        self.by_run.push(id, self.view.catalog.table_parts(value, page)?.key, self.records)
    }

    /// Reads the keys.
    pub fn finish(self, reader: &Reader<'_>) -> Result<FetchedKeys> {
        let resources = self.view.resources;
        let mut keys = Sorter::new(resources.memory / 8, resources.scratch.clone());
        self.by_run.each_run(|records, numbers| {
            let mut places = records.iter().zip(numbers);
            self.store.fetch_each(reader, self.view.state.index, records, &mut |key| {
                let (record, &number) = places.next().expect("there is a key for each record");
                Ok(keys.push((number, record.id), &[key])?)
            })
        })?;
        Ok(FetchedKeys(keys.finish()?))
    }
}

impl FetchedKeys {
    /// The next key, and its record's id.
    pub fn pop(&mut self) -> Result<Option<(u64, &[u8])>> {
        Ok(self.0.pop()?.map(|((_, id), key)| (id, key)))
    }
}
