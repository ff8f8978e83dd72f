//! The results of radius and box queries, in order.

use std::cmp::Reverse;
use std::io;

use nearstore_engine::{Error, Result};
use nearstore_query::{Neighbour, ResultOrder};
use nearstore_spill::{Scratch, SpillEntry, SpillQueue};

use crate::stats::QueryStats;

/// Up to so many results are sorted in a list, if they take under a sixteenth of the memory. That is several
/// times as fast as a queue.
const MAX_FEW: usize = 1 << 16;
/// Most small queries then allocate only once.
const FIRST_ROOM: usize = 32;

/// Results that are found in any order, and taken in their own.
#[derive(Debug)]
pub(crate) struct ResultBuffer<T: SpillEntry + Ord> {
    few: Vec<T>,
    /// Takes them all over, once they are too many for that.
    many: Option<Box<SpillQueue<T>>>,
    memory: usize,
    has_failed: bool,
}

impl<T: SpillEntry + Ord + Copy> ResultBuffer<T> {
    pub(crate) fn new(memory: usize) -> Self {
        Self { few: Vec::new(), many: None, memory, has_failed: false }
    }

    #[inline]
    pub(crate) fn extend(&mut self, results: &[T], scratch: &Scratch) -> io::Result<()> {
        if self.few.capacity() == 0 {
            self.few.reserve(FIRST_ROOM);
        }
        self.few.extend_from_slice(results);
        if self.many.is_some() || self.few.len() >= MAX_FEW.min(self.memory / 16 / size_of::<T>()) {
            let start = || Box::new(SpillQueue::in_scratch(self.memory, scratch.child()));
            let many = self.many.get_or_insert_with(start);
            self.few.drain(..).try_for_each(|result| many.push(result))?;
        }
        Ok(())
    }

    fn len(&self) -> u64 {
        self.few.len() as u64 + self.many.as_ref().map_or(0, |many| many.len())
    }

    /// Puts the first result last.
    fn sorted(mut self) -> Self {
        self.few.sort_unstable_by_key(|&result| Reverse(result));
        self
    }

    /// The least that is left, once they are sorted.
    #[inline]
    fn pop(&mut self) -> Option<Result<T>> {
        let Some(many) = &mut self.many else { return self.few.pop().map(Ok) };
        if self.has_failed {
            return None;
        }
        many.pop().inspect_err(|_| self.has_failed = true).map_err(Error::from).transpose()
    }

    /// The stats of the search, with what has been spilled since.
    fn with_spill(&self, search: QueryStats) -> QueryStats {
        let spill = self.many.as_ref().map(|many| many.counts()).unwrap_or_default();
        QueryStats { spill_reads: spill.reads, spill_writes: spill.writes, ..search }
    }
}

/// The records within a radius, by distance and then id. Those that do not fit in the memory limit
/// wait in temporary files. After an error it yields nothing more.
#[derive(Debug)]
pub struct Matches {
    found: ResultBuffer<ResultOrder>,
    stats: QueryStats,
}

impl Matches {
    pub(crate) fn new(found: ResultBuffer<ResultOrder>, stats: QueryStats) -> Self {
        Self { found: found.sorted(), stats }
    }

    /// The memory that it holds.
    pub(crate) fn bytes(&self) -> usize {
        let ResultBuffer { few, many, memory, .. } = &self.found;
        if many.is_some() { *memory } else { few.capacity() * size_of::<ResultOrder>() }
    }

    /// The number of records still to come.
    pub fn remaining(&self) -> u64 {
        self.found.len()
    }

    /// What it has cost so far.
    pub fn stats(&self) -> QueryStats {
        self.found.with_spill(self.stats)
    }
}

impl Iterator for Matches {
    type Item = Result<Neighbour>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.found.pop()?.map(ResultOrder::neighbour))
    }
}

/// The ids in a box, ascending. It keeps to the memory limit as [`Matches`] does.
#[derive(Debug)]
pub struct Ids {
    found: ResultBuffer<u64>,
    stats: QueryStats,
}

impl Ids {
    pub(crate) fn new(found: ResultBuffer<u64>, stats: QueryStats) -> Self {
        Self { found: found.sorted(), stats }
    }

    /// The number of ids still to come.
    pub fn remaining(&self) -> u64 {
        self.found.len()
    }

    /// What it has cost so far.
    pub fn stats(&self) -> QueryStats {
        self.found.with_spill(self.stats)
    }
}

impl Iterator for Ids {
    type Item = Result<u64>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.found.pop()
    }
}
