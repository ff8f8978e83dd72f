//! A frontier on the spillable queue.

use nearstore_index::Branch;
use nearstore_pager::{Link, Result};
use nearstore_spill::{Scratch, SpillEntry, SpillQueue};

use super::{Frontier, Next};
use crate::knn::Waiting;
use crate::request::Place;

type Fields = ((u64, u64, u64), [u8; Link::BYTES], u16);

/// A subtree's count is left out: browsing has no use for it.
impl SpillEntry for Waiting {
    const BYTES: usize = Fields::BYTES;

    fn write(&self, bytes: &mut [u8]) {
        let Branch { near, min_id, link, level, pivot, .. } = self.0;
        ((near.to_bits(), min_id, pivot.to_bits()), link.to_bytes(), level).write(bytes);
    }

    fn read(bytes: &[u8]) -> Self {
        let ((near, min_id, pivot), link, level) = Fields::read(bytes);
        let (near, pivot, link) = (f64::from_bits(near), f64::from_bits(pivot), Link::read(&link));
        Self(Branch { near, min_id, count: 0, link, level, pivot })
    }
}

/// Records are a third the size of subtrees and far more numerous, so each has its own queue.
pub(super) struct Spilling {
    records: SpillQueue<Place>,
    subtrees: SpillQueue<Waiting>,
}

impl Spilling {
    pub(super) fn new(memory: usize, scratch: Scratch) -> Self {
        let records = SpillQueue::in_scratch(memory / 3 * 2, scratch.clone());
        Self { records, subtrees: SpillQueue::in_scratch(memory / 4, scratch) }
    }
}

impl Frontier for Spilling {
    fn add_record(&mut self, record: Place) -> Result<()> {
        Ok(self.records.push(record)?)
    }

    fn add_subtree(&mut self, subtree: Waiting) -> Result<()> {
        Ok(self.subtrees.push(subtree)?)
    }

    fn take(&mut self) -> Result<Next> {
        let (record, subtree) = (self.records.peek()?, self.subtrees.peek()?);
        Ok(
            if subtree.is_some_and(|subtree| record.is_none_or(|&record| subtree.place() <= record))
            {
                self.subtrees.pop()?.map_or(Next::End, |subtree| Next::Subtree(subtree.0))
            } else {
                self.records.pop()?.map_or(Next::End, Next::Record)
            },
        )
    }

    fn len(&self) -> u64 {
        self.records.len() + self.subtrees.len()
    }
}
