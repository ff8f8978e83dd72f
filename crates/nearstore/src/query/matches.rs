//! The results of radius and box queries, in order.

use std::cmp::Reverse;
use std::io;

use nearstore_query::ResultOrder;
use nearstore_spill::Scratch;

use crate::{Error, Neighbour, QueryStats, Result, SpillEntry, SpillQueue};

/// Up to so many results are sorted in a list, if they take under a sixteenth of the memory. That is several
/// times as fast as a queue.
const MAX_FEW: usize = 1 << 16;
/// Most small queries then allocate only once.
const FIRST_ROOM: usize = 32;

/// Results as they are found, and then in order.
#[derive(Debug)]
pub(super) struct Found<T: SpillEntry + Ord> {
    few: Vec<T>,
    /// Takes them all over, once they are too many for that.
    many: Option<Box<SpillQueue<T>>>,
    memory: usize,
}

impl<T: SpillEntry + Ord + Copy> Found<T> {
    pub(super) fn new(memory: usize) -> Self {
        Self { few: Vec::new(), many: None, memory }
    }

    #[inline]
    pub(super) fn extend(&mut self, results: &[T], scratch: &Scratch) -> io::Result<()> {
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

    /// Puts the first result last.
    fn sorted(mut self) -> Self {
        self.few.sort_unstable_by_key(|&result| Reverse(result));
        self
    }

    fn len(&self) -> u64 {
        self.few.len() as u64 + self.many.as_ref().map_or(0, |many| many.len())
    }

    /// The least that is left.
    #[inline]
    fn pop(&mut self) -> Option<Result<T>> {
        match &mut self.many {
            None => self.few.pop().map(Ok),
            Some(many) => many.pop().map_err(Error::from).transpose(),
        }
    }
}

/// What [`Matches`] and [`Ids`] share.
#[derive(Debug)]
struct InOrder<T: SpillEntry + Ord> {
    found: Found<T>,
    stats: QueryStats,
    failed: bool,
}

impl<T: SpillEntry + Ord + Copy> InOrder<T> {
    fn new(found: Found<T>, stats: QueryStats) -> Self {
        Self { found: found.sorted(), stats, failed: false }
    }

    fn stats(&self) -> QueryStats {
        let spill = self.found.many.as_ref().map(|many| many.counts()).unwrap_or_default();
        QueryStats { spill_reads: spill.reads, spill_writes: spill.writes, ..self.stats }
    }

    #[inline]
    fn next(&mut self) -> Option<Result<T>> {
        if self.failed {
            return None;
        }
        self.found.pop().inspect(|next| self.failed = next.is_err())
    }
}

/// The records within a radius, by distance and then id. Those that do not fit in the memory limit
/// wait in temporary files. After an error it yields nothing more.
#[derive(Debug)]
pub struct Matches(InOrder<ResultOrder>);

impl Matches {
    pub(super) fn new(found: Found<ResultOrder>, stats: QueryStats) -> Self {
        Self(InOrder::new(found, stats))
    }

    /// The number of records still to come.
    pub fn remaining(&self) -> u64 {
        self.0.found.len()
    }

    /// What it has cost so far.
    pub fn stats(&self) -> QueryStats {
        self.0.stats()
    }
}

impl Iterator for Matches {
    type Item = Result<Neighbour>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.map(ResultOrder::neighbour))
    }
}

/// The ids in a box, ascending. It keeps to the memory limit as [`Matches`] does.
#[derive(Debug)]
pub struct Ids(InOrder<u64>);

impl Ids {
    pub(super) fn new(found: Found<u64>, stats: QueryStats) -> Self {
        Self(InOrder::new(found, stats))
    }

    /// The number of ids still to come.
    pub fn remaining(&self) -> u64 {
        self.0.found.len()
    }

    /// What it has cost so far.
    pub fn stats(&self) -> QueryStats {
        self.0.stats()
    }
}

impl Iterator for Ids {
    type Item = Result<u64>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}
