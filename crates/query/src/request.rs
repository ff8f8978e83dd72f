//! What a search is given, and what it gives back.

use std::ops::AddAssign;

use nearstore_index::Root;
use nearstore_pager::{IoCounts, Pages, Result};

/// A record, and its distance from a query.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Neighbour {
    /// The record's id.
    pub id: u64,
    /// Its distance.
    pub distance: f64,
}

impl Neighbour {
    /// From the bits of a distance, and an id. The first release has it.
    #[doc(hidden)]
    #[inline]
    pub fn at((distance, id): (u64, u64)) -> Self {
        Self { id, distance: f64::from_bits(distance) }
    }
}

/// An index as one transaction has it.
pub struct Source<'a, T> {
    /// The index.
    pub tree: &'a T,
    /// Its root, unless it is empty.
    pub root: Option<Root>,
    /// The number of records.
    pub records: u64,
    /// The transaction.
    pub pages: &'a dyn Pages,
}

impl<T> Clone for Source<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Source<'_, T> {}

/// Which records may be results.
#[derive(Clone, Copy)]
pub struct Conditions<'a> {
    /// None farther than this.
    pub max_distance: f64,
    /// Not this one: in a self-join, the query's own record.
    pub except: Option<u64>,
    /// Only those whose id passes this.
    pub filter: Option<&'a dyn Fn(u64) -> Result<bool>>,
}

impl Conditions<'_> {
    /// Every record.
    pub const NONE: Self = Self { max_distance: f64::INFINITY, except: None, filter: None };

    /// Whether a record's id is acceptable.
    #[inline]
    pub fn passes(&self, id: u64) -> Result<bool> {
        if self.except == Some(id) {
            Ok(false)
        } else {
            self.filter.map_or(Ok(true), |test| test(id))
        }
    }

    /// How many records must lie within a bound for `k` of them to be results. Under a filter no
    /// number will do.
    pub fn records_needed(&self, k: usize) -> Option<u64> {
        self.filter.is_none().then(|| (k as u64).saturating_add(self.except.is_some().into()))
    }
}

/// What a search has done besides reading pages.
#[derive(Debug, Clone, Copy, Default)]
pub struct Effort {
    /// Distances to keys.
    pub distances: u64,
    /// The most entries in its queue.
    pub queue_max: u64,
    /// The sum of the queue's lengths over `steps`, one after each node.
    pub queue_total: u64,
    /// See `queue_total`.
    pub steps: u64,
    /// Descents from the root after the first.
    pub restarts: u64,
}

impl Effort {
    #[inline]
    pub(crate) fn note_queue(&mut self, entries: u64) {
        self.queue_max = self.queue_max.max(entries);
        self.queue_total += entries;
        self.steps += 1;
    }
}

impl AddAssign for Effort {
    fn add_assign(&mut self, other: Self) {
        self.distances += other.distances;
        self.queue_max = self.queue_max.max(other.queue_max);
        self.queue_total += other.queue_total;
        self.steps += other.steps;
        self.restarts += other.restarts;
    }
}

/// What one query has cost, where several may share a pass.
#[derive(Debug, Clone, Copy, Default)]
pub struct Spent {
    /// In a VA-file its distances are those to whole vectors, and its queue is its shortlist.
    pub effort: Effort,
    /// Its pages, with an equal share of those of the pass.
    pub io: IoCounts,
}

/// The nearest records to one query, in order.
#[derive(Debug, Default)]
pub struct Answer {
    /// The records.
    pub found: Vec<Neighbour>,
    /// What they cost.
    pub spent: Spent,
}
