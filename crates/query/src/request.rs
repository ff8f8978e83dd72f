//! What a search is given, and what it gives back.

use std::ops::AddAssign;

use nearstore_geometry::{Key, KeyError, Space};
use nearstore_index::{Branch, Root, Tree};
use nearstore_pager::{self as pager, IoCounts, Link, Pages, Reader, Result};

use crate::filter::{AppliedFilter, Matcher};
use crate::knn::Look;

/// The memory that a search takes for each neighbour that it holds.
pub(crate) const BYTES_PER_NEIGHBOUR: usize = 64;

/// Whether a search can hold k neighbours. Half of the memory is for those, and half for its queue.
#[inline]
pub fn k_fits_in(k: usize, memory: usize) -> bool {
    k <= memory / 2 / BYTES_PER_NEIGHBOUR
}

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
pub struct Source<'a, T: ?Sized> {
    /// The index.
    pub tree: &'a T,
    /// Its root, unless it is empty.
    pub root: Option<Root>,
    /// The root of the table of shapes, if the keys are shapes.
    pub shapes: Option<Link>,
    /// The number of records.
    pub records: u64,
    /// The transaction.
    pub pages: &'a dyn Pages,
}

impl<'a, T: ?Sized> Source<'a, T> {
    /// The same index, as another type.
    #[inline]
    pub fn of<U: ?Sized>(self, tree: &'a U) -> Source<'a, U> {
        Source {
            tree,
            root: self.root,
            shapes: self.shapes,
            records: self.records,
            pages: self.pages,
        }
    }
}

impl<T: Tree> Source<'_, T> {
    /// The reduced distance of a record for which its leaf gave `measured`, if it is within `limit`.
    #[inline(always)]
    pub(crate) fn refined(
        self,
        reader: &Reader<'_>,
        query: &T::Query<'_>,
        (id, measured): (u64, f64),
        limit: f64,
    ) -> Result<Option<f64>> {
        if !T::REFINES {
            return Ok(Some(measured));
        }
        self.tree.refine(self.shapes, reader, query, &Branch::unrefined(id, measured), limit)
    }
}

impl<T: ?Sized> Clone for Source<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Source<'_, T> {}

/// Why a search failed.
#[derive(Debug)]
pub enum SearchError {
    /// A key that was given does not suit the index.
    Key(KeyError),
    /// The file failed it, or it was told to stop.
    Storage(pager::Error),
}

impl SearchError {
    /// The error of a search whose keys were all stored ones.
    pub(crate) fn of_stored(self) -> pager::Error {
        match self {
            Self::Storage(error) => error,
            Self::Key(_) => unreachable!("a stored key is never refused"),
        }
    }
}

impl From<KeyError> for SearchError {
    fn from(error: KeyError) -> Self {
        Self::Key(error)
    }
}

impl From<pager::Error> for SearchError {
    fn from(error: pager::Error) -> Self {
        Self::Storage(error)
    }
}

/// Where a search starts from.
#[derive(Debug, Clone, Copy)]
pub enum QueryKey<'a> {
    /// A caller's key, which has yet to be checked.
    Given(Key<'a>),
    /// A key that is stored in a space with the index's dimension and metric.
    Stored(&'a Space, &'a [u8]),
}

/// One query.
#[derive(Debug, Clone, Copy)]
pub struct Target<'a> {
    /// Its key.
    pub key: QueryKey<'a>,
    /// A record that is no result: in a self-join, the query's own.
    pub except: Option<u64>,
}

impl<'a> Target<'a> {
    /// A caller's key.
    #[inline]
    pub fn given(key: Key<'a>) -> Self {
        Self { key: QueryKey::Given(key), except: None }
    }

    /// A stored key.
    #[inline]
    pub fn stored(space: &'a Space, key: &'a [u8]) -> Self {
        Self { key: QueryKey::Stored(space, key), except: None }
    }

    #[inline(always)]
    pub(crate) fn prepare<T: Tree>(self, tree: &T) -> Result<T::Query<'_>, KeyError> {
        match self.key {
            QueryKey::Given(key) => tree.query(key),
            QueryKey::Stored(space, key) => Ok(tree.stored_query(space, key)),
        }
    }
}

/// How to search for the k nearest.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    /// Always open the nearest subtree that is waiting. It reads the fewest nodes.
    BestFirst,
    /// Finish the nearest child of each node before the next.
    DepthFirst,
    /// Best first, and count on each waiting subtree's records being within its MAXDIST.
    Bubbles {
        /// The most records that one subtree counts for.
        max_size: u64,
    },
    /// Measure every record.
    Scan,
    /// Only ask for the nodes that a search will need. It gives up if another look would find more of them.
    Scout(Look),
}

/// What one or more queries ask for, and what they may use.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// How many neighbours. A radius query and a browse have no use for it.
    pub k: usize,
    /// No result is farther than this.
    pub max_distance: f64,
    /// Nor does any fail this.
    pub filter: Option<AppliedFilter<'a>>,
    /// A distance that the k-th neighbour is known not to exceed.
    pub bound: f64,
    /// How to search. A pass uses its codes under any but `Scan`.
    pub method: Method,
    /// Bytes for what waits. Past them, a best-first search goes on depth first.
    pub memory: usize,
    /// A descent for the k nearest gives up once its reader has counted more pages than this.
    pub max_reads: u64,
}

impl<'a> Request<'a> {
    /// A best-first search of all records.
    #[inline]
    pub fn plain(k: usize, memory: usize) -> Self {
        Self {
            k,
            max_distance: f64::INFINITY,
            filter: None,
            bound: f64::INFINITY,
            method: Method::BestFirst,
            memory,
            max_reads: u64::MAX,
        }
    }

    /// A search of all records within a distance.
    pub fn within(max_distance: f64, memory: usize) -> Self {
        Self { max_distance, ..Self::plain(0, memory) }
    }

    /// Which records may be the results of one query, whose search reads through `reader`.
    #[inline]
    pub(crate) fn conditions(&self, except: Option<u64>, reader: &'a Reader<'a>) -> Conditions<'a> {
        let test = self.filter.and_then(AppliedFilter::test).map(|matcher| (matcher, reader));
        Conditions { max_distance: self.max_distance, except, test }
    }
}

/// Which records may be results.
#[derive(Clone, Copy)]
pub(crate) struct Conditions<'a> {
    /// None farther than this.
    pub(crate) max_distance: f64,
    pub(crate) except: Option<u64>,
    /// Only those that pass this.
    pub(crate) test: Option<(&'a dyn Matcher, &'a Reader<'a>)>,
}

impl Conditions<'_> {
    /// Whether a record's id is acceptable.
    #[inline]
    pub(crate) fn passes(&self, id: u64) -> Result<bool> {
        match self.test {
            _ if self.except == Some(id) => Ok(false),
            Some((matcher, reader)) => matcher.passes(reader, id),
            None => Ok(true),
        }
    }

    /// How many records must lie within a bound for `k` of them to pass, if none is tested.
    pub(crate) fn records_needed(&self, k: usize) -> u64 {
        (k as u64).saturating_add(self.except.is_some().into())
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

impl AddAssign for Spent {
    fn add_assign(&mut self, other: Self) {
        self.effort += other.effort;
        self.io += other.io;
    }
}

/// The nearest records to one query, in order.
#[derive(Debug, Default)]
pub struct Answer {
    /// The records.
    pub found: Vec<Neighbour>,
    /// What they cost.
    pub spent: Spent,
    /// The number of queries that shared its pass or its descent, itself included. 0 if it had a search of its own.
    pub shared_by: usize,
}
