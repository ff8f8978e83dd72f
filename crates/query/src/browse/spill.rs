//! A queue for browsing that writes its far part to temporary files, so that one pass is enough.

use nearstore_index::Branch;
use nearstore_pager::{Link, Result};
use nearstore_spill::{Scratch, SpillEntry, SpillQueue};

use super::queue::{Next, Queue};
use crate::ResultOrder;
use crate::knn::Queued;

/// The bits of a subtree's MINDIST, its smallest id, and the bits of its `to_centre`.
type Numbers = (u64, u64, u64);
/// Those, its link and its level.
type Fields = (Numbers, [u8; Link::BYTES], u16);

/// A subtree's count is left out: browsing has no use for it.
impl SpillEntry for Queued {
    const BYTES: usize = Fields::BYTES;

    fn write(&self, bytes: &mut [u8]) {
        let Branch { min_dist, min_id, link, level, to_centre, .. } = self.branch;
        let numbers = (min_dist.to_bits(), min_id, to_centre.to_bits());
        (numbers, link.to_bytes(), level).write(bytes);
    }

    fn read(bytes: &[u8]) -> Self {
        let (numbers, link, level) = Fields::read(bytes);
        let (min_dist, min_id, to_centre) = numbers;
        Self::new(Branch {
            min_dist: f64::from_bits(min_dist),
            min_id,
            count: 0,
            link: Link::read(&link),
            level,
            to_centre: f64::from_bits(to_centre),
        })
    }
}

/// Records are a third the size of subtrees and far more numerous, so each has its own queue.
pub(super) struct Spilling {
    records: SpillQueue<ResultOrder>,
    subtrees: SpillQueue<Queued>,
}

impl Spilling {
    /// `subtree_bytes` of the memory are for the subtrees.
    pub(super) fn new(memory: usize, subtree_bytes: usize, scratch: Scratch) -> Self {
        // A queue keeps an eighth of its memory for buffers.
        let subtree_bytes = subtree_bytes / 7 * 8;
        let records = SpillQueue::in_scratch(memory - subtree_bytes, scratch.clone());
        let subtrees = SpillQueue::in_scratch(subtree_bytes, scratch);
        Self { records, subtrees }
    }
}

impl Queue for Spilling {
    fn push_record(&mut self, record: ResultOrder) -> Result<()> {
        Ok(self.records.push(record)?)
    }

    fn push_subtree(&mut self, subtree: Queued) -> Result<()> {
        Ok(self.subtrees.push(subtree)?)
    }

    fn pop(&mut self) -> Result<Next> {
        let record = self.records.peek()?;
        if let Some(subtree) = self.subtrees.peek()?
            && record.is_none_or(|&record| subtree.order() <= record)
        {
            let subtree = self.subtrees.pop()?;
            return Ok(subtree.map_or(Next::End, |subtree| Next::Subtree(subtree.branch)));
        }
        Ok(self.records.pop()?.map_or(Next::End, Next::Record))
    }

    fn len(&self) -> u64 {
        self.records.len() + self.subtrees.len()
    }
}
