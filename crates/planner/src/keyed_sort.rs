//! An external sort by keys of any length, for orders and for counts by value.

use std::cmp::Ordering;

use nearstore_engine::{Error, Resources, Result};
use nearstore_spill::{Sorted, Sorter};

/// A merge holds one item of each of its runs, so an item may take only this part of the memory, or this many bytes.
const ITEMS_IN_MEMORY: usize = 256;
const MIN_ITEM_BYTES: usize = 1024;

/// Items that each have a key, by which they are sorted, and a rest.
pub(crate) struct KeyedSorter {
    sorter: Sorter,
    max_bytes: usize,
}

/// The same items, in order.
pub(crate) struct KeyedItems(Sorted);

fn split(item: &[u8]) -> (&[u8], &[u8]) {
    let (len, rest) = item.split_first_chunk().expect("each item starts with its key's length");
    rest.split_at(u32::from_le_bytes(*len) as usize)
}

fn compare(a: &[u8], b: &[u8]) -> Ordering {
    split(a).0.cmp(split(b).0)
}

impl KeyedSorter {
    /// It takes half of `memory`.
    pub(crate) fn new(resources: &Resources, memory: usize) -> Self {
        let sorter = Sorter::new(memory / 2, resources.scratch.clone());
        let max_bytes = (resources.memory / ITEMS_IN_MEMORY).max(MIN_ITEM_BYTES);
        Self { sorter: sorter.breaking_ties(compare), max_bytes }
    }

    pub(crate) fn push(&mut self, key: &[u8], rest: &[u8]) -> Result<()> {
        if key.len() > self.max_bytes {
            return Err(Error::TooLarge(format!(
                "a value has about {} bytes, and under this memory limit only values of up to {} can be sorted",
                key.len(),
                self.max_bytes
            )));
        }
        let mut start = [0; size_of::<u128>()];
        let len = key.len().min(start.len());
        start[..len].copy_from_slice(&key[..len]);
        let start = u128::from_be_bytes(start);
        let key_len = (key.len() as u32).to_le_bytes();
        Ok(self.sorter.push(((start >> 64) as u64, start as u64), &[&key_len, key, rest])?)
    }

    pub(crate) fn finish(self) -> Result<KeyedItems> {
        Ok(KeyedItems(self.sorter.finish()?))
    }
}

impl KeyedItems {
    /// The next key, and its rest.
    pub(crate) fn next(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        Ok(self.0.pop()?.map(|(_, item)| split(item)))
    }
}
