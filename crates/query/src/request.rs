//! What a search is given, and what it gives back.

use std::ops::AddAssign;

use nearstore_index::Root;
use nearstore_pager::{Pages, Result};
use rayon::ThreadPool;
use rayon::prelude::*;

/// A record, and its distance from a query.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Neighbour {
    /// The record's id.
    pub id: u64,
    /// Its distance.
    pub distance: f64,
}

/// A place in the order of results: the bits of a distance, which sort as it does, and an id.
pub(crate) type Place = (u64, u64);

#[inline]
pub(crate) fn place(distance: f64, id: u64) -> Place {
    (distance.abs().to_bits(), id)
}

impl Neighbour {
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

    /// How many records a bound must vouch for so that `k` of them are results. Under a filter no
    /// number will do.
    pub fn vouchers(&self, k: usize) -> Option<u64> {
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

/// The threads that work may use: a pool, or only the caller's.
#[derive(Debug, Clone, Copy)]
pub struct Workers<'a>(pub Option<&'a ThreadPool>);

impl Workers<'_> {
    /// The number of threads.
    pub fn count(self) -> usize {
        self.0.map_or(1, ThreadPool::current_num_threads)
    }

    /// Applies `work` to each number below `count`, in order. Runs of them share a `state`.
    pub fn map_runs<S, O: Send>(
        self,
        count: usize,
        state: impl Fn() -> S + Sync,
        work: impl Fn(&mut S, usize) -> O + Sync,
    ) -> Vec<O> {
        let Some(pool) = self.0.filter(|_| count > 1) else {
            let mut state = state();
            return (0..count).map(|at| work(&mut state, at)).collect();
        };
        let run = count.div_ceil(16 * self.count()).min(2048);
        pool.install(|| {
            (0..count).into_par_iter().with_max_len(run).map_init(&state, &work).collect()
        })
    }

    /// Applies `work` to each item, and returns the results in the items' order.
    pub fn map<I: Sync, O: Send>(self, items: &[I], work: impl Fn(&I) -> O + Sync) -> Vec<O> {
        match self.0 {
            Some(pool) if items.len() > 1 => {
                pool.install(|| items.par_iter().with_max_len(1).map(&work).collect())
            }
            _ => items.iter().map(work).collect(),
        }
    }
}
